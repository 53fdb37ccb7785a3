import type { Cursor } from "../../sql/cursor.js";
import type { Change } from "../change.js";
import type { Index, Name } from "../model.js";
import { readKey } from "./column.js";
import {
  mergeOptions,
  NotUnderstood,
  nameOf,
  readName,
  readNames,
  readOptions,
  readText,
} from "./text.js";

export const INDEX_FLAVOURS = ["INDEX", "SEARCH INDEX", "VECTOR INDEX"] as const;

const CLAUSES = [
  "STORING",
  "INCLUDE",
  "WHERE",
  "INTERLEAVE IN",
  ", INTERLEAVE IN",
  "OPTIONS",
  ", OPTIONS",
  "WITH",
  "PARTITION BY",
  "ORDER BY",
  "LOCALITY GROUP",
];

/** Reads what follows `CREATE … INDEX [IF NOT EXISTS]`. */
export function readIndex(
  cursor: Cursor,
  head: Pick<Index, "flavour" | "unique" | "nullFiltered">,
): Index {
  const given = readName(cursor);
  if (!cursor.accept("ON")) throw new NotUnderstood();
  const table = readName(cursor);
  const method = cursor.accept("USING") && readName(cursor);
  const index: { -readonly [Field in keyof Index]: Index[Field] } = {
    kind: "INDEX",
    ...head,
    name: cursor.dialect === "postgresql" ? inSchemaOf(table, given) : given,
    table,
    method: method?.key === "btree" ? undefined : method,
    key: readKey(cursor),
    storing: [],
    options: new Map(),
    extras: [],
  };
  while (!cursor.done) {
    if (cursor.accept("STORING", "INCLUDE")) index.storing = readNames(cursor);
    else if (cursor.accept("WHERE")) index.where = readText(cursor.until(...CLAUSES));
    else if (cursor.accept("INTERLEAVE IN")) index.parent = readName(cursor);
    else if (cursor.accept("OPTIONS", "WITH")) index.options = readOptions(cursor);
    else if (!cursor.accept(","))
      index.extras = [...index.extras, readText(cursor.clause(...CLAUSES))];
  }
  return index;
}

/** A PostgreSQL index is created by its bare name, and then lives in its table's schema. */
function inSchemaOf(table: Name, index: Name): Name {
  if (!table.text.includes(".") || index.text.includes(".")) return index;
  return nameOf(
    `${table.text.split(".")[0]}.${index.text}`,
    `${table.sql.split(".")[0]}.${index.sql}`,
  );
}

/** Reads what follows `ALTER … INDEX`. */
export function readAlterIndex(cursor: Cursor): Change {
  const name = readName(cursor);
  const alter = (update: (old: Index) => Partial<Index>): Change => ({
    action: "alter",
    kind: "INDEX",
    name,
    update: (old: Index) => ({ ...old, ...update(old) }),
  });
  if (cursor.accept("SET OPTIONS")) {
    const options = readOptions(cursor);
    return alter((old) => ({ options: mergeOptions(old.options, options) }));
  }
  const verb = cursor.accept("ADD", "DROP");
  const stored = cursor.accept("STORED COLUMN", "INCLUDE COLUMN");
  if (!verb || !(stored || cursor.accept("COLUMN"))) throw new NotUnderstood();
  const column = readName(cursor);
  if (verb === "ADD") {
    return alter((old) =>
      stored
        ? { storing: [...old.storing, column] }
        : { key: [...old.key, { column, descending: false }] },
    );
  }
  return alter((old) => ({
    storing: old.storing.filter(({ key }) => key !== column.key),
    key: old.key.filter((part) => stored || part.column.key !== column.key),
  }));
}
