import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, status, upgrade } from "../../dist/index.js";
import { ddl, failure, Project, ROOT, scripted } from "../support/project.js";
import { withEmulator } from "../support/spanner.js";

function compile(project: Project, flags: string) {
  const sources = project.files().map((name) => `migrations/${name}`);
  const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
  const args = [tsc, ...sources, "--noCheck", "--outDir", "dist", ...flags.split(" ")];
  execFileSync(process.execPath, args, { cwd: project.dir });
  return { ...project.options, migrationsDir: "dist" };
}

const PLAIN = `import type { MigrationContext } from "spanshift";
export const revision: string = "1";
export const downRevision = null;
export const TABLE = "t" as const;
const CREATE = \`CREATE TABLE \${TABLE} (id INT64) PRIMARY KEY (id)\`;
export async function upgrade(ctx: MigrationContext): Promise<void> {
  await ctx.executeDdl([CREATE]);
  await ctx.executeDml("INSERT INTO t (id) VALUES (@id)", { id: -1 });
}
export const downgrade = async (ctx: MigrationContext) => ctx.executeDdl("DROP TABLE " + TABLE);
`;

withEmulator.each([
  "--module esnext --declaration --sourceMap --declarationMap",
  "--module commonjs --declaration --sourceMap",
  "--module commonjs --target es2016",
  "--module esnext --target es2016",
  "--module esnext",
])("the output of tsc %s", (flags) => {
  test("is the same plain migration, and a compiled copy of a script", async () => {
    const project = new Project().write("migrations/1.ts", PLAIN);
    project.ts("2", scripted(ddl("CREATE SCHEMA s")), undefined, "1");
    const compiled = compile(project, flags);
    await upgrade({ ...compiled, target: "1" });
    await upgrade(project.options);

    const { migrations } = await status(compiled);
    expect(migrations.map(({ state }) => state)).toEqual(["applied", "modified"]);
    const { message, hint } = await failure(upgrade(compiled));
    expect(message).toMatch(/applied from \S*2\.ts, and \S*2\.js is a compiled copy/);
    expect(hint).toMatch(/--migrations-dir \S*migrations\./);

    project.remove("migrations").edit("dist/1.js", "-1", "-2");
    const [edited, script] = (await status(compiled)).problems;
    expect(edited.advice).toContain("repair --accept 1");
    // With no source and no mark of a compiler, nothing tells it from a file that was edited.
    expect(script.advice.includes("--accept")).toBe(flags === "--module esnext");
  });
});

async function warningsFor(...paths: string[]) {
  const project = new Project();
  for (const path of paths) project.write(`migrations/${path}`, "-- nothing");
  const warnings: string[] = [];
  await check({ ...project.options, onEvent: ({ message }) => warnings.push(message) });
  return warnings;
}

test.each([
  "20260101_init/migration.sql",
  "init/up.sql",
  "app/2026/V1__init.sql",
  "old/0001_init.ts",
  "0001_init.go",
  "0001_init.sql.gz",
  "changelog.xml",
  "schema.ddl",
])("a warning names %s, which is not read", async (path) => {
  expect(await warningsFor(path)).toEqual([expect.stringContaining(`${path} was not read`)]);
});

test("helpers, data and what is set aside give no warning", async () => {
  const paths = ["lib/names.ts", "data/001.csv", "protos/0007.pb", "_old/1.sql", "README.md"];
  expect(await warningsFor(...paths, "1.js.map", "1.d.ts", "lib/1.test.ts")).toEqual([]);
});
