import { inTurns, measure, megabytes, printTable, ratio, seconds, writeFiles } from "./measure.js";
import { type Bench, CLI, IMPORT, projectFolder, SPANSHIFT } from "./workload.js";

/** 1,000 tables, each with a default, a check, a foreign key and an index. In the second, every tenth has changed. */
function schemaFiles() {
  const schema = (changed: boolean) =>
    Array.from({ length: 1000 }, (_, number) => {
      const [table, differs] = [`Table${number}`, changed && number % 10 === 0];
      return `CREATE TABLE ${table} (
  Id STRING(36) NOT NULL,
  Other STRING(36),
  Name STRING(${differs ? 200 : 100}),
  Total NUMERIC DEFAULT (0),${differs ? "\n  Note STRING(MAX)," : ""}
  CreatedAt TIMESTAMP NOT NULL,
  CONSTRAINT ${table}Total CHECK (Total >= ${differs ? 1 : 0}),
  CONSTRAINT ${table}Other FOREIGN KEY (Other) REFERENCES Table${number >> 1} (Id),
) PRIMARY KEY (Id);
CREATE INDEX ${table}ByName ON ${table} (Name);\n`;
    }).join("");
  return { "a.sql": schema(false), "b.sql": schema(true) };
}

export async function offline(bench: Bench) {
  const [few, thousand, tenThousand] = [20, 1000, 10_000].map((count) =>
    projectFolder(bench, SPANSHIFT, count, count / 4),
  );
  writeFiles(few, schemaFiles());
  const run =
    (folder, ...args) =>
    () =>
      measure([...CLI, ...args], folder, bench.env);
  const trials = {
    Import: () => measure(IMPORT, few, bench.env),
    "`--help`": run(few, "--help"),
    "`new`, after 20 or so migrations": run(few, "new", "next"),
    "`check`, 1,000 migrations": run(thousand, "check"),
    "`check`, 10,000 migrations": run(tenThousand, "check"),
    "`diff`, two files of 1,000 tables": run(few, "diff", "a.sql", "b.sql"),
  };
  const samples = await inTurns(bench.runs * 3, Object.values(trials));
  const rows = Object.keys(trials).map((name, index) => [
    name,
    seconds(samples[index]),
    ratio(samples[index], samples[0]),
    megabytes(samples[index]),
  ]);
  printTable(
    `Offline commands (median of ${bench.runs * 3})`,
    ["Command", "Time", "Against import", "Peak memory"],
    rows,
  );
}
