import { Metadata } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { downgrade, history, repair, stamp, status, upgrade } from "../../dist/index.js";
import { commitWith, isUserDdl, proxyFor, slowDdl } from "../support/plays.js";
import { ddl, dml, failure, Project, scripted, until } from "../support/project.js";
import { status as rpcStatus, silence } from "../support/proxy.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const states = async (project) =>
  (await status(project.options)).migrations.map(({ state }) => state);
const INCREMENT = "UPDATE t1 SET n = n + 1 WHERE id = 1";
const UNIQUE = "CREATE UNIQUE INDEX by_n ON t1 (n)";
/** Fails until the test sets `globalThis.mended`. */
const STUMBLE = 'if (!globalThis.mended) throw new Error("stumbled");';

/** t1 holds (1, 0) and (2, 0). */
function seeded(setup = {}) {
  globalThis.mended = false;
  const project = new Project(setup);
  return project.sql(
    "1",
    `${project.createTable("t1")}; INSERT INTO t1 (id, n) VALUES (1, 0), (2, 0);`,
    "DROP TABLE t1",
  );
}

async function stumbleThenResume(project, between = () => {}) {
  expect((await failure(upgrade(project.options))).message).toContain("stumbled");
  globalThis.mended = true;
  await between();
  return upgrade(project.options);
}

withEmulator.each(DIALECTS)("a statement that fails in %s", (dialect) => {
  test("is named with what is applied, and the run continues at it", async () => {
    const project = seeded({ dialect });
    project.ts("2", ddl(project.createTable("a"), UNIQUE, project.createTable("b"))).table("3");
    const { code, stdout, stderr } = await project.run("upgrade -y --json --quiet");
    expect(code).toBe(1);
    expect(stderr).toBe(`Error: Migration 2 (about 2) failed at statement 2 of 3
  migrations/2.ts:6
  ${UNIQUE}
  Spanner: Found uniqueness violation on index by_n,  duplicate key: {Int64(0)}

Statement 1 is applied. Fix the data or the statement, then run \`spanshift upgrade\`: it continues at statement 2.
`);
    expect(JSON.parse(stdout).error).toMatchObject({
      code: "migration_failed",
      revision: "2",
      line: 6,
      finished: ["1"],
    });
    expect(await states(project)).toEqual(["applied", "partial", "pending"]);
    expect((await failure(downgrade(project.options))).code).toBe("needs_repair");

    if (dialect === "googlesql") await project.db.dml(INCREMENT);
    else project.edit("migrations/2.ts", "UNIQUE ", "");
    await upgrade(project.options);
    expect(await project.db.userTables()).toEqual(["a", "b", "t1", "t3"]);
    expect(await states(project)).toEqual(["applied", "applied", "applied"]);
  });

  test("is found after statements that did nothing", async () => {
    const project = seeded({ dialect });
    const sequence =
      dialect === "googlesql"
        ? "s OPTIONS (sequence_kind = 'bit_reversed_positive')"
        : "s BIT_REVERSED_POSITIVE";
    const idle = [
      `CREATE SEQUENCE IF NOT EXISTS ${sequence}`,
      "DROP SEQUENCE IF EXISTS none1",
      "DROP TABLE IF EXISTS none2",
      "DROP INDEX IF EXISTS none3",
      project.createTable("IF NOT EXISTS t1"),
    ];
    for (const [index, statement] of [idle[0], ...idle].entries()) {
      project.sql(
        "2",
        `${statement}; ${project.createTable(`x${index}`)}; ${UNIQUE}`,
        undefined,
        "1",
      );
      expect((await failure(upgrade(project.options))).details, statement).toMatchObject({
        statement: UNIQUE,
      });
      await repair({ ...project.options, forget: "2" });
    }
  });
});

