// The files of a load that has none on its command line.
import { readdirSync } from "node:fs";
import { messageOf, SpanshiftError } from "../../base/errors.js";
import { readTextFile } from "../../base/text-file.js";
import type { Emit } from "../../base/types.js";
import { displayPath } from "../../base/words.js";
import { nameOf } from "../../schema/parse/text.js";
import type { Schema } from "../../schema/schema.js";
import { isRejectsFile } from "./files.js";

export function csvFilesIn(
  folder: string,
  schema: Schema,
  emit: Emit,
): { pattern: string; table: string }[] {
  const names = readdirSync(folder)
    .filter((name) => /\.csv(\.gz)?$/i.test(name) && !isRejectsFile(name))
    .sort();
  const entries = names.flatMap((pattern) => {
    const table = pattern.replace(/\.csv(\.gz)?$/i, "");
    if (schema.get("TABLE", nameOf(table))) return { pattern, table };
    emit({
      type: "warning",
      message: `${pattern} is not loaded, because the database has no table of that name.`,
    });
    return [];
  });
  if (entries.length > 0) return entries;
  throw new SpanshiftError(
    "usage",
    `There is no <table>.csv in ${displayPath(folder) === "." ? "this folder" : displayPath(folder)}`,
    {
      hint: "Name the files to load, or pass --manifest.",
    },
  );
}

export function readManifest(path: string): { pattern: string; table: string }[] {
  const invalid = (reason: string): SpanshiftError =>
    new SpanshiftError("usage", `${displayPath(path)} is not a manifest: ${reason}`, {
      hint: 'It looks like [{ "table_name": "Users", "file_patterns": ["users-*.csv"] }].',
    });
  const text = readTextFile(path, "usage");
  let entries: unknown;
  try {
    entries = JSON.parse(text);
  } catch (error) {
    throw invalid(messageOf(error));
  }
  if (!Array.isArray(entries) || entries.length === 0) throw invalid("it must be a list of tables");
  return entries.flatMap((entry, index) => {
    const { table_name: table, file_patterns: patterns } = entry ?? {};
    const valid =
      typeof table === "string" &&
      Array.isArray(patterns) &&
      patterns.length > 0 &&
      patterns.every((pattern) => typeof pattern === "string");
    if (!valid) throw invalid(`entry ${index + 1} needs a table_name and a list of file_patterns`);
    return patterns.map((pattern) => ({ pattern, table }));
  });
}
