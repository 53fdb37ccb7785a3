import type { Dialect } from "../../base/types.js";
import type { Step } from "../../migrations/migration.js";
import type { StepIdentity } from "../../state/records.js";
import { type Write, writesOf } from "./writes.js";

/** One thing that a migration does, as far as that can be read without running it. */
export interface ReadStep {
  /** As the journal calls it; or `unread`, where a script may do anything. */
  readonly kind: Exclude<StepIdentity["kind"], "query"> | "unread";
  /** The statement; or a script's call, such as `ctx.backfill(Users)`. */
  readonly sql: string;
  readonly line: number | undefined;
  readonly writes: readonly Write[];
  /** Whether it runs just once and at this place, unlike a call in a loop or a branch. */
  readonly once: boolean;
  readonly source?: Step;
}

export function readStep(step: Step, dialect: Dialect, once = true): ReadStep {
  const { kind, sql, line } = step;
  const writes = kind === "ddl" ? [] : writesOf(sql, dialect);
  return { kind, sql, line, writes, once, source: step };
}