withEmulator("resuming", () => {
  test("a transaction that fails names its statement and leaves none of the others", async () => {
    const project = seeded().sql(
      "2",
      `${INCREMENT};\nINSERT INTO t1 (id) VALUES (2);\n${INCREMENT};`,
    );
    expect((await failure(upgrade(project.options))).message).toMatch(
      /statement 2 of 3\n.*2\.sql:6\n {2}INSERT/,
    );
    expect(await states(project)).toEqual(["applied", "pending"]);
    await upgrade(project.edit("migrations/2.sql", "(2)", "(3)").options);
    expect(await project.db.value("SELECT n FROM t1 WHERE id = 1")).toBe("2");
  });

  test("a script's caught failure is replayed, not retried", async () => {
    const project = seeded();
    project.ts(
      "2",
      `try { ${ddl("DROP TABLE a")} } catch (error) { globalThis.caught = error.code; } ${ddl(project.createTable("a"))} ${dml(INCREMENT)} ${STUMBLE}`,
    );
    await stumbleThenResume(project, () => delete globalThis.caught);
    expect(globalThis.caught).toBe(5);
    expect(await project.db.userTables()).toEqual(["a", "t1"]);
    expect(await project.db.value("SELECT n FROM t1 WHERE id = 1")).toBe("1");
  });

  test("a failure that is thrown on after more steps is retried, and those steps are not", async () => {
    const project = seeded().ts(
      "2",
      `try { ${ddl(UNIQUE)} } finally { ${dml("INSERT INTO t1 (id, n) VALUES (3, 3)")} }`,
    );
    expect((await failure(upgrade(project.options))).message).toContain("uniqueness");
    await project.db.dml(INCREMENT);
    await upgrade(project.options);
    expect((await project.db.schema()).join()).toContain("by_n");
  });

  test("finished reads and transactions give what they gave before", async () => {
    const project = seeded().ts(
      "2",
      `const before = await ctx.transaction(async (tx) => { await tx.executeDml("INSERT INTO t1 (id, n) VALUES (3, 0), (4, 0), (5, 0)"); return { count: 3n }; });
      for (const { id } of await ctx.query("SELECT id FROM t1 WHERE n = 0")) {
        if (id === 4) ${STUMBLE}
        await ctx.executeDml("UPDATE t1 SET n = n + @by WHERE id = @id", { id, by: before.count });
      }`,
    );
    await stumbleThenResume(project);
    expect(await project.db.rows("SELECT DISTINCT n FROM t1")).toEqual([["3"]]);
  });

  test("a read that no step has followed is made afresh", async () => {
    const project = seeded().ts(
      "2",
      `${dml(INCREMENT)} if ((await ctx.query("SELECT id FROM t1 WHERE n = 0")).length) throw new Error("stumbled");`,
    );
    await stumbleThenResume(project, () => project.db.dml("DELETE FROM t1 WHERE n = 0"));
    expect(await project.db.rows("SELECT n FROM t1")).toEqual([["1"]]);
  });

  test("a read that Spanner no longer retains must still give the same rows", async () => {
    const project = seeded().ts(
      "2",
      `await ctx.query("SELECT id FROM t1 WHERE n = 0"); ${dml(INCREMENT)} ${STUMBLE}`,
    );
    await failure(upgrade(project.options));
    globalThis.mended = true;
    (await proxyFor(project)).rule = ({ request }, forward) =>
      request.sql?.includes("FROM t1") && request.transaction.singleUse?.readOnly.readTimestamp
        ? Promise.reject(
            rpcStatus(
              "FAILED_PRECONDITION",
              "Read-only transaction timestamp has exceeded the maximum timestamp staleness",
            ),
          )
        : forward();
    expect((await failure(upgrade(project.options))).message).toContain("no longer gives the rows");
    await repair({ ...project.options, accept: "2" });
    expect((await failure(upgrade(project.options))).hint).toContain("--forget 2 --keep 0");
    await project.db.dml("UPDATE t1 SET n = 0 WHERE true");
    await upgrade(project.options);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("0");
  });

  test("times and random ids may differ on resume, other parameters may not", async () => {
    const call = `await ctx.executeDml("UPDATE t1 SET n = n + @by WHERE @at IS NOT NULL AND @id != ''", { by: 1, at: new Date(), id: crypto.randomUUID() });`;
    const project = seeded().ts("2", `${call} ${STUMBLE}`);
    await stumbleThenResume(project, async () => {
      project.edit("migrations/2.ts", "by: 1", "by: 2");
      expect((await failure(upgrade(project.options))).message).toContain(
        "the same SQL with other parameters",
      );
      project.edit("migrations/2.ts", "by: 2", "by: 1");
    });
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("2");
  });

  test("a value that the file spells out is never taken for a random one", async () => {
    const id = "0f8fad5b-d9cb-469f-a165-70867728950e";
    const project = seeded().ts(
      "2",
      `await ctx.executeDml("UPDATE t1 SET n = 1 WHERE @id != ''", { id: "${id}" }); ${STUMBLE}`,
    );
    await failure(upgrade(project.options));
    expect(
      (await failure(upgrade(project.edit("migrations/2.ts", "950e", "950f").options))).code,
    ).toBe("needs_repair");
  });

  test("a failure after a query says that a rerun will not see fixed data, and the way past that works", async () => {
    const project = seeded().ts(
      "2",
      `for (const { id, n } of await ctx.query("SELECT id, n FROM t1 WHERE n < 5")) await ctx.executeDml("UPDATE t1 SET n = DIV(10, @n) WHERE id = @id", { id, n: id === 1 ? 1 : n });`,
    );
    expect((await failure(upgrade(project.options))).hint).toMatch(
      /step 1 gives the rows that it gave.*repair --forget 2 --keep 0/,
    );
    await project.db.dml("UPDATE t1 SET n = 2 WHERE id = 2");
    await repair({ ...project.options, forget: "2", keep: 0 });
    await upgrade(project.options);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("15");
  });

  test("caught errors keep their class on resume, and leave no value in the journal", async () => {
    const project = seeded().ts(
      "2",
      `class Skip extends Error {}
      await ctx.transaction(() => { throw new Skip("hunter2"); }).catch((error) => { if (!(error instanceof Skip)) throw error; });
      await ctx.executeDml("UPDATE t1 SET n = CAST(@s AS INT64) WHERE true", { s: "hunter2" }).catch(() => {});
      ${dml(INCREMENT)} ${STUMBLE}`,
    );
    await stumbleThenResume(project, async () => {
      expect(
        JSON.stringify(await project.db.rows("SELECT data FROM spanshift_migrations_journal")),
      ).not.toContain("hunter2");
    });
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("1");
  });

  test("the notice says that code using ctx.database runs again", async () => {
    const project = seeded().ts(
      "2",
      'await ctx.database.table("t1").upsert({ id: 9 }); if (!process.env.MENDED) throw new Error("stumbled");',
    );
    expect((await project.run("upgrade -y")).stderr).toContain(
      "What it did through ctx.database stays",
    );
    expect((await project.ok("upgrade -y", { env: { MENDED: "1" } })).stderr).toContain(
      "is not journalled, and runs again",
    );
  });

  test("a downgrade that failed may be edited, and its rerun goes no further than it would have", async () => {
    const project = seeded()
      .table("2")
      .table("3")
      .edit("migrations/2.ts", "DROP TABLE t2", "DROP TABLE typo");
    await upgrade(project.options);
    expect((await failure(downgrade({ ...project.options, steps: 2 }))).message).toContain(
      "The downgrade of 2 (about 2) failed",
    );
    await downgrade({ ...project.edit("migrations/2.ts", "typo", "t2").options, steps: 2 });
    expect(await project.db.applied()).toEqual(["1"]);
  });
});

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

