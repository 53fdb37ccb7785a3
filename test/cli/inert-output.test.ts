import { expect, test } from "vitest";
import { ddl, dml, Project, scripted } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const NASTY = "one\n::error::two ##[error]three \x1b[31mfour\r\u202e\u009b\u2028five";
const ON_ONE_LINE = /one.*two.*three.*four.*five/;

function expectInert({ stdout, stderr }: { stdout: string; stderr: string }) {
  const text = stdout + stderr;
  expect(text).not.toMatch(/[^\P{Cc}\n\t]|[\u202e\u2028]|##\[|^\s*::/mu);
  return text;
}

function described(project: Project, body: string) {
  return project.ts("1", body).edit("migrations/1.ts", '"about 1"', JSON.stringify(NASTY));
}

withEmulator("text from outside", () => {
  test("a description and a lock's holder are one inert line, and true in JSON", async () => {
    const project = new Project();
    described(project, ddl(project.createTable("t")));
    for (const command of ["upgrade --dry-run", "upgrade -y"])
      expect(expectInert(await project.ok(command))).toMatch(ON_ONE_LINE);
    await project.db.dml(
      `INSERT INTO spanshift_lock (lock_key, lock_id, locked_by, locked_at, expires_at) VALUES ('L', 'x', ${JSON.stringify(NASTY)}, CURRENT_TIMESTAMP(), '2999-01-01T00:00:00Z')`,
    );
    const commands = ["status", "history", "downgrade -y", "unlock", "unlock --force --dry-run"];
    for (const result of await Promise.all(commands.map((command) => project.run(command))))
      expect(expectInert(result)).toMatch(ON_ONE_LINE);

    const json = await project.ok("status --json");
    expectInert(json);
    expect(JSON.parse(json.stdout).migrations[0].description).toBe(NASTY);
    const { stdout } = await project.ok("status", { env: { FORCE_COLOR: "1" } });
    expect(stdout).toContain("\x1b[32mapplied\x1b[39m");
    expect(stdout).not.toContain("\x1b[31m");
  });

  test.each([
    ["Spanner's message", dml(`SELECT ERROR(${JSON.stringify(NASTY)})`)],
    ["a script's error", scripted(`throw new Error(${JSON.stringify(NASTY)});`)],
  ])("%s is one inert line", async (_, body) => {
    const result = await new Project().ts("1", body).run("upgrade -y");
    expectInert(result);
    expect(result.stderr).toMatch(/(Spanner|Error): one.*two.*three.*four.*five/);
  });

  test("a cell is one inert line", async () => {
    const project = new Project().write("t.csv", `id,n\n1,"${NASTY.replace(" ##[error]", "")}"\n`);
    await project.db.create(project.createTable("t"));
    expect(expectInert(await project.run("load t.csv -y"))).toMatch(ON_ONE_LINE);
  });

  test.each(DIALECTS)("SQL that is printed means the same in %s", async (dialect) => {
    const value = "a\\b\n::error::x ##[error] \x1b[2J\u202e'c";
    const table =
      dialect === "googlesql"
        ? `CREATE TABLE t (id INT64, s STRING(MAX) DEFAULT (r"""${value}""")) PRIMARY KEY (id)`
        : `CREATE TABLE t (id bigint PRIMARY KEY, s text DEFAULT '${value.replace("'", "''")}')`;
    const project = new Project({ dialect }).write("declared.sql", table);
    await project.db.create(table);
    const printed = await Promise.all([
      project.ok("schema"),
      project.ok("diff migrations declared.sql"),
    ]);
    for (const result of printed) {
      const copy = await new Project({ dialect }).db.create(
        expectInert(result).replace(/;\s*$/, ""),
      );
      await copy.dml("INSERT INTO t (id) VALUES (1)");
      expect(await copy.value("SELECT s FROM t")).toBe(value);
    }
    await project.write("schema.sql", printed[0].stdout).ok("diff schema.sql env:default --check");
  });
});

test.skipIf(process.platform === "win32")(
  "a file's name is inert, and annotations work",
  async () => {
    const project = new Project().write(`migrations/${NASTY}.sql`, "SELECT 1");
    expect(expectInert(await project.run("check"))).toMatch(ON_ONE_LINE);
    const { stdout } = await project.run("check --format github");
    expect(stdout).toMatch(/^::error::migrations.one/);
    expect(expectInert({ stdout: stdout.slice(2), stderr: "" })).toMatch(ON_ONE_LINE);
  },
);
