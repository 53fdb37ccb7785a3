import { Cursor, unquote } from "../sql/cursor.js";
import {
  type Column,
  type Constraint,
  describeObject,
  foreignKeysOf,
  includesName,
  isKeyColumn,
  type Name,
  type Other,
  type SchemaObject,
  type Table,
  type Text,
} from "./model.js";
import { isBuiltIn } from "./parse/column.js";
import type { Schema } from "./schema.js";

/** Something that needs a column or a table. */
export interface Use {
  readonly by: SchemaObject;
  /** The part of `by` that does, when that is a table. */
  readonly part?: Constraint | Column | "ttl";
  readonly description: string;
  /** False when it only seems so, as when a view of several tables has a word that is the column's name. */
  readonly certain: boolean;
}

function useBy(by: SchemaObject, certain = true): Use {
  return { by, description: describeObject(by), certain };
}

function constraintUse(by: Table, part: Constraint): Use {
  return {
    by,
    part,
    description: `${part.name ? `${part.kind} ${part.name.text}` : `a ${part.kind}`} of ${by.name.text}`,
    certain: true,
  };
}

export function usesOfColumn(schema: Schema, table: Table, name: Name): Use[] {
  const own: Use[] = [
    ...table.constraints
      .filter((part) =>
        part.kind === "check"
          ? part.expression.mentions.has(name.key)
          : includesName(part.columns, name),
      )
      .map((part) => ({
        ...constraintUse(table, part),
        certain: part.kind !== "check" || surelyReads(part.expression, name, schema),
      })),
    ...table.columns
      .filter(({ generated }) => generated?.expression.mentions.has(name.key))
      .map((part) => ({
        by: table,
        part,
        description: `generated column ${part.name.text}`,
        certain: Boolean(part.generated && surelyReads(part.generated.expression, name, schema)),
      })),
  ];
  if (table.ttl?.column.key === name.key)
    own.push({ by: table, part: "ttl", description: "the row deletion policy", certain: true });

  const isThisTable = (other: Name): boolean => other.key === table.name.key;
  const others = schema.referrersOf(table.name).flatMap((by): Use | Use[] => {
    switch (by.kind) {
      case "TABLE":
        return foreignKeysOf(by)
          .filter((part) => isThisTable(part.table) && includesName(part.referenced, name))
          .map((part) => constraintUse(by, part));
      case "INDEX": {
        const inText = [by.where, ...by.extras].some((text) => text?.mentions.has(name.key));
        return isThisTable(by.table) &&
          (isKeyColumn(by, name) || includesName(by.storing, name) || inText)
          ? useBy(by)
          : [];
      }
      case "CHANGE STREAM":
        return by.watches !== "ALL" &&
          by.watches.some((watch) => isThisTable(watch.table) && includesName(watch.columns, name))
          ? useBy(by)
          : [];
      case "VIEW":
      case "PROPERTY GRAPH": {
        const sources = sourcesOf(by, schema);
        if (by.kind === "VIEW" && !sources.has(table.name.key)) return [];
        const { mentions } = by.body;
        const qualifiers = [table.name.key, ...(sources.get(table.name.key) ?? [])];
        const certain =
          by.kind === "VIEW" &&
          surelyReads(by.body, name, schema, { qualifiers, bare: sources.size === 1 });
        // A graph takes all of a table's columns unless it lists them.
        return mentions.has(name.key) || mentions.has("*") || by.kind === "PROPERTY GRAPH"
          ? useBy(by, certain)
          : [];
      }
      default:
        return [];
    }
  });
  return [...own, ...others];
}

const DATE_PARTS = /^(YEAR|QUARTER|MONTH|WEEK|DAY|DATE|HOUR|MINUTE|SECOND|TIME|ZONE)$/;

/** Whether a word in the text can only be this column, and not a type, an alias, a date part or a field. */
function surelyReads(
  { sql }: Text,
  name: Name,
  { dialect }: Schema,
  scope = { qualifiers: [] as string[], bare: true },
): boolean {
  const tokens = new Cursor(sql, dialect).rest();
  const keyAt = (index: number): string =>
    tokens[index] ? unquote(tokens[index], dialect).toLowerCase() : "";
  const hasAlias = tokens.some(
    (_, index) => keyAt(index) === name.key && keyAt(index - 1) === "as",
  );
  return tokens.some((token, index) => {
    if (token.type === "string" || keyAt(index) !== name.key) return false;
    if (keyAt(index - 1) === ".")
      return scope.qualifiers.includes(keyAt(index - 2)) && keyAt(index - 3) !== ".";
    const next = tokens[index + 1];
    const isDatePart =
      DATE_PARTS.test(token.keyword ?? "") && /EXTRACT|INTERVAL|_TRUNC|_DIFF|ZONE/i.test(sql);
    return (
      scope.bare &&
      !hasAlias &&
      !isDatePart &&
      keyAt(index - 1) !== "::" &&
      next?.type !== "string" &&
      next?.text !== "(" &&
      !scope.qualifiers.includes(name.key)
    );
  });
}

