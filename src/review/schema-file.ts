import { resolve } from "node:path";
import { readTextFile } from "../base/text-file.js";
import type { ReadOptions } from "../migrations/migration.js";
import { inFile, invalidMigration } from "../migrations/migration.js";
import { VARIABLE } from "../migrations/sql-steps.js";
import { describeObject } from "../schema/model.js";
import { parseDdl } from "../schema/parse/statement.js";
import { Schema } from "../schema/schema.js";
import { kindOf, runsOn, verbOf } from "../sql/classify.js";
import { splitScript } from "../sql/split.js";

/** The schema that a file of DDL declares. What a mistake in it leaves out would be dropped, so it is refused. */
export function schemaInFile(
  path: string,
  cwd: string | undefined,
  { dialect, variables }: ReadOptions,
): Schema {
  const file = resolve(cwd ?? ".", path);
  const text = readTextFile(file, "usage");
  if (/^-- spanshift:down/m.test(text))
    throw invalidMigration(file, "is a migration, not a schema");
  const schema = new Schema(dialect);
  for (const statement of inFile(file, () => splitScript(text, dialect)).statements) {
    const sql = statement.sql.replace(VARIABLE, (match, escaped, name) =>
      escaped ? match.slice(1) : Object.hasOwn(variables, name) ? String(variables[name]) : match,
    );
    const refuse = (problem: string): never => {
      throw invalidMigration(file, problem, { line: statement.line });
    };
    if (runsOn(sql, dialect))
      refuse("another statement starts inside this one; is a semicolon missing?");
    if (kindOf(sql, dialect) !== "ddl") continue;
    for (const change of parseDdl(sql, dialect)) {
      if (
        change.action === "unknown" &&
        !/^(CREATE|ALTER|DROP|GRANT|REVOKE|RENAME)$/.test(verbOf(sql, dialect))
      )
        refuse(`${verbOf(sql, dialect)} starts no statement that spanshift knows`);
      if (change.action === "unknown" && /^CREATE\s+TAB/i.test(sql))
        refuse("this table's definition cannot be read");
      if (
        change.action === "create" &&
        change.ifExists === "fail" &&
        schema.get(change.object.kind, change.object.name)
      )
        refuse(`${describeObject(change.object)} is declared twice`);
      if ("table" in change && change.table && !schema.get("TABLE", change.table))
        refuse(`${change.table.text} is altered before it is created`);
      schema.apply(change);
    }
  }
  return schema;
}
