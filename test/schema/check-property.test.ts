// Random statements over a few names, many of them wrong: `check` must call one an error exactly
// when the emulator refuses it.
import { expect, test } from "vitest";
import { check } from "../../dist/index.js";
import { Dice, RUNS } from "../support/dice.js";
import { Project } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

/** Where the emulator departs from Spanner's docs, by what `check` or the emulator says. docs/check.md lists them. */
const DEPARTURES = [
  /cannot add NOT NULL to an array column/,
  /Cannot change the expression of a generated column/,
  /Cannot add a row deletion policy .* referenced by one or more foreign keys/,
];

function statement(dice: Dice, pg: boolean) {
  const either = (google, postgres) => (pg ? postgres : google);
  const rarely = (odd, usual) => (dice.chance(6) ? odd : usual);
  const cased = (name) => rarely(either(name.toUpperCase(), `"${name.toUpperCase()}"`), name);
  const fresh = (...names) => rarely(dice.pick("t1", "i1", "c1"), dice.pick(...names));
  const tableName = dice.pick("t1", "t1", "t2", "t2", "t3", "t4");
  const table = cased(tableName);
  const other = () => dice.pick("t1", "t2", "t3");
  const name = () => dice.pick("id", "a", "a", "b", "b", "n", "n", "ts", "g", "z");
  const [int, time] = either(["INT64", "TIMESTAMP"], ["bigint", "timestamptz"]);
  const [text, short, bytes] = either(
    ["STRING(MAX)", "STRING(9)", "BYTES(MAX)"],
    ["text", "varchar(9)", "bytea"],
  );
  const type = () =>
    dice.pick(
      int,
      text,
      text,
      short,
      bytes,
      time,
      either("JSON", "jsonb"),
      either("ARRAY<INT64>", "bigint[]"),
    );
  const generated = (sql, stored) =>
    `${either("", "GENERATED ALWAYS ")}AS (${sql}) ${stored ? "STORED" : either("", "VIRTUAL")}`;
  const next = () =>
    either(
      `GET_NEXT_SEQUENCE_VALUE(SEQUENCE ${dice.pick("s1", "s2")})`,
      `nextval('${dice.pick("s1", "s2")}')`,
    );
  const ttl = () => {
    const column = rarely(name(), "ts");
    return either(
      `ROW DELETION POLICY (OLDER_THAN(${column}, INTERVAL 3 DAY))`,
      `TTL INTERVAL '3 days' ON ${column}`,
    );
  };
  const view = () => dice.pick("v1", "v2");
  const alter = (action) => `ALTER TABLE ${table} ${action}`;
  const index = () => dice.pick("i1", "i2", "i3");
  const hint = either("@{JOIN_METHOD=HASH_JOIN}", "/*@ JOIN_METHOD=HASH_JOIN */");
  // An ambiguous column in a PostgreSQL view crashes the emulator.
  const qualifier = () => either(rarely("", "x."), "x.");
  const makers = [
    () => {
      const key = `PRIMARY KEY (${rarely(dice.pick("nope", "id, id", "n"), dice.pick("id", "id, n"))})`;
      const columns = `id ${rarely(text, int)} NOT NULL, a ${text}, b ${short}, n ${int} NOT NULL, ts ${time}`;
      const parent = dice.chance(40)
        ? `${either(",", "")} INTERLEAVE IN PARENT ${other()} ON DELETE ${dice.pick("CASCADE", "NO ACTION")}`
        : "";
      return `CREATE TABLE ${tableName} (${columns}${either(`) ${key}`, `, ${key})`)}${parent}`;
    },
    () => `DROP TABLE ${table}`,
    () => alter(`ADD COLUMN ${name()} ${type()}${rarely(" NOT NULL", "")}`),
    () =>
      alter(
        `ADD COLUMN ${dice.pick("g", "z")} ${dice.pick(int, int, text)} DEFAULT (${dice.pick("1", next(), next(), name())})`.replace(
          /text DEFAULT.*/,
          "text",
        ),
      ),
    () =>
      alter(
        `ADD COLUMN ${dice.pick("g", "z")} ${int} ${generated(`CASE WHEN ${name()} IS NULL THEN 1 ELSE 2 END`, dice.chance())}`,
      ),
    () => alter(`DROP COLUMN ${name()}`),
    () => alter(`DROP COLUMN ${name()}`),
    () => {
      const [column, to, notNull] = [
        dice.pick("id", "a", "b", "n"),
        dice.pick(text, short, bytes, int),
        dice.chance(30),
      ];
      return alter(
        either(
          `ALTER COLUMN ${column} ${to}${notNull ? " NOT NULL" : ""}`,
          `ALTER COLUMN ${column} TYPE ${to}, ALTER COLUMN ${column} ${notNull ? "SET" : "DROP"} NOT NULL`,
        ),
      );
    },
    !pg &&
      (() =>
        alter(
          `ALTER COLUMN ${rarely("a", "ts")} SET OPTIONS (allow_commit_timestamp = ${dice.pick("true", "null")})`,
        )),
    () =>
      alter(
        `ADD CONSTRAINT ${fresh("c1", "c2")} CHECK (${rarely("1 > 0", `${name()} IS NOT NULL`)})`,
      ),
    () => {
      const column = name();
      return alter(
        `ADD CONSTRAINT ${fresh("f1", "f2")} FOREIGN KEY (${column}) REFERENCES ${cased(other())} (${rarely(name(), dice.pick(column, "id"))})${dice.pick("", " ON DELETE CASCADE")}`,
      );
    },
    () => alter(`DROP CONSTRAINT ${dice.pick("c1", "c2", "f1", "f2")}`),
    () => alter(`${dice.pick("ADD", "ADD", either("REPLACE", "ALTER"))} ${ttl()}`),
    () => alter(`DROP ${either("ROW DELETION POLICY", "TTL")}`),
    () => alter(`SET ON DELETE ${dice.pick("CASCADE", "NO ACTION")}`),
    () =>
      `CREATE ${dice.pick("", "UNIQUE ")}INDEX ${fresh("i1", "i2", "i3")} ON ${table} (${cased(name())}${rarely(" DSC", "")})${dice.chance(30) ? ` ${either("STORING", "INCLUDE")} (${name()})` : ""}`,
    () =>
      `ALTER INDEX ${index()} ${dice.pick("ADD", "DROP")} ${either("STORED", "INCLUDE")} COLUMN ${name()}`,
    () => `DROP INDEX ${cased(index())}`,
    () =>
      `CREATE ${dice.pick("", "OR REPLACE ")}VIEW v1 SQL SECURITY INVOKER AS SELECT ${qualifier()}${name()} AS ${dice.pick("p", "p", "q")} FROM ${tableName} x ${dice.chance() ? `JOIN ${hint} t1 y ON y.${name()} IS NULL` : ""}`,
    () =>
      `CREATE ${dice.pick("", "OR REPLACE ")}VIEW v2 SQL SECURITY INVOKER AS SELECT x.${dice.pick("p", "p", "q")} FROM v1 x`,
    () => `DROP VIEW ${cased(view())}`,
    () => `CREATE SEQUENCE ${fresh("s1", "s2")} BIT_REVERSED_POSITIVE`,
    () => `DROP SEQUENCE ${dice.pick("s1", "s2")}`,
  ];
  return dice.run(...makers);
}

