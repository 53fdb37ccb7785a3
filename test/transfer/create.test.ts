import { expect, test } from "vitest";
import { check, drift, load } from "../../dist/index.js";
import { failure, Project } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const create = (project, files, options = {}) => {
  for (const [name, content] of Object.entries(files)) project.write(name, content);
  return load({ ...project.options, files: Object.keys(files), create: true, ...options });
};
const lines = (...rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join("");
/** The columns and the key of the first new table, on one line. */
const shapeOf = ({ created }) =>
  created.statements[0].replace(/\s+/g, " ").replace(/^CREATE TABLE /, "");
const draft = async (files, options = {}) =>
  shapeOf(await create(new Project(), files, { dryRun: true, ...options }));

/** For each column: its cells, its type, and what is stored where that is not the same text. */
const CSV_COLUMNS = [
  [["1", "-9223372036854775808"], "INT64"],
  [["007", "8"], "STRING(MAX)"],
  [["+4915112345", "8"], "STRING(MAX)"],
  [["12e3", "8"], "STRING(MAX)"],
  [["1", "2.5"], "FLOAT64", [1, 2.5]],
  [["1.5e-7", "NaN"], "FLOAT64", [1.5e-7, "NaN"]],
  [["9007199254740993", "0.5"], "NUMERIC"],
  [["9223372036854775808", "1"], "NUMERIC"],
  [["0.1234567890123456789012", "1"], "STRING(MAX)"],
  [["TRUE", "false"], "BOOL", [true, false]],
  [["y", "n"], "STRING(MAX)"],
  [["1", "true"], "STRING(MAX)"],
  [["2024-02-29", ""], "DATE", ["2024-02-29", null]],
  [["2024-02-29", "2023-02-29"], "STRING(MAX)"],
  [["03/04/2025", "05/06/2025"], "STRING(MAX)"],
  [
    ["2024-01-31", "2024-01-31 10:00:00.123456+01:00"],
    "TIMESTAMP",
    ["2024-01-31T00:00:00Z", "2024-01-31T09:00:00.123456Z"],
  ],
  [
    ["2024-01-31T10:00:00.1234567891Z", ""],
    "STRING(MAX)",
    ["2024-01-31T10:00:00.1234567891Z", null],
  ],
  [["[1,null]", "[]"], "ARRAY<INT64>", [["1", null], []]],
  [["[1]", "[0.5]"], "ARRAY<FLOAT64>", [[1], [0.5]]],
  [['["007"]', "[]"], "ARRAY<STRING(MAX)>", [["007"], []]],
  [['[1,"a"]', '{"a":1}'], "JSON"],
  [['{"a":1,"a":2}', "{}"], "STRING(MAX)"],
  [['{"a":0.1234567890123456789012}', "{}"], "STRING(MAX)"],
  [["[1]", "5"], "STRING(MAX)"],
  [["[x]", "{y}"], "STRING(MAX)"],
  [["", ""], "STRING(MAX)", [null, null]],
];

const JSON_COLUMNS = [
  [["1", "9223372036854775807"], "INT64", ["1", "9223372036854775807"]],
  [["1", "0.30000000000000004"], "FLOAT64", [1, 0.30000000000000004]],
  [["12345678901234567890.5", "1"], "NUMERIC"],
  [['"1"', '"2"'], "STRING(MAX)", ["1", "2"]],
  [["1", '"a"'], "STRING(MAX)", ["1", "a"]],
  [['"2024-01-31"', "null"], "DATE", ["2024-01-31", null]],
  [["[true]", "[null]"], "ARRAY<BOOL>", [[true], [null]]],
  [['["2024-01-31T10:00:00Z"]', "[]"], "ARRAY<TIMESTAMP>", [["2024-01-31T10:00:00Z"], []]],
  [["[]", "[]"], "ARRAY<STRING(MAX)>", [[], []]],
  [["[[1]]", '"a"'], "JSON"],
  [['{"a":123456789012345678901234567890}', "[1]"], "STRING(MAX)"],
];

withEmulator("load --create", () => {
  test.each([
    ["t.csv", CSV_COLUMNS],
    ["t.jsonl", JSON_COLUMNS],
  ])("gives each column of %s the narrowest type that loses nothing", async (name, columns) => {
    const project = new Project();
    const quoted = (cell) => (/[",]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
    const content = name.endsWith("csv")
      ? [
          `id,${columns.map((_, at) => `c${at}`)}`,
          ...[0, 1].map((id) => `${id},${columns.map(([cells]) => quoted(cells[id]))}`),
        ]
      : [0, 1].map((id) => `{"id":${id},${columns.map(([cells], at) => `"c${at}":${cells[id]}`)}}`);
    const result = await create(project, { [name]: content.join("\n") });
    expect(shapeOf(result).split(", ").slice(1)).toEqual(
      columns.map(
        ([, type], at) => `c${at} ${type}${at === columns.length - 1 ? " ) PRIMARY KEY (id)" : ""}`,
      ),
    );
    expect(await project.db.rows("SELECT * FROM t ORDER BY id")).toEqual(
      [0, 1].map((id) => [`${id}`, ...columns.map(([cells, , stored = cells]) => stored[id])]),
    );
  });

  test("reads every row of every shard, and the options that say how", async () => {
    const many = Array.from({ length: 30_000 }, (_, id) => `${id},${id}\n`).join("");
    expect(
      await draft({
        "t-00000-of-00002.csv": `id,n\n${many}`,
        "t-00001-of-00002.csv": "ID,n,late\n-1,0.5,a",
      }),
    ).toBe("t ( id INT64 NOT NULL, n FLOAT64, late STRING(MAX) ) PRIMARY KEY (id)");
    expect(
      await draft(
        { "Order.json-00000-of-00001": lines({ id: 1, at: { x: 1 } }) },
        { map: { x: "at.x" }, commitTimestamp: ["loaded"] },
      ),
    ).toBe(
      "`Order` ( id INT64 NOT NULL, x INT64, loaded TIMESTAMP OPTIONS (allow_commit_timestamp = true) ) PRIMARY KEY (id)",
    );
    expect(
      await draft(
        { "t.csv": "Report\n\nid;a;b;day;\n1;1,5;1.234;31.01.2025;\n2;NA;2;NA;\n" },
        { null: "NA", dateOrder: "dmy" },
      ),
    ).toContain("id INT64 NOT NULL, a FLOAT64, b STRING(MAX), day DATE");
    expect((await failure(draft({ "t.csv": "1,a\n2,b" }))).message).toContain(
      "t.csv:1: this row looks like data",
    );
    expect(await draft({ "t.csv": "1,a\n2,b" }, { header: false })).toContain(
      "column_1 INT64, column_2 STRING(MAX) )",
    );
  });

  test("chooses a key that no two rows share, or else makes one, and warns of a hot spot", async () => {
    const keyOf = async (content, options = {}) => {
      const told = [];
      const shape = await draft(
        { "users.csv": content },
        { ...options, onEvent: ({ message = "" }) => told.push(message) },
      );
      return [/PRIMARY KEY \((.*)\)/.exec(shape)[1], /hot spot/.test(told.join())];
    };
    expect(await keyOf("n,user_id\n1,k\n1,c\n1,x")).toEqual(["user_id", false]);
    expect(await keyOf("n,id\n1,3\n1,1\n1,2")).toEqual(["id", true]);
    expect(await keyOf("id,n\nk,1\nc,2\nk,3")).toEqual(["row_id", false]);
    expect(await keyOf("id,row_id\n1,1\n,2")).toEqual(["new_row_id", false]);
    expect(await keyOf("At Time,n\n2025-01-01,1", { key: "at time,n" })).toEqual([
      "At_Time, n",
      true,
    ]);
    const refusal = async (options) => (await failure(keyOf("name,tags\na,[1]", options))).message;
    expect(await refusal({ key: "nam" })).toContain('Did you mean "name"?');
    expect(await refusal({ key: "tags" })).toContain("cannot be in the key");
    expect(await refusal({ mode: "upsert" })).toContain("--mode upsert needs a key");
    expect(await refusal({ key: "name", create: false })).toContain("--key is for");
  });

  test("keeps apart what only looks alike", async () => {
    const fields = lines(
      { id: 1, "price $": 1, _error: "a" },
      { id: 2, "price €": 2, "Price-$": 3 },
    );
    expect(await draft({ "t.jsonl": fields })).toMatch(
      /price INT64, error STRING\(MAX\), price_\w{6} INT64 \)/,
    );
    expect(await draft({ "t.csv": "v,n\n1.1,1\n1.10,2" }, { key: "v" })).toContain(
      "v STRING(MAX) NOT NULL",
    );
  });

  test("refuses a key that the rows break or the table does not have, and a restart that would double rows", async () => {
    const project = new Project();
    const refusal = async (options) =>
      (await failure(create(project, { "t.csv": "a,b,c\n1,x,\n1,y,1" }, options))).message;
    expect(await refusal({ key: "a" })).toBe("The key of t, a, has a value twice");
    expect(await refusal({ key: "b,c" })).toContain("is not in every row");
    await create(project, { "t.csv": project.read("t.csv") });
    expect(await refusal({ key: "a,b" })).toContain("t has the key (row_id) already");
    expect(await refusal({ restart: true, mode: "upsert" })).toContain("would be added again");
  });

  test("--schema-only writes a file to edit, which a later load applies instead of writing another", async () => {
    const project = new Project().write("users.csv", "id,name\n1,a");
    expect((await project.ok("load users.csv --schema-only")).stdout).toMatch(
      /^Wrote migrations.*_create_users\.sql/,
    );
    expect(await project.db.exists()).toBe(false);
    project.edit(`migrations/${project.files()[0]}`, "name STRING(MAX)", "name STRING(5)");
    expect((await project.ok("load users.csv --create -y")).stderr).toMatch(
      /apply .* create users\n {2}insert/,
    );
    expect([project.files().length, await project.db.schema()]).toEqual([
      1,
      [expect.stringContaining("STRING(5)")],
    ]);

    project.table("9", (await project.db.applied())[0]);
    expect((await failure(create(project, { "more.csv": "id\n1" }))).message).toContain(
      "before the pending 9",
    );
    expect((await create(project, { "users.csv": "id,name\n2,b" })).rows).toBe(1);
    expect(await project.db.userTables()).toEqual(["users"]);
  });

  test("writes nothing when it is declined, or the rows cannot be read", async () => {
    const project = new Project();
    expect(
      (await failure(create(project, { "t.csv": "id\n1" }, { confirm: () => false }))).code,
    ).toBe("declined");
    expect((await failure(create(project, { "t.jsonl": '{"id":1}\n{' }))).message).toContain(
      "t.jsonl:2",
    );
    expect((await failure(create(project, { "t.csv": "id,n\n" }))).message).toContain(
      "There is no row",
    );
    expect((await failure(create(project, { "t.csv": "id\n1" }, { part: "0/2" }))).hint).toContain(
      "--schema-only",
    );
    expect([project.files(), await project.db.exists()]).toEqual([[], false]);
  });

  test("--transform changes or drops each row, before its types are inferred", async () => {
    const project = new Project()
      .write("t.csv", "id,name\n1,Ann Lee\n2,skip\n3,")
      .write(
        "shape.ts",
        `export default ({ id, name }: any, { table }: any) =>\n  name.startsWith("skip") ? null : { id, table, words: name.split(" "), raw: Buffer.from(name) };`,
      )
      .write("none.mjs", "export const other = 1;");
    const attempt = (module) => project.run(`load t.csv --create -y --transform ${module}`);
    expect((await attempt("none.mjs")).stderr).toContain(
      "none.mjs has no function as its default export",
    );
    expect((await attempt("shape.ts")).stderr).toContain("t.csv:4: shape.ts:2 threw: Cannot read");
    expect((await attempt("shape.ts --max-errors 1")).code).toBe(0);
    expect(await project.db.rows("SELECT * FROM t")).toEqual([
      ["1", "t", ["Ann", "Lee"], "QW5uIExlZQ=="],
    ]);
  });
});

withEmulator.each(DIALECTS)("load --create in %s", (dialect) => {
  test("makes many tables from one file, quotes and changes names, and leaves no drift", async () => {
    const project = new Project({ dialect });
    const odd = {
      select: 1,
      user: true,
      check: 0.5,
      "First Name": "a",
      "2024": "b",
      naïve: "c",
      名前: "d",
      "a.b": [1],
      "a-b": { x: 1 },
      Ab: 1,
      aB: 2,
      ["x".repeat(200)]: "2025-01-01",
    };
    const content = lines(
      { kind: "order", no: "A", ...odd },
      { kind: "Line Items", order: "A", n: 1 },
      { kind: "log", text: "a" },
      { kind: "log", text: "a" },
    );
    project.write("all.jsonl", content);
    const { stderr } = await project.ok([
      "load",
      "all.jsonl",
      "--table-field=kind",
      "--create",
      "-y",
      "--key=order.no",
      "--key=Line Items.order,Line_Items.n",
    ]);
    expect(stderr).toMatch(
      /"2024" is c_2024, "First Name" is First_Name, "naïve" is naive, "名前" is c_\w{6}, "a.b" is a_b/,
    );
    expect(stderr).toContain('It is named Line_Items, since Spanner refuses "Line Items"');
    expect(stderr).toContain("Its key is row_id, a generated UUID");
    const [row] = await project.db.rows(
      `SELECT * FROM ${dialect === "googlesql" ? "`order`" : '"order"'}`,
    );
    expect(row.map((value) => String(value).replace(" ", ""))).toEqual([
      "b",
      "A",
      "1",
      "true",
      "0.5",
      "a",
      "c",
      "d",
      "1",
      '{"x":1}',
      "1",
      "2",
      "2025-01-01",
    ]);
    expect(await project.db.value("SELECT COUNT(*) FROM log")).toBe("2");
    expect((await drift(project.options)).same).toBe(true);
    expect((await check(project.options)).ok).toBe(true);
    expect(
      (await load({ ...project.options, files: ["all.jsonl"], tableField: "kind", dryRun: true }))
        .rows,
    ).toBe(4);
  });

  test("keeps the cells under a blank or a repeated header", async () => {
    const project = new Project({ dialect });
    await create(project, { "t.csv": ",a,a,\n0,x,y,\n" });
    expect(await project.db.rows("SELECT column_1, a, a_3 FROM t")).toEqual([["0", "x", "y"]]);
  });
});
