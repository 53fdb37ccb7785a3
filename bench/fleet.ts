import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { TestDb } from "../test/support/database.js";
import { SpannerProxy } from "../test/support/proxy.js";
import { inTurns, measure, megabytes, printTable, ratio, seconds, writeFiles } from "./measure.js";
import { type Bench, CLI, projectFolder, SPANSHIFT } from "./workload.js";

export async function fleet(bench: Bench) {
  const folder = projectFolder(bench, SPANSHIFT, 20);
  const proxy = await new SpannerProxy(bench.host).listen();
  proxy.rule = async ({ method }, forward) => {
    const replies = await forward();
    if (method === "UpdateDatabaseDdl") await sleep(1000);
    return replies;
  };
  const trial = (count: number) => async () => {
    const instance = new TestDb(bench.host, `b${randomBytes(6).toString("hex")}`);
    const ids = Array.from({ length: count }, (_, index) => `tenant-${index}`);
    await instance.createDatabases(ids);
    writeFiles(folder, {
      "spanshift.toml": `[environments.default]\nproject_id = "test"\ninstance_id = "${instance.instanceId}"\ndatabase_id = "${count > 1 ? "tenant-*" : ids[0]}"\n`,
    });
    const env = { ...bench.env, SPANNER_EMULATOR_HOST: proxy.host };
    return measure([...CLI, "upgrade", "--yes"], folder, env).finally(() => instance.drop());
  };
  const counts = [1, 50];
  const samples = await inTurns(bench.runs, counts.map(trial)).finally(() => proxy.close());
  printTable(
    `20 migrations to fresh databases, with 1 s added to each DDL operation (median of ${bench.runs})`,
    ["Databases", "Time", "Against one", "Peak memory"],
    samples.map((sample, index) => [
      counts[index],
      seconds(sample),
      ratio(sample, samples[0]),
      megabytes(sample),
    ]),
  );
}
