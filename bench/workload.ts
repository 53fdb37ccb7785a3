import { randomBytes } from "node:crypto";
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { TestDb } from "../test/support/database.js";
import type { Peer } from "../test/support/peers.js";
import { writeFiles } from "./measure.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
export const CLI = [process.execPath, join(ROOT, "dist/cli/main.js")];
export const IMPORT = [
  process.execPath,
  "-e",
  `require(${JSON.stringify(join(ROOT, "node_modules/@google-cloud/spanner"))})`,
];

export interface Bench {
  host: string;
  scratch: string;
  /** Keeps every language's client on the loopback interface. */
  env: Record<string, string>;
  runs: number;
}

/**
 * The statement of a migration and the one that undoes it. Of each three, one creates a table, one
 * indexes it and one adds a column. Past `tables`, they add and drop columns instead.
 */
function statementsOf(number: number, tables: number): [string, string] {
  const table = `Table${Math.ceil(number / 3)}`;
  const column = (on, name): [string, string] => [
    `ALTER TABLE ${on} ADD COLUMN ${name} STRING(MAX)`,
    `ALTER TABLE ${on} DROP COLUMN ${name}`,
  ];
  if (number > tables * 3) {
    const pair = Math.ceil((number - tables * 3) / 2);
    const statements = column(`Table${(pair % tables) + 1}`, `Extra${pair}`);
    return (number - tables * 3) % 2 ? statements : [statements[1], statements[0]];
  }
  if (number % 3 === 0) return column(table, "Note");
  if (number % 3 === 2)
    return [`CREATE INDEX ${table}ByName ON ${table} (Name)`, `DROP INDEX ${table}ByName`];
  return [
    `CREATE TABLE ${table} (Id STRING(36) NOT NULL, Name STRING(100), Total NUMERIC, CreatedAt TIMESTAMP NOT NULL) PRIMARY KEY (Id)`,
    `DROP TABLE ${table}`,
  ];
}

/** spanshift with TypeScript migrations, as `new` writes them. */
export const SPANSHIFT: Omit<Peer, "install"> = {
  title: "spanshift",
  files(number, { sql, undo }) {
    const call = (name, statement) =>
      `export async function ${name}(ctx: MigrationContext): Promise<void> {\n  await ctx.executeDdl([${JSON.stringify(statement)}]);\n}\n`;
    const facts = `export const revision = "${number}";\nexport const downRevision = ${number > 1 ? `"${number - 1}"` : null};\nexport const description = "change";\n`;
    return {
      [`${number}_change.ts`]: [
        'import type { MigrationContext } from "spanshift";\n',
        facts,
        call("upgrade", sql),
        call("downgrade", undo),
      ].join("\n"),
    };
  },
  command: () => [...CLI, "upgrade", "--yes"],
};

export function projectFolder(
  { scratch }: Bench,
  tool: Pick<Peer, "files">,
  count: number,
  tables = 67,
) {
  const folder = mkdtempSync(join(scratch, "project-"));
  for (let number = 1; number <= count; number++) {
    const [sql, undo] = statementsOf(number, tables);
    writeFiles(join(folder, "migrations"), tool.files(number, { sql, undo }));
  }
  return folder;
}

/** A new database, which the folder's spanshift.toml points at. */
export async function freshDatabase({ host }: Bench, folder: string, ...statements: string[]) {
  const db = await new TestDb(host, `b${randomBytes(6).toString("hex")}`).create(...statements);
  writeFiles(folder, {
    "spanshift.toml": `[environments.default]\nproject_id = "test"\ninstance_id = "${db.instanceId}"\ndatabase_id = "app"\n`,
  });
  return db;
}
