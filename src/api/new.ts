import { existsSync } from "node:fs";
import { SpanshiftError } from "../base/errors.js";
import { displayPath, indent } from "../base/words.js";
import { type Config, loadConfig } from "../config/config.js";
import { addMigration, type Content, type NewMigration } from "../migrations/scaffold.js";
import { type DraftStatement, forAnyDatabase } from "../migrations/templates.js";
import {
  type Difference,
  diffSchemas,
  isSame,
  nameNewConstraints,
  removeIgnored,
} from "../schema/diff/diff.js";
import { Schema } from "../schema/schema.js";
import { bookkeepingTables, foreignTablesIn } from "../session/live-schema.js";
import { emitterOf, type Options } from "../session/session.js";
import { offlineSide } from "./diff.js";

interface NewOptions extends Options {
  description: string;
  /** Writes a SQL file instead of TypeScript. */
  sql?: boolean;
}

/** Writes a migration after the head of the chain. It works offline. */
export function newMigration(options: NewOptions & { from?: undefined }): Promise<NewMigration>;
/** With `from`, the path of a SQL file, it takes the head to that schema; or is null if it is there. */
export function newMigration(options: NewOptions & { from?: string }): Promise<NewMigration | null>;
export async function newMigration(
  options: NewOptions & { from?: string },
): Promise<NewMigration | null> {
  const config = loadConfig(options);
  const content =
    options.from === undefined
      ? { upgrade: [], downgrade: [] }
      : await generate(config, options.from, options);
  if (!content) return null;
  // Only a SQL file can leave the database's name open and still be plain.
  const sql =
    options.sql || content.upgrade.some(({ sql: text }) => text.startsWith("ALTER DATABASE"));
  const portable = (statements: readonly DraftStatement[]): readonly DraftStatement[] =>
    sql ? statements.map((statement) => forAnyDatabase(statement)) : statements;
  const { upgrade, downgrade } = content;
  const draft = {
    description: options.description,
    upgrade: portable(upgrade),
    downgrade: downgrade && portable(downgrade),
  };
  return addMigration(config, sql ? "sql" : "ts", draft, emitterOf(options));
}

async function generate(
  config: Config,
  path: string,
  options: Options,
): Promise<Omit<Content, "description"> | undefined> {
  const warn = (message: string): void => emitterOf(options)({ type: "warning", message });
  const declared = (
    await offlineSide(path === "migrations" ? "./migrations" : path, config, options)
  ).schema;
  const empty = { schema: new Schema(declared.dialect), unanalysed: [] };
  const { schema: head, unanalysed } = existsSync(config.migrationsDir)
    ? await offlineSide("migrations", config, options)
    : empty;
  for (const { file, reason } of unanalysed)
    warn(`The result may be wrong, because of ${displayPath(file)}: ${reason}.`);
  for (const schema of [head, declared])
    removeIgnored(schema, [...bookkeepingTables(config), ...foreignTablesIn(schema)]);
  nameNewConstraints(head, declared);

  const [up, down] = [diffSchemas(head, declared, "db"), diffSchemas(declared, head, "db")];
  if (isSame(up)) return undefined;
  if (up.obstacles.length > 0) {
    throw new SpanshiftError(
      "impossible_change",
      `Nothing was written, because Spanner cannot make these changes in place:\n${explain(up)}`,
      {
        hint: "Write a migration for them by hand, then run this again for the rest.",
        details: { obstacles: up.obstacles },
      },
    );
  }
  if (down.obstacles.length > 0)
    warn(
      `The migration has no downgrade, because Spanner cannot undo it in place:\n${explain(down)}`,
    );
  const destructive = up.statements.flatMap(({ notes, destructive: loses }) =>
    loses ? notes : [],
  );
  if (destructive.length > 0)
    warn(`Review the migration before you apply it:\n${indent(destructive.join("\n"))}`);
  return {
    upgrade: up.statements,
    downgrade: down.obstacles.length > 0 ? undefined : down.statements,
  };
}

function explain({ obstacles }: Difference): string {
  return indent(
    obstacles.map(({ object, reason, advice }) => `${object}: ${reason}.\n  ${advice}`).join("\n"),
  );
}
