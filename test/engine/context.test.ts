import { expect, test } from "vitest";
import { status, upgrade } from "../../dist/index.js";
import { proxyFor, readOnly } from "../support/plays.js";
import { ddl, dml, failure, moduleText, Project, scripted } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

/** Runs a script after a migration that creates t1, and resolves to what it passed to `show`. */
async function shown(project: Project, body: string) {
  const values = [];
  globalThis.show = (value) => values.push(value);
  await upgrade(project.table("1").ts("2", body).options);
  return values;
}

const insert = (id) => `"INSERT INTO t1 (id, n) VALUES (${id}, 0)"`;

withEmulator("loading modules", () => {
  test.each([undefined, "module", "commonjs"])(
    "every extension loads when package.json's type is %s",
    async (type) => {
      const project = new Project().table("0");
      if (type) project.write("package.json", JSON.stringify({ type }));
      project.write(
        "tsconfig.json",
        '{ /* comment */ "compilerOptions": { "baseUrl": ".", "paths": { "@lib/*": ["lib/*"] } } }',
      );
      project
        .write("lib/one.ts", "export enum Numbers { One = 1 }")
        .write("migrations/_ten.ts", "export const ten: number = 10;");
      for (const [index, extension] of ["ts", "mts", "js", "mjs"].entries()) {
        const body = `await ctx.executeDml(\`INSERT INTO t0 (id, n) VALUES (${index}, \${Numbers.One + ten})\`);`;
        const imports = 'import { Numbers } from "@lib/one";\nimport { ten } from "./_ten.js";\n';
        project.write(
          `migrations/${index + 1}.${extension}`,
          imports + moduleText(`${index + 1}`, `${index}`, body),
        );
      }
      project.write(
        "migrations/5.js",
        `module.exports = { revision: "" + 5, down_revision: "4", upgrade: (ctx) => ctx.executeDml("INSERT INTO t0 (id, n) VALUES (5, 11)") };`,
      );
      await project.ok("upgrade -y");
      expect(await project.db.value("SELECT COUNT(*) FROM t0 WHERE n = 11")).toBe("5");
    },
  );

  test("a broken import in a later migration stops the run before it starts", async () => {
    const project = new Project()
      .table("1")
      .write("migrations/2.ts", `import "./_gone.js";\n${moduleText("2", "1", "")}`);
    expect((await failure(upgrade(project.options))).message).toMatch(
      /2\.ts.*cannot be imported.*_gone/,
    );
    expect(await project.db.exists()).toBe(false);
  });

  test("a script's output and stray timer disturb neither the JSON nor the exit", async () => {
    const project = new Project()
      .write(".env", "GREETING=hello")
      .ts("1", "console.log(process.env.GREETING); setInterval(() => {}, 1000);");
    const { stdout, stderr } = await project.ok("upgrade -y --json");
    expect(JSON.parse(stdout).current).toBe("1");
    expect(stderr).toContain("hello");
  });
});

withEmulator("a script that calls process.exit(0)", () => {
  test("does not pass for a success", async () => {
    expect(await new Project().ts("1", "process.exit(0);").run("upgrade -y")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("process.exit()"),
    });
  });
});

