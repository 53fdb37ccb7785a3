// Folders of other tools, which test/interop also gives to the real ones.
import { Project } from "../support/project.js";

export function projectOf(files: Record<string, string>, setup = {}) {
  const project = new Project(setup);
  for (const [path, text] of Object.entries(files)) project.write(`migrations/${path}`, text);
  return project;
}

export const LOG = "CREATE TABLE log (n INT64 NOT NULL, what STRING(MAX)) PRIMARY KEY (n)";
/** Adds a row after the others, so that the table shows what ran, and in what order. */
export const note = (what: string) =>
  `INSERT INTO log (n, what) SELECT COUNT(*), '${what}' FROM log`;
export const variable = (name: string) => `\${${name}}`;

export const LIQUIBASE = {
  "changelog.yaml": `# Licensed under the MIT licence.
databaseChangeLog:
  - property: { name: who, value: nobody, dbms: oracle }
  - property: { name: who, value: first }
  - property: { name: who, value: second }
  - include: { file: schema.sql, relativeToChangeLogFile: true }
  - changeSet:
      id: 1.10
      author: ann
      changes:
        - sql:
            sql: |
              ${note(`yaml ${variable("who")}`)};
        - sql: { dbms: mysql, sql: "${note("mysql")}" }
        - sqlFile: { path: data/rows.sql, relativeToChangelogFile: true }
      rollback: DELETE FROM log WHERE what IN ('yaml first', 'file')
  - include: { file: migrations/v2/changelog.xml }
  - includeAll: { path: more, relativeToChangelogFile: true }
  - include: { file: test.sql, relativeToChangelogFile: true, context: test }
  - include: { file: last.json, relativeToChangelogFile: true }
`,
  "schema.sql": `-- liquibase formatted sql

-- Copyright 2026. It's licensed under the MIT licence.

-- changeset ann:1 dbms:cloudspanner labels:base
-- comment: Make the log
-- preconditions onFail:MARK_RAN onError:HALT
-- precondition-sql-check expectedResult:0 SELECT COUNT(*) FROM INFORMATION_SCHEMA.TABLES WHERE TABLE_NAME = 'log'
START BATCH DDL;
${LOG};
RUN BATCH;
--rollback DROP TABLE log;

--changeset ann:2 dbms:postgresql
SELECT $$ not ' ours $$;

--changeset ann:3 context:"prod and !eu" endDelimiter:#!
${note("a #! b")}
#!
--ignoreLines:start
${note("ignored")}
--ignoreLines:end
${note("prod")}
/* liquibase rollback
DELETE FROM log
 WHERE what IN ('a #! b', 'prod');
*/

--changeset ann:4 contextFilter:test
${note("test")};

--changeset ann:5
--preconditions onFail:MARK_RAN
--precondition-sql-check expectedResult:0 SELECT COUNT(*) FROM log
${note("log is empty")};
--rollback empty

--changeset ann:6 ignore:true
${note("ignore")};
`,
  "data/rows.sql": `${note("file")};\n`,
  "v2/changelog.xml": `<?xml version="1.0" encoding="UTF-8"?>
<databaseChangeLog xmlns="http://www.liquibase.org/xml/ns/dbchangelog"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:schemaLocation="http://www.liquibase.org/xml/ns/dbchangelog http://www.liquibase.org/xml/ns/dbchangelog/dbchangelog-latest.xsd"
    logicalFilePath="old/place.xml">
  <changeSet id="1" author="ann">
    <sql><![CDATA[DELETE FROM log WHERE n < 0 OR what = 'xml']]></sql>
    <rollback/>
  </changeSet>
  <changeSet id="2" author="ann">
    <comment>From XML</comment>
    <sql>
      <!-- A comment -->
      ${note("xml")}
    </sql>
    <rollback changeSetId="1" changeSetAuthor="ann"/>
  </changeSet>
</databaseChangeLog>
`,
  "more/10.sql": `--liquibase formatted sql\n--changeset bob:1\n${note("10")};\n--rollback not required\n`,
  "more/9/a.sql": note("9/a"),
  "more/9.sql": `--liquibase formatted sql\n--changeset bob:1\n${note("9")};\n`,
  "test.sql": `--liquibase formatted sql\n--changeset bob:1\n${note("test")};\n`,
  "last.json": JSON.stringify({
    databaseChangeLog: [
      { changeSet: { id: "1", author: "bob", changes: [{ sql: { sql: note("json") } }] } },
    ],
  }),
};
export const LIQUIBASE_LOG = [
  "a #! b",
  "prod",
  "yaml first",
  "file",
  "xml",
  "10",
  "9",
  "9/a",
  "json",
];

export const GOOSE = {
  "00001_log.sql": `-- +goose NO TRANSACTION
-- +goose Up
-- +goose StatementBegin
${LOG}
-- +goose StatementEnd
-- +goose StatementBegin
CREATE INDEX by_what ON log (what)
-- +goose StatementEnd

-- +goose Down
DROP INDEX by_what;
DROP TABLE log;
`,
  "20260101120000_rows.sql": `-- +goose up
${note(variable("KEPT"))};
-- +goose ENVSUB ON
${note(`${variable("SPANSHIFT_UNSET:-default")} $$5`)};
-- +goose ENVSUB OFF
${note("$KEPT")};
-- +goose down
DELETE FROM log WHERE TRUE;
`,
};
