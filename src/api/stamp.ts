import { amend, type ChangeResult, markApplied, markReverted } from "../engine/amend.js";
import { withInspection } from "../engine/plan/inspection.js";
import { indexOfTarget } from "../migrations/chain.js";
import type { ChangeOptions } from "../session/locked.js";

/**
 * Records, without running anything, that the database stands at `revision`: the migrations up to
 * it as applied, and those after it as not.
 */
export function stamp(options: ChangeOptions & { revision: string }): Promise<ChangeResult> {
  return withInspection(
    options,
    (inspection) => {
      const target = indexOfTarget(inspection.chain, options.revision);
      return amend("stamp", inspection, options, ({ entries, session }) =>
        entries.flatMap((entry, index) => {
          const { migration, applied, going } = entry;
          if (!migration || migration.repeatable) return [];
          if (index <= target) return applied && !going ? [] : markApplied(migration, session);
          return applied || going ? markReverted(entry) : [];
        }),
      );
    },
    { target: options.revision, backwards: true },
  );
}