withEmulator.each(DIALECTS)("MigrationContext in %s", (dialect) => {
  const [p1, p2] = dialect === "postgresql" ? ["$1", "$2"] : ["@p1", "@p2"];

  test("runs DML, queries and transactions, and knows the facts", async () => {
    const values = await shown(
      new Project({ dialect }),
      `show([ctx.dryRun, ctx.dialect, ctx.environment, ctx.variables.DATABASE_ID]);
      show(await ctx.executeDml("INSERT INTO t1 (id, n) VALUES (1, ${p1}), (2, ${p2})", [9007199254740993n, null]));
      show(await ctx.executePartitionedDml("UPDATE t1 SET n = ${p1} WHERE n IS NULL", { p1: 7 }));
      show(await ctx.transaction(async (tx) => {
        const [{ n }] = await tx.query("SELECT n FROM t1 WHERE id = ${p1}", [2]);
        await tx.insert("t1", [{ id: 3, N: n + 1 }, { id: 4 }, { id: 5 }]);
        await tx.update("t1", { id: 4, n: 4 });
        await tx.deleteRows("t1", [5]);
        return tx.executeDml("DELETE FROM t1 WHERE id = 2");
      }));
      show(await ctx.query("SELECT id, n FROM t1"));
      const [rows] = await ctx.database.run("SELECT 1 AS one");
      await ctx.database.table("t1").insert({ id: 6 });
      show(rows[0].toJSON());`,
    );
    const rows = [
      { id: 1, n: 9007199254740993n },
      { id: 3, n: 8 },
      { id: 4, n: 4 },
    ];
    expect(values).toEqual([[false, dialect, "default", "app"], 2, 1, 1, rows, { one: 1 }]);
  });

  test("values keep their types and digits both ways", async () => {
    const columns =
      dialect === "postgresql"
        ? "(id bigint PRIMARY KEY, f float8, d numeric, t timestamptz, day date, b bytea, j jsonb, a bigint[], s text)"
        : "(id INT64, f FLOAT64, d NUMERIC, t TIMESTAMP, day DATE, b BYTES(MAX), j JSON, a ARRAY<INT64>, s STRING(MAX)) PRIMARY KEY (id)";
    const marks = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((number) => p1.replace("1", `${number}`));
    const [[first, second]] = await shown(
      new Project({ dialect }),
      `${ddl(`CREATE TABLE v ${columns}`)}
      const row = { id: 1, f: 3, d: "12345678901234567890.123456789", t: new Date(1e12), day: "2026-01-02",
        b: Buffer.from([0, 255]), j: { a: [1] }, a: [1, null], s: "é".repeat(900000) };
      await ctx.transaction((tx) => tx.insert("v", row));
      await ctx.executeDml("INSERT INTO v (id, f, d, t, day, b, j, a, s) VALUES (${marks})", Object.values({ ...row, id: 2 }), { p3: "numeric" });
      show(await ctx.query("SELECT * FROM v ORDER BY id"));`,
    );
    expect(first).toMatchObject({
      f: 3,
      d: "12345678901234567890.123456789",
      day: "2026-01-02",
      b: Buffer.from([0, 255]),
      j: { a: [1] },
      a: [1, null],
    });
    expect(first.t.getTime()).toBe(1e12);
    expect(first.s === "é".repeat(900000)).toBe(true);
    expect(second).toEqual({ ...first, id: 2 });
  });
});

withEmulator("a forgotten await", () => {
  test("changes nothing when all goes well", async () => {
    const project = new Project();
    project.ts(
      "1",
      `ctx.executeDdl("${project.createTable("t1")}");
      [1, 2].forEach(async (id) => { await ctx.executeDml("INSERT INTO t1 (id, n) VALUES (@id, 0)", { id }); ctx.executeDml("UPDATE t1 SET n = n + 1 WHERE id = @id", { id }); });
      ctx.transaction((tx) => { tx.executeDml(${insert(3)}); tx.upsert("t1", { id: 3, n: 1 }); });
      (async () => { await new Promise((go) => setTimeout(go, 700)); await ctx.executeDml("INSERT INTO t1 (id, n) VALUES (4, 1)"); })();`,
    );
    await upgrade(project.options);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("4");
  });

  test.each([
    [
      "a call",
      `ctx.executeDml(${insert(1)}); ctx.executeDml(${insert(1)}); ctx.executeDml(${insert(2)});`,
    ],
    [
      "a helper",
      `(async () => { await ctx.executeDml(${insert(1)}); await ctx.executeDml(${insert(1)}); })();`,
    ],
    [
      "Promise.all",
      `await Promise.all([${insert(1)}, ${insert(1)}, ${insert(2)}].map((sql) => ctx.executeDml(sql)));`,
    ],
    [
      "a transaction",
      `ctx.executeDml(${insert(1)}); await ctx.transaction((tx) => { tx.executeDml(${insert(2)}); tx.executeDml(${insert(1)}); });`,
    ],
  ])("does not hide a failure in %s, and nothing runs after it", async (_, body) => {
    const project = new Project().table("1").ts("2", scripted(body));
    const { code, stderr } = await project.run("upgrade -y");
    expect(code).toBe(1);
    expect(stderr).toContain("Migration 2 (about 2) failed at step 2");
    expect(await project.db.rows("SELECT id FROM t1")).toEqual([["1"]]);
    expect(await project.db.applied()).toEqual(["1"]);
  });
});

withEmulator("mistakes in a script", () => {
  test.each([
    ['throw new Error("no plan")', /2\.ts:5\n {2}Error: no plan/],
    [
      `await ctx.transaction(() => ctx.executeDml(${insert(1)}))`,
      /cannot be called inside a transaction/,
    ],
    ['await ctx.transaction((tx) => tx.insert("t1", { id: 1, m: 2 }))', /t1 has no column "m"/],
    ["await ctx.transaction(() => () => {})", /must be small, plain data/],
    [`await ctx.executeDdl(${insert(1)})`, /2\.ts:5: INSERT is DML: pass it to executeDml/],
    ['await ctx.executeDdl("DROP TABLE a", "DROP TABLE b")', /put several statements in one array/],
    ['await ctx.query("SELECT @a", { a: undefined })', /Parameter a is undefined/],
    ['await ctx.query("SELECT @a", { a: 1 }, { a: "int46" })', /Did you mean "int64"/],
  ])("%s is explained", async (body, message) => {
    const project = new Project().table("1").ts("2", scripted(body));
    expect((await failure(upgrade(project.options))).message).toMatch(message);
    expect((await status(project.options)).migrations[1].state).toBe("pending");
  });
});

