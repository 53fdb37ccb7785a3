// Random expressions and views: Spanner's rewording of each is no difference, and a change of one
// operator, column or literal in it is one.
import { expect, test } from "vitest";
import { diff } from "../../dist/index.js";
import { Dice, RUNS } from "../support/dice.js";
import { Project } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const TYPES = {
  int: ["INT64", "bigint"],
  float: ["FLOAT64", "float8"],
  numeric: ["NUMERIC", "numeric"],
  text: ["STRING(MAX)", "text"],
  bool: ["BOOL", "boolean"],
  date: ["DATE", "date"],
  time: ["TIMESTAMP", "timestamptz"],
  bytes: ["BYTES(MAX)", "bytea"],
  json: ["JSON", "jsonb"],
  ints: ["ARRAY<INT64>", "bigint[]"],
  texts: ["ARRAY<STRING(MAX)>", "text[]"],
};

/** Writes SQL of one dialect, over columns such as int_a and int_b. */
function writer(dice: Dice, pg: boolean, table = "") {
  const one = (...choices) => dice.meaning(...choices);
  const cast = (value, type) =>
    pg
      ? dice.pick(`(${value})::${TYPES[type][1]}`, `CAST(${value} AS ${TYPES[type][1]})`)
      : `CAST(${value} AS ${TYPES[type][0].replace("(MAX)", "")})`;
  const column = (type) => `${table}${type}_${one("a", "b")}`;
  const literals = {
    int: () => one("0", "7", "-3", "9007199254740993"),
    float: () => cast(one("1.50", "-2", "1e3"), "float"),
    numeric: () => (pg ? one("1.10", "2.5", "-0.5") : `NUMERIC '${one("1.1", "2.5")}'`),
    text: () =>
      pg
        ? one("'x'", "'X'", "$$it's$$", "E'a\\tb'", "''", "'1'")
        : one("'x'", '"X"', `'''it's'''`, "'a\\tb'", "''", "r'\\d'"),
    bool: () => one("true", "FALSE"),
    date: () => `DATE '${one("2020-01-02", "2021-01-02")}'`,
    time: () =>
      cast(one("'2020-01-01'", "'2020-07-01 10:00:00'", "'2020-01-01T00:00:00.5+02'"), "time"),
    bytes: () => (pg ? cast(one("'ab'", "'\\x00ff'"), "bytes") : one("b'ab'", "b'\\x00'")),
    json: () => (pg ? `to_jsonb(${one("1", "2")})` : `JSON '${one('{"a": 1}', '{"A": 1}')}'`),
    ints: () => one(pg ? "'{1, 2}'::bigint[]" : "[1, 2]", "ARRAY[2, 1]"),
    texts: () => one(pg ? `'{a,"b c"}'::text[]` : "['a', 'b c']", "ARRAY['a']"),
  };
  const leaf = (type) => (dice.chance(70) ? column(type) : literals[type]());
  const choice = (type, depth) =>
    dice.run(
      () => `COALESCE(${column(type)}, ${value(type, depth)})`,
      () => `CASE WHEN ${value("bool", depth)} THEN ${value(type, depth)} ELSE ${leaf(type)} END`,
      () => `CASE ${column("int")} WHEN ${one(1, 2)} THEN ${column(type)} ELSE ${leaf(type)} END`,
    );
  const compare = () => one("=", dice.pick("<>", "!="), "<", ">=");
  const not = () => one("", "NOT ");
  const compound = {
    int: (depth) => [
      () => `(${value("int", depth)} ${one("+", "-", "*")} ${column("int")})`,
      () => `${one("length", pg ? "octet_length" : "BYTE_LENGTH")}(${value("text", depth)})`,
      () => `abs(${value("int", depth)})`,
      () => `${one("GREATEST", "LEAST")}(${column("int")}, ${value("int", depth)})`,
      () => (pg ? `${column("ints")}[${one(1, 2)}]` : `${column("ints")}[OFFSET(${one(0, 1)})]`),
      () => `mod(${column("int")}, ${one(2, 3)})`,
    ],
    float: (depth) => [
      () => `(${column("float")} ${one("+", "/")} ${value(dice.pick("int", "float"), depth)})`,
      () => `(${cast(column("int"), "float")} / ${one(2, 3)})`,
      () => `${one("ceil", "floor")}(${dice.pick(column("int"), column("float"))})`,
      () => `(${column("float")} * ${one("1.5", "2.50", "3")})`,
    ],
    numeric: (depth) => [() => `(${column("numeric")} ${one("+", "*")} ${value("int", depth)})`],
    text: (depth) => [
      () => `(${column("text")} || ${value("text", depth)})`,
      () => `${one("lower", "upper", "trim")}(${column("text")})`,
      () => `substr(${column("text")}, ${one(1, 2)})`,
      () => cast(column("int"), "text"),
      () => `NULLIF(${column("text")}, ${literals.text()})`,
      () =>
        pg
          ? `(${column("json")} ->> '${one("makerId", "makerid")}')`
          : `JSON_VALUE(${column("json")}.${one("makerId", "makerid")})`,
    ],
    bool: (depth) => [
      () => `(${value("bool", depth)} ${one("AND", "OR")} ${test_(depth)})`,
      () => `NOT (${test_(depth)})`,
      () => test_(depth),
    ],
  };
  const test_ = (depth) =>
    dice.run(
      () => `${value("int", depth)} ${compare()} ${column("int")}`,
      () => `${column("text")} ${compare()} ${value("text", depth)}`,
      () => `${value("float", depth)} ${compare()} ${dice.pick(column("int"), "2", "2.5")}`,
      () => `${value("numeric", depth)} ${compare()} ${dice.pick(column("int"), "2")}`,
      () => `${column("int")} ${not()}BETWEEN ${one(1, 2)} AND ${value("int", depth)}`,
      () => `${column("int")} ${not()}IN (${one("1", "1, 2", `1, 2, ${table}id`)})`,
      () => `${column("text")} ${not()}IN ('a', ${literals.text()})`,
      () => `${column("text")} ${not()}LIKE '${one("a%", "A%")}'`,
      () => `${column(dice.pick("int", "json", "bytes"))} IS ${not()}NULL`,
      () => `${column("date")} ${compare()} '${one("2020-01-01", "2020-01-02")}'`,
      () => `${column("time")} ${compare()} '${one("2020-01-01", "2020-01-01T00:00:00Z")}'`,
      () => `EXTRACT(${one("YEAR", "MONTH")} FROM ${column("date")}) > 2`,
      () => `${table}id ${pg ? "= ANY (" : "IN UNNEST("}${column("ints")})`,
    );
  function value(type, depth) {
    if (depth === 0 || !compound[type]) return leaf(type);
    return dice.run(...compound[type](depth - 1), () => choice(type, depth - 1));
  }
  return { value, test: test_, literals, column };
}

