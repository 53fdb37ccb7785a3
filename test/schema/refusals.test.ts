// What `check` refuses where the emulator lacks the feature or overlooks the fault.
import { expect, test } from "vitest";
import { check, diff } from "../../dist/index.js";
import { failure, Project } from "../support/project.js";
import { dialectOf, pgPots, pots, view } from "../support/schemas.js";

const findingsOf = async (before, sql) => {
  const project = new Project({ dialect: dialectOf(before, sql) })
    .sql("1", before, "")
    .sql("2", sql, "");
  const { findings } = await check({ cwd: project.dir });
  return findings.filter(({ rule }) => !/^(drop-|validates-|rename-)/.test(rule));
};

test.each([
  [
    pots("Tags ARRAY<INT64>"),
    "ALTER TABLE Pots ALTER COLUMN Tags ARRAY<INT64> NOT NULL",
    "type-change",
  ],
  [
    `CREATE SCHEMA shop; ${pots("A INT64").replace("Pots", "shop.Pots")}`,
    "CREATE INDEX ByA ON shop.Pots (A)",
    "invalid-definition",
  ],
  [
    `CREATE SCHEMA shop; ${pots().replace("Pots", "shop.Pots")}`,
    "DROP SCHEMA shop",
    "still-in-use",
  ],
  [
    pots("Seen TIMESTAMP"),
    "ALTER TABLE Pots ALTER COLUMN Seen TIMESTAMP OPTIONS (allow_commit_timestamp = true)",
    "syntax",
  ],
  [
    `CREATE PROTO BUNDLE (shop.Lid); ${pots("L ARRAY<shop.Lid>")}`,
    "ALTER PROTO BUNDLE DELETE (shop.Lid)",
    "still-in-use",
  ],
  [`CREATE PROTO BUNDLE (shop.Lid); ${pots("L shop.Lid")}`, "DROP PROTO BUNDLE", "still-in-use"],
  [pots(), "CREATE INDEX I ON pOTS (Id)", "name-case"],
  [pots(), "DROP TABLE Pots; CREATE INDEX I ON Pots (Id)", "unknown-object"],
  ["", "CREATE TABLE Jars (Id INT64) PRIMARY KEY (Di)", "unknown-column"],
  [pots(), "ALTER TABLE Pots DROP CONSTRAINT Gone", "unknown-constraint"],
  [pots(), "INDEX I ON Pots (Id)", "syntax"],
  [
    `CREATE LOCALITY GROUP cold; ${pots("", ", OPTIONS (locality_group = 'cold')")}`,
    "DROP LOCALITY GROUP cold",
    "still-in-use",
  ],
  [
    `${pots("A INT64")} CREATE PROPERTY GRAPH G NODE TABLES (Pots)`,
    "ALTER TABLE Pots DROP COLUMN A",
    "still-in-use",
  ],
  [`${pots()} CREATE ROLE r; GRANT SELECT ON TABLE Pots TO ROLE r`, "DROP ROLE r", "still-in-use"],
  [
    pots() + view("V", "SELECT p.Id FROM Pots p"),
    "ALTER TABLE Pots RENAME TO Jars",
    "still-in-use",
  ],
  [
    pots("A INT64") +
      view("V", "SELECT q.A FROM Pots p JOIN@{JOIN_METHOD=HASH_JOIN} Pots q ON TRUE"),
    "ALTER TABLE Pots DROP COLUMN A",
    "still-in-use",
  ],
  [pots("A INT64"), "ALTER TABLE Pots ALTER COLUMN A SET NOT NULL", "syntax"],
  [pots(), "ALTER TABLE Pots ADD COLUMN A STRING(9) DEFAULT (1)", "invalid-definition"],
  [pots(), "ALTER TABLE Pots ADD COLUMN A INT64, ADD COLUMN B INT64", "syntax"],
  [pgPots(), "ALTER TABLE pots ADD COLUMN t timestamp", "invalid-definition"],
  [pgPots(), 'ALTER TABLE pots ADD COLUMN a text DEFAULT "x"', "invalid-definition"],
  [pgPots("a text"), "ALTER TABLE pots ADD CONSTRAINT u UNIQUE (a)", "syntax"],
  [pgPots("a text"), view("v", "SELECT a FROM pots p, pots q"), "invalid-definition"],
  [
    pgPots("a bigint GENERATED ALWAYS AS (id) STORED"),
    "ALTER TABLE pots ADD b bigint GENERATED ALWAYS AS (a) STORED",
    "invalid-definition",
  ],
])("after %s, %s is an error", async (before, sql, rule) => {
  expect(await findingsOf(before, sql)).toMatchObject([{ revision: "2", severity: "error", rule }]);
});

test.each([
  [pots("A INT64"), "ALTER TABLE Pots ALTER COLUMN a INT64", "name-case"],
  [pots("A STRING(9)"), "ALTER TABLE Pots ADD COLUMN G STRING(9) AS (A)", "invalid-definition"],
  [pots(), "ALTER TABLE Pots ADD COLUMN G INT64 NOT NULL AS (Id)", "invalid-definition"],
])("after %s, %s is a warning, since only the docs forbid it", async (before, sql, rule) => {
  expect(await findingsOf(before, sql)).toMatchObject([{ severity: "warning", rule }]);
});

