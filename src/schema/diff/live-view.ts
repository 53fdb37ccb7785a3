// A database does not give its schema back as it was written. These make the two comparable.
import { codeTokens } from "../../sql/lexer.js";
import { columnOf, type Other, type SchemaObject, type Text } from "../model.js";
import { nameOf } from "../parse/text.js";
import type { Schema } from "../schema.js";
import { sourcesOf } from "../usage.js";

/** Removes what the emulator leaves out of its schema, so that it is not taken for a difference. */
export function limitToEmulator(schema: Schema): void {
  for (const object of schema.objects()) {
    const seen = asEmulatorShows(object, schema);
    if (seen) schema.put(seen);
    else schema.remove(object);
  }
}

function asEmulatorShows(object: SchemaObject, schema: Schema): SchemaObject | undefined {
  switch (object.kind) {
    case "ROLE":
    case "GRANT":
      return undefined;
    case "TABLE": {
      const columns = object.columns.map((column) => ({
        ...column,
        hidden: false,
        type: { ...column.type, vectorLength: undefined },
      }));
      return { ...object, columns, synonym: undefined };
    }
    case "INDEX":
      if (object.flavour === "SEARCH INDEX")
        return { ...object, extras: [], options: new Map(), parent: undefined, where: undefined };
      return { ...object, where: undefined };
    case "VIEW":
      return schema.dialect === "googlesql"
        ? object
        : { ...object, body: { ...object.body, key: gistOf(object, schema) } };
    default:
      return object;
  }
}

/** The emulator rewrites a PostgreSQL query beyond recognition, but for what it reads and its strings. */
function gistOf(view: Other, schema: Schema): string {
  const { mentions, sql } = view.body;
  const columnsRead = (source: string, seen: readonly string[]): string[] => {
    const inner = !seen.includes(source) && schema.get("VIEW", nameOf(source));
    if (inner)
      return [...sourcesOf(inner, schema).keys()].flatMap((name) =>
        columnsRead(name, [...seen, source]),
      );
    return schema.get("TABLE", nameOf(source))?.columns.map(({ name }) => name.key) ?? [];
  };
  const sources = [...sourcesOf(view, schema).keys()];
  const columns = sources
    .flatMap((source) => columnsRead(source, []))
    .filter((key) => mentions.has(key) || mentions.has("*"));
  const strings = [...codeTokens(sql, "postgresql")].filter(
    ({ type, text }) =>
      type === "string" &&
      !/^'(-?[\d.]+'$|\d{4}-)/.test(text) &&
      !/^'(year|month|day|hour|dow|epoch)'$/i.test(text),
  );
  return [...new Set([...sources, ...columns, ...strings.map(({ text }) => text)])].sort().join();
}

/**
 * Spanner stores a PostgreSQL expression rewritten, in too many ways to follow. So each is known by
 * its columns, its literals and its arithmetic and ordering operators.
 */
export function allowForRewriting(schema: Schema): void {
  for (const table of schema.dialect === "postgresql" ? schema.all("TABLE") : []) {
    const loose = (text: Text): Text => {
      const atoms = text.key.match(/'[^']*'|[\w.]+|<>|[<>]=?|[-+*/]/g) ?? [];
      const kept = atoms.filter(
        (atom) => columnOf(table, nameOf(atom)) || (/^['\d<>+*/-]/.test(atom) && atom !== "<>"),
      );
      const plain = kept.map((atom) =>
        atom
          .replace(/^('\d{4}-\d\d-\d\d).*/, "$1")
          .replace(/^'(year|month|day|hour|dow|epoch)'$/i, ""),
      );
      return {
        sql: text.sql,
        mentions: text.mentions,
        key: [...new Set(plain.filter(Boolean))].sort().join() || text.key,
      };
    };
    schema.put({
      ...table,
      constraints: table.constraints.map((part) =>
        part.kind === "check" ? { ...part, expression: loose(part.expression) } : part,
      ),
      columns: table.columns.map(({ generated, ...column }) => ({
        ...column,
        default: column.default && loose(column.default),
        generated: generated && { ...generated, expression: loose(generated.expression) },
      })),
    });
  }
}