function query(dice: Dice, pg: boolean) {
  const one = (...choices) => dice.meaning(...choices);
  const [x, y] = [dice.pick("x", "base"), dice.pick("y", "other")];
  const [left, right] = [writer(dice, pg, `${x}.`), writer(dice, pg, `${y}.`)];
  const hint = (text) => (pg ? `/*@ ${text} */` : `@{${text}}`);
  const item = () => `${left.value(dice.pick("int", "text", "float"), 1)} AS ${one("p", "q")}`;
  const from = `FROM base ${dice.pick("", "AS ")}${x}`;
  return dice.run(
    () => `SELECT ${one("", "DISTINCT ")}${item()} ${from} WHERE ${left.test(1)}`,
    () =>
      `SELECT ${item()}, ${right.column("text")} ${from} ${one("", "LEFT ")}JOIN ${hint(`JOIN_METHOD=${one("HASH_JOIN", "APPLY_JOIN")}`)} base ${y} ON ${x}.id = ${right.column("int")}`,
    () => `SELECT ${x}.id FROM base ${hint(`FORCE_INDEX=${one("by_a", "_BASE_TABLE")}`)} ${x}`,
    () =>
      `SELECT ${x}.text_a AS k, ${one("max", "min")}(${left.column("int")}) AS m, count(*) AS n ${from} GROUP BY ${dice.pick("1", "k", `${x}.text_a`)} HAVING count(*) > ${one(1, 2)} ORDER BY ${dice.pick("2", "m")} ${one("ASC", "DESC")} LIMIT ${one(5, 6)}`,
    () =>
      `SELECT ${item()} ${from} WHERE ${one("", "NOT ")}EXISTS (SELECT 1 FROM base ${y} WHERE ${y}.id = ${left.column("int")})`,
    () =>
      `SELECT ${x}.id ${from} WHERE ${x}.id ${one("", "NOT ")}IN (SELECT ${right.column("int")} FROM base ${y})`,
    () =>
      `SELECT ${left.column("int")} AS n ${from} UNION ${one("ALL", "DISTINCT")} SELECT ${right.value("int", 1)} FROM base ${y}`,
    () =>
      `SELECT s.${one("m", "n")} AS p FROM (SELECT ${x}.id AS m, ${left.column("int")} AS n ${from}) s`,
    () => `SELECT ${x}.${one("int_a", "int_b")} FROM inner_view ${x}`,
    () =>
      `SELECT ${x}.text_a ${from} ${one("", "LEFT ")}JOIN inner_view ${y} USING (${one("int_a", "int_b")})`,
    pg && (() => `SELECT * FROM inner_view WHERE int_a > ${one(1, 2)}`),
    pg &&
      (() =>
        `SELECT lower(text_a), ${one("int_a", "id")}::text, CASE WHEN bool_a THEN 1 END FROM base`),
  );
}

