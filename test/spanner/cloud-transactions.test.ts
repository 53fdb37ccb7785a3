import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { load, status, upgrade } from "../../dist/index.js";
import { cellsOf } from "../support/cloud.js";
import { cloudFor, commitWith } from "../support/plays.js";
import { dml, failure, Project, until } from "../support/project.js";
import { status as rpcStatus, silence } from "../support/proxy.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

async function seeded(setup = {}) {
  const project = new Project(setup);
  project.sql("1", `${project.createTable("t1")}; INSERT INTO t1 (id, n) VALUES (1, 0), (2, 0);`);
  const proxy = await cloudFor(project);
  await upgrade(project.options);
  proxy.calls = [];
  return { project, proxy };
}

const stateOf = async (project) => (await status(project.options)).migrations.at(-1).state;

/** 30,000 rows make three batches, which are committed at the same time. */
const ROWS = `id,n\n${Array.from({ length: 30_000 }, (_, index) => `${index + 3},1`).join("\n")}`;

withEmulator("transactions on Cloud Spanner", () => {
  test.each([
    ["INVALID_ARGUMENT", "The transaction contains too many mutations."],
    ["INVALID_ARGUMENT", "In words never seen"],
    ["NOT_FOUND", "Parent row for row [1] in table c is missing."],
  ])("partitioned DML that fails midway leaves its migration partial: %s %s", async (...error) => {
    const { project, proxy } = await seeded();
    project.sql("2", "-- spanshift:partitioned\nDELETE FROM t1 WHERE true");
    proxy.rule = ({ request }, forward) =>
      request.sql?.startsWith("DELETE") ? Promise.reject(rpcStatus(...error)) : forward();
    const { hint } = await failure(upgrade(project.options));
    expect(hint).toContain("may have changed some rows");
    expect(hint).not.toContain("use partitioned DML");
    expect(await stateOf(project)).toBe("partial");
    proxy.rule = (_, forward) => forward();
    await upgrade(project.options);
    expect(await project.db.rows("SELECT id FROM t1")).toEqual([]);
  });

  test.each(DIALECTS)("%s partitioned DML that cannot start leaves it pending", async (dialect) => {
    const { project } = await seeded({ dialect });
    for (const sql of ["UPDATE t1 SET typo = 1 WHERE true", "DELETE FROM typo WHERE true"]) {
      project.sql("2", `-- spanshift:partitioned\n${sql}`, undefined, "1");
      expect((await failure(upgrade(project.options))).hint).toContain("Nothing of it is applied");
      expect(await stateOf(project)).toBe("pending");
    }
  });

  test("a commit that waits for locks has an hour, and does not keep the lease from being renewed", async () => {
    const { project, proxy } = await seeded({ settings: "lock_timeout_seconds = 6" });
    project.ts("2", dml("UPDATE t1 SET n = n + 1 WHERE id = 1"));
    const expiry = () => project.db.value("SELECT expires_at FROM spanshift_lock");
    let waiting: { deadline: number; locked: string } | undefined;
    proxy.rule = async (call, forward) => {
      const { method, request } = call;
      // Spanner locks cells: writing one that the waiting transaction read or wrote would wait too.
      const written = (request.mutations ?? [])
        .map((mutation) => mutation[mutation.operation])
        .filter(({ table }) => table === "spanshift_lock")
        .flatMap(({ columns = [] }) => columns.slice(1));
      if (written.some((column) => waiting?.locked.includes(column))) return silence();
      if (waiting || !commitWith(call, "UPDATE t1")) return forward();

      const own = proxy.calls.filter((other) => other.request.session === request.session);
      const began = own.findLastIndex((other) => other.request.transaction?.begin);
      const locked = [...written, ...own.slice(began).map((other) => other.request.sql)].join();
      waiting = { deadline: call.deadline - Date.now(), locked };
      // The emulator has one transaction at a time, so this one is taken out of its way.
      await proxy.ask("Rollback", request);
      const first = await expiry();
      await until(async () => (await expiry()) !== first);
      throw rpcStatus("ABORTED", `${method} was aborted`);
    };
    await upgrade(project.options);
    expect(waiting.deadline).toBeGreaterThan(3500_000);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("1");
  });

  test("aborted transactions are retried in their own sessions, while others run", async () => {
    const { project, proxy } = await seeded();
    const sessions = new Map();
    proxy.rule = async ({ method, request }, forward) => {
      if (method !== "Commit" || cellsOf(request) === 0) return forward();
      const batch = JSON.stringify(request.mutations[0].insert.values[0]);
      const tries = sessions
        .set(batch, [...(sessions.get(batch) ?? []), request.session])
        .get(batch);
      if (tries.length > 2) return forward();
      await sleep(50);
      throw rpcStatus("ABORTED", "Transaction was aborted");
    };
    await load({ ...project.write("t1.csv", ROWS).options, files: ["t1.csv"] });
    const used = [...sessions.values()].map((tries) => [...new Set(tries)]);
    expect(used.map(({ length }) => length)).toEqual([1, 1, 1]);
    expect(new Set(used.flat()).size).toBeGreaterThan(1);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("30000");
  });

  test("a load that is killed after a later batch overtook an earlier one fills the gap", async () => {
    const { project, proxy } = await seeded();
    const running = project.write("t1.csv", ROWS).start("load t1.csv -y");
    proxy.rule = async ({ method, request }, forward) => {
      if (method !== "Commit" || cellsOf(request) === 0) return forward();
      if (request.mutations[0].insert.values[0].values[0].stringValue === "3") {
        await proxy.ask("Rollback", request);
      } else {
        await forward();
        running.child.kill("SIGKILL");
      }
      return silence();
    };
    await running.done;
    expect(await project.db.rows("SELECT id FROM t1 WHERE id = 3")).toEqual([]);
    proxy.rule = (_, forward) => forward();
    await project.db.expireLock();
    await load({ ...project.options, files: ["t1.csv"] });
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("30000");
  });

  test("DML on a placement table is refused with the reason and the ways that work", async () => {
    const { project, proxy } = await seeded();
    project.sql("2", "INSERT INTO t1 (id) VALUES (3)");
    const reason = "INSERT on a placement table must be the only statement in the transaction.";
    proxy.rule = ({ request }, forward) =>
      request.sql?.startsWith("INSERT")
        ? Promise.reject(rpcStatus("INVALID_ARGUMENT", reason))
        : forward();
    expect((await failure(upgrade(project.options))).hint).toMatch(
      /alone in its transaction.*ctx\.transaction.*\nNothing of it is applied/,
    );
    project.remove("migrations/2.sql");
    project.ts("2", 'await ctx.transaction((tx) => tx.insert("t1", { id: 3 }));', undefined, "1");
    await upgrade(project.options);
    expect(await project.db.value("SELECT COUNT(*) FROM t1")).toBe("3");
  });
});