withEmulator("transient errors", () => {
  test.each([
    ["UNAVAILABLE", "Connection reset"],
    ["ABORTED", "Transaction was aborted"],
    ["RESOURCE_EXHAUSTED", "Quota exceeded for quota metric 'Administrative requests'"],
    ["NOT_FOUND", "Session not found: x"],
  ])("%s on the first try of every kind of call changes nothing", async (name, message) => {
    const project = seeded().ts(
      "2",
      scripted(
        `await ctx.transaction(async (tx) => { await tx.executeDml("${INCREMENT}").catch(() => {}); });`,
      ),
    );
    const seen = new Set();
    (await proxyFor(project)).rule = ({ method, request }, forward) => {
      const key = `${method} ${request.sql}`;
      if (seen.has(key) || (name === "NOT_FOUND" && !request.session?.length)) return forward();
      seen.add(key);
      throw rpcStatus(name, message);
    };
    await upgrade(project.options);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("1");
  });

  test("partitioned DML continues from its resume token after a dropped stream", async () => {
    const project = seeded().sql("2", "-- spanshift:partitioned\nUPDATE t1 SET n = 1 WHERE true");
    const proxy = await proxyFor(project);
    function* dropped() {
      yield { resumeToken: Buffer.from("here") };
      throw rpcStatus("INTERNAL", "Received RST_STREAM with code 2");
    }
    proxy.rule = ({ request }, forward) => {
      if (!request.sql?.startsWith("UPDATE")) return forward();
      return request.resumeToken?.length
        ? forward({ ...request, resumeToken: undefined })
        : dropped();
    };
    await upgrade(project.options);
    expect(proxy.to("BeginTransaction")).toHaveLength(1);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("2");
  });

  test("backoff grows, unless Spanner names the delay", async () => {
    const project = new Project().table("1");
    const retryInfo = new Metadata();
    retryInfo.set("google.rpc.retryinfo-bin", Buffer.from([10, 5, 16, 0xc0, 0x9f, 0xab, 3]));
    const refusals = [undefined, undefined, undefined, retryInfo];
    (await proxyFor(project)).rule = (call, forward) =>
      isUserDdl(call) && refusals.length > 0
        ? Promise.reject(rpcStatus("RESOURCE_EXHAUSTED", "Quota exceeded", refusals.shift()))
        : forward();
    const delays = [];
    await upgrade({
      ...project.options,
      onEvent: (event) => event.type === "retry" && delays.push(event.delayMs),
    });
    expect(delays[2]).toBeGreaterThan(delays[0]);
    expect(delays[3]).toBe(7);
  });

  test("a commit whose reply is lost is not repeated, and its result reaches the script", async () => {
    const project = seeded().ts(
      "2",
      `globalThis.count = await ctx.transaction((tx) => tx.executeDml("${INCREMENT}"));`,
    );
    let lost = 0;
    (await proxyFor(project)).rule = async (call, forward) => {
      const replies = await forward();
      if (commitWith(call, "ctx.transaction") && lost++ === 0)
        throw rpcStatus("DEADLINE_EXCEEDED", "Deadline exceeded");
      return replies;
    };
    await upgrade(project.options);
    expect([lost, globalThis.count, await project.db.value("SELECT SUM(n) FROM t1")]).toEqual([
      1,
      1,
      "1",
    ]);
  });
});

