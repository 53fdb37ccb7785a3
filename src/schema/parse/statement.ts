import type { Dialect } from "../../base/types.js";
import { Cursor } from "../../sql/cursor.js";
import type { Change } from "../change.js";
import type { ChangeStream, Kind, Name, OptionMap, Other, SchemaObject } from "../model.js";
import { readGrants } from "./grant.js";
import { INDEX_FLAVOURS, readAlterIndex, readIndex } from "./index.js";
import { readAlterTable, readTable, readTableName } from "./table.js";
import {
  mergeOptions,
  NotUnderstood,
  nameOf,
  readName,
  readNames,
  readOptions,
  readText,
  requireEnd,
  spell,
} from "./text.js";

const NAMED_KINDS = [
  "TABLE",
  "CHANGE STREAM",
  "VIEW",
  "SEQUENCE",
  "SCHEMA",
  "ROLE",
  "MODEL",
  "PROPERTY GRAPH",
  "LOCALITY GROUP",
  "PLACEMENT",
  "FUNCTION",
] as const;

/** A schema has one set of database options, whatever the database is called. */
export const DATABASE = nameOf("options");

/** What a DDL statement does. One that the model does not understand is an `unknown` change. */
export function parseDdl(sql: string, dialect: Dialect): Change[] {
  const cursor = new Cursor(sql, dialect);
  let table: Name | undefined;
  try {
    if (cursor.accept("ALTER TABLE")) {
      table = readTableName(cursor);
      return readAlterTable(cursor, table);
    }
    const changes = readStatement(cursor);
    requireEnd(cursor);
    return changes;
  } catch (error) {
    if (!(error instanceof NotUnderstood)) throw error;
    return [{ action: "unknown", sql, table }];
  }
}

function readStatement(cursor: Cursor): Change[] {
  if (cursor.accept("ANALYZE", "CREATE DATABASE", "ALTER STATISTICS") && cursor.takeRest())
    return [];
  if (cursor.accept("GRANT")) return readGrants(cursor).map(replacing);
  if (cursor.accept("REVOKE")) return readGrants(cursor).map(dropping);
  if (cursor.accept("CREATE PROTO BUNDLE")) return readProtoTypes(cursor).map(replacing);
  if (cursor.accept("ALTER PROTO BUNDLE")) return readAlterBundle(cursor);
  if (cursor.accept("DROP PROTO BUNDLE"))
    return [{ action: "drop", kind: "PROTO TYPE", name: undefined, ifExists: true }];
  if (cursor.accept("RENAME TABLE")) {
    return cursor.items().map((item) => {
      const table = readName(item);
      item.accept("TO");
      return { action: "rename", table, to: readName(item), synonym: undefined };
    });
  }
  if (cursor.accept("CREATE")) return [readCreate(cursor)];
  if (cursor.accept("ALTER")) return [readAlter(cursor)];
  const kind =
    cursor.accept("DROP") &&
    (cursor.accept(...INDEX_FLAVOURS) ? "INDEX" : cursor.accept(...NAMED_KINDS));
  if (!kind) throw new NotUnderstood();
  const ifExists = Boolean(cursor.accept("IF EXISTS"));
  return cursor.items().map((item) => ({ action: "drop", kind, name: readName(item), ifExists }));
}

function replacing(object: SchemaObject): Change {
  return { action: "create", object, ifExists: "replace" };
}

function dropping({ kind, name }: SchemaObject): Change {
  return { action: "drop", kind, name, ifExists: true };
}

function readCreate(cursor: Cursor): Change {
  const replaces = cursor.accept("OR REPLACE");
  const unique = Boolean(cursor.accept("UNIQUE"));
  const nullFiltered = Boolean(cursor.accept("NULL_FILTERED"));
  const flavour = cursor.accept(...INDEX_FLAVOURS);
  const kind = flavour ? undefined : cursor.accept(...NAMED_KINDS);
  const ifExists = cursor.accept("IF NOT EXISTS") ? "keep" : replaces ? "replace" : "fail";
  if (flavour)
    return {
      action: "create",
      object: readIndex(cursor, { flavour, unique, nullFiltered }),
      ifExists,
    };
  if (!kind) throw new NotUnderstood();
  return { action: "create", object: readObject(cursor, kind, readName(cursor)), ifExists };
}

