import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { PassThrough } from "node:stream";
import { median, printTable, seconds } from "./measure.js";
import { type Bench, CLI, freshDatabase, projectFolder, SPANSHIFT } from "./workload.js";

export async function watch(bench: Bench) {
  const folder = projectFolder(bench, SPANSHIFT, 50);
  const db = await freshDatabase(bench, folder);
  const [node, main] = CLI;
  const env = { ...process.env, ...bench.env, SPANNER_EMULATOR_HOST: bench.host };
  const child = spawn(node, [main, "reset", "--watch", "--yes"], { cwd: folder, env });
  const output = new PassThrough();
  child.stdout.pipe(output);
  child.stderr.pipe(output);
  const lines = createInterface(output)[Symbol.asyncIterator]();
  const ready = async () => {
    for (;;) {
      const { done, value } = await lines.next();
      if (done || value.startsWith("Error")) throw new Error(`The watch failed: ${value}`);
      if (value.includes("Ready in")) return;
    }
  };
  const samples = [];
  try {
    await ready();
    while (samples.length < bench.runs * 3) {
      const began = performance.now();
      appendFileSync(join(folder, "migrations/50_change.ts"), "// saved\n");
      await ready();
      samples.push({ seconds: (performance.now() - began) / 1000 });
    }
  } finally {
    if (child.kill()) await once(child, "exit");
    await db.drop();
  }
  printTable(
    `\`reset --watch\` with 50 migrations (median of ${samples.length})`,
    ["Case", "Time"],
    [["From a save to ready", seconds(median(samples))]],
  );
}
