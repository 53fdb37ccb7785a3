// The real tools migrate halfway; spanshift adopts and finishes. Needs Python, Go, Java and Maven.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { GOOSE, LIQUIBASE, LIQUIBASE_LOG } from "../migrations/other-tools.js";
import { installPeer, PEERS, peerEnvironment } from "../support/peers.js";
import { launch, Project, until } from "../support/project.js";
import { withEmulator } from "../support/spanner.js";

const INSTALL = { timeout: 1800_000 };

function addChanges(project, name, from, changes) {
  for (const [index, change] of changes.entries()) {
    for (const [file, text] of Object.entries(PEERS[name].files(from + index, change)))
      project.write(`migrations/${file}`, text);
  }
}

async function startPeer(project, name, ...more) {
  const [command, ...args] = PEERS[name].command(installPeer(name), {
    host: project.host,
    instance: project.db.instanceId,
  });
  const { env, close } = await peerEnvironment();
  onTestFinished(close);
  return launch(command, [...args, ...more], project.dir, {
    ...env,
    SPANNER_EMULATOR_HOST: project.host,
  });
}

withEmulator("the real tools", () => {
  test.each([
    "python",
    "wrench",
    "golang-migrate",
    "migrations-runner",
    "flyway",
    "goose",
    "liquibase",
  ])("%s", INSTALL, async (name) => {
    const project = new Project();
    await project.db.create();
    const runsDml = name !== "golang-migrate";
    const second = runsDml
      ? { sql: "INSERT INTO a (id, n) VALUES (1, 1)", dml: true }
      : { sql: "CREATE INDEX i ON a (n)" };
    addChanges(project, name, 1, [{ sql: project.createTable("a") }, second]);
    const { code, stdout, stderr } = await (await startPeer(project, name)).done;
    expect(code, stdout + stderr).toBe(0);

    const last = runsDml
      ? { sql: "UPDATE a SET n = n + 1 WHERE n = 1", dml: true }
      : { sql: "DROP INDEX i" };
    addChanges(project, name, 3, [{ sql: project.createTable("b") }, last]);
    expect((await project.json("upgrade -y")).error.code).toBe("needs_adopt");
    const adopted = await project.ok("adopt -y --json");
    expect(JSON.parse(adopted.stdout).tool).toBe(name);
    expect(adopted.stderr).not.toContain("has changed since");
    expect((await project.json("upgrade -y")).migrations).toHaveLength(2);
    await project.ok("status --check");
    expect(await project.db.userTables()).toEqual(expect.arrayContaining(["a", "b"]));
    expect(await project.db.rows("SELECT n FROM a")).toEqual(runsDml ? [["2"]] : []);
  });

  /** Has the peer migrate one database and spanshift another, from the same files. */
  async function expectSameOutcome(name, files, setup, ...more) {
    const [theirs, ours] = [new Project(setup), new Project(setup)];
    for (const [path, text] of Object.entries(files))
      for (const project of [theirs, ours]) project.write(`migrations/${path}`, text);
    await theirs.db.create();
    const { code, stdout, stderr } = await (await startPeer(theirs, name, ...more)).done;
    expect(code, stdout + stderr).toBe(0);
    await ours.ok("upgrade -y");
    const log = "SELECT * FROM log ORDER BY n";
    expect(await ours.db.rows(log)).toEqual(await theirs.db.rows(log));
    await theirs.ok("adopt -y");
    await theirs.ok("status --check");
    await theirs.ok("drift");
    return theirs;
  }

  test("Liquibase and spanshift make the same of a changelog", INSTALL, async () => {
    const environment = 'liquibase_contexts = "prod"\nliquibase_labels = ""';
    const theirs = await expectSameOutcome("liquibase", LIQUIBASE, { environment }, "prod");
    expect((await theirs.db.rows("SELECT what FROM log ORDER BY n")).flat()).toEqual(LIQUIBASE_LOG);
  });

  test(
    "goose and spanshift make the same of a folder, also after a rollback",
    INSTALL,
    async () => {
      const theirs = await expectSameOutcome("goose", GOOSE, {});
      const other = new Project();
      for (const [path, text] of Object.entries(GOOSE)) other.write(`migrations/${path}`, text);
      await other.db.create();
      for (const more of [[], ["down"]])
        expect((await (await startPeer(other, "goose", ...more)).done).code).toBe(0);
      await other.ok("adopt -y");
      expect((await other.json("upgrade -y")).migrations).toHaveLength(1);
      const log = "SELECT * FROM log ORDER BY n";
      expect(await other.db.rows(log)).toEqual(await theirs.db.rows(log));
    },
  );

  test("spanshift for Python and this one respect each other's lock", INSTALL, async () => {
    const project = new Project({ settings: "lock_wait_seconds = 0" });
    await project.db.create();
    const gate =
      'import os, time\n    open("waiting", "w").close()\n    while not os.path.exists("go"): time.sleep(0.05)';
    project.write(
      "migrations/1.py",
      `revision = "1"\ndown_revision = None\ndescription = "gate"\n\ndef upgrade(ctx):\n    ${gate}\n`,
    );
    project.ts(
      "1",
      'const fs = await import("node:fs"); fs.writeFileSync("waiting", ""); while (!fs.existsSync("never")) await new Promise((go) => setTimeout(go, 50));',
    );
    const waiting = () => until(() => existsSync(join(project.dir, "waiting")));

    const ours = project.start("upgrade -y");
    await waiting();
    const refused = await (await startPeer(project, "python")).done;
    expect(refused.code).not.toBe(0);
    expect(refused.stdout + refused.stderr).toMatch(/lock\s+held\s+by/);
    ours.child.kill("SIGTERM");
    await ours.done;

    const theirs = await startPeer(project.remove("waiting"), "python");
    await waiting();
    expect((await project.json("upgrade -y")).error.code).toBe("lock_busy");
    expect((await project.json("adopt python -y")).error.code).toBe("lock_busy");
    project.write("go", "");
    expect((await theirs.done).code).toBe(0);
  });
});