test.each([
  [
    pots() + view("V", "SELECT p.Id FROM Pots p"),
    "ALTER TABLE Pots RENAME TO Jars, ADD SYNONYM Pots",
  ],
  [`${pots()} CREATE ROLE r; GRANT SELECT ON TABLE Pots TO ROLE r`, "DROP TABLE Pots; DROP ROLE r"],
  [
    pots("A ARRAY<INT64>"),
    "ALTER TABLE Pots ADD CHECK (ARRAY_LENGTH(ARRAY_FILTER(A, e -> e > Id)) < 3 AND Id >> 1 > 0)",
  ],
  [pots("A ARRAY<INT64>"), view("V", "SELECT e, n FROM Pots p, p.A e WITH OFFSET n")],
  [pots(), "ALTER TABLE Pots SPARKLE BRIGHTLY; CREATE WIDGET W"],
  [pots("Include INT64"), "CREATE INDEX I ON Pots (Include) WHERE Include IS NOT NULL"],
  ["CREATE TABLE Restrict (Id INT64) PRIMARY KEY (Id)", "DROP TABLE Restrict"],
  [pots(), "ALTER TABLE Pots ADD COLUMN S STRING(MAX) DEFAULT ('PENDING_COMMIT_TIMESTAMP')"],
  [pots(), view("V", "SELECT AS VALUE 'x'") + view("W", "SELECT 1 AS a,")],
  [pots(), view("V", "SELECT v.q FROM (SELECT AS VALUE STRUCT(p.Id AS q) FROM Pots p) v")],
])("after %s, %s is none", async (before, sql) => {
  expect(await findingsOf(before, sql)).toEqual([]);
});

test("dropping a generated column loses no values", async () => {
  const project = new Project()
    .sql("1", pots("G INT64 AS (Id) STORED"), "")
    .sql("2", "ALTER TABLE Pots DROP COLUMN G", "");
  expect((await check({ cwd: project.dir })).findings).toMatchObject([
    { rule: "drop-column", message: "Code that still uses the generated column Pots.G fails." },
  ]);
});

const JARS = "CREATE TABLE Jars (Id INT64 NOT NULL, Seen TIMESTAMP) PRIMARY KEY (Id)";
const POLICY = "ROW DELETION POLICY (OLDER_THAN(Seen, INTERVAL 1 DAY))";

test.each([
  [pots(), `${JARS} INTERLEAVE IN PARENT Pots`, "a comma before it"],
  [pots(), `${JARS}, INTERLEAVE IN PARENT Pots ${POLICY}`, "a comma before it"],
  [pots(), `${JARS},, ${POLICY}`, "no comma"],
  [pots(), `${JARS},`, "no comma"],
  [pots(), JARS.replace(" PRIMARY", ", PRIMARY"), "no comma"],
  [pots(), JARS.replace("(Id)", "(Id,)"), "no comma at the end of a list"],
  [pots("A INT64"), "CREATE INDEX I ON Pots (Id), STORING (A)", "no comma"],
  [pots("A INT64"), "CREATE INDEX I ON Pots (Id, A) INTERLEAVE IN Pots", "a comma before it"],
  [pots(), "CREATE ROLE r; GRANT READ ON TABLE Pots TO ROLE r", "a privilege, such as SELECT"],
  [pgPots(), "CREATE TABLE jars (id bigint PRIMARY KEY,)", "no comma at the end of a list"],
  [pgPots(), "CREATE TABLE jars (id bigint PRIMARY KEY), INTERLEAVE IN PARENT pots", "no comma"],
  [pgPots(), "CREATE CHANGE STREAM s FOR ALL WITH (retention, period = '7d')", '"="'],
])("after %s, %s is a syntax error, for diff too", async (before, sql, expected) => {
  const message = expect.stringContaining(`expected ${expected}.`);
  expect(await findingsOf(before, sql)).toMatchObject([{ rule: "syntax", message }]);
  const { dir } = new Project({ dialect: dialectOf(before, sql) })
    .write("a.sql", before)
    .write("b.sql", before + sql);
  expect(await failure(diff({ cwd: dir, from: "a.sql", to: "b.sql" }))).toMatchObject({ message });
});

test.each(["CREATE WIDGET W", "ALTER TABLE Pots SPARKLE BRIGHTLY", `${JARS}, GLAZED TWICE`])(
  "%s may be newer than spanshift, so it is listed and passes",
  async (sql) => {
    const project = new Project().sql("1", pots(), "").sql("2", sql, "");
    expect(await check({ cwd: project.dir })).toMatchObject({
      ok: true,
      unanalysed: [{ revision: "2", reason: expect.stringContaining(sql.slice(0, 15)) }],
    });
  },
);
