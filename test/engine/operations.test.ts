import { expect, test } from "vitest";
import { downgrade, stamp, upgrade } from "../../dist/index.js";
import { isUserDdl, proxyFor, slowDdl } from "../support/plays.js";
import { failure, Project, until } from "../support/project.js";
import { silence } from "../support/proxy.js";
import { states } from "../support/seeded.js";
import { withEmulator } from "../support/spanner.js";

withEmulator("an operation that stays pending", () => {
  const pending = async (settings = "") => {
    const project = new Project({ settings }).table("1").table("2");
    const proxy = await proxyFor(project);
    return { project, proxy, play: slowDdl(proxy) };
  };
  const interrupted = async () => {
    const setup = await pending();
    const stopping = new AbortController();
    const onEvent = ({ type, statement }) =>
      type === "operation_progress" && !statement.includes("spanshift_") && stopping.abort();
    await failure(upgrade({ ...setup.project.options, signal: stopping.signal, onEvent }));
    setup.play.holding = false;
    return setup;
  };

  test("shows its progress, outlasts the timeout, and is reattached to, never sent twice", async () => {
    const { project, proxy, play } = await pending("ddl_timeout_seconds = 3");
    Object.assign(play, { percent: 42, throttled: true });
    const first = await project.run("upgrade -y");
    expect(first.code).toBe(4);
    expect(first.stderr).toMatch(/goes on in Spanner, as operation spanshift_\w+/);
    expect(await project.db.rows("SELECT * FROM spanshift_lock")).toEqual([]);
    expect(await states(project)).toEqual(["partial", "partial"]);
    expect((await project.ok("upgrade --dry-run")).stdout).not.toContain("CREATE TABLE");

    const second = project.edit("spanshift.toml", "= 3", "= 0").start("upgrade -y");
    await until(() =>
      /Reattaching.*42% of statement 1\/2, [\d.]+ s, throttled by Spanner: CREATE TABLE t1/s.test(
        second.output.stderr,
      ),
    );
    await play.finish();
    expect((await second.done).code).toBe(0);
    expect(proxy.ddl).toHaveLength(1);
    expect(await project.db.applied()).toEqual(["1", "2"]);
  });

  test.each([
    ["SIGINT", 130],
    ["SIGTERM", 143],
  ])("%s stops the waiting and frees the lock", async (signal, code) => {
    const { project, play } = await pending();
    const running = project.start("upgrade -y");
    await play.started();
    running.child.kill(signal);
    expect(await running.done).toMatchObject({
      code,
      stderr: expect.stringContaining("goes on in Spanner"),
    });
    expect(await project.db.rows("SELECT * FROM spanshift_lock")).toEqual([]);
  });

  test.each([
    ["downgrade", (options) => downgrade(options), ["t1"]],
    ["stamp", (options) => stamp({ ...options, revision: "1" }), ["t1", "t2"]],
  ])("is dealt with first by %s", async (_, command, tables) => {
    const { project, play } = await interrupted();
    await command({
      ...project.options,
      onEvent: ({ message }) => message?.startsWith("Reattaching") && play.finish(),
    });
    expect(await project.db.applied()).toEqual(["1"]);
    expect(await project.db.userTables()).toEqual(tables);
  });

  test("that is cancelled midway keeps what it did", async () => {
    const { project, proxy, play } = await pending();
    const running = failure(upgrade(project.options));
    await play.started();
    await play.finish({ applied: 1, error: { code: 1, message: "Cancelled by user" } });
    expect((await running).hint).toContain("The operation was cancelled");
    expect(await states(project)).toEqual(["applied", "pending"]);
    play.holding = false;
    await upgrade(project.options);
    expect(proxy.ddl[1]).toEqual([project.createTable("t2")]);
  });

  test("that fails while nobody waits is reported by the next run, which continues", async () => {
    const { project, play } = await interrupted();
    await play.finish({ applied: 1, error: { code: 9, message: "Bad data" } });
    expect((await project.ok("upgrade -y")).stderr).toMatch(
      /That operation failed in 2.*\n {2}Spanner: Bad data/,
    );
    expect(await project.db.userTables()).toEqual(["t1", "t2"]);
  });

  test("that is too old to look up is never guessed at", async () => {
    const { project, play } = await interrupted();
    await play.finish({ applied: 1 });
    play.forget();
    await project.db.dml(
      "UPDATE spanshift_migrations_journal SET written_at = '2020-01-01T00:00:00Z' WHERE true",
    );
    const error = await failure(upgrade(project.options));
    expect(error).toMatchObject({
      code: "needs_repair",
      hint: expect.stringContaining("repair --operation-applied"),
    });
    await project.ok("repair --operation-applied 1 -y");
    expect((await upgrade(project.options)).migrations).toMatchObject([{ revision: "2" }]);
  });

  test("that Spanner never got is sent under the same id", async () => {
    const { project, proxy } = await pending();
    const stopping = new AbortController();
    proxy.rule = (call, forward) =>
      isUserDdl(call) && !stopping.signal.aborted ? silence(stopping.abort()) : forward();
    await failure(upgrade({ ...project.options, signal: stopping.signal }));
    await upgrade(project.options);
    const [first, second] = proxy.calls.filter(isUserDdl);
    expect(second.request.operationId).toBe(first.request.operationId);
  });
});