/** What needs a table, a view, an index or a sequence. */
export function usesOfObject(schema: Schema, { kind, name }: SchemaObject): Use[] {
  return schema.referrersOf(name).flatMap((by): Use | Use[] => {
    if ((by.kind === kind && by.name.key === name.key) || by.kind === "GRANT") return [];
    if (kind === "INDEX")
      return by.kind === "VIEW" &&
        /FORCE_INDEX/i.test(by.body.sql) &&
        by.body.sql
          .toLowerCase()
          .replace(/\s/g, "")
          .split(/[{},]/)
          .includes(`force_index=${name.key}`)
        ? useBy(by)
        : [];
    if (kind === "SEQUENCE")
      return by.kind === "TABLE" &&
        by.columns.some((column) => column.default?.mentions.has(name.key))
        ? useBy(by)
        : [];
    if (by.kind === "VIEW" || by.kind === "PROPERTY GRAPH")
      return useBy(by, sourcesOf(by, schema).has(name.key));
    if (by.kind !== "TABLE") return "body" in by ? [] : useBy(by);
    const keys = foreignKeysOf(by).filter(({ table }) => table.key === name.key);
    const child =
      by.interleave?.parent.key === name.key
        ? [{ by, description: `child table ${by.name.text}`, certain: true }]
        : [];
    return [...child, ...keys.map((part) => constraintUse(by, part))];
  });
}

/** The names that a view reads from, or that a graph is made of; each with its aliases. */
export function sourcesOf(
  { kind, body }: Pick<Other, "kind" | "body">,
  { dialect }: Schema,
): Map<string, string[]> {
  const sources = new Map<string, string[]>();
  const visit = (cursor: Cursor, listing: boolean): void => {
    for (let inList = listing, expected = listing; !cursor.done; ) {
      if (cursor.accept("DISTINCT FROM")) continue;
      if (cursor.accept("FROM", "JOIN", "TABLES") || (inList && cursor.accept(",")))
        inList = expected = true;
      else if (cursor.sees("(")) {
        visit(cursor.group() ?? cursor, expected && (kind !== "VIEW" || !cursor.sees("SELECT")));
        expected = false;
      } else if (cursor.accept("SELECT", "WHERE", "GROUP BY", "ORDER BY", "HAVING"))
        inList = expected = false;
      else if (cursor.accept("EXTRACT")) cursor.skip();
      else {
        const name = expected ? cursor.name() : "";
        if (!name) cursor.next();
        else {
          if (cursor.accept("@")) cursor.skip();
          const alias = cursor.peek(cursor.sees("AS") ? 1 : 0)?.text.toLowerCase() ?? "";
          sources.set(name.toLowerCase(), [...(sources.get(name.toLowerCase()) ?? []), alias]);
        }
        expected = false;
      }
    }
  };
  visit(new Cursor(body.sql, dialect), false);
  return sources;
}

function hasChildren(schema: Schema, table: Table): boolean {
  return schema
    .referrersOf(table.name)
    .some((by) => by.kind === "TABLE" && by.interleave?.parent.key === table.name.key);
}

/** Why Spanner cannot change a column from one definition to the other, if it cannot. */
export function whyNotAlterable(
  schema: Schema,
  table: Table,
  old: Column,
  next: Column,
): { about: "key" | "type"; reason: string } | undefined {
  const [from, to] = [old.type, next.type];
  const retyped = from.base !== to.base || from.array !== to.array;
  if (isKeyColumn(table, old.name)) {
    if (old.notNull !== next.notNull)
      return { about: "key", reason: "a key column cannot gain or lose NOT NULL" };
    const inherited =
      hasChildren(schema, table) ||
      (table.interleave &&
        schema
          .get("TABLE", table.interleave.parent)
          ?.key?.some(({ column }) => column.key === old.name.key));
    if (inherited && (retyped || from.length !== to.length)) {
      return {
        about: "key",
        reason:
          "a key column that a parent and its child table share cannot change its type or length",
      };
    }
  }
  if (!retyped) return undefined;
  // Which of the other names are protos and which enums is in descriptors that the model does not read.
  const [a, b] = [from, to].map((type) => (isBuiltIn(type) ? type.base : "PROTO"));
  const allowed = [
    "STRING BYTES",
    "BYTES STRING",
    "BYTES PROTO",
    "PROTO BYTES",
    "PROTO PROTO",
    "INT64 PROTO",
    "PROTO INT64",
  ];
  if (from.array !== to.array || !allowed.includes(`${a} ${b}`)) {
    return { about: "type", reason: `Spanner cannot convert ${from.sql} to ${to.sql}` };
  }
  const derived = table.columns.find(
    ({ generated }) => generated?.stored && generated.expression.mentions.has(old.name.key),
  );
  return (
    derived && {
      about: "type",
      reason: `the stored generated column ${derived.name.text} depends on its type`,
    }
  );
}
