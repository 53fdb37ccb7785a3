import { dirname, resolve } from "node:path";
import { SpanshiftError } from "../base/errors.js";
import { hashFile } from "../base/text-file.js";
import { plural } from "../base/words.js";
import { type Amendment, amend, type ChangeResult } from "../engine/amend.js";
import { type Problem, problemOf } from "../engine/plan/plan.js";
import type { Entry } from "../engine/plan/survey.js";
import {
  forgottenOperation,
  isForgettable,
  Settler,
  statementsOf,
} from "../engine/run/ddl-settler.js";
import { completionOf } from "../engine/run/migration-run.js";
import { indexOfTarget } from "../migrations/chain.js";
import { label, type Migration } from "../migrations/migration.js";
import { type ChangeOptions, confirmPlan, withLock } from "../session/locked.js";
import { findDdl } from "../spanner/ddl.js";
import type { State } from "../state/state.js";
import { type Look, withLook } from "./inspect.js";
import { markApplied, markReverted } from "./stamp.js";

/** Give at most one remedy. With none, `repair` only diagnoses. */
export interface RepairOptions extends ChangeOptions {
  /** Takes this revision's file, as it is now, for what was applied. */
  accept?: string;
  markApplied?: string;
  markReverted?: string;
  /** Forgets this partial migration's progress, so that its steps run again. */
  forget?: string;
  /** With `forget`: how many of the first steps still count as done. */
  keep?: number;
  /** How many statements took effect, of an operation that is too old to look up. */
  operationApplied?: number;
}

export interface RepairResult extends ChangeResult {
  /** What was wrong before any remedy. */
  readonly problems: readonly Problem[];
}

type Remedy = (entry: Entry, look: Look, options: RepairOptions) => Amendment | undefined;

const REMEDIES = {
  accept,
  markApplied: (entry, { session }) =>
    entry.applied && !entry.going ? undefined : markApplied(fileOf(entry), session),
  markReverted: (entry) => (entry.applied || entry.going ? markReverted(entry) : undefined),
  forget,
} satisfies Record<string, Remedy>;

/** Corrects the history. It never runs or undoes a migration. */
export async function repair(options: RepairOptions = {}): Promise<RepairResult> {
  const chosen = (Object.keys(REMEDIES) as (keyof typeof REMEDIES)[]).filter(
    (key) => options[key] !== undefined,
  );
  if (chosen.length + Number(options.operationApplied !== undefined) > 1) {
    throw new SpanshiftError("usage", "Give one remedy at a time");
  }
  if (options.keep !== undefined && options.forget === undefined) {
    throw new SpanshiftError("usage", "--keep goes with --forget");
  }
  return withLook(options, async (look) => {
    const problems = [
      ...operationProblem(look.state),
      ...look.entries.flatMap((entry) => problemOf(entry) ?? []),
    ];
    if (options.operationApplied !== undefined) {
      return { ...(await settleForgotten(look, options, options.operationApplied)), problems };
    }
    const result = await amend("repair", look, options, (now) =>
      chosen.flatMap(
        (key) => REMEDIES[key](findEntry(now, options[key] ?? ""), now, options) ?? [],
      ),
    );
    return { ...result, problems };
  });
}

function accept(entry: Entry, { session }: Look): Amendment | undefined {
  const { revision, description, progress, applied } = entry;
  const migration = fileOf(entry);
  const change = { action: "accept", subject: revision, description };
  if (entry.going && progress) {
    const { steps, ...record } = progress;
    const acceptedSteps = ([...steps.keys()].at(-1) ?? -1) + 1;
    return {
      ...change,
      writes: (journal) => [journal.put("progress", { ...record, acceptedSteps }, revision)],
    };
  }
  if (!applied)
    throw new SpanshiftError("usage", `${label(entry)} is not applied, so it may be edited freely`);
  if (!entry.changedFile) return undefined;
  const files = Object.keys(applied.record?.files ?? {}).flatMap((path) => {
    const hash = hashFile(resolve(dirname(migration.file), path));
    return hash ? [[path, hash]] : [];
  });
  const completion = {
    ...completionOf(migration, session.dialect),
    skipped: applied.record?.skipped,
    files: Object.fromEntries(files),
  };
  return { ...change, writes: (journal) => journal.acceptChecksum(completion) };
}

function forget(
  { revision, description, progress, going }: Entry,
  _: Look,
  { keep = 0 }: RepairOptions,
): Amendment | undefined {
  if (!going) return undefined;
  const later = [...(progress?.steps ?? [])].filter(
    ([position, { span = 1 }]) => position + span > keep,
  );
  if ((later[0]?.[0] ?? keep) < keep) {
    throw new SpanshiftError(
      "usage",
      `--keep ${keep} would cut a transaction in two; it starts after step ${later[0]?.[0]}`,
    );
  }
  return {
    action: keep > 0 ? `forget all but ${plural(keep, "step")} of` : "forget the progress of",
    subject: revision,
    description,
    writes: (journal) => {
      if (keep === 0) return journal.forgetProgress(revision);
      return later.flatMap(([position]) => [
        journal.remove("step", revision, [position]),
        journal.remove("rows", revision),
      ]);
    },
  };
}

async function settleForgotten(
  { session, state }: Look,
  options: RepairOptions,
  applied: number,
): Promise<ChangeResult> {
  const record = state.operation;
  if (!record || !isForgettable(record) || (await findDdl(session.connection, record.id))) {
    throw new SpanshiftError("usage", "No operation is too old to look up", {
      hint:
        record && `\`spanshift ${record.direction}\` finds out how operation ${record.id} ended.`,
    });
  }
  const count = statementsOf(record).length;
  if (applied > count)
    throw new SpanshiftError("usage", `The operation had only ${plural(count, "statement")}`);
  const description = `${applied} of ${plural(count, "statement")} took effect`;
  const changes = [{ action: "record", subject: record.id, description }];
  const result = {
    database: session.connection.target.info,
    dryRun: options.dryRun ?? false,
    changes,
  };
  if (options.dryRun) return result;
  await confirmPlan(session, options, { command: "repair", changes });
  return withLock(session, "repair", async (locked) => {
    if ((await session.readState()).operation?.id !== record.id) return { ...result, changes: [] };
    const line = locked.audit.line({
      action: "repair",
      outcome: "succeeded",
      detail: `operation ${record.id}: ${description}`,
    });
    await new Settler(locked).settle(record, { applied, durationsMs: [] }, [line]);
    return result;
  });
}

function operationProblem({ operation }: State): Problem[] {
  if (!operation) return [];
  const { message, hint = "" } = forgottenOperation(operation);
  const problem = { revision: operation.parts[0]?.revision ?? "", kind: "partial" as const };
  const next = `\`spanshift ${operation.direction}\` finds out how it ended, and continues.`;
  return [
    isForgettable(operation)
      ? {
          ...problem,
          message: message.replace("no longer knows", "may no longer know"),
          advice: hint,
        }
      : { ...problem, message: `Operation ${operation.id} may still be running`, advice: next },
  ];
}

function findEntry({ entries, chain }: Look, revision: string): Entry {
  const entry =
    entries.find((candidate) => candidate.revision === revision) ??
    entries[indexOfTarget(chain, revision)];
  if (!entry) throw new SpanshiftError("usage", `"${revision}" is not a migration`);
  return entry;
}

function fileOf(entry: Entry): Migration {
  if (entry.migration) return entry.migration;
  throw new SpanshiftError("usage", `${label(entry)} has no file`, {
    hint: problemOf(entry)?.advice,
  });
}