withEmulator.each(DIALECTS)("check in %s", (dialect) => {
  const pg = dialect === "postgresql";

  test.each([...Array(RUNS).keys()])(
    "finds an error exactly where Spanner does (%i)",
    async (run) => {
      const project = new Project({ dialect });
      const create = (name) =>
        pg
          ? `CREATE TABLE ${name} (id bigint PRIMARY KEY, a text, b varchar(9), n bigint, ts timestamptz)`
          : `CREATE TABLE ${name} (id INT64 NOT NULL, a STRING(MAX), b STRING(9), n INT64, ts TIMESTAMP) PRIMARY KEY (id)`;
      const history = [create("t1"), create("t2"), "CREATE SEQUENCE s1 BIT_REVERSED_POSITIVE"];
      await project.db.create(...history);
      const disagreements = [];
      let refused = 0;
      for (let index = 0; index < 120; index++) {
        const sql = statement(new Dice(run * 1000 + index), pg);
        project.sql("1", history.join(";\n"), "", null).sql("2", sql, "", "1");
        const { findings } = await check({ cwd: project.dir, since: "1" });
        // A real database may hold an object that no migration created. This one does not.
        const error = findings.find(
          ({ severity, rule }) => severity === "error" || rule === "unknown-object",
        );
        const refusal = await project.db.ddl(sql).then(
          () => undefined,
          (cause) => cause.details || cause.message,
        );
        const said = error?.message ?? refusal;
        if (Boolean(error) !== Boolean(refusal) && !DEPARTURES.some((known) => known.test(said)))
          disagreements.push(
            `${sql}\n  ${error ? "check" : "Spanner"}: ${said}\n  ${(await project.db.schema()).join("; ").replace(/\s+/g, " ")}`,
          );
        if (refusal) refused++;
        else history.push(sql);
      }
      expect(disagreements).toEqual([]);
      expect([refused, history.length].every((count) => count > 10)).toBe(true);
    },
  );
});
