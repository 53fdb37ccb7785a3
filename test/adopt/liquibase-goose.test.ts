import { expect, test } from "vitest";
import { adopt, status, upgrade } from "../../dist/index.js";
import { LOG, note, projectOf } from "../migrations/other-tools.js";
import { LIQUIBASE_TABLES } from "../support/peers.js";
import { failure, type Project } from "../support/project.js";
import { withEmulator } from "../support/spanner.js";

const changesets = (...names: string[]) =>
  `--liquibase formatted sql\n${names.map((name) => `--changeset a:${name}\n${note(name)};\n`).join("")}`;

/** Each row is a file, an id and an EXECTYPE. */
async function withHistory(...rows: string[]) {
  const project = projectOf({
    "changelog.yaml":
      "databaseChangeLog:\n- include: { file: a.sql }\n- include: { file: v2/a.sql }",
    "a.sql": changesets("1", "2 dbms:h2", "3", "4"),
    "v2/a.sql": changesets("1", "2"),
  });
  await project.db.create(LOG, ...LIQUIBASE_TABLES);
  const values = rows.map((row, index) => {
    const [file, id, type = "EXECUTED"] = row.split(" ");
    return `('${id}', 'a', '${file}', '2024-01-01T00:00:00Z', ${index}, '${type}')`;
  });
  await project.db.dml(
    `INSERT INTO DATABASECHANGELOG (id, author, filename, dateExecuted, orderExecuted, execType) VALUES ${values}`,
  );
  return project;
}

async function adopted({ options }: Project) {
  const warnings: string[] = [];
  const onEvent = (event) => event.type === "warning" && warnings.push(event.message);
  const { tool } = await adopt({ ...options, onEvent });
  const states = (await status(options)).migrations.map((it) =>
    it.skipped ? "skipped" : it.state,
  );
  return { tool, states: states.join(" "), warnings: warnings.join("\n") };
}

withEmulator("adopt liquibase", () => {
  test("matches rows by file, id and author, once the lock is free", async () => {
    const project = await withHistory(
      "db/gone.sql 9",
      "classpath:db/a.sql 1 RERAN",
      "db/a.sql 3 MARK_RAN",
      "db/a.sql 4 SKIPPED",
      "db/v2/a.sql 1",
    );
    expect((await failure(upgrade(project.options))).code).toBe("needs_adopt");
    await project.db.dml(
      "INSERT INTO DATABASECHANGELOGLOCK (id, locked, lockedby) VALUES (1, TRUE, 'ci')",
    );
    expect(await failure(adopt(project.options))).toMatchObject({
      code: "lock_busy",
      hint: expect.stringContaining("release-locks"),
    });
    await project.db.dml("UPDATE DATABASECHANGELOGLOCK SET locked = FALSE WHERE TRUE");
    expect(await adopted(project)).toEqual({
      tool: "liquibase",
      states: "applied skipped applied pending applied pending",
      warnings: expect.stringMatching(/but not a:a:4\..*out-of-order[\s\S]*gone.sql::9::a/),
    });
    await upgrade({ ...project.options, allowOutOfOrder: true });
    expect(await project.db.rows("SELECT what FROM log ORDER BY n")).toEqual([["4"], ["2"]]);
  });

  test.each([
    ["a.sql 3 FAILED", /recorded a.sql::3::a as FAILED/],
    ["a.sql 7", /a.sql::7::a, and the migrations folder has nothing that new/],
    ["moved.sql 3", /a:a:3 has that id and author in another file/],
  ])("refuses the row %s", async (row, expected) => {
    const project = await withHistory("a.sql 1", row);
    expect((await failure(adopt(project.options))).message).toMatch(expected);
  });
});

withEmulator("adopt goose", () => {
  test("passes over version 0, and lets the last row of a version decide", async () => {
    const file = (what: string) => `-- +goose Up\n${note(what)};\n-- +goose Down\n`;
    const project = projectOf({
      "01_a.sql": file("a"),
      "02_b.sql": file("b"),
      "03_c.sql": file("c"),
    });
    await project.db.create(
      "CREATE TABLE goose_db_version (id INT64, version_id INT64, is_applied BOOL, tstamp TIMESTAMP) PRIMARY KEY (id)",
    );
    await project.db.dml(
      "INSERT INTO goose_db_version (id, version_id, is_applied) VALUES (1, 0, TRUE), (2, 1, TRUE), (3, 2, TRUE), (4, 3, TRUE), (10, 3, FALSE), (11, 2, FALSE), (12, 2, TRUE)",
    );
    expect(await adopted(project)).toEqual({
      tool: "goose",
      states: "applied applied pending",
      warnings: "",
    });
  });
});
