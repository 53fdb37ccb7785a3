import { existsSync } from "node:fs";
import { SpanshiftError } from "../base/errors.js";
import { displayPath, indent } from "../base/words.js";
import type { Config } from "../config/config.js";
import type { Content } from "../migrations/scaffold.js";
import type { Difference } from "../schema/diff/diff.js";
import { diffSchemas, isSame, nameNewConstraints, removeIgnored } from "../schema/diff/diff.js";
import { Schema } from "../schema/schema.js";
import { bookkeepingTables, otherToolsTablesIn } from "../session/live-schema.js";
import type { Options } from "../session/session.js";
import { emitterOf } from "../session/session.js";
import { offlineSide } from "./compare.js";

/** The statements that take the head of the chain to a declared schema, and back; undefined if it is there. */
export async function generate(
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
    removeIgnored(schema, [...bookkeepingTables(config), ...otherToolsTablesIn(schema)]);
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
