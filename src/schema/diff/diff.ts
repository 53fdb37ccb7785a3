import { sha256 } from "../../base/text-file.js";
import { foreignKeysOf } from "../model.js";
import { nameOf } from "../parse/text.js";
import { constraintKey } from "../sameness.js";
import type { Schema } from "../schema.js";
import { diffObjects } from "./objects.js";
import { DiffPlan, type DiffStatement, type Obstacle } from "./plan.js";
import { counterpartOf, diffTables } from "./tables.js";

export interface Difference {
  /** The DDL that turns one schema into the other, in an order that Spanner accepts. */
  readonly statements: readonly DiffStatement[];
  /** What the statements leave out, because Spanner cannot do it in place. */
  readonly obstacles: readonly Obstacle[];
}

/** `databaseName` is for ALTER DATABASE. */
export function diffSchemas(from: Schema, to: Schema, databaseName: string): Difference {
  for (const schema of [from, to]) spellOutReferences(schema);
  const plan = new DiffPlan(from, to);
  diffTables(plan);
  diffObjects(plan, databaseName);
  return { statements: plan.statements(), obstacles: plan.obstacles };
}

export function isSame({ statements, obstacles }: Difference): boolean {
  return statements.length + obstacles.length === 0;
}

/** PostgreSQL's `REFERENCES t` means the key of t. */
function spellOutReferences(schema: Schema): void {
  for (const table of schema.all("TABLE")) {
    if (foreignKeysOf(table).every(({ referenced }) => referenced.length > 0)) continue;
    const constraints = table.constraints.map((part) => {
      if (part.kind === "check" || part.referenced.length > 0) return part;
      return {
        ...part,
        referenced: schema.get("TABLE", part.table)?.key?.map(({ column }) => column) ?? [],
      };
    });
    schema.put({ ...table, constraints });
  }
}

/** Removes the objects with these names or of these kinds, such as "grant", and what belongs to them. */
export function removeIgnored(schema: Schema, ignored: readonly string[]): void {
  const keys = new Set(ignored.map((name) => name.toLowerCase()));
  for (const object of schema.objects()) {
    const owner =
      object.kind === "INDEX" ? object.table : object.kind === "GRANT" ? object.target : undefined;
    if ([object.kind.toLowerCase(), object.name.key, owner?.key ?? ""].some((key) => keys.has(key)))
      schema.remove(object);
  }
}

/** Names the constraints that `to` adds without one, so that a downgrade can drop them. */
export function nameNewConstraints(from: Schema, to: Schema): void {
  for (const table of to.all("TABLE")) {
    const before = from.get("TABLE", table.name)?.constraints ?? [];
    const constraints = table.constraints.map((part) => {
      if (part.name || counterpartOf(part, before)) return part;
      const stem = table.name.key.replace(/\W/g, "_").slice(0, 45);
      return {
        ...part,
        name: nameOf(
          `${part.kind === "check" ? "check" : "fkey"}_${stem}_${sha256(constraintKey(part)).slice(0, 8)}`,
        ),
      };
    });
    to.put({ ...table, constraints });
  }
}
