import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, parse } from "node:path";
import { SpanshiftError, systemCode } from "../base/errors.js";
import { describeFileError } from "../base/text-file.js";
import { displayPath } from "../base/words.js";
import { ModuleImporter } from "./import-module.js";
import type { Migration } from "./migration.js";
import { readModuleFile } from "./module-file.js";
import { asNumbered, linkNumbered, type NumberedFile } from "./numbered.js";
import { hasHeader, headedSqlMigration, readSqlSource } from "./sql-file.js";
import { LEFT_ALONE, unreadWarnings } from "./unread.js";

/** What a migrations folder holds, in no order and not yet checked as a chain. */
export interface Discovery {
  readonly migrations: readonly Migration[];
  readonly pythonFiles: readonly string[];
  /** Files that look like migrations and cannot run. */
  readonly problems: readonly string[];
  /** Files that are knowingly not run. */
  readonly warnings: readonly string[];
}

const MODULE = /\.m?[jt]s$/i;
const NEAR_MISS = /^(\d|V\d+__)(?:[^.]*|.*\.(c[jt]s|[jt]sx|ddl|dml|[a-z]+sql|sql\.txt|ts\.txt))$/i;
const REPEATABLE = /^R__.*\.sql$/i;
const FLYWAY_CALLBACK = /^(before|after)[A-Z]\w*\.sql$/;

export async function discover(folder: string): Promise<Discovery> {
  const migrations: Migration[] = [];
  const numbered: NumberedFile[] = [];
  const problems: string[] = [];
  const warnings: string[] = [];
  const importer = new ModuleImporter();
  const { files, subfolders } = list(folder);
  const names = files.filter((name) => !LEFT_ALONE.test(name));
  const skipped: string[] = [];

  const readSql = (file: string): void => {
    const source = readSqlSource(file);
    const byNumber = hasHeader(source) ? undefined : asNumbered(source);
    if (byNumber) numbered.push(byNumber);
    else if (hasHeader(source) || source.header.has("revision"))
      migrations.push(headedSqlMigration(source));
    else {
      problems.push(
        `${displayPath(file)} has neither a "-- revision:" header nor a number in its name. ` +
          'If it is no migration, start its name with "_".',
      );
    }
  };

  for (const name of names) {
    const file = join(folder, name);
    try {
      if (MODULE.test(name)) migrations.push(await readModuleFile(file, importer));
      else if (REPEATABLE.test(name) || FLYWAY_CALLBACK.test(name)) {
        const what = REPEATABLE.test(name) ? "repeatable migration" : "Flyway callback";
        warnings.push(
          `${displayPath(file)} is a ${what}, which spanshift does not run. ` +
            'Put its changes into ordinary migrations, and start its name with "_".',
        );
      } else if (/\.sql$/i.test(name)) readSql(file);
      else if (NEAR_MISS.test(name)) {
        problems.push(
          `${displayPath(file)} would not run: migrations end in .ts, .mts, .js, .mjs or .sql.`,
        );
      } else skipped.push(name);
    } catch (error) {
      if (!(error instanceof SpanshiftError)) throw error;
      problems.push(error.hint ? `${error.message}. ${error.hint}` : error.message);
    }
  }

  // Flyway reads subfolders, so its users would not expect these to be left alone.
  if (numbered.some(({ tool }) => tool === "flyway")) {
    const nested = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((path) =>
      /^[^_.].*[/\\]V\d[^/\\]*\.sql$/.test(path),
    );
    for (const path of nested)
      problems.push(
        `${displayPath(join(folder, path))} would not run: move it out of its subfolder, or start that folder's name with "_".`,
      );
  }

  const linked = linkNumbered(numbered, {
    problem: (text) => problems.push(text),
    warning: (text) => warnings.push(text),
  });
  const pythonFiles = findPythonFiles(folder, names);
  // Anything that stops the command already says what would not run.
  if (problems.length + pythonFiles.length === 0) {
    const read = names.filter((name) => MODULE.test(name) || /\.sql$/i.test(name));
    warnings.push(...unreadWarnings(folder, { read, skipped, subfolders }));
  }
  return {
    migrations: [...linked, ...migrations],
    pythonFiles,
    problems,
    warnings,
  };
}

/** Migrations of spanshift for Python that have no TypeScript twin yet. */
export function findPythonFiles(folder: string, names = list(folder).files): string[] {
  const python = names.filter((name) => /^[^_.].*\.py$/.test(name));
  const twins =
    python.length > 0 ? names.filter((name) => MODULE.test(name) || name.endsWith(".sql")) : [];
  const stems = new Set(twins.map((name) => parse(name).name));
  return python
    .filter((name) => !stems.has(parse(name).name))
    .map((name) => join(folder, name))
    .filter((file) => readFileSync(file, "latin1").includes("down_revision"));
}

function list(folder: string): { files: string[]; subfolders: string[] } {
  try {
    const files: string[] = [];
    const subfolders: string[] = [];
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const target = entry.isSymbolicLink()
        ? statSync(join(folder, entry.name), { throwIfNoEntry: false })
        : entry;
      if (target?.isDirectory()) subfolders.push(entry.name);
      else if (entry.isFile() || entry.isSymbolicLink()) files.push(entry.name);
    }
    return { files: files.sort(), subfolders: subfolders.sort() };
  } catch (error) {
    const reason = systemCode(error) === "ENOTDIR" ? "is a file" : describeFileError(error);
    throw new SpanshiftError("config", `The migrations folder ${displayPath(folder)} ${reason}`, {
      hint: "Check migrations_dir in spanshift.toml, or create the folder with `spanshift init`.",
    });
  }
}