function readObject(cursor: Cursor, kind: (typeof NAMED_KINDS)[number], name: Name): SchemaObject {
  if (kind === "TABLE") return readTable(cursor, name);
  // Only these end in options. In the others, such as a view, the word may mean anything.
  const hasOptions = [
    "CHANGE STREAM",
    "SEQUENCE",
    "SCHEMA",
    "MODEL",
    "LOCALITY GROUP",
    "PLACEMENT",
  ].includes(kind);
  const body = hasOptions ? cursor.until("OPTIONS (", "WITH (") : cursor.until();
  const usesOptions = Boolean(cursor.accept("OPTIONS", "WITH"));
  const options = mergeOptions(new Map(), usesOptions ? readOptions(cursor) : new Map());
  if (kind === "CHANGE STREAM")
    return { kind, name, watches: body.accept("FOR") ? readWatches(body) : [], options };
  if (kind !== "SEQUENCE") return { kind, name, body: readText(body), options };
  return {
    kind,
    name,
    options: mergeOptions(options, readSequenceClauses(body)),
    body: readText(body),
    usesOptions,
  };
}

function readWatches(cursor: Cursor): ChangeStream["watches"] {
  if (cursor.accept("ALL")) return "ALL";
  return cursor.items().map((item) => ({
    table: readName(item),
    columns: item.sees("(") ? readNames(item) : undefined,
  }));
}

/** A sequence's clauses say the same as its options. */
function readSequenceClauses(cursor: Cursor): OptionMap {
  const options = new Map<string, string>();
  const number = (): string => `${cursor.accept("-") ?? ""}${cursor.next()?.text}`;
  for (;;) {
    if (cursor.accept("BIT_REVERSED_POSITIVE"))
      options.set("sequence_kind", "'bit_reversed_positive'");
    else if (cursor.accept("NO SKIP RANGE"))
      options.set("skip_range_min", "null").set("skip_range_max", "null");
    else if (cursor.accept("SKIP RANGE")) {
      options.set("skip_range_min", number());
      cursor.accept(",");
      options.set("skip_range_max", number());
    } else if (
      cursor.accept(
        "START COUNTER WITH",
        "START COUNTER",
        "RESTART COUNTER WITH",
        "RESTART COUNTER",
      )
    ) {
      options.set("start_with_counter", number());
    } else if (!cursor.accept("NO MINVALUE", "NO MAXVALUE", "NO CYCLE", "OWNED BY NONE"))
      return options;
  }
}

function readAlter(cursor: Cursor): Change {
  if (cursor.accept(...INDEX_FLAVOURS)) return readAlterIndex(cursor);
  const kind: Kind | undefined = cursor.accept("DATABASE", ...NAMED_KINDS);
  if (!kind) throw new NotUnderstood();
  cursor.accept("IF EXISTS");
  // A database's name may hold hyphens without being quoted.
  const name = kind === "DATABASE" && cursor.until("SET", "RESET") ? DATABASE : readName(cursor);
  const watching = cursor.accept("SET FOR", "DROP FOR ALL");
  if (watching) {
    const watches = watching === "SET FOR" ? readWatches(cursor) : [];
    return { action: "alter", kind, name, update: (old: ChangeStream) => ({ ...old, watches }) };
  }
  const options = readOptionChanges(cursor, kind);
  return {
    action: "alter",
    kind,
    name,
    update: (old: Other) => ({ ...old, options: mergeOptions(old.options, options) }),
  };
}

function readOptionChanges(cursor: Cursor, kind: Kind): OptionMap {
  const verb = cursor.accept("SET OPTIONS", "SET", "RESET");
  if (verb && cursor.sees("(")) return readOptions(cursor);
  if (kind === "SEQUENCE") return readSequenceClauses(cursor);
  if (kind !== "DATABASE") throw new NotUnderstood();
  const option = readName(cursor).key.replace(/^spanner\./, "");
  const resets = !cursor.accept("TO", "=") || cursor.accept("DEFAULT");
  return new Map([[option, resets ? "null" : spell(cursor.takeRest())]]);
}

function readProtoTypes(cursor: Cursor): Other[] {
  return readNames(cursor).map((name) => ({
    kind: "PROTO TYPE",
    name,
    body: readText(cursor.nothing()),
    options: new Map(),
  }));
}

function readAlterBundle(cursor: Cursor): Change[] {
  const changes: Change[] = [];
  for (
    let verb = cursor.accept("INSERT", "UPDATE", "DELETE");
    verb;
    verb = cursor.accept("INSERT", "UPDATE", "DELETE")
  ) {
    changes.push(...readProtoTypes(cursor).map(verb === "DELETE" ? dropping : replacing));
  }
  return changes;
}
