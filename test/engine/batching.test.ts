import { expect, test } from "vitest";
import { downgrade, history, status, upgrade } from "../../dist/index.js";
import { isUserDdl, proxyFor } from "../support/plays.js";
import { ddl, dml, failure, Project, scripted } from "../support/project.js";
import { status as rpcStatus } from "../support/proxy.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const sizes = (proxy) => proxy.ddl.map((statements) => statements.length);
const index = (number) => `CREATE INDEX i${number} ON old (n)`;

/** Refuses an operation with more than `cap` backfills, as Cloud Spanner does. */
async function capped(project, cap, message) {
  await project.db.create(project.createTable("old"));
  const proxy = await proxyFor(project);
  proxy.rule = (call, forward) =>
    call.request.statements?.filter((sql) => /ON old/.test(sql)).length > cap
      ? Promise.reject(rpcStatus("INVALID_ARGUMENT", message))
      : forward();
  return proxy;
}

withEmulator("batching", () => {
  test.each(DIALECTS)(
    "200 %s migrations take 2 operations and under 40 calls, and as few back",
    async (dialect) => {
      const project = new Project({ dialect });
      for (const number of range(200)) {
        if (number % 2) project.table(`${number}`);
        else
          project.sql(
            `${number}`,
            `CREATE INDEX i${number} ON t${number - 1} (n);`,
            `DROP INDEX i${number};`,
          );
      }
      const proxy = await proxyFor(project);
      await upgrade(project.options);
      expect(proxy.to("UpdateDatabaseDdl")).toHaveLength(2);
      expect(proxy.calls.length).toBeLessThan(40);
      expect(
        (await history(project.options)).migrations.map(({ revision }) => Number(revision)),
      ).toEqual(range(200));

      proxy.calls = [];
      await project.ok("upgrade");
      expect(proxy.calls.map(({ method }) => method)).toEqual([
        "CreateSession",
        ...Array(3).fill("ExecuteStreamingSql"),
        "DeleteSession",
      ]);
      await downgrade({ ...project.options, steps: 0 });
      expect(sizes(proxy)).toEqual([200]);
      expect(await project.db.userTables()).toEqual([]);
    },
  );

  test("DML and scripts end a batch, and --no-batch ends one at each migration", async () => {
    const project = new Project();
    const table = (name) => project.createTable(name);
    project
      .table("1")
      .ts("2", ddl(table("a")) + dml("INSERT INTO a (id) VALUES (1)") + ddl(table("b")))
      .table("3");
    project
      .ts("4", scripted(ddl(table("c"), table("d"))))
      .table("5")
      .table("6");
    const proxy = await proxyFor(project);
    await upgrade(project.options);
    expect(sizes(proxy)).toEqual([2, 2, 2, 2]);
    proxy.calls = [];
    await project.table("7").table("8").ok("upgrade -y --no-batch");
    expect(sizes(proxy)).toEqual([1, 1]);
  });

  test("constants and type annotations leave a module plain; anything unsure is run", async () => {
    const project = new Project();
    const module = (revision, top, body) =>
      project.write(
        `migrations/${revision}.ts`,
        `${top}\nexport const revision: string = "${revision}", downRevision = ${revision > 1 ? `"${revision - 1}"` : null};\nexport const upgrade = ${body};`,
      );
    module(
      1,
      `import { MigrationContext } from "spanshift"; const name = "a" as const;`,
      `(c: MigrationContext) => c.executeDdl(\`${project.createTable("${name}")}\`)`,
    );
    module(
      2,
      `const all = ["${project.createTable("b")}" + ";"];`,
      "async function (ctx) { return await ctx.executeDdl(all); }",
    );
    module(
      3,
      `const all = []; all.push("${project.createTable("c")}");`,
      "async (ctx) => { await ctx.executeDdl(all); }",
    );
    const proxy = await proxyFor(project);
    await upgrade(project.options);
    expect(sizes(proxy)).toEqual([2, 1]);
  });

  test("splits at ten backfills, within a migration too, as the dry run shows", async () => {
    const project = new Project();
    const proxy = await capped(project, 10, "Refused");
    project
      .sql("1", range(13).map(index).join(";"))
      .table("2")
      .sql(
        "3",
        range(9)
          .map((number) => index(number + 13))
          .join(";"),
      );
    const { preview } = await upgrade({ ...project.options, dryRun: true });
    await upgrade(project.options);
    expect(sizes(proxy)).toEqual([10, 11, 2]);
    expect(preview.actions.map(({ statements }) => statements.map(({ sql }) => sql))).toEqual(
      proxy.ddl,
    );
    expect(preview.actions[1].statements.map(({ cost }) => cost)).toEqual([
      ...Array(3).fill("backfill"),
      undefined,
      ...Array(7).fill("backfill"),
    ]);
  });

  test.each(["Too many backfill statements in one batch", "Refused, in words never seen"])(
    "copes with a lower cap: %s",
    async (message) => {
      const project = new Project();
      await capped(project, 2, message);
      for (const number of range(5)) project.sql(`${number}`, index(number));
      expect((await upgrade(project.options)).current).toBe("5");
      expect(await project.db.schema()).toHaveLength(6);
    },
  );

  test("splits at the size limit", async () => {
    const view = (number) =>
      `CREATE VIEW v${number} SQL SECURITY INVOKER AS SELECT '${"x".repeat(4 * 2 ** 20)}' AS a`;
    const { preview } = await upgrade({
      ...new Project().sql("1", range(3).map(view).join(";")).options,
      dryRun: true,
    });
    expect(preview.actions.map(({ statements }) => statements.length)).toEqual([2, 1]);
  });

  test.each(
    DIALECTS.flatMap((dialect) =>
      ["DROP TABLE nowhere", "CREATE TABEL x"].map((sql) => [dialect, sql]),
    ),
  )("a refused %s batch is narrowed to the statement %s", async (dialect, bad) => {
    const project = new Project({ dialect }).table("1").sql("2", "").table("3");
    project.ts("4", ddl(project.createTable("a"), bad, project.createTable("b"))).table("5");
    const error = await failure(upgrade(project.options));
    expect(error.details).toMatchObject({ revision: "4", step: 2, line: 6, statement: bad });
    expect(error.hint).toContain("Nothing of it is applied");
    expect(await project.db.userTables()).toEqual(["t1", "t3"]);
    expect((await status(project.options)).migrations.map(({ state }) => state)).toEqual([
      "applied",
      "applied",
      "applied",
      "pending",
      "pending",
    ]);
  });

  test("a denied operation leaves nothing partial", async () => {
    const project = new Project().table("1").table("2");
    (await proxyFor(project)).rule = (call, forward) =>
      isUserDdl(call) ? Promise.reject(rpcStatus("PERMISSION_DENIED", "No")) : forward();
    expect((await failure(upgrade(project.options))).code).toBe("permission_denied");
    expect((await status(project.options)).migrations.map(({ state }) => state)).toEqual([
      "pending",
      "pending",
    ]);
  });
});
