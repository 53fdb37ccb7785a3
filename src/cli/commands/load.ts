import { InvalidArgumentError } from "commander";
import { displayPath, grouped, plural } from "../../base/words.js";
import type { LoadOptions, LoadResult } from "../../index.js";
import { type CommandSpec, flag, repeated, wholeNumber } from "../command.js";
import { alignColumns, describeDatabase } from "../terminal.js";

function mapping(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, column, path] = /^([^=]+)=(.+)$/.exec(text) ?? [];
  if (!column || !path) throw new InvalidArgumentError("It must be column=path.to.field.");
  return { ...earlier, [column]: path };
}

export const load: CommandSpec<LoadOptions> = {
  usage: "load [files...]",
  summary: "load CSV, JSON Lines and JSON files into tables",
  reach: "changes",
  options: [
    flag("--table <name>", "the table, if the file is not named after it"),
    flag("--table-field <field>", "the field of each JSON line that names its table"),
    flag("--manifest <file>", "a JSON list of table_name and file_patterns"),
    flag("--mode <mode>", "insert by default").choices(["insert", "upsert", "update", "replace"]),
    flag(
      "--map <column=path>",
      "take a column from a nested field or another header; may be repeated",
    ).argParser(mapping),
    flag("--ignore-unknown", "leave out fields that are no column"),
    flag(
      "--commit-timestamp <column>",
      "fill a column with the commit timestamp; may be repeated",
    ).argParser(repeated),
    flag("--max-errors <count>", "set this many bad rows aside in a rejects file").argParser(
      wholeNumber,
    ),
    flag("--restart", "forget how far an unfinished load of these files got"),
    ...[
      flag("--format <format>", "if the file's name does not say").choices(["csv", "jsonl"]),
      flag("--encoding <name>", "such as windows-1252"),
      flag("--delimiter <character>", 'detected by default; "tab" for a tab'),
      flag("--null <text>", "what stands for NULL; an empty cell by default"),
      flag("--no-header", "the first row is data, in the table's order"),
      flag("--timezone <zone>", "of timestamps with no offset; UTC by default"),
      flag("--date-order <order>", "how to read 03/04/2025").choices(["dmy", "mdy"]),
      flag("--decimal <mark>", "how to read 1,234").choices([".", ","]),
      flag("--bytes <spelling>", "text in CSV and base64 in JSON by default").choices([
        "text",
        "base64",
        "hex",
      ]),
    ].map((option) => option.helpGroup("Reading:")),
    ...[
      flag("--max-rows-per-second <count>", "no cap by default").argParser(wholeNumber),
      flag("--priority <priority>", "low by default").choices(["low", "medium", "high"]),
      flag("--tag <tag>", "the request tag; spanshift-load by default"),
    ].map((option) => option.helpGroup("Writing:")),
  ],
  examples: [
    ["load", "each <table>.csv in this folder"],
    ["load export.csv.gz --table Users --dry-run", "validate every row, and write nothing"],
    [
      "load events.jsonl --map City=address.city --max-errors 100",
      "lift a nested field; set bad rows aside",
    ],
  ],
  async run({ api, args: files, options, output }) {
    // Commander gives --no-header the default of true, which here means "detect".
    const result = await api.load({
      ...options,
      files,
      header: options.header === false ? false : undefined,
    });
    for (const path of result.rejectsFiles)
      output.warn(
        `Bad rows are in ${displayPath(path)}, with their reasons. Fix them there, and load that file.`,
      );
    output[result.dryRun ? "result" : "summary"](result, () => render(result));
  },
};

function render({ files, rows, rejected, dryRun, database }: LoadResult): string {
  const lines = alignColumns(
    files.map((file) => [
      file.file,
      file.table,
      plural(file.rows, "row"),
      file.rejected > 0 ? `${file.rejected} rejected` : "",
    ]),
  );
  const bad = rejected > 0 ? `, and ${dryRun ? "reject" : "rejected"} ${grouped(rejected)}` : "";
  const total = dryRun
    ? `Dry run on ${describeDatabase(database)}: it would load ${plural(rows, "row")}${bad}. Keys and constraints were not checked.`
    : `Loaded ${plural(rows, "row")} into ${database.databaseId}${bad}.`;
  return [...lines, total].join("\n");
}
