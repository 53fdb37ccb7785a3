import type { DatabaseInfo } from "../base/types.js";
import { loadConfig } from "../config/config.js";
import { inspectEach } from "../engine/plan/inspect-fleet.js";
import { withInspection } from "../engine/plan/inspection.js";
import { type StatusResult, statusOf, statusOfAll } from "../engine/plan/status.js";
import { currentOf } from "../engine/plan/survey.js";
import type { FleetOptions } from "../session/fleet.js";
import { type Options, withSession } from "../session/session.js";
import { type AuditEntry, readAuditLog } from "../state/audit.js";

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

export function status(options: FleetOptions = {}): Promise<StatusResult> {
  return inspectEach(options, "The status", statusOf, statusOfAll);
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