withEmulator("--dry-run", () => {
  test("prints every statement with its parameters, and needs only read permission", async () => {
    const project = new Project();
    await project.db.create(project.createTable("old"));
    await project.db.dml("INSERT INTO old (id, n) VALUES (5, 6)");
    project
      .table("1")
      .sql(
        "2",
        "CREATE INDEX by_n ON old (n);\nUPDATE old SET n = 1 WHERE true;\n-- spanshift:partitioned\nDELETE FROM old WHERE n = 0;",
      )
      .ts(
        "3",
        `for (const { id } of await ctx.query("SELECT id FROM old")) await ctx.executeDml("DELETE FROM old WHERE id = @id AND @why != ''", { id, why: "stale" });
        await ctx.transaction((tx) => tx.upsert("t1", { id: 1, n: ctx.dryRun }));`,
      );
    (await proxyFor(project)).rule = readOnly;
    const { stdout } = await project.ok("upgrade --dry-run");
    expect(stdout.slice(stdout.indexOf("\n"))).toMatchInlineSnapshot(`
      "

      -- spanshift first creates its own tables: spanshift_migrations, spanshift_lock, spanshift_migrations_journal, spanshift_migrations_log

      -- DDL operation 1 of 1
      -- 1 about 1
      CREATE TABLE t1 (id INT64 NOT NULL, n INT64) PRIMARY KEY (id);
      -- 2 about 2
      -- slow: backfills existing rows
      CREATE INDEX by_n ON old (n);

      -- Transaction
      -- 2 about 2
      UPDATE old SET n = 1 WHERE true;

      -- Partitioned DML
      -- 2 about 2
      DELETE FROM old WHERE n = 0;

      -- Query
      -- 3 about 3
      SELECT id FROM old;

      -- 3 about 3: Its queries saw the database without the changes above, so the real run may differ.

      -- Transaction
      -- 3 about 3
      -- parameters: {"id":5,"why":"stale"}
      DELETE FROM old WHERE id = @id AND @why != '';

      -- Transaction
      -- 3 about 3
      -- mutation: upsert t1 {"rows":[{"id":1,"n":true}]}

      -- 3 migrations would be applied in 1 DDL operation. Nothing was written.
      "
    `);
    for (const command of ["status", "current", "history --all", "schema", "repair"])
      await project.ok(command);
    expect(await project.db.tables()).toEqual(["old"]);
  });

  test.each([
    [
      'await ctx.database.table("t1").insert({ id: 1 }).catch(() => {});',
      "it uses ctx.database.table",
    ],
    [
      "try { await ctx.database.runTransactionAsync(() => {}); } catch {}",
      "it uses ctx.database.runTransactionAsync",
    ],
    [`if (!(await ctx.executeDml(${insert(1)}))) throw new Error("no row");`, "2.ts:5: no row"],
    [
      `${ddl("ALTER TABLE t1 ADD COLUMN m INT64")} await ctx.query("SELECT m FROM t1");`,
      "its query needs changes",
    ],
    [
      `while ((await ctx.query("SELECT id FROM t1")).length === 0) ${dml("INSERT INTO t1 (id) VALUES (1)")}`,
      "it repeats a query",
    ],
  ])("says where it cannot follow %s", async (body, message) => {
    const project = new Project().table("1");
    await upgrade(project.options);
    const { preview } = await upgrade({
      ...project.ts("2", body).table("3").options,
      dryRun: true,
    });
    expect(preview.complete).toBe(false);
    expect(preview.actions.slice(-2)).toMatchObject([
      { kind: "incomplete", revision: "2", message: expect.stringContaining(message) },
      { kind: "ddl" },
    ]);
    expect(await project.db.rows("SELECT * FROM t1")).toEqual([]);
  });

  test("exits with 1 when a script fails by itself", async () => {
    const { code, stdout } = await new Project()
      .table("1")
      .ts("2", "null.x;")
      .run("upgrade --dry-run");
    expect([code, stdout]).toEqual([1, expect.stringContaining("it failed at migrations/2.ts:5")]);
  });

  test("does not create an emulator database, and previews downgrades too", async () => {
    const project = new Project().table("1");
    await project.ok("upgrade --dry-run");
    expect(await project.db.exists()).toBe(false);
    await upgrade(project.options);
    expect((await project.ok("downgrade --dry-run")).stdout).toContain("DROP TABLE t1;");
    expect(await project.db.applied()).toEqual(["1"]);
  });
});
