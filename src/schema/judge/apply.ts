// The one place that says what Spanner allows. `check` reports its refusals, and `diff` replays
// its own output through it.
import { runsOn } from "../../sql/classify.js";
import { Cursor } from "../../sql/cursor.js";
import type { Change } from "../change.js";
import { describeObject, type Name, type SchemaObject } from "../model.js";
import { parseDdl } from "../parse/statement.js";
import type { Schema } from "../schema.js";
import { refusalsOf } from "./changes.js";
import { stillInUse } from "./columns.js";
import { syntaxError } from "./expressions.js";
import { faultsOf } from "./objects.js";
import { type Refusal, refusals } from "./refusal.js";
import { tablesUnder } from "./tables.js";

interface Hooks {
  /** What the statement does, if the caller has parsed it. */
  readonly changes?: readonly Change[];
  /** Sees each change while the schema is as it was before that one. */
  onChange?(change: Change): void;
}

/**
 * Applies a DDL statement to the model, and returns the reasons for which Spanner would refuse it.
 * It is applied even then, as far as it can be, so that one mistake is not blamed for many.
 */
export function applyStatement(schema: Schema, sql: string, hooks: Hooks = {}): Refusal[] {
  const { changes = parseDdl(sql, schema.dialect), onChange } = hooks;
  const found = misspelled(sql, changes, schema);
  const losses: Loss[] = [];
  const undo = schema.recording(() => {
    for (const change of changes) {
      onChange?.(change);
      if (found.every(({ doubt }) => doubt)) found.push(...refusalsOf(change, schema));
      losses.push(...lossesBy(change, schema));
      if (change.action !== "unknown" || !change.mistake) schema.apply(change);
    }
  });
  if (found.some(({ doubt }) => !doubt)) return found;

  const affected = affectedBy(changes, losses, schema);
  const faultsNow = (): Refusal[] =>
    affected.flatMap(({ kind, name }) => {
      const object = schema.get(kind, name);
      return object ? faultsOf(object, schema) : [];
    });
  const after = faultsNow();
  if (after.length === 0) return found;
  const old = new Set(schema.before(undo, faultsNow).map(identityOf));
  return [
    ...found,
    ...explained(
      after.filter((fault) => !old.has(identityOf(fault))),
      losses,
    ),
  ];
}

function misspelled(sql: string, changes: readonly Change[], { dialect }: Schema): Refusal[] {
  if (runsOn(sql, dialect)) {
    const message = "Another statement starts inside this one.";
    return [
      { rule: "missing-semicolon", message, fix: "End this one with a semicolon.", basis: [] },
    ];
  }
  const [first] = changes;
  if (first?.action !== "unknown" || !first.mistake) return [];
  if (!new Cursor(sql, dialect).contains("PROTO <", "ENUM <")) return [syntaxError(first.mistake)];
  return [
    {
      rule: "proto-type-syntax",
      message: "PROTO<…> and ENUM<…> are not types that DDL accepts.",
      fix: "Write the qualified name alone, such as shop.Cart or ARRAY<shop.Cart>.",
      basis: [],
      line: first.mistake.line,
    },
  ];
}

/** A name, or a column by that name, that a change takes away from whatever uses it. */
interface Loss {
  readonly name: Name;
  /** "drop table Pots" */
  readonly what: string;
}

function lossesBy(change: Change, schema: Schema): Loss[] {
  const of = (object: SchemaObject | undefined, what: (title: string) => string): Loss[] =>
    (object
      ? [object.name, ...("synonym" in object && object.synonym ? [object.synonym] : [])]
      : []
    ).map((name) => ({ name, what: what(describeObject(object as SchemaObject)) }));
  if (change.action === "drop" && change.kind !== "GRANT") {
    const objects = change.name ? [schema.get(change.kind, change.name)] : schema.all(change.kind);
    return objects.flatMap((object) => of(object, (title) => `drop ${title}`));
  }
  if (change.action === "create" && change.ifExists === "replace" && change.object.kind === "VIEW")
    return of(schema.get("VIEW", change.object.name), (title) => `drop a column of ${title}`);
  const table = "table" in change && change.table ? schema.get("TABLE", change.table) : undefined;
  if (change.action === "drop column")
    return of(table, () => `drop ${change.table.text}.${change.name.text}`);
  if (change.action === "rename") return of(table, (title) => `rename ${title}`);
  const dropsSynonym = change.action === "alter table" && change.form === "drop synonym";
  return dropsSynonym ? of(table, (title) => `drop the synonym of ${title}`) : [];
}

/** The objects that the statement may have left unsound. */
function affectedBy(
  changes: readonly Change[],
  losses: readonly Loss[],
  schema: Schema,
): Pick<SchemaObject, "kind" | "name">[] {
  const objects = changes.flatMap((change): (SchemaObject | undefined)[] => {
    if (change.action === "create") return [schema.get(change.object.kind, change.object.name)];
    if (change.action === "alter") return [schema.get(change.kind, change.name)];
    if (change.action === "drop" || change.action === "unknown") return [];
    const table = schema.get("TABLE", change.table);
    const reachesOthers = change.action === "alter table" && change.form === "add ttl";
    return [table, ...(table && reachesOthers ? tablesUnder(table, schema) : [])];
  });
  const users = losses.flatMap(({ name }) => schema.referrersOf(name));
  return [...new Set([...objects, ...users])].filter((object) => object !== undefined);
}

/** Without the advice in the message, which depends on what else there is. */
function identityOf({ rule, message, need }: Refusal): string {
  return need
    ? [need.by.name.key, need.kind, need.name.text, need.column?.text].join()
    : rule + message;
}

/** What now lacks something that the statement took away is one refusal, of the taking. */
function explained(faults: readonly Refusal[], losses: readonly Loss[]): Refusal[] {
  const lossOf = ({ need }: Refusal): Loss | undefined =>
    losses.find(({ name }) => name.key === need?.name.key);
  const broken = [...new Set(losses.map(({ what }) => what))].map((what) =>
    stillInUse(
      what,
      faults.flatMap((fault) => (lossOf(fault)?.what === what && fault.need) || []),
    ),
  );
  const inUse = refusals(broken);
  return inUse.length > 0 ? inUse : [...faults];
}