withEmulator("repair, stamp and the audit log", () => {
  const partial = async () => {
    const project = seeded().sql(
      "2",
      `CREATE INDEX a ON t1 (n);\n${INCREMENT.replace("id = 1", "true")};\n${UNIQUE};`,
      "",
    );
    await failure(upgrade(project.options));
    return project.edit("migrations/2.sql", "UNIQUE ", "");
  };

  test("a finished step that was edited stops the run with both sides, until it is accepted", async () => {
    const project = (await partial()).edit("migrations/2.sql", "n + 1", "n + 5");
    const error = await failure(upgrade(project.options));
    expect(error.message).toMatch(
      /finished step 2 has changed\n.*2\.sql:6\n {2}ran: .*n \+ 1.*\n {2}now: .*n \+ 5/,
    );
    expect(error.hint).toContain("repair --accept 2");
    await project.ok("repair --accept 2 -y");
    await upgrade(project.options);
    expect(await project.db.value("SELECT MAX(n) FROM t1")).toBe("1");
  });

  test("--forget --keep runs the later steps again", async () => {
    const project = await partial();
    await project.ok("repair --forget 2 --keep 1 -y");
    await upgrade(project.options);
    expect(await project.db.value("SELECT MAX(n) FROM t1")).toBe("2");
  });

  test("with no flag it prints the commands, which work", async () => {
    const project = (await partial()).edit("migrations/1.sql", "(2, 0)", "(2, 9)");
    const { stdout } = await project.ok("repair");
    expect(stdout).toMatch(
      /1 \(about 1\) was modified.*`spanshift repair --accept 1`.*2 \(about 2\) is partly applied.*`spanshift repair --mark-applied 2`/s,
    );
    await project.ok("repair --accept 1 --dry-run");
    expect(await states(project)).toEqual(["modified", "partial"]);
    await project.ok("repair --accept 1 -y");
    await project.ok("repair --mark-applied 2 -y");
    expect(await states(project)).toEqual(["applied", "applied"]);
    await repair({ ...project.remove("migrations/2.sql").options, markReverted: "2" });
    expect((await repair(project.options)).problems).toEqual([]);
  });

  test("stamp records without running, in both directions", async () => {
    const project = new Project().table("1").table("2").table("3");
    await project.db.create();
    expect((await project.run("stamp 2")).code).toBe(2);
    await project.ok("stamp 2 -y");
    expect(await states(project)).toEqual(["applied", "applied", "pending"]);
    await stamp({ ...project.options, revision: "1" });
    await upgrade(project.options);
    expect(await project.db.userTables()).toEqual(["t2", "t3"]);
  });

  test("the log tells who did what and how it ended, and no table holds a parameter's value", async () => {
    const insert = 'await ctx.executeDml("INSERT INTO t1 (id) VALUES (@id)", { id: 424242424 });';
    const project = new Project().table("1").ts("2", `${insert}\n${insert}`, "");
    await project.run("upgrade -y", { env: { GITHUB_ACTOR: "release-bot" } });
    for (const table of ["journal", "log"]) {
      expect(
        JSON.stringify(await project.db.rows(`SELECT * FROM spanshift_migrations_${table}`)),
      ).not.toContain("424242424");
    }
    await repair({ ...project.options, markApplied: "2" });
    await downgrade(project.options);
    await stamp({ ...project.options, revision: "head" });
    const { log } = await history({ ...project.options, all: true });
    expect(
      log.map(({ action, revision, outcome, detail }) => [action, revision, outcome, detail]),
    ).toEqual([
      ["upgrade", "1", "succeeded", null],
      ["upgrade", "2", "failed", "statement 2 of 2: ALREADY_EXISTS"],
      ["repair", "2", "succeeded", "mark applied"],
      ["downgrade", "2", "succeeded", null],
      ["stamp", "2", "succeeded", "mark applied"],
    ]);
    expect((await project.ok("history --all")).stdout).toMatch(
      /UTC +release-bot@\S+ +upgrade +1 +succeeded/,
    );
  });
});
