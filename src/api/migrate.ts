import { messageOf, SpanshiftError } from "../base/errors.js";
import { type Config, loadConfig } from "../config/config.js";
import { migrate, type Request, type RunOptions, type RunResult } from "../engine/migrate.js";
import { planDowngrade, planUpgrade, remainderOf } from "../engine/plan/plan.js";
import { readOptionsOf } from "../engine/run/prepare.js";
import { type Chain, indexOfTarget, loadChain } from "../migrations/chain.js";
import { type Options, type Session, withSession } from "../session/session.js";

export interface UpgradeOptions extends RunOptions {
  /** The last revision to apply. By default, all are. */
  target?: string;
}

export interface DowngradeOptions extends RunOptions {
  /** How many migrations to revert: 1 by default, 0 for all. */
  steps?: number;
  /** The revision to go back to, which stays applied; or "base". */
  to?: string;
}

/** Applies pending migrations, continuing wherever an earlier run stopped. */
export async function upgrade(options: UpgradeOptions = {}): Promise<RunResult> {
  return withChain(loadConfig(options), options, (session, chain) =>
    migrate(
      session,
      { ...upgradeRequest(chain, options), review: linter(session, chain) },
      options,
    ),
  );
}

/** Reverts applied migrations, newest first, continuing wherever an earlier run stopped. */
export async function downgrade(options: DowngradeOptions = {}): Promise<RunResult> {
  return withChain(loadConfig(options), options, (session, chain) =>
    migrate(session, downgradeRequest(chain, options), options),
  );
}

export function withChain<T>(
  config: Config,
  options: Options,
  work: (session: Session, chain: Chain) => Promise<T>,
): Promise<T> {
  return withSession(config, options, async (session) =>
    work(session, await loadChain(config.migrationsDir, session.emit)),
  );
}

export function upgradeRequest(chain: Chain, { target = "head" }: UpgradeOptions): Request {
  const index = indexOfTarget(chain, target);
  return {
    direction: "upgrade",
    chain,
    select: (entries) => ({ entries: planUpgrade(entries, index) }),
  };
}

export function downgradeRequest(chain: Chain, options: DowngradeOptions): Request {
  const { to, steps = to === undefined ? 1 : 0 } = options;
  if (to !== undefined && options.steps !== undefined) {
    throw new SpanshiftError("usage", "Give a number of steps or --to, not both");
  }
  if (!Number.isInteger(steps) || steps < 0) {
    throw new SpanshiftError("usage", `The number of steps must be a whole number, not ${steps}`);
  }
  const index = indexOfTarget(chain, to ?? "base");
  const select: Request["select"] = (entries, state) => {
    const revertible = planDowngrade(entries, index);
    if (to !== undefined && entries[index]?.state === "pending") {
      throw new SpanshiftError("usage", `Cannot go back to ${to}: it is not applied`);
    }
    if (steps === 0) return { entries: revertible };
    const remainder = remainderOf(state.downgrade, steps, revertible);
    if (remainder) return { entries: remainder, pin: state.downgrade };
    const last = revertible.slice(0, steps);
    const pin = { steps, revisions: last.map(({ revision }) => revision) };
    return last.length > 0 ? { entries: last, pin } : { entries: [] };
  };
  return { direction: "downgrade", chain, select };
}

/** The findings are advice, so nothing that goes wrong in making them stops the upgrade. */
function linter(session: Session, chain: Chain): Request["review"] {
  return async (entries, state) => {
    try {
      const { lintChain } = await import("../review/lint-chain.js");
      const pending = new Set(entries.map(({ migration }) => migration));
      const options = readOptionsOf(session.config, session.dialect, state);
      const { checkSince } = session.config;
      const quiet = new Set(chain.slice(0, checkSince ? indexOfTarget(chain, checkSince) + 1 : 0));
      return lintChain(
        chain,
        session.config,
        options,
        (migration) => pending.has(migration) && !quiet.has(migration),
      ).findings;
    } catch (error) {
      session.emit({
        type: "warning",
        message: `The migrations could not be checked: ${messageOf(error)}`,
      });
      return [];
    }
  };
}
