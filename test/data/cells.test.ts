import { expect, test } from "vitest";
import { load, upgrade } from "../../dist/index.js";
import { loadFile, projectWith } from "../support/loading.js";
import { failure, Project } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const POTS = {
  googlesql:
    "CREATE TABLE pots (id INT64 NOT NULL, name STRING(MAX), city STRING(MAX), n INT64, tags ARRAY<STRING(MAX)>, sizes ARRAY<FLOAT64>, blobs ARRAY<BYTES(MAX)>, doc JSON) PRIMARY KEY (id)",
  postgresql:
    "CREATE TABLE pots (id bigint PRIMARY KEY, name text, city text, n bigint, tags text[], sizes float8[], blobs bytea[], doc jsonb)",
};

async function pots(dialect = "googlesql") {
  const project = new Project({ dialect });
  await project.db.create(POTS[dialect]);
  return project;
}

/** Replaces the rows that the file names, and gives them back without their keys. */
async function read(project, content, columns, options = {}) {
  const { rows } = await loadFile(project, "pots.csv", content, { mode: "replace", ...options });
  return project.db.rows(`SELECT ${columns} FROM pots ORDER BY id LIMIT ${rows}`);
}

const refusal = async (project, name, content, options = {}) => {
  const error = await failure(loadFile(project, name, content, { dryRun: true, ...options }));
  expect(error.code).toBe("invalid_data");
  return `${error.message}\n${error.hint}`;
};

const column = (name, cells) =>
  `id,${name}\n${cells.map((cell, index) => `${index},"${cell.replaceAll('"', '""')}"`).join("\n")}`;

withEmulator.each(DIALECTS)("cells in %s", (dialect) => {
  test("a list is read as the language that wrote it means it", async () => {
    const project = await pots(dialect);
    const lists = {
      tags: [
        ["['red', 'blue']", ["red", "blue"]],
        [`["it's", 'a, b', None, 'None', '']`, ["it's", "a, b", null, "None", ""]],
        [String.raw`['a\'b\\', '\n\t\xe9\u20ac\U0001F600']`, ["a'b\\", "\n\té€😀"]],
        [String.raw`[ 'a', "b\n", null, undefined, ]`, ["a", "b\n", null, null]],
        ["('a',)", ["a"]],
        ["{'a', 'b'}", ["a", "b"]],
        ["['a' 'b c'\n 'd']", ["a", "b c", "d"]],
        ["[u'a', np.str_('b')]", ["a", "b"]],
        ["ARRAY['it''s', NULL]", ["it's", null]],
        ["[None]", [null]],
        [String.raw`[1.10, 2.0, 1e3, "\u00e9", null]`, ["1.10", "2.0", "1e3", "é", null]],
        ["[Some, None, it's]", ["Some", "None", "it's"]],
        [
          String.raw`{a,"b c",NULL,"NULL",None,it's,"\"\\",d\,e}`,
          ["a", "b c", null, "NULL", "None", "it's", '"\\', "d,e"],
        ],
        ["{}", []],
      ],
      sizes: [
        ["[1, None, nan, np.float64(0.5), Decimal('2.5')]", [1, null, "NaN", 0.5, 2.5]],
        ["[100 200  300]", [100, 200, 300]],
        ["[1.  2.5]", [1, 2.5]],
        ["(1, 2,)", [1, 2]],
      ],
      blobs: [[String.raw`[b'\x00\xff', None]`, ["AP8=", null]]],
    };
    for (const [name, cases] of Object.entries(lists)) {
      const content = column(
        name,
        cases.map(([cell]) => cell),
      );
      expect(await read(project, content, name)).toEqual(cases.map(([, value]) => [value]));
    }
    for (const [cell, message] of [
      ["['a', 'b]", "is not an array"],
      ["['a', nan]", "without quotes among quoted ones"],
      ["[['a'], ['b']]", "nested list"],
      ["{{a,b},{c,d}}", "nested list"],
      ["{'a','b'}", "could be a set"],
    ])
      expect(await refusal(project, "pots.csv", column("tags", [cell]))).toContain(message);
  });

  test("quotes make text of an empty cell and of the marker, unless every cell has them", async () => {
    const project = await pots(dialect);
    expect(await read(project, 'id,name,n\n1,"",""\n2,,', "name, n")).toEqual([
      ["", null],
      [null, null],
    ]);
    expect(await read(project, 'id,name\n1,"NA"\n2,NA\n3,', "name", { null: "NA" })).toEqual([
      ["NA"],
      [null],
      [""],
    ]);
    const allQuoted = `"id","name"\n"1",""\n"2","${"x".repeat(200_000)}"\n`;
    expect((await read(project, allQuoted, "name"))[0]).toEqual([null]);
    expect((await read(project, `${allQuoted}"3",`, "name"))[0]).toEqual([""]);
  });

  test("JSON past the limit of nesting is a bad row, wherever it comes from", async () => {
    const project = await pots(dialect);
    const deep = `${"[".repeat(200_000)}${"]".repeat(200_000)}`;
    for (const [name, content] of [
      ["pots.jsonl", `{"id":1}\n{"id":2,"doc":${deep}}`],
      ["pots.json", `[{"id":1},\n{"id":2,"doc":${deep}}]`],
      ["pots.csv", `id,doc\n1,${deep}`],
      ["pots.csv", `id,tags\n1,${deep}`],
    ]) {
      expect(await refusal(project, name, content)).toMatch(/^\S+:2: .*limit of 1,000 levels/);
    }
    const atLimit = `{"id":3,"doc":${"[".repeat(999)}${"]".repeat(999)}}`;
    const { rows, rejected } = await loadFile(
      project,
      "pots.jsonl",
      `{"id":1,"doc":${deep}}\n{"id":2,"name":"${deep}"}\n${atLimit}`,
      { maxErrors: 2 },
    );
    expect([rows > 0, rows + rejected]).toEqual([true, 3]);
  });
});

