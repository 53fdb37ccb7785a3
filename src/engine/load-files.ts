import { resolve } from "node:path";
import type { DatabaseInfo, Emit } from "../base/types.js";
import { plural } from "../base/words.js";
import type { FileJob, Selection } from "../data/jobs.js";
import type { RowOptions } from "../data/options.js";
import type { Ledger } from "../data/write/ledger.js";
import { liveSchema } from "../session/live-schema.js";
import type { ChangeOptions } from "../session/locked.js";
import { confirmPlan, withLock } from "../session/locked.js";
import type { Session } from "../session/session.js";
import { LOAD_SUBJECT } from "../state/records.js";
import type { State } from "../state/state.js";
import { Settler } from "./run/ddl-settler.js";
import { shortHash } from "./run/step-identity.js";

export interface LoadOptions extends ChangeOptions, Selection, RowOptions {
  /** Forgets how far an earlier, unfinished load of these files got. */
  restart?: boolean;
}

export interface LoadResult {
  readonly database: DatabaseInfo;
  readonly dryRun: boolean;
  /** In the order that they were loaded. In a dry run, `rows` are those that are valid. */
  readonly files: readonly {
    readonly file: string;
    readonly table: string;
    readonly rows: number;
    readonly rejected: number;
  }[];
  readonly rows: number;
  readonly rejected: number;
  readonly rejectsFiles: readonly string[];
}

/** Plans, asks, takes the lock and loads; or in a dry run, converts every row. */
export async function loadFiles(session: Session, options: LoadOptions): Promise<LoadResult> {
  const data = await import("../data/index.js");
  const { connection, emit } = session;
  await session.connect();
  const jobs = await data.planJobs(
    options,
    resolve(options.cwd ?? "."),
    await liveSchema(session, undefined),
    connection,
  );
  const dryRun = options.dryRun ?? false;
  const rejects = new data.Rejects(options.maxErrors ?? 0, dryRun, emit);
  const restartAdvice = "load it all again, with --restart and --mode upsert.";

  const runAll = async (
    signal: AbortSignal,
    ledgers: readonly Ledger[] = [],
  ): Promise<LoadResult> => {
    const files: LoadResult["files"][number][] = [];
    for (const [index, job] of jobs.entries()) {
      const setting = {
        ledger: ledgers[index],
        rejects,
        emulator: connection.target.emulator,
        signal,
        emit,
        restartAdvice,
      };
      files.push({
        file: job.file.name,
        table: job.target.name,
        ...(await data.runJob(job, setting)),
      });
    }
    const rows = files.reduce((sum, file) => sum + file.rows, 0);
    return {
      database: connection.target.info,
      dryRun,
      files,
      rows,
      rejected: rejects.count,
      rejectsFiles: [...rejects.files],
    };
  };
  if (dryRun && !options.restart) mentionUnfinished(await session.readState(), jobs, emit);
  if (dryRun || jobs.length === 0) return runAll(connection.signal);

  await data.checkHeaders(jobs);
  const changes = jobs.map(({ file, target }) => ({
    action: options.mode ?? "insert",
    subject: file.name,
    description: `into ${target.name}`,
  }));
  await confirmPlan(session, options, { command: "load", changes });
  return withLock(session, "load", async (locked) => {
    const { lease, journal, audit, lastWrites } = locked;
    await new Settler(locked).recover();
    const ledgers = subjectsOf(jobs).map((subject) => new data.Ledger(lease, journal, subject));
    if (options.restart) await lease.write(ledgers.map((ledger) => ledger.forget()));
    const result = await runAll(lease.connection.signal, ledgers);
    // The checkpoints stay until the very last write, so that a rerun after a crash loads no finished file again.
    lastWrites.push(
      ...ledgers.map((ledger) => ledger.forget()),
      ...result.files.map(({ file, table, rows, rejected }) =>
        audit.line({
          action: "load",
          outcome: "succeeded",
          detail: `${file} into ${table}: ${rows} written, ${rejected} rejected`,
        }),
      ),
    );
    return result;
  });
}

function mentionUnfinished({ loads }: State, jobs: readonly FileJob[], emit: Emit): void {
  for (const [index, subject] of subjectsOf(jobs).entries()) {
    const rows = loads.get(subject)?.rows ?? 0;
    const message = `An unfinished load of ${jobs[index]?.file.name} wrote ${plural(rows, "row")}. It would continue after them.`;
    if (rows > 0) emit({ type: "notice", message });
  }
}

/** A load is known by its table and its file's name, not its path, which differs between checkouts. */
function subjectsOf(jobs: readonly FileJob[]): string[] {
  const seen = new Map<string, number>();
  return jobs.map(({ file, target }) => {
    const name = `${target.name} ${file.baseName}`;
    seen.set(name, (seen.get(name) ?? 0) + 1);
    return `${LOAD_SUBJECT}${shortHash([name, seen.get(name)])}`;
  });
}
