import { SpanshiftError } from "../../base/errors.js";
import type { Direction, Preflight } from "../../base/types.js";
import type { Chain } from "../../migrations/chain.js";
import { indexOfTarget } from "../../migrations/chain.js";
import type { Finding } from "../../schema/lint/lint.js";
import type { DowngradeRecord } from "../../state/records.js";
import type { State } from "../../state/state.js";
import { planDowngrade, planUpgrade, remainderOf } from "./plan.js";
import type { Entry } from "./survey.js";

/** The migrations that a command asks for, given how things stand. */
export interface Selection {
  readonly entries: readonly Entry[];
  /** Set when "the last few" must be pinned down for a rerun. */
  readonly pin?: DowngradeRecord;
}

export interface Request {
  readonly direction: Direction;
  readonly chain: Chain;
  /** The command that asks for this, without the flags that only say where. */
  readonly command: string;
  select(entries: readonly Entry[], state: State): Selection;
  /** What else the user should know about the selected migrations. */
  review?(entries: readonly Entry[], state: State): Promise<readonly Finding[]>;
  /** Whether the database's rows would make them fail. A finding stops the run before it writes. */
  preflight?(entries: readonly Entry[], state: State): Promise<Preflight>;
  /** The revisions that may be reverted although their files were edited since they were applied. */
  readonly edited?: ReadonlySet<string>;
}

export function upgradeRequest(chain: Chain, { target = "head" }: { target?: string }): Request {
  const index = indexOfTarget(chain, target);
  return {
    direction: "upgrade",
    chain,
    command: target === "head" ? "upgrade" : `upgrade ${target}`,
    select: (entries) => ({ entries: planUpgrade(entries, index) }),
  };
}

export function checkSteps(steps: number): void {
  if (Number.isInteger(steps) && steps >= 0) return;
  throw new SpanshiftError("usage", `The number of steps must be a whole number, not ${steps}`);
}

export function downgradeRequest(chain: Chain, options: { steps?: number; to?: string }): Request {
  const { to, steps = to === undefined ? 1 : 0 } = options;
  if (to !== undefined && options.steps !== undefined) {
    throw new SpanshiftError("usage", "Give a number of steps or --to, not both");
  }
  checkSteps(steps);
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
  const extent = to !== undefined ? ` --to ${to}` : steps === 1 ? "" : ` ${steps}`;
  return { direction: "downgrade", chain, command: `downgrade${extent}`, select };
}
