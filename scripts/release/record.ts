// Records what a built release stores and offers, in test/released/<its version>/:
//   npx jiti scripts/release/record.ts <the release's folder> && npm run format
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, posix, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { outcomeOf, store } from "../../test/released/stored.js";
import { offlineSurface, sessionSurface } from "../../test/released/surface.js";
import { Workspace } from "../../test/released/workspace.js";
import { SpannerProxy, silence } from "../../test/support/proxy.js";
import { type Scenario, scenarios } from "./scenarios.js";

if (!process.argv[2]) throw new Error("Name the folder of a built release");
process.env.METADATA_SERVER_DETECTION = "none";
process.env.SPANNER_DISABLE_BUILTIN_METRICS = "true";
const build = resolve(process.argv[2]);
const { version } = JSON.parse(readFileSync(join(build, "package.json"), "utf8"));
const api = await import(pathToFileURL(join(build, "dist/index.js")).href);
const emulator = await api.startEmulator({ port: 0 });
let finished = false;
emulator.stopped.then(() => {
  if (!finished) throw new Error("The emulator has crashed");
});

function save(name: string, lines: readonly string[]): void {
  const folder = join("test/released", version);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, name), `${lines.join("\n")}\n`);
  console.log(join(folder, name));
}

async function inWorkspace<T>(
  dialect: string,
  work: (workspace: Workspace) => Promise<T>,
): Promise<T> {
  const workspace = new Workspace(build, emulator.host, dialect);
  try {
    return await work(workspace);
  } finally {
    await workspace.dispose();
  }
}

/** The declarations that index.d.ts leads to, without their comments. */
function declarations(): string[] {
  const paths = new Set(["index.d.ts"]);
  const parts: string[] = [];
  for (const path of paths) {
    const text = readFileSync(join(build, "dist", path), "utf8");
    for (const [, stem] of text.matchAll(/"(\.[^"]*)\.js"/g))
      paths.add(posix.join(posix.dirname(path), `${stem}.d.ts`));
    parts.push(`// file: ${path}`, text.replace(/^ *\/\*\*[\s\S]*?\*\/\s/gm, "").trimEnd());
  }
  return parts;
}

async function prepare(workspace: Workspace, { files, before }: Scenario): Promise<void> {
  await workspace.write(files).db.create();
  for (const command of before) await workspace.ok(command);
}

async function interrupt(workspace: Workspace, { name, command, killAt }: Scenario): Promise<void> {
  if (!killAt) return;
  const proxy = await new SpannerProxy(emulator.host).listen();
  proxy.rule = (call, forward) => {
    if (!killAt(call, proxy.calls.slice(0, -1))) return forward();
    workspace.child?.kill("SIGKILL");
    return silence();
  };
  const { code, stderr } = await workspace.run(command, proxy.host);
  proxy.close();
  if (code !== "SIGKILL") throw new Error(`${name} ended before it could be killed\n${stderr}`);
}

async function fixture(scenario: Scenario, dialect: string): Promise<string> {
  const { command, commented = [] } = scenario;
  const stored = await inWorkspace(dialect, async (workspace) => {
    await prepare(workspace, scenario);
    await interrupt(workspace, scenario);
    return store(workspace.db);
  });
  const outcome = await inWorkspace(dialect, async (workspace) => {
    await prepare(workspace, scenario);
    await workspace.ok(command);
    return outcomeOf(workspace.db);
  });
  const files = { ...scenario.files };
  for (const path of commented) files[path] += path.endsWith(".sql") ? "-- noted\n" : "// noted\n";
  const anonymous = (key: string, value: unknown): unknown =>
    key === "actor" || key === "locked_by" ? String(value).replace(/^\S+/, "user@host") : value;
  return JSON.stringify({ dialect, command, files, stored, outcome }, anonymous);
}

try {
  save("exports.txt", Object.keys(api));
  save("types.txt", declarations());
  save("commands.txt", await inWorkspace("googlesql", offlineSurface));
  save("json.txt", await inWorkspace("googlesql", sessionSurface));
  for (const dialect of ["googlesql", "postgresql"]) {
    for (const scenario of scenarios(dialect))
      save(`${dialect}-${scenario.name}.json`, [await fixture(scenario, dialect)]);
  }
} finally {
  finished = true;
  await emulator.stop();
}
// Google's clients keep their connections open.
process.exit(0);
