import { InvalidArgumentError } from "commander";
import { SpanshiftError } from "../../base/errors.js";
import type { Preflight } from "../../index.js";
import { type CommandSpec, flag } from "../command.js";
import type { Output } from "../output.js";
import { exitCodeOf, printRun } from "../results.js";

export const BATCH_FLAG = flag("--no-batch", "give each migration DDL operations of its own");

export const RUN_FLAGS = [
  flag("--allow-out-of-order", "go ahead although a pending migration lies behind an applied one"),
  BATCH_FLAG,
];

export const DESTRUCTIVE_FLAG = flag(
  "--allow-destructive",
  "drop tables, columns or rows although the environment is protected",
);

export const upgrade: CommandSpec<{ format?: string }> = {
  usage: "upgrade [target]",
  summary: "apply pending migrations, or continue an interrupted run",
  reach: "changes",
  options: [
    flag("--preflight", "first look for rows that would make the DDL fail; exit with 3 on any"),
    flag(
      "--preflight-timeout <seconds>",
      "the time for each check: 60 by default, 0 for no limit",
    ).argParser(seconds),
    flag("--format <format>", "markdown prints a dry run as a pull-request comment").choices([
      "text",
      "json",
      "markdown",
    ]),
    ...RUN_FLAGS,
    DESTRUCTIVE_FLAG,
  ],
  examples: [
    ["upgrade --dry-run", "print every statement that would run"],
    ["upgrade --env production --dry-run --preflight", "see whether the rows there allow it"],
    ["upgrade --env production --yes", "apply all, as in a pipeline"],
    ["upgrade 20260225_143012", "apply up to and including one revision"],
  ],
  async run({ api, args: [target], options, output }) {
    chooseFormat(options, output);
    const result = await api.upgrade({ ...options, target }).catch(async (error: unknown) => {
      if (error instanceof SpanshiftError && error.code === "preflight_failed")
        await showPreflight(error.details.preflight as Preflight, output);
      throw error;
    });
    if (options.format === "markdown") {
      const { renderComment } = await import("../markdown/comment.js");
      output.result(result, () => renderComment(result));
      return exitCodeOf(result);
    }
    const exitCode = printRun(result, output);
    // A real run has shown it with the plan.
    if (result.preflight && result.dryRun && result.migrations.length > 0)
      await showPreflight(result.preflight, output);
    return exitCode;
  },
};

function seconds(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text))
    throw new InvalidArgumentError("It must be a number of seconds.");
  return Number(text);
}

function chooseFormat(
  { format, dryRun }: { format?: string; dryRun?: boolean },
  output: Output,
): void {
  if (format && format !== "json" && output.flags.json)
    throw new SpanshiftError("usage", `Give --json or --format ${format}, not both`);
  if (format === "markdown" && !dryRun) {
    throw new SpanshiftError("usage", "--format markdown prints a plan, so it needs --dry-run", {
      hint: "Nothing was changed.",
    });
  }
  if (format === "json") output.flags = { ...output.flags, json: true };
  if (format === "json" || format === "markdown") output.reserveStdout();
}

async function showPreflight(preflight: Preflight, output: Output): Promise<void> {
  const { printPreflight } = await import("../preflight.js");
  printPreflight(preflight, output, { brief: output.flags.quiet });
}
