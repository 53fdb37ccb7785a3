import { SpanshiftError } from "../base/errors.js";
import type { DatabaseInfo, Direction } from "../base/types.js";
import { loadConfig } from "../config/config.js";
import { withInspection } from "../engine/plan/inspection.js";
import { requireAdopted } from "../engine/plan/other-tools.js";
import type { Problem } from "../engine/plan/problems.js";
import { problemsOf, requireNoReset } from "../engine/plan/problems.js";
import { currentOf, type MigrationState } from "../engine/plan/survey.js";
import { type Options, withSession } from "../session/session.js";
import { type AuditEntry, readAuditLog } from "../state/audit.js";
import type { UnfinishedLoad } from "../state/state.js";

export interface MigrationStatus {
  readonly revision: string;
  readonly description: string;
  readonly state: MigrationState;
  readonly file: string | null;
  readonly appliedAt: Date | null;
  /** Recorded as applied without running, because it is for other environments. */
  readonly skipped: boolean;
  /** Not applied, although a later migration is. */
  readonly outOfOrder: boolean;
  /** The way that a partial migration was going. */
  readonly direction: Direction | null;
}

export interface StatusResult {
  readonly database: DatabaseInfo;
  readonly current: string | null;
  readonly migrations: readonly MigrationStatus[];
  /** Whether every migration is applied and unmodified. */
  readonly upToDate: boolean;
  readonly problems: readonly Problem[];
  /** A DDL operation that may be running, whose outcome is not recorded yet. */
  readonly operationId: string | null;
  /** The files of each `load` that has stopped or is still running. They do not affect `upToDate`. */
  readonly unfinishedLoads: readonly UnfinishedLoad[];
}

export interface HistoryResult {
  readonly database: DatabaseInfo;
  /** The applied migrations, oldest first. */
  readonly migrations: readonly {
    readonly revision: string;
    readonly description: string;
    readonly appliedAt: Date;
    readonly durationMs: number | null;
    readonly skipped: boolean;
  }[];
  /** The audit log, oldest first, when `all` is set. */
  readonly log?: readonly AuditEntry[];
}

export function status(options: Options = {}): Promise<StatusResult> {
  return withInspection(options, async ({ session, chain, state, entries }) => {
    if (state.applied.size === 0) {
      try {
        requireNoReset(state);
        await requireAdopted(session, chain, state);
      } catch (error) {
        if (!(error instanceof SpanshiftError)) throw error;
        session.emit({ type: "warning", message: `${error.message}. ${error.hint}` });
      }
    }
    return {
      database: session.connection.target.info,
      current: currentOf(entries),
      migrations: entries.map((entry) => ({
        revision: entry.revision,
        description: entry.description,
        state: entry.state,
        file: entry.migration?.file ?? null,
        appliedAt: entry.applied?.appliedAt ?? null,
        skipped: entry.applied?.record?.skipped ?? false,
        outOfOrder: entry.outOfOrder,
        direction: entry.going ?? null,
      })),
      upToDate: entries.every((entry) => entry.state === "applied"),
      problems: problemsOf(entries, session.config),
      operationId: state.operation?.id ?? null,
      unfinishedLoads: [...state.loads.values()],
    };
  });
}

/** The last applied revision, or null. */
export function current(options: Options = {}): Promise<string | null> {
  return withInspection(options, ({ entries }) => currentOf(entries));
}

/** What the database itself records. It needs no migration files. */
export async function history(options: Options & { all?: boolean } = {}): Promise<HistoryResult> {
  return withSession(loadConfig(options), options, async (session) => {
    await session.connect();
    const { applied } = await session.readState();
    return {
      database: session.connection.target.info,
      migrations: [...applied.values()].map(
        ({ revision, description, appliedAt, durationMs, record }) => ({
          revision,
          description,
          appliedAt,
          durationMs,
          skipped: record?.skipped ?? false,
        }),
      ),
      ...(options.all && { log: await readAuditLog(session.connection, session.tables) }),
    };
  });
}
