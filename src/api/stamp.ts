import { type Amendment, amend, type ChangeResult } from "../engine/amend.js";
import type { Entry } from "../engine/plan/survey.js";
import { completionOf } from "../engine/run/migration-run.js";
import { runsIn } from "../engine/run/prepare.js";
import { indexOfTarget } from "../migrations/chain.js";
import type { Migration } from "../migrations/migration.js";
import type { ChangeOptions } from "../session/locked.js";
import type { Session } from "../session/session.js";
import { withLook } from "./inspect.js";

/**
 * Records, without running anything, that the database stands at `revision`: the migrations up to
 * it as applied, and those after it as not.
 */
export function stamp(options: ChangeOptions & { revision: string }): Promise<ChangeResult> {
  return withLook(options, (look) => {
    const target = indexOfTarget(look.chain, options.revision);
    return amend("stamp", look, options, ({ entries, session }) =>
      entries.flatMap((entry, index) => {
        const { migration, applied, going } = entry;
        if (!migration) return [];
        if (index <= target) return applied && !going ? [] : markApplied(migration, session);
        return applied || going ? markReverted(entry) : [];
      }),
    );
  });
}

export function markApplied(migration: Migration, { dialect, config }: Session): Amendment {
  const skipped = runsIn(migration, config) ? undefined : (true as const);
  const completion = { ...completionOf(migration, dialect), skipped };
  return {
    action: "mark applied",
    subject: migration.revision,
    description: migration.description,
    writes: (journal) => journal.markApplied(completion),
  };
}

export function markReverted({ revision, description }: Entry): Amendment {
  return {
    action: "mark reverted",
    subject: revision,
    description,
    writes: (journal) => journal.markReverted(revision),
  };
}
