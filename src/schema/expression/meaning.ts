// What an expression or a view means, and what it uses, read from its tree.
import type { Dialect } from "../../base/types.js";
import type { Column, Name, Table, Text, View } from "../model.js";
import { nameOf } from "../parse/text.js";
import { typeName } from "../types.js";
import { type Parsed, treeOf } from "./parser.js";
import { QueryResolver, type Relation } from "./query-resolver.js";
import type { Read, Trait } from "./resolver.js";
import { NO_NAMES, type Output } from "./scope.js";
import { areCompatible, type Term } from "./terms.js";
import { NoTree } from "./tree.js";

/** What a database decides about the meaning of SQL. */
export interface Context {
  readonly dialect: Dialect;
  readonly timeZone: string;
}

export interface Meaning {
  /** Equal for SQL that means the same. */
  readonly key: string;
  /** False when there is no tree. The key is then that of the text, and nothing else is known. */
  readonly parsed: boolean;
  readonly reads: readonly Read[];
  readonly traits: ReadonlySet<Trait>;
  readonly strays: readonly string[];
  /** Pairs of types that meet where they cannot. */
  readonly clashes: readonly (readonly [string, string])[];
  /** A view's columns, if they are known. */
  readonly outputs?: readonly Output[] | undefined;
}

function unparsed(text: Text): Meaning {
  const nothing = { reads: [], traits: new Set<Trait>(), strays: [], clashes: [] };
  return { key: text.key, parsed: false, ...nothing };
}

function summary(resolver: QueryResolver, key: string, { hints }: Parsed): Meaning {
  const { reads, traits, strays, terms } = resolver;
  for (const { name, value } of hints)
    if (name === "force_index" && value !== "_base_table")
      reads.push({ kind: "INDEX", name: nameOf(value) });
  const advice = hints.map(({ name, value, place }) => `${place} ${name}=${value}`).sort();
  return {
    key: [key, ...advice].join(" "),
    parsed: true,
    reads,
    traits,
    strays,
    clashes: terms.clashes,
  };
}

const relations = new WeakMap<Table, Relation>();

function relationOf(object: Table | View | undefined, context: Context): Relation | undefined {
  if (object?.kind !== "TABLE")
    return object && { columns: meaningOfView(object, context).outputs };
  const columns = (): Relation["columns"] => [
    ...object.columns.map(({ name, type, hidden }) => ({
      name: name.text,
      type: typeName(type),
      hidden,
    })),
    ...(object.key ? [] : [{ name: "rowid", type: "INT64", hidden: true }]),
  ];
  const relation = relations.get(object) ?? { columns: columns() };
  relations.set(object, relation);
  return relation;
}

/**
 * An expression over the columns of a table, which the model may lack. `wanted` is the column that
 * takes its value, or "BOOL" for a condition.
 */
export function meaningOf(
  text: Text,
  table: Table | Name,
  context: Context,
  wanted?: Column | "BOOL",
): Meaning {
  const parsed = treeOf(text, context.dialect, false);
  if (parsed instanceof NoTree) return unparsed(text);
  const { dialect, timeZone } = context;
  const resolver = new QueryResolver({ dialect, timeZone, relation: () => undefined });
  const scope = (): typeof NO_NAMES => {
    const [name, relation] = "kind" in table ? [table.name, relationOf(table, context)] : [table];
    const range = resolver.range({ alias: undefined, columns: [] }, relation?.columns, name);
    return { ranges: [range], fields: range.fields ?? [] };
  };
  let value: Term = resolver.resolve(
    parsed.tree,
    parsed.tree.kind === "value" ? NO_NAMES : scope(),
  );
  if (wanted) {
    const type = wanted === "BOOL" ? wanted : typeName(wanted.type);
    const own = resolver.terms.typeOf(value, type);
    // PostgreSQL stores any value in a column of text.
    if (!areCompatible(own, type) && !(dialect === "postgresql" && type === "STRING"))
      resolver.terms.clashes.push([own, type]);
    value = resolver.terms.assign(value, type);
  }
  return summary(resolver, value.key, parsed);
}

const views = new WeakMap<View, Meaning>();

/** What a view has meant since it was created. */
export function meaningOfView(view: View, context: Context): Meaning {
  const meaning =
    views.get(view) ?? meaningOver(view, (name) => view.sources.get(name.key), context);
  views.set(view, meaning);
  return meaning;
}

/** What the view's query would mean over other tables and views than it was created on. */
export function meaningOver(
  view: View,
  find: (name: Name) => Table | View | undefined,
  context: Context,
  unordered = false,
): Meaning {
  const parsed = treeOf(view.query, context.dialect, true);
  if (parsed instanceof NoTree || parsed.tree.kind !== "subquery") return unparsed(view.query);
  const { dialect, timeZone } = context;
  const relation = (name: Name): Relation | undefined =>
    name.key === view.name.key ? undefined : relationOf(find(name), context);
  const resolver = new QueryResolver({ dialect, timeZone, relation, unordered });
  const { term, outputs } = resolver.query(parsed.tree.query, NO_NAMES);
  const names =
    outputs?.map(
      ({ name, type, isLiteral }) => `${resolver.fold(name)} ${isLiteral ? type : ""}`,
    ) ?? [];
  if (unordered) names.sort();
  return { ...summary(resolver, `${term.key} AS ${names}`, parsed), outputs };
}
