import { dirname, resolve } from "node:path";
import { messageOf, SpanshiftError } from "../base/errors.js";
import type { Emit } from "../base/types.js";
import { didYouMean } from "../base/words.js";
import { nameOf } from "../schema/parse/text.js";
import { inCreationOrder } from "../schema/references.js";
import type { Schema } from "../schema/schema.js";
import type { Connection } from "../spanner/connection.js";
import type { RowOptions } from "./options.js";
import { bucketFiles } from "./sources/buckets.js";
import { CsvSource } from "./sources/csv.js";
import { type DataFile, localFiles, stemOf } from "./sources/files.js";
import { JsonLinesSource } from "./sources/jsonl.js";
import { csvFilesIn, readManifest } from "./sources/named-files.js";
import { Target } from "./target.js";
import { inLoadOrder } from "./write/cycles.js";
import type { Job } from "./write/resumption.js";

/** Which files go to which tables. With none of it, each `<table>.csv` in `cwd` does. */
export interface Selection {
  /** Paths or patterns, local or `gs://`. */
  files?: readonly string[];
  /** The table for all files, instead of the one that each file's name says. */
  table?: string;
  /** The field of each JSON line that names its table. */
  tableField?: string;
  /** A JSON list of `{ "table_name", "file_patterns" }`. */
  manifest?: string;
}

export interface FileJob extends Job {
  readonly file: DataFile;
}

function isJsonLines(file: DataFile, { format }: RowOptions): boolean {
  return format ? format === "jsonl" : /\.(jsonl|ndjson|json)(\.gz)?$/i.test(file.baseName);
}

export function fileJob(file: DataFile, target: Target, options: RowOptions, emit: Emit): FileJob {
  const source = isJsonLines(file, options)
    ? new JsonLinesSource(file, options.encoding)
    : new CsvSource(file, options, emit);
  return { file, source, target, options, version: file.version };
}

export async function findFiles(
  pattern: string,
  folders: readonly string[],
  connection: Connection,
): Promise<DataFile[]> {
  const [folder = ".", ...others] = folders;
  if (pattern === "-")
    throw new SpanshiftError(
      "usage",
      "Standard input cannot be loaded, since a resumed load reads its file again",
      { hint: "Save it to a file first." },
    );
  try {
    const files = pattern.startsWith("gs://")
      ? await bucketFiles(pattern, resolve("."), connection)
      : localFiles(pattern, folder, connection.signal);
    if (files.length > 0) return files;
    throw new SpanshiftError("usage", `No file matches ${pattern}`);
  } catch (error) {
    if (others.length > 0 && !pattern.startsWith("gs://"))
      return findFiles(pattern, others, connection);
    throw error;
  }
}

/** The jobs of a `load`, with parents and referenced tables before the tables that need them. */
export async function planJobs(
  options: Selection & RowOptions,
  cwd: string,
  schema: Schema,
  connection: Connection,
): Promise<FileJob[]> {
  const { files = [], table, tableField, manifest } = options;
  const { emit } = connection;
  if (
    Number(Boolean(table)) + Number(Boolean(tableField)) + Number(Boolean(manifest)) > 1 ||
    (manifest && files.length > 0)
  ) {
    throw new SpanshiftError(
      "usage",
      "Give only one of --table, --table-field and --manifest, and no files with a manifest",
    );
  }
  if ((table || tableField) && files.length === 0)
    throw new SpanshiftError("usage", "Name the files to load");
  const named = manifest
    ? readManifest(resolve(cwd, manifest))
    : files.length > 0
      ? files.map((pattern) => ({ pattern, table }))
      : csvFilesIn(cwd, schema, emit);
  const folders = manifest ? [dirname(resolve(cwd, manifest)), cwd] : [cwd];

  const jobs: FileJob[] = [];
  for (const entry of named) {
    for (const file of await findFiles(entry.pattern, folders, connection)) {
      if (tableField) jobs.push(...(await routedJobs(file, tableField, schema, options)));
      else
        jobs.push(
          fileJob(
            file,
            entry.table ? new Target(schema, entry.table) : targetNamedBy(file, schema),
            options,
            emit,
          ),
        );
    }
  }
  const unique = [
    ...new Map(jobs.map((job) => [`${job.file.name} ${job.target.name}`, job])).values(),
  ];
  for (const name of [...(options.commitTimestamp ?? []), ...Object.keys(options.map ?? {})]) {
    if (
      unique.length === 0 ||
      options.transform ||
      unique.some(({ target }) => target.column(name))
    )
      continue;
    throw new SpanshiftError(
      "usage",
      `No table of this load has a column "${name}".${didYouMean(
        name,
        unique.flatMap(({ target }) => target.columnNames),
      )}`,
    );
  }
  const tables = new Set(unique.map(({ target }) => target.table));
  const order = inLoadOrder(
    inCreationOrder(schema.all("TABLE")).filter((some) => tables.has(some)),
    schema,
  );
  return order.flatMap((some, index) => {
    const loadedBefore = order.slice(0, index);
    return unique.flatMap((job) => (job.target.table === some ? { ...job, loadedBefore } : []));
  });
}

function targetNamedBy(file: DataFile, schema: Schema): Target {
  try {
    return new Target(schema, stemOf(file).replace(/(\.rejects)+$/, ""));
  } catch (error) {
    throw new SpanshiftError("usage", `${file.name}: ${messageOf(error)}`, {
      hint: "Name the table with --table.",
    });
  }
}

/** One job for each table that the file names, so that tables can go in their order whatever that of the lines. */
async function routedJobs(
  file: DataFile,
  field: string,
  schema: Schema,
  options: RowOptions,
): Promise<FileJob[]> {
  if (!isJsonLines(file, options))
    throw new SpanshiftError("usage", `--table-field is for JSON Lines, which ${file.name} is not`);
  const tableOf = (value: unknown): string | undefined =>
    typeof value === "string" ? schema.get("TABLE", nameOf(value))?.name.text : undefined;
  const problemWith = (value: unknown): string | undefined =>
    tableOf(value)
      ? undefined
      : value === undefined
        ? `the line has no field "${field}" to name its table`
        : `the database has no table ${JSON.stringify(value)}`;
  const names = new Set<string | undefined>();
  const note = (value: unknown): boolean => Boolean(names.add(tableOf(value))) && false;
  for await (const _ of new JsonLinesSource(file, options.encoding, {
    field,
    takes: note,
    problemWith,
  }).read());
  const tables = inCreationOrder(schema.all("TABLE"))
    .map(({ name }) => name.text)
    .filter((name) => names.has(name));
  if (tables.length === 0 && names.size > 0)
    throw new SpanshiftError(
      "invalid_data",
      `No line of ${file.name} names a table in a field "${field}"`,
    );
  return tables.map((table, index) => {
    // The lines that name no table are the first job's to report.
    const takes = (value: unknown): boolean => (tableOf(value) ?? (index === 0 && table)) === table;
    const target = new Target(schema, table);
    const map =
      options.map &&
      Object.fromEntries(Object.entries(options.map).filter(([column]) => target.column(column)));
    const source = new JsonLinesSource(file, options.encoding, { field, takes, problemWith });
    return { file, source, target, options: { ...options, map }, version: file.version };
  });
}
