import { oneLine } from "../base/inert.js";
import type { PreflightFinding, PreflightOmission, PreflightPlace } from "../base/types.js";
import { abridge, indent, plural } from "../base/words.js";
import type { Preflight } from "../index.js";
import { label, location } from "../migrations/migration.js";
import type { Colours } from "./colours.js";
import type { Output } from "./output.js";

export const IMPACT_NAMES = {
  scan: "scan",
  backfill: "backfill",
  "data-loss": "data loss",
} as const;
const MORE_TIME = "--preflight-timeout allows more time.";

/** Findings come last, where a terminal leaves them in view. `brief` keeps only what may go wrong. */
export function printPreflight(
  preflight: Preflight,
  output: Output,
  { brief = false }: { brief?: boolean | undefined },
): void {
  const { findings, notChecked, impacts } = preflight;
  if (brief && findings.length + notChecked.length === 0) return;
  const { tint } = output;
  const costs = impacts.map(({ kind, message, ...place }) => {
    const colour = kind === "data-loss" ? tint.red : tint.yellow;
    return `${placeOf(place)} ${colour(IMPACT_NAMES[kind])}: ${oneLine(message)}`;
  });
  const paragraphs = [
    brief ? "" : costs.join("\n"),
    ...byStatement(notChecked).map((group) => renderOmissions(group, tint)),
    ...findings.map((finding) => renderFinding(finding, tint)),
    tint.bold(`Preflight: ${summarise(preflight)}.`),
  ];
  output.tell(`\n${paragraphs.filter(Boolean).join("\n\n")}`);
}

/** "1 problem, 2 checks passed, 1 not checked" */
export function summarise({ findings, passed, notChecked }: Preflight): string {
  if (findings.length + passed.length + notChecked.length === 0)
    return "no statement depends on the rows that are there";
  return [
    findings.length > 0 ? plural(findings.length, "problem") : "no problem found",
    passed.length > 0 && `${plural(passed.length, "check")} passed`,
    notChecked.length > 0 && `${notChecked.length} not checked`,
  ]
    .filter(Boolean)
    .join(", ");
}

export function placeOf({ file, line }: Pick<PreflightPlace, "file" | "line">): string {
  return location(file, line ?? undefined);
}

/** The samples of a finding, a line each. */
export function sampleLines({ samples, more, error }: PreflightFinding): string[] {
  const lines = samples.map(({ text, rows }) =>
    rows > 1 ? `${text}  (${plural(rows, "row")})` : text,
  );
  if (!more || lines.length === 0) return lines;
  return [...lines, error === null ? "and more" : "and perhaps more"];
}

/** What to call a finding's query, which cannot list rows that make it fail. */
export function queryTitle({ error }: PreflightFinding): string {
  return error === null ? "To list them all" : "This query fails until all such rows are mended";
}

function byStatement(omissions: readonly PreflightOmission[]): PreflightOmission[][] {
  const groups = new Map<string, PreflightOmission[]>();
  for (const omission of omissions) {
    const key = JSON.stringify([omission.file, omission.line, omission.statement]);
    groups.set(key, [...(groups.get(key) ?? []), omission]);
  }
  return [...groups.values()];
}

/** "Could not look for NULLs in Users.Email: the query failed." */
export function explainOmission({ subject, reason, cause }: PreflightOmission): string {
  const text = subject === null ? `Why: ${reason}` : `Could not look for ${subject}: ${reason}`;
  return `${text.replace(/\.$/, "")}.${cause === "timeout" ? ` ${MORE_TIME}` : ""}`;
}

function renderOmissions(group: readonly PreflightOmission[], tint: Colours): string {
  const [first] = group;
  if (!first) return "";
  return [
    `${placeOf(first)} ${tint.yellow("not checked")}`,
    indent(abridge(first.statement, 200)),
    ...group.flatMap((omission) => [
      indent(oneLine(explainOmission(omission))),
      ...(omission.query ? [renderQuery(omission.query)] : []),
    ]),
  ].join("\n");
}

function renderFinding(finding: PreflightFinding, tint: Colours): string {
  const { statement, subject, error, query, fix } = finding;
  const samples = sampleLines(finding);
  const body = [
    abridge(statement, 200),
    `Found ${oneLine(subject)}${samples.length > 0 ? ":" : "."}`,
    ...samples.map((line) => indent(line)),
    ...(error === null ? [] : [`Spanner: ${error}`]),
    `${queryTitle(finding)}:`,
  ];
  return [
    `${placeOf(finding)} ${tint.red("would fail")} in ${label(finding)}`,
    indent(body.join("\n")),
    renderQuery(query),
    indent(`Fix: ${oneLine(fix)}`),
  ].join("\n");
}

/** Only its first line is indented, since a later one may be inside a string. */
function renderQuery(query: string): string {
  return `    ${query};`;
}
