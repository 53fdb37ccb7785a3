import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { history, init, unlock, upgrade } from "../../dist/index.js";
import { dml, failure, Project, until } from "../support/project.js";
import { withEmulator } from "../support/spanner.js";

/** A project whose second migration waits between two inserts until the file `go` exists. */
function gated(settings = "") {
  const project = new Project({ settings }).table("1");
  const gate = `const fs = await import("node:fs"); fs.writeFileSync("waiting", "");
    while (!fs.existsSync("go")) await new Promise((resolve) => setTimeout(resolve, 20));`;
  project.ts(
    "2",
    `${dml("INSERT INTO t1 (id) VALUES (1)")} ${gate} try { ${dml("INSERT INTO t1 (id) VALUES (2)")} } catch {}`,
  );
  const start = async () => {
    const running = project.start("upgrade -y");
    await until(() => existsSync(join(project.dir, "waiting")));
    return running;
  };
  return { project, start };
}

withEmulator("the lock", () => {
  test.each([
    [
      "processes",
      "googlesql",
      async (project) => JSON.parse((await project.ok("upgrade -y --json")).stdout),
    ],
    ["calls", "postgresql", (project) => upgrade(project.options)],
  ])(
    "of eight %s started together in %s, one migrates and all succeed",
    async (_, dialect, run) => {
      const project = new Project({ dialect })
        .table("1")
        .sql("2", "INSERT INTO t1 (id, n) VALUES (1, 0);")
        .sql("3", "UPDATE t1 SET n = n + 1 WHERE true;");
      const results = await Promise.all(Array.from({ length: 8 }, () => run(project)));
      expect(results.map(({ migrations }) => migrations.length).sort()).toEqual([
        0, 0, 0, 0, 0, 0, 0, 3,
      ]);
      expect(await project.db.value("SELECT n FROM t1")).toBe("1");
    },
  );

  test("is renewed while its holder lives, and a busy lock is exit code 4", async () => {
    const { project, start } = gated("lock_timeout_seconds = 6\nlock_wait_seconds = 0");
    const running = await start();
    const expiry = () => project.db.value("SELECT expires_at FROM spanshift_lock");
    const first = await expiry();
    await until(async () => (await expiry()) !== first);
    const busy = await project.run("upgrade -y");
    expect(busy).toMatchObject({
      code: 4,
      stderr: expect.stringContaining(`pid ${running.child.pid}`),
    });
    project.write("go", "");
    expect((await running.done).code).toBe(0);
  });

  test("a holder frozen past its lease is replaced, writes nothing more, and says why", async () => {
    const { project, start } = gated("lock_timeout_seconds = 5");
    const frozen = await start();
    frozen.child.kill("SIGSTOP");
    project.write("go", "");
    expect((await project.ok("upgrade -y")).stderr).toContain("Resuming 2");
    await project.db.dml("DELETE FROM t1 WHERE id = 2");
    const { log } = await history({ ...project.options, all: true });
    expect(log.map(({ outcome }) => outcome)).toEqual(["succeeded", "interrupted", "succeeded"]);

    frozen.child.kill("SIGCONT");
    expect(await frozen.done).toMatchObject({
      code: 4,
      stderr: expect.stringContaining("Stopped because the lock was lost"),
    });
    expect(await project.db.rows("SELECT id FROM t1")).toEqual([["1"]]);
    expect((await history({ ...project.options, all: true })).log).toEqual(log);
  });

  test("unlock shows a live holder and needs --force, which stops that holder at its next write", async () => {
    const { project, start } = gated();
    const running = await start();
    expect(await project.run("unlock -y")).toMatchObject({
      code: 4,
      stderr: expect.stringMatching(/held by \S+@.*--force/s),
    });
    await project.ok("unlock --force -y");
    project.write("go", "");
    expect(await running.done).toMatchObject({
      code: 4,
      stderr: expect.stringContaining("it was removed"),
    });
    expect(await project.db.rows("SELECT id FROM t1")).toEqual([["1"]]);
    expect((await project.ok("unlock")).stdout).toContain("the lock is free");
  });

  test("an expired lock needs no force, and waiting for a live one can be interrupted", async () => {
    const project = new Project().table("1");
    await init(project.options);
    await project.db.dml(
      "INSERT INTO spanshift_lock (lock_key, lock_id, locked_by, locked_at, expires_at) VALUES ('L', 'x', 'other', CURRENT_TIMESTAMP(), '2999-01-01T00:00:00Z')",
    );
    const waiting = new AbortController();
    const onEvent = ({ type }) => type === "lock_wait" && waiting.abort();
    expect(
      (await failure(upgrade({ ...project.options, signal: waiting.signal, onEvent }))).code,
    ).toBe("interrupted");
    await project.db.expireLock();
    expect((await unlock(project.options)).lock).toMatchObject({ holder: "other", expired: true });
    expect(await project.db.rows("SELECT * FROM spanshift_lock")).toEqual([]);
  });
});