withEmulator("cells", () => {
  test("objects of ctx.load have the same limit of nesting", async () => {
    const project = await pots();
    const nest = "let doc = []; for (let i = 0; i < 200000; i++) doc = [doc];";
    for (const call of [
      "[{ id: 1, doc }]",
      "[{ id: 1 }], { transform: (row) => ({ ...row, doc }) }",
    ]) {
      project.ts("1", `${nest} await ctx.load("pots", ${call});`, undefined, null);
      expect((await failure(upgrade(project.options))).message).toMatch(
        /Row 1 of .*limit of 1,000 levels/,
      );
    }
  });

  test.each(["name", "doc"])("an invalid Date is a bad value for %s, not NULL", async (name) => {
    const transform = (row) => ({ ...row, [name]: new Date("never") });
    expect(await refusal(await pots(), "pots.csv", "id\n1", { transform })).toContain(
      "is an invalid date",
    );
  });

  test("a zone's offset is less than a day", async () => {
    const project = await projectWith("CREATE TABLE t (id INT64, seen TIMESTAMP) PRIMARY KEY (id)");
    const file = (offset) => `id,seen\n1,2026-01-02 00:00:00${offset}`;
    for (const offset of ["+99:99", "-24", "+0160", "+01:00:60"])
      expect(await refusal(project, "t.csv", file(offset))).toContain("is not of that type");
    await loadFile(project, "t.csv", file("+23:59"));
    expect(
      await project.db.value("SELECT CAST(seen = '2026-01-01T00:01:00Z' AS STRING) FROM t"),
    ).toBe("true");
  });

  test("a rejects file keeps empty text and NULL apart", async () => {
    const project = await pots();
    await loadFile(project, "pots.csv", 'id,name,city\nx,"",\n', { maxErrors: 1 });
    project.edit("pots.rejects.csv", ",x,", ",1,");
    await load({ ...project.options, files: ["pots.rejects.csv"] });
    expect(await project.db.rows("SELECT name, city FROM pots")).toEqual([["", null]]);
  });

  test("a space after the delimiter is layout, with or without quotes", async () => {
    const project = await pots();
    const expected = [
      ["Ann", "Oslo"],
      ["Lee, Sam", "Lima"],
    ];
    for (const content of [
      'id, name, city\n1, Ann, Oslo\n2,"Lee, Sam", Lima',
      'id, name, city\n1, Ann, Oslo\n2,   "Lee, Sam" ,Lima',
      'id,name,city\n1, Ann, Oslo\n2, "Lee, Sam", Lima',
      'Pots\n\nid; name; city\n1; Ann; Oslo\n2;"Lee, Sam"; "Lima"',
    ])
      expect(await read(project, content, "name, city")).toEqual(expected);
    expect(await read(project, "id, name, n\n1, a,b, 1,234,567", "name, n")).toEqual([
      ["a,b", "1234567"],
    ]);
    expect(await read(project, "id,name,city\n1, a, b", "name, city")).toEqual([[" a", " b"]]);
  });

  test("a legacy encoding is named, with the line as it reads in it", async () => {
    const project = await pots();
    for (const [encoding, hex, text] of [
      ["shift_jis", "8e52936391be9859", "山田太郎"],
      ["windows-1251", "cceef1eae2e0", "Москва"],
      ["windows-1252", "436166e9", "Café"],
      ["euc-kr", "bec8b3e7c7cfbcbcbfe420bcadbfefc0d4b4cfb4d9", "안녕하세요 서울입니다"],
    ]) {
      const content = Buffer.concat([Buffer.from("id,name\n1,a\n2,"), Buffer.from(hex, "hex")]);
      expect(await refusal(project, "pots.csv", content)).toMatch(
        new RegExp(`:3: .*\nIt is probably ${encoding}, .*: 2,${text}\n.*--encoding ${encoding}`),
      );
      expect((await read(project, content, "name", { encoding }))[1]).toEqual([text]);
    }
    const mixed = Buffer.concat([Buffer.from("id,name\n1,Zoë\n2,Zo"), Buffer.from("eb0a", "hex")]);
    expect(await refusal(project, "pots.csv", mixed)).toMatch(/:3: .*Other text in it is UTF-8/s);
  });

  test("what is too large is refused with its line", async () => {
    const project = await pots();
    const huge = "x".repeat(2 ** 24);
    for (const [name, content, message] of [
      ["pots.csv", `id,name\n1,${huge}`, "limit of 16 MiB"],
      ["pots.csv", `id,name\n1${",".repeat(70_000)}`, "limit of 65,536 fields"],
      ["pots.csv", `id,name\n1,${huge.slice(0, 3e6)}`, "the column takes 2621440"],
      ["pots.csv", `id,n\n1,${"1".repeat(3e6)}x`, "limit of 150,000 characters"],
      ["pots.jsonl", `\n{"name":"${huge}"}`, "limit of 16 MiB"],
      ["pots.json", `[\n{"name":"${huge}"}]`, "limit of 16 MiB"],
    ])
      expect(await refusal(project, name, content)).toMatch(new RegExp(`^\\S+:2: .*${message}`));
  });
});
