import { describe, expect, test } from "vitest";
import { check, downgrade, newMigration, status, upgrade } from "../../dist/index.js";
import { ddl, failure, moduleText, type Project } from "../support/project.js";
import { withEmulator } from "../support/spanner.js";
import { LIQUIBASE, LIQUIBASE_LOG, LOG, note, projectOf, variable } from "./other-tools.js";

const PROD = { environment: 'liquibase_contexts = "prod"\nliquibase_labels = ""' };
const formatted = (...lines: string[]) => ["--liquibase formatted sql", ...lines, ""].join("\n");
const yaml = (...items: string[]) =>
  `databaseChangeLog:\n${items.map((it) => `- ${it}\n`).join("")}`;
const xml = (body: string) => `<databaseChangeLog>\n${body}\n</databaseChangeLog>`;
const logOf = async ({ db }: Project) => (await db.rows("SELECT what FROM log ORDER BY n")).flat();
const statesOf = async ({ options }: Project) =>
  (await status(options)).migrations.map(
    (it) => `${it.revision} ${it.skipped ? "skipped" : it.state}`,
  );

/** What stops the files from being read, as one text. */
async function problemsOf(files: Record<string, string>, setup = {}) {
  return check(projectOf(files, setup).options).then(
    (result) => JSON.stringify(result).replaceAll('\\"', '"'),
    (error) => `${error.message} ${error.hint}`,
  );
}

describe("refused by name, at its line", () => {
  test.each([
    ["--changeset a:1 runAlways:true", /:2: runAlways .* revision "c:a:1" and downRevision null/],
    ["--changeset a:1 runOnChange:true", /:2: runOnChange is not supported/],
    ["--changeset a:1 failOnError:false", /:2: failOnError cannot be false/],
    ["--changeset a:1 runWith:psql", /:2: runWith is not supported/],
    ["--changeset a:1 runOnChnage:true", /:2: runOnChnage .* Did you mean "runOnChange"/],
    ["--changeset a:1 ignore:maybe", /:2: ignore must be true or false/],
    ["--changeset a:1 endDelimiter:[;/]+", /:2: an endDelimiter that is a regular expression/],
    ["--changeset a:1 context:test", /:2 has the contexts "test".* liquibase_contexts/],
    ["--changeset a:1 labels:v1", /:2 has the labels "v1".* liquibase_labels/],
    ["--changeset a:1 dbms:oracle", /No changeset .* liquibase_dbms/],
    ["--changeset a", /:2: a changeset starts with/],
    ["DROP TABLE t;\n--changeset a:1", /:2: this is in no changeset/],
    ["--changeset a:1\n--changeset a:1", /c.sql:2 and \S+c.sql:3 are both/],
    ["--changeset a:1\n--preconditions onFail:CONTINUE", /:3: onFail:CONTINUE is not supported/],
    ["--changeset a:1\n--precondition-running-as x", /:3: the precondition runningAs/],
    ["--changeset a:1\n--ignoreLines:start", /:3: ignoreLines:start has no/],
    ["--changeset a:1\n/* liquibase rollback", /:3: this rollback is not closed/],
    ["--changeset a:1\n--rollbackSqlFile path:x", /:3: --rollbackSqlFile is not supported/],
    ["--changeset a:1\n--rollback changesetId:0 changesetAuthor:a", /:3: this rollback names a:0/],
    ["--changeset a:1\n--ignoreLines:1\n'\nSELECT 'open", /:5: unterminated string/],
    [`--changeset a:1\n\nDROP TABLE ${variable("t")};`, /:4: the variable \S+ is not defined/],
  ])("%j", async (lines, expected) => {
    expect(await problemsOf({ "c.sql": formatted(lines, `${LOG};`) })).toMatch(expected);
  });

  const changeset = (change: string) =>
    `changeSet:\n    id: 1\n    author: a\n    changes:\n    - ${change}`;
  test.each([
    [
      "c.yaml",
      yaml(changeset("createTable: { tableName: t }")),
      /:6: the change type createTable .*update-sql/,
    ],
    [
      "c.yaml",
      yaml(changeset('customChange: {\n      "class": "X"\n    }')),
      /:6: the change type customChange/,
    ],
    ["c.yaml", yaml(changeset("sql: |\n        SELECT 1;\n        SELECT '")), /:8: unterminated/],
    ["c.yaml", yaml(changeset("sqlFile: { path: gone.sql }")), /:6: gone.sql does not exist/],
    ["c.yaml", yaml("include: { file: c.yaml }"), /:2: including \S+ leads in a circle/],
    ["c.yaml", yaml("include: { fiel: a.sql }"), /:2: fiel is not supported in include/],
    ["c.yaml", yaml("includeAll: { path: ., filter: X }"), /:2: filter names a Java class/],
    [
      "c.yaml",
      yaml("preConditions: [runningAs: { username: x }]"),
      /:2: .* runningAs .* whole changelog/,
    ],
    ["c.yaml", yaml("modifyChangeSets: {}"), /:2: modifyChangeSets is not supported/],
    ["c.yaml", "databaseChangeLog: &a [*a]", /more than 1000 aliases/],
    [
      "c.yaml",
      yaml(
        `property: { name: a, value: "${variable("a")}" }`,
        `include: { file: "${variable("a")}" }`,
      ),
      /:3: \S+ is defined by itself/,
    ],
    ["c.json", '{ "databaseChangeLog": [\n"', /c.json:2: not valid JSON/],
    ["c.xml", xml("<changeSet>"), /c.xml:\d: not valid XML/],
    [
      "c.xml",
      xml('<changeSet id="1" author="a">\n<loadData file="x"/></changeSet>'),
      /:3: the change type loadData/,
    ],
    [
      "c.xml",
      xml('<changeSet id="1" author="a"><sql><!--\n-->\n\'</sql></changeSet>'),
      /:4: unterminated/,
    ],
  ])("%s %j", async (name, text, expected) => {
    expect(await problemsOf({ [name]: text })).toMatch(expected);
  });

  test("two roots, and a licence above the first line", async () => {
    const root = yaml("include: { file: a.sql }");
    expect(await problemsOf({ "a.yaml": root, "b.yaml": root })).toMatch(
      /a.yaml, .*b.yaml.*liquibase_changelog/,
    );
    const late = `-- Licence\n${formatted("--changeset a:1", LOG)}`;
    expect(await problemsOf({ "c.yaml": root, "a.sql": late })).toMatch(
      /a.sql:2: its changesets would count as comments/,
    );
  });
});

