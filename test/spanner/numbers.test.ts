import { expect, test } from "vitest";
import { upgrade } from "../../dist/index.js";
import { failure, Project, scripted } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

withEmulator.each(DIALECTS)("numbers as parameters in %s", (dialect) => {
  const google = dialect === "googlesql";
  const TABLES = google
    ? [
        "CREATE TABLE t (id INT64, g FLOAT32, n NUMERIC, fs ARRAY<FLOAT64>, gs ARRAY<FLOAT32>, ns ARRAY<NUMERIC>, ids ARRAY<INT64>) PRIMARY KEY (id)",
        "CREATE TABLE k (a FLOAT64, b INT64) PRIMARY KEY (a, b)",
      ]
    : [
        "CREATE TABLE t (id bigint PRIMARY KEY, g float4, n numeric, fs float8[], gs float4[], ns numeric[], ids bigint[])",
        "CREATE TABLE k (a float8, b bigint, PRIMARY KEY (a, b))",
      ];
  /** A call whose SQL is written with `$1`, in the project's dialect. */
  const call = (method: string, sql: string, ...params: unknown[]) =>
    `await ${method}(${JSON.stringify(google ? sql.replaceAll("$", "@p") : sql)}, ${JSON.stringify(params)});`;
  const INSERT = "INSERT INTO t (id, g, n, fs, gs, ns, ids) VALUES ($1, $2, $3, $4, $5, $6, $7)";
  const migrate = async (...bodies: string[]) => {
    const project = new Project({ dialect }).sql("0", TABLES.join(";\n"));
    for (const [index, body] of bodies.entries()) project.ts(String(index + 1), body);
    await upgrade(project.options);
    return project;
  };

  test("fit their columns whether or not they are whole", async () => {
    const { db } = await migrate(
      call("ctx.executeDml", INSERT, 1, 1, 1, [1, 0], [1, 0], [1, 0], [1, 0]),
      scripted(call("ctx.executeDml", INSERT, 2, 0.5, 0.1, [1, 0.5], [0.5, null], [0.1, 2], [])),
      `await ctx.transaction(async (tx) => { ${call("tx.executeDml", INSERT, 3, null, 2, [], [null], [3], [4])} });`,
      call("ctx.executePartitionedDml", "UPDATE t SET fs = $1 WHERE id = $2", [7, 8], 3),
      call(
        "ctx.executeDml",
        "INSERT INTO t (id) VALUES (4); UPDATE t SET gs = $1 WHERE id = 4",
        [2],
      ),
    );
    expect(await db.rows("SELECT * FROM t ORDER BY id")).toEqual([
      ["1", 1, "1", [1, 0], [1, 0], ["1", "0"], ["1", "0"]],
      ["2", 0.5, "0.1", [1, 0.5], [0.5, null], ["0.1", "2"], []],
      ["3", null, "2", [7, 8], [null], ["3"], ["4"]],
      ["4", null, null, null, [2], null, null],
    ]);
  });

  test("fit queries, backfills and places where Spanner infers no type", async () => {
    const distance = `${google ? "" : "spanner."}EUCLIDEAN_DISTANCE`;
    const among = google ? "IN UNNEST($2)" : "= ANY($2)";
    const project = await migrate(
      call("ctx.executeDml", INSERT, 1, 1, 1, [3, 4], [3, 4], [1], [1]),
      call("ctx.executeDml", "INSERT INTO t (id, fs) SELECT $1, $2", 2, [0, 0]),
      call("ctx.executeDml", `INSERT INTO t (id) SELECT x FROM UNNEST($1) AS x`, []),
      call("ctx.executeDml", `UPDATE t SET gs = $2 WHERE ${distance}(fs, $1) > 9`, [1, 1], [3]),
      `const found = [];
       found.push(${call("ctx.query", `SELECT ${distance}(gs, $1) AS d FROM t WHERE id ${among} LIMIT $3`, [0, 0], [1], 5).slice(0, -1)});
       found.push(${call("ctx.query", "SELECT $1 AS x, CAST($2 AS TEXT) AS y".replace("TEXT", google ? "STRING" : "text"), 0.5, 2 ** 53 - 1).slice(0, -1)});
       await ctx.backfill({ table: "t", columns: ["g"], where: "${distance}(fs, ${google ? "@p1" : "$1"}) < 1", params: [[0, 0]], transform: () => ({ g: 9 }) });
       (await import("node:fs")).writeFileSync(new URL("../found.json", import.meta.url), JSON.stringify(found));`,
    );
    expect(JSON.parse(project.read("found.json"))).toEqual([
      [{ d: 5 }],
      [{ x: 0.5, y: "9007199254740991" }],
    ]);
    expect(await project.db.rows("SELECT id FROM t WHERE g = 9")).toEqual([["2"]]);
  });

  test("are vectors for a distance function, although all are whole", async () => {
    const distance = google ? "COSINE_DISTANCE" : "spanner.cosine_distance";
    const project = await migrate(
      `const [{ d }] = ${call("ctx.query", `SELECT ${distance}($1, $2) AS d`, [1, 0], [0, 1])}
       await ctx.transaction((tx) => tx.insert("k", { a: d, b: 1 }));`,
    );
    expect(await project.db.rows("SELECT a FROM k")).toEqual([[1]]);
  });

  test("find the rows of deleteRows", async () => {
    const { db } = await migrate(
      `await ctx.transaction((tx) => tx.insert("k", [1, 1.5, 2, 3].map((a) => ({ a, b: 1 }))));
       await ctx.transaction((tx) => tx.deleteRows("k", [[1, 1], [1.5, 1], 2]));`,
    );
    expect(await db.rows("SELECT a FROM k")).toEqual([[3]]);
  });

  test("are not rounded to fit, and keep a type that was given", async () => {
    const insert = call("ctx.executeDml", "INSERT INTO t (id, ids) VALUES (1, $1)", [0.5]);
    expect((await failure(migrate(insert))).code).toBe("migration_failed");
    const typed = call("ctx.executeDml", "INSERT INTO t (id, fs) VALUES (1, $1)", [1]).replace(
      /\);$/,
      ', [{ type: "array", child: "int64" }]);',
    );
    expect((await failure(migrate(typed))).code).toBe("migration_failed");
  });
});
