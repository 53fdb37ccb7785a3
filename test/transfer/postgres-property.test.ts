// Random schemas with awkward values go from PostgreSQL to Spanner and back, and must come back equal.
import { expect, test } from "vitest";
import { drift, exportData, importData } from "../../dist/index.js";
import { Dice, RUNS } from "../support/dice.js";
import { PgDb, withPostgres } from "../support/postgres.js";
import { Project } from "../support/project.js";
import { DIALECTS } from "../support/spanner.js";

const TEXTS = [
  "",
  " ",
  "NULL",
  "\\N",
  "\\.",
  "a\tb",
  "a\r\nb",
  "\\",
  "it's",
  '"',
  "{a,b}",
  "😀",
  "\ufeff",
  "$${x}",
  "a ",
  "\x01",
];

/** A type, its values, and the type that it comes back as, if that is another. The first ones can be keys. */
const typesOf = (postgres) => [
  ["int4", ["0", "-2147483648", "7"], "int8"],
  ["int8", ["9223372036854775807", "-9223372036854775808", "9007199254740993"]],
  ["text", TEXTS],
  ["date", ["0001-01-01", "9999-12-31", "2024-02-29"]],
  [
    "uuid",
    ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "00000000-0000-0000-0000-000000000000"],
    "text",
  ],
  ["bytea", ["\\x", "\\x00ff5c", "\\x313233"]],
  [
    "timestamptz",
    ["0001-01-01 00:00:00Z", "9999-12-31 23:59:59.999999Z", "1883-01-01 12:00:00.5-04:56:02"],
  ],
  ["bool", ["t", "f"]],
  ["timestamp", ["2024-03-10 02:30:00.000001"], "timestamptz"],
  ["varchar(5)", ["", "😀😀😀😀😀", "a\nb"]],
  ["float8", ["NaN", "-Infinity", "-0", "5e-324", "0.30000000000000004"]],
  ["float4", ["0.1", "3.4028235e38", "Infinity"]],
  [
    "numeric",
    [
      "0",
      "-0.000000001",
      `${"9".repeat(29)}.999999999`,
      ...(postgres ? ["NaN", `1.${"0".repeat(30)}1`] : []),
    ],
  ],
  ["jsonb", ["null", '"null"', '{"a": [1.5, 9007199254740993, "\\n"], "": {}}', "[]"]],
  ["interval", ["1 year 2 days", "-00:00:01.5"], "text"],
  ["time", ["24:00:00", "01:02:03.456"], "text"],
  ["mood", ["it's ok", "a\\b"], "text"],
];

const NAMES = [
  "id",
  "order",
  "Name",
  "select",
  "a_b",
  "user",
  "Check",
  "x9",
  "time",
  "values",
  "hash",
  "Zed",
];
const literal = (text) => (text === null ? "NULL" : `'${text.replaceAll("'", "''")}'`);

function randomTable(dice: Dice, name: string, postgres: boolean, parent?) {
  const types = typesOf(postgres);
  const keyLength = dice.below(3);
  const columns = NAMES.filter((_, at) => at < 3 || dice.chance(80)).map((own, at) => {
    const [type, values, back = type] = at < keyLength ? types[dice.below(8)] : dice.pick(...types);
    const suffix = at >= keyLength && dice.chance(30) ? "[]" : "";
    const one = () => (at >= keyLength && dice.chance(20) ? null : dice.pick(...values));
    const value = () =>
      suffix && dice.chance(80)
        ? `ARRAY[${Array.from({ length: dice.below(3) }, () => literal(one()))}]::${type}[]`
        : literal(suffix ? null : one());
    return {
      name: `"${own}"`,
      type: type + suffix,
      back: back + suffix,
      value,
      fixed:
        !suffix &&
        dice.chance(30) &&
        literal(dice.pick(...values.filter((text) => !text.startsWith("0001")))),
    };
  });
  const key = columns
    .slice(0, keyLength)
    .map((column) => column.name)
    .join();
  const items = [
    ...columns.map(
      ({ name: own, type, fixed }) => `${own} ${type}${fixed ? ` DEFAULT ${fixed}` : ""}`,
    ),
    ...(key ? [`PRIMARY KEY (${key})`] : []),
    `CHECK (${dice.pick(...columns).name} IS NULL OR ${columns[0].name} IS NOT NULL OR ${columns[0].name} IS NULL)`,
  ];
  const link =
    parent?.key &&
    `ALTER TABLE ${name} ${parent.columns.slice(0, parent.keyLength).map(({ type }, at) => `ADD p${at} ${type}`)}, ADD FOREIGN KEY (${["p0", "p1"].slice(0, parent.keyLength)}) REFERENCES ${parent.name};`;
  const rows = Array.from(
    { length: 12 },
    () =>
      `INSERT INTO ${name} VALUES (${columns.map(({ value }) => value())}) ON CONFLICT DO NOTHING;`,
  );
  const sql = [
    `CREATE TABLE ${name} (${items});`,
    ...rows,
    `CREATE INDEX ON ${name} (${dice.pick(...columns).name} DESC);`,
    link || "",
  ].join("\n");
  return { name, columns, key, keyLength, sql };
}

withPostgres.each(DIALECTS)("PostgreSQL to %s and back", (dialect) => {
  // Odd seeds come back as a script and even ones live, so the dialects start on different ones.
  test.each(Array.from({ length: RUNS }, (_, run) => run + 1 + DIALECTS.indexOf(dialect)))(
    "gives the same rows (seed %i)",
    async (seed) => {
      const dice = new Dice(seed * 100 + dialect.length);
      const tables = [];
      for (const name of ['"Group"', "shop.items", "t3", "shop.t3", '"table"'])
        tables.push(randomTable(dice, name, dialect === "postgresql", tables.at(-1)));
      const source = new PgDb(
        `CREATE SCHEMA shop; CREATE TYPE mood AS ENUM ('it''s ok', 'a\\b');\n${tables.map(({ sql }) => sql).join("\n")}`,
      );
      const project = new Project({ dialect });
      expect(
        (await importData({ ...project.options, source: source.url, create: true })).finished,
      ).toBe(true);
      expect(
        (await importData({ ...project.options, source: source.url, check: true })).differences,
      ).toEqual([]);
      expect((await drift(project.options)).statements).toEqual([]);

      const back = new PgDb();
      if (seed % 2) {
        await exportData({ ...project.options, target: "back.sql" });
        back.run(project.read("back.sql"));
      } else await exportData({ ...project.options, target: back.url });
      expect(
        (await exportData({ ...project.options, target: back.url, check: true })).differences,
      ).toEqual([]);
      for (const { name, columns } of tables) {
        const sql = `SELECT ROW(${columns.map((column) => `${column.name}::${column.back}`)})::text FROM ${name} ORDER BY 1`;
        expect(back.run(sql)).toBe(source.run(sql));
      }
    },
  );
});