test("numbered files keep their revisions beside a changelog, until the config names it", async () => {
  const files = {
    "changelog.yaml": yaml("include: { file: 001.sql }"),
    "001.sql": formatted("--changeset a:1", LOG),
  };
  const parentIn = async (settings: string) => {
    const warnings: string[] = [];
    const { options } = projectOf({ ...files, "old/2.sql": "" }, { settings });
    const onEvent = ({ message }) => warnings.push(message);
    const { downRevision } = await newMigration({ ...options, description: "x", onEvent });
    return [downRevision, warnings[0]];
  };
  expect(await parentIn("")).toEqual(["001", expect.stringContaining("liquibase_changelog")]);
  expect(await parentIn('liquibase_changelog = "migrations/changelog.yaml"')).toEqual([
    "001:a:1",
    expect.stringMatching(/2.sql was not read: \S+changelog.yaml does not lead there/),
  ]);
});

withEmulator("a Liquibase folder", () => {
  test("runs as Liquibase runs it, and its rollbacks revert it", async () => {
    const project = projectOf(LIQUIBASE, PROD);
    await upgrade({ ...project.options, target: "old/place:ann:2" });
    await downgrade({ ...project.options, to: "schema:ann:1" });
    expect(await logOf(project)).toEqual([]);
    await upgrade(project.options);
    expect(await logOf(project)).toEqual(LIQUIBASE_LOG);
    expect(await statesOf(project)).toEqual([
      ...["schema:ann:1 applied", "schema:ann:2 skipped", "schema:ann:3 applied"],
      ...["schema:ann:4 skipped", "schema:ann:5 applied", "schema:ann:6 skipped"],
      ...["changelog:ann:1.10 applied", "old/place:ann:1 applied", "old/place:ann:2 applied"],
      ...["more/10:bob:1 applied", "more/9:bob:1 applied", "more/9/a:includeAll:raw applied"],
      ...["test:bob:1 skipped", "last:bob:1 applied"],
    ]);
  });

  test("a changeset is known by its name and its own SQL, and `new` follows the last", async () => {
    const [first, second] = [`--changeset a:1\n${LOG};`, `--changeset a:2\n${note("2")};`];
    const project = projectOf({ "c.sql": formatted(first, second) });
    await upgrade(project.options);
    const more = (id: string) => `--changeset a:${id}\n${note(id)};`;
    const recommented = first.replace("CREATE TABLE", "-- why\ncreate  table");
    project.write("migrations/c.sql", formatted(recommented, more("in"), second, more("end")));
    expect(await statesOf(project)).toEqual([
      "c:a:1 applied",
      "c:a:in pending",
      "c:a:2 applied",
      "c:a:end pending",
    ]);
    const added = await newMigration({ ...project.options, description: "next" });
    expect(added.downRevision).toBe("c:a:end");
    project.edit("migrations/c.sql", "'2'", "'two'");
    expect((await statesOf(project)).slice(2)).toEqual([
      "c:a:2 modified",
      "c:a:end pending",
      `${added.revision} pending`,
    ]);
  });

  test("a migration takes the place of a change that is not SQL, and a failure names its sqlFile", async () => {
    const project = projectOf({
      "c.xml": xml(`<changeSet id="1" author="a"><createTable tableName="log"/></changeSet>
        <changeSet id="2" author="a"><sqlFile path="sql/rows.sql"/></changeSet>`),
      "sql/rows.sql": `${note("a")};\n\nDELETE FROM nowhere WHERE TRUE;`,
    });
    project.write("migrations/log.ts", moduleText("c:a:1", null, ddl(LOG)));
    const { message } = await failure(upgrade(project.options));
    expect(message).toMatch(/c:a:2 failed[\s\S]*sql\/rows.sql:3/);
    expect(await logOf(project)).toEqual([]);
  });

  test.each(["googlesql", "postgresql"])("preconditions are asked once, in %s", async (dialect) => {
    const project = projectOf({}, { dialect });
    const guarded = (id: number, tests: string, sql: string) =>
      `changeSet: { id: ${id}, author: a, preConditions: [${tests}], changes: [sql: "${sql}"] }`;
    const [a, b, c] = ["a", "b", "c"].map((name) => project.createTable(name));
    const noA = "not: [tableExists: { tableName: a }]";
    const changelog = yaml(
      guarded(1, noA, `${a}; DELETE FROM typo WHERE TRUE`),
      guarded(2, `onFail: MARK_RAN, ${noA}`, a),
      guarded(3, "onError: WARN, sqlCheck: { expectedResult: 1, sql: SELECT n FROM gone }", b),
      guarded(4, "onFailMessage: needs m, columnExists: { tableName: a, columnName: m }", c),
    );
    project.write("migrations/c.yaml", changelog);
    expect((await failure(upgrade(project.options))).message).toContain("typo");
    project.edit("migrations/c.yaml", "typo", "a");
    const { message } = await failure(upgrade(project.options));
    expect(message).toMatch(/c.yaml:5: the precondition of c:a:4 does not hold \(needs m\)/);
    expect(await project.db.userTables()).toEqual(["a", "b"]);
  });

  test("the preflight raises no alarm for a changeset that its precondition keeps from running", async () => {
    const project = projectOf({});
    const first = [
      "--changeset a:1",
      `${project.createTable("t")};`,
      "INSERT INTO t (id, n) VALUES (1, 0), (2, 0);",
    ];
    await upgrade(project.write("migrations/c.sql", formatted(...first)).options);
    const guard = [
      "--preconditions onFail:MARK_RAN",
      "--precondition-sql-check expectedResult:0 SELECT COUNT(*) FROM t",
    ];
    project.write(
      "migrations/c.sql",
      formatted(...first, "--changeset a:2", ...guard, "CREATE UNIQUE INDEX u ON t (n);"),
    );
    const look = async () =>
      (await upgrade({ ...project.options, preflight: true, dryRun: true })).preflight;
    expect(await look()).toMatchObject({ ok: true, notChecked: [{ rule: "unique" }] });
    project.edit("migrations/c.sql", "expectedResult:0", "expectedResult:2");
    expect((await look()).ok).toBe(false);
  });

  test("a file is read in the encoding that is declared for it", async () => {
    const project = projectOf({});
    const changes = `<sql>${LOG}; ${note("é")}</sql><sqlFile path="a.sql" encoding="cp1252"/>`;
    const text = `<?xml version="1.0" encoding="ISO-8859-1"?>${xml(`<changeSet id="1" author="a">${changes}</changeSet>`)}`;
    project.write("migrations/c.xml", Buffer.from(text, "latin1"));
    project.write("migrations/a.sql", Buffer.from(note("\x80"), "latin1"));
    await upgrade(project.options);
    expect(await logOf(project)).toEqual(["é", "€"]);
  });

  test("SET PROTO_DESCRIPTORS goes with the DDL after it", async () => {
    // A file a.proto with the empty message M.
    const descriptors = Buffer.from("\n\x0e\n\x07a.proto\x22\x03\n\x01M").toString("base64");
    const set = `SET PROTO_DESCRIPTORS =\n'${descriptors}';`;
    const project = projectOf({
      "c.sql": formatted("--changeset a:1", set, "CREATE PROTO BUNDLE (M)"),
    });
    await upgrade(project.options);
    expect(await statesOf(project)).toEqual(["c:a:1 applied"]);
  });
});
