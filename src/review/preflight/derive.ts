import { messageOf } from "../../base/errors.js";
import type { PreflightImpact, PreflightOmission, PreflightPlace } from "../../base/types.js";
import type { Change } from "../../schema/change.js";
import { columnOf, foreignKeysOf, type Name } from "../../schema/model.js";
import { parseDdl } from "../../schema/parse/statement.js";
import { Cursor } from "../../sql/cursor.js";
import type { Check } from "./check.js";
import { addedColumnChecks, alteredColumnChecks } from "./column-checks.js";
import { constraintChecks, parentChecks } from "./constraint-checks.js";
import type { Doubt, Forecast } from "./forecast.js";
import { ddlImpacts, type Impact, writeImpacts } from "./impacts.js";
import { indexChecks } from "./index-checks.js";
import type { PendingStep } from "./pending.js";

/** What is to be said of one step, before any query has run. */
export interface Derived {
  readonly place: PreflightPlace;
  readonly checks: Check[];
  /** Why it is not even known what the step would need checked. */
  readonly omissions: PreflightOmission[];
  readonly impacts: PreflightImpact[];
}

const UNDERSTOOD: readonly string[] = [
  "create",
  "drop",
  "alter",
  "add column",
  "drop column",
  "alter column",
  "add constraint",
  "drop constraint",
  "rename",
  "alter table",
];

/** Judges a step by what comes before it, then moves the forecast past it. */
export function derive(forecast: Forecast, step: PendingStep): Derived {
  const { place } = step;
  const where = `${place.revision}${place.line === null ? "" : ` (line ${place.line})`}`;
  const derived: Derived = { place, checks: [], omissions: [], impacts: [] };
  const omit = (doubt: Doubt): void => {
    derived.omissions.push({
      ...place,
      rule: null,
      table: null,
      subject: null,
      ...doubt,
      query: null,
    });
  };
  const note = (impacts: readonly Impact[]): void => {
    derived.impacts.push(...impacts.map((impact) => ({ ...place, ...impact })));
  };

  for (const write of step.writes) note(writeImpacts(step, write, forecast.write(write, where)));
  if (step.kind === "unread") {
    omit({ cause: "unread", reason: "only running the script would show what it does here" });
    const reason = `the script ${where} may change any table first`;
    forecast.doubtAll({ cause: "unread", reason });
  }
  if (step.kind !== "ddl") return derived;

  const giveUp = (reason: string): void => {
    omit({ cause: "unread", reason });
    for (const key of namesIn(step.sql, forecast))
      forecast.doubt(key, {
        cause: "unread",
        reason: `${where}, which is not understood, comes first`,
      });
  };
  const sent: Doubt | undefined = step.operation
    ? { cause: "running", reason: `an earlier run sent it, in operation ${step.operation}` }
    : undefined;
  try {
    for (const change of parseDdl(step.sql, forecast.dialect)) {
      if (!UNDERSTOOD.includes(change.action)) {
        giveUp("spanshift does not understand this statement");
        break;
      }
      if (isIdle(forecast, change)) continue;
      const lack = lackOf(forecast, change);
      if (lack && !sent) omit(lack);
      const checks = lack ? [] : checksOf(forecast, change);
      note(ddlImpacts(forecast, change, checks));
      forecast.apply(change, where);
      // A new table is empty, but what its foreign keys reference, which may be itself, need not be.
      if (change.action === "create" && change.object.kind === "TABLE") {
        const table = change.object;
        const more = foreignKeysOf(table).flatMap((key) => constraintChecks(forecast, table, key));
        note(ddlImpacts(forecast, { action: "unknown", sql: step.sql }, more));
        checks.push(...more);
      }
      // If the operation has swapped two names already, doing so again would mix the tables up.
      if (sent && change.action === "rename") {
        const reason = `${where} may or may not have renamed ${change.table.text} yet`;
        forecast.doubt(change.to.key, { cause: "running", reason });
      }
      derived.checks.push(...checks.map((check) => ({ ...check, search: sent ?? check.search })));
    }
  } catch (error) {
    giveUp(`spanshift does not understand this statement: ${messageOf(error)}`);
  }
  const cursor = new Cursor(step.sql, forecast.dialect);
  if (cursor.accept("ALTER PROTO BUNDLE") && cursor.contains("UPDATE ("))
    omit({ cause: "unread", reason: "rows may hold enum values that it removes" });
  return derived;
}

function checksOf(forecast: Forecast, change: Change): Check[] {
  const name = tableOf(change);
  const table = name && forecast.table(name);
  if (!table) return [];
  switch (change.action) {
    case "create":
      return change.object.kind === "INDEX" ? indexChecks(forecast, table, change.object) : [];
    case "add column":
      return addedColumnChecks(forecast, table, change.column);
    case "alter column": {
      const old = columnOf(table, change.name);
      return old ? alteredColumnChecks(forecast, table, old, change.update(old)) : [];
    }
    case "add constraint":
      return constraintChecks(forecast, table, change.constraint);
    case "alter table": {
      const { interleave } = change.update(table);
      const begins = interleave?.enforced && !table.interleave?.enforced;
      return begins ? parentChecks(forecast, table, interleave.parent) : [];
    }
    default:
      return [];
  }
}

/** The table whose rows a change may put a condition on. */
function tableOf(change: Change): Name | undefined {
  if (change.action === "create")
    return change.object.kind === "INDEX" ? change.object.table : undefined;
  const conditions = ["add column", "alter column", "add constraint", "alter table"];
  return conditions.includes(change.action) && "table" in change ? change.table : undefined;
}

function lackOf(forecast: Forecast, change: Change): Doubt | undefined {
  const name = tableOf(change);
  if (!name) return undefined;
  const table = forecast.table(name);
  if (!table) return forecast.lacks(`the table ${name.text}`);
  return change.action === "alter column" && !columnOf(table, change.name)
    ? forecast.lacks(`the column ${name.text}.${change.name.text}`)
    : undefined;
}

/** IF NOT EXISTS, for what does exist. */
function isIdle(forecast: Forecast, change: Change): boolean {
  if (change.action === "add column")
    return (
      change.ifNotExists && Boolean(columnOf(forecast.table(change.table), change.column.name))
    );
  return (
    change.action === "create" &&
    change.ifExists === "keep" &&
    Boolean(forecast.schema.get(change.object.kind, change.object.name))
  );
}

/** The keys of all that a statement may name. */
function namesIn(sql: string, { dialect }: Forecast): string[] {
  const names: string[] = [];
  for (const cursor = new Cursor(sql, dialect); !cursor.done; ) {
    const name = cursor.name();
    if (name) names.push(name.toLowerCase());
    else cursor.next();
  }
  return names;
}
