import { formatTime } from "../base/words.js";
import { loadConfig } from "../config/config.js";
import type { ChangeResult } from "../engine/amend.js";
import { type ChangeOptions, confirmPlan } from "../session/locked.js";
import { withSession } from "../session/session.js";
import { AuditLog } from "../state/audit.js";
import { lockBusy } from "../state/lease.js";
import { readLock, removeLock } from "../state/lock.js";

export interface UnlockResult extends ChangeResult {
  /** The lock as it was found; null when it was free. */
  readonly lock: {
    readonly holder: string;
    readonly lockedAt: Date;
    readonly expiresAt: Date;
    readonly expired: boolean;
  } | null;
}

/** Frees the lock. One that has not expired needs `force`; its holder stops at its next write. */
export async function unlock(
  options: ChangeOptions & { force?: boolean } = {},
): Promise<UnlockResult> {
  return withSession(loadConfig(options), options, async (session) => {
    await session.connect();
    const { connection, tables } = session;
    const result = {
      database: connection.target.info,
      dryRun: options.dryRun ?? false,
      changes: [],
      lock: null,
    };
    const found = tables.exists("lock")
      ? await readLock(tables, (query) => connection.read(query))
      : undefined;
    if (!found?.row) return result;
    const { id, ...held } = found.row;
    if (found.live && !options.force) throw lockBusy(found.row);

    const lock = { ...held, expired: !found.live };
    const description = `held since ${formatTime(held.lockedAt)}, ${found.live ? "expires" : "expired"} ${formatTime(held.expiresAt)}`;
    const changes = [{ action: "take the lock from", subject: held.holder, description }];
    if (options.dryRun) return { ...result, changes, lock };
    await confirmPlan(session, options, { command: "unlock", changes });
    const line = new AuditLog(tables).line({
      action: "unlock",
      outcome: "succeeded",
      detail: `held by ${held.holder}`,
    });
    await connection.transaction(async (transaction) => {
      const { row, live } = await readLock(tables, (query) => transaction.execute(query));
      if (!row) return;
      if (row.id !== id || (live && !options.force)) throw lockBusy(row);
      transaction.write([removeLock(tables), ...(tables.exists("log") ? [line] : [])]);
    });
    return { ...result, changes, lock };
  });
}
