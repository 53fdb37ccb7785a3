import { SpanshiftError } from "../base/errors.js";
import type { DatabaseInfo, Direction } from "../base/types.js";
import { loadConfig } from "../config/config.js";
import { requireAdopted } from "../engine/plan/other-tools.js";
import { type Problem, problemOf } from "../engine/plan/plan.js";
import { currentOf, type Entry, type MigrationState, survey } from "../engine/plan/survey.js";
import type { Chain } from "../migrations/chain.js";
import { type Options, type Session, withSession } from "../session/session.js";
import { type AuditEntry, readAuditLog } from "../state/audit.js";
import type { State, UnfinishedLoad } from "../state/state.js";
import { withChain } from "./migrate.js";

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

export interface Look {
  readonly session: Session;
  readonly chain: Chain;
  readonly state: State;
  readonly entries: readonly Entry[];
}

/** Compares the files with the database, reading only. */
export async function withLook<T>(
  options: Options,
  work: (look: Look) => T | Promise<T>,
): Promise<T> {
  return withChain(loadConfig(options), options, async (session, chain) => {
    await session.connect();
    return work(await lookAt(session, chain));
  });
}

export async function lookAt(session: Session, chain: Chain): Promise<Look> {
  const state = await session.readState();
  return { session, chain, state, entries: survey(chain, state, session.dialect) };
}

export function status(options: Options = {}): Promise<StatusResult> {
  return withLook(options, async ({ session, chain, state, entries }) => {
    if (state.applied.size === 0) {
      await requireAdopted(session, chain, state).catch((error) => {
        if (!(error instanceof SpanshiftError)) throw error;
        session.emit({ type: "warning", message: `${error.message}. ${error.hint}` });
      });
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
      problems: entries.flatMap((entry) => problemOf(entry) ?? []),
      operationId: state.operation?.id ?? null,
      unfinishedLoads: state.loads,
    };
  });
}

/** The last applied revision, or null. */
export function current(options: Options = {}): Promise<string | null> {
  return withLook(options, ({ entries }) => currentOf(entries));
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
