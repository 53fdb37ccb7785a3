import { displayPath } from "../base/words.js";
import type { Chain } from "../migrations/chain.js";
import type { Migration, ReadOptions } from "../migrations/migration.js";
import type { Change } from "../schema/change.js";
import { describeObject } from "../schema/model.js";
import { parseDdl } from "../schema/parse/statement.js";
import { outlineOf } from "./chain-schema.js";

/** A warning for each of the repeatable files that made something which the migrations drop for good. */
export function undoneRepeatables(
  migrations: Chain,
  repeatables: Chain,
  read: ReadOptions,
): string[] {
  if (repeatables.length === 0) return [];
  const changesOf = (migration: Migration): Change[] =>
    (outlineOf(migration.program("upgrade", { ...read, lenient: true }))?.steps ?? []).flatMap(
      ({ kind, sql }) => (kind === "ddl" ? parseDdl(sql, read.dialect) : []),
    );
  const dropped = new Set<string>();
  for (const change of migrations.flatMap(changesOf)) {
    if (change.action === "drop") dropped.add(`${change.kind} ${change.name?.key}`);
    if (change.action === "create")
      dropped.delete(`${change.object.kind} ${change.object.name.key}`);
  }
  return repeatables.flatMap((migration) => {
    const lost = changesOf(migration)
      .flatMap((change) => (change.action === "create" ? change.object : []))
      .find(({ kind, name }) => dropped.has(`${kind} ${name.key}`));
    return lost
      ? `This drops ${describeObject(lost)}, which ${displayPath(migration.file)} made, and that file is not due to run again. Edit it, or run \`spanshift repair --mark-reverted ${migration.revision}\`.`
      : [];
  });
}