/** A statement that defines `name`. */
function definition(dice: Dice, pg: boolean, name: string) {
  const sql = writer(dice, pg);
  const type = dice.pick(...Object.keys(TYPES));
  const derived = dice.pick("int", "float", "text", "bool", "numeric");
  const add = (of) => `ALTER TABLE base ADD COLUMN ${name} ${TYPES[of][+pg]}`;
  const always = pg ? "GENERATED ALWAYS " : "";
  return dice.run(
    () => `ALTER TABLE base ADD CONSTRAINT ${name} CHECK (id > 0 OR ${sql.value("bool", 2)})`,
    () => `${add(derived)} ${always}AS (${sql.value(derived, 2)}) STORED`,
    () => `${add(type)} DEFAULT (${sql.literals[type]()})`,
    () => `CREATE VIEW ${name} SQL SECURITY INVOKER AS ${query(dice, pg)}`,
  );
}

withEmulator.each(DIALECTS)("in %s", (dialect) => {
  const pg = dialect === "postgresql";
  const columns = Object.entries(TYPES).flatMap(([type, spellings]) =>
    ["a", "b"].map((letter) => `${type}_${letter} ${spellings[+pg]}`),
  );
  const base = [
    `CREATE TABLE base (id ${TYPES.int[+pg]} NOT NULL, ${columns}${pg ? ", PRIMARY KEY (id))" : ") PRIMARY KEY (id)"}`,
    "CREATE INDEX by_a ON base (int_a)",
    "CREATE VIEW inner_view SQL SECURITY INVOKER AS SELECT b.int_a, b.int_b FROM base b",
  ];

  test.each([...Array(RUNS).keys()])(
    "Spanner's rewording is no difference, and any change of meaning is one (%i)",
    async (run) => {
      const project = new Project({ dialect });
      await project.db.create(...base);
      const cases = [];
      for (let index = 0; index < 50; index++) {
        const [seed, name] = [run * 1000 + index, `case${index}x`];
        const dice = new Dice(seed);
        const sql = definition(dice, pg, name);
        const changed = definition(new Dice(seed, dice.below(dice.meanings)), pg, name);
        // The emulator lacks some of PostgreSQL's functions and casts.
        const accepted = await project.db.ddl(sql).then(
          () => true,
          () => false,
        );
        if (accepted) cases.push({ name, sql, changed });
      }
      expect(cases.length).toBeGreaterThan(40);

      const differing = async (statements) => {
        project.write("schema.sql", [...base, ...statements].join(";\n"));
        const result = await diff({ ...project.options, from: "env:default", to: "schema.sql" });
        expect(result).toMatchObject({ obstacles: [], notes: [] });
        return ({ name }) => result.statements.some(({ sql }) => sql.includes(name));
      };
      const live = (await project.db.schema()).join("\n").split("\n");
      const withLive = (some) => ({ ...some, live: live.find((line) => line.includes(some.name)) });
      expect(cases.filter(await differing(cases.map(({ sql }) => sql))).map(withLive)).toEqual([]);
      const isFound = await differing(cases.map(({ changed }) => changed));
      expect(cases.filter((some) => some.changed !== some.sql && !isFound(some))).toEqual([]);
    },
  );
});
