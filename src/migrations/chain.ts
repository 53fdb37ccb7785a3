import { SpanshiftError } from "../base/errors.js";
import { oneLine } from "../base/inert.js";
import type { Emit } from "../base/types.js";
import { didYouMean, displayPath, indent, listSome, plural } from "../base/words.js";
import type { Config } from "../config/config.js";
import { type Discovery, discover } from "./discover.js";
import type { Migration } from "./migration.js";
import { versionKey } from "./numbered.js";

/** Migrations from first to last, each the parent of the next. */
export type Chain = readonly Migration[];

export async function loadChain(config: Config, emit: Emit): Promise<Chain> {
  const found = await discover(config);
  for (const message of found.warnings) emit({ type: "warning", message });
  return toChain(found);
}

function toChain(found: Discovery): Chain {
  if (found.pythonFiles.length > 0) {
    throw new SpanshiftError(
      "needs_adopt",
      `Python migrations would not run: ${listSome(found.pythonFiles.map(displayPath), 3)}`,
      { hint: "Run `spanshift adopt python`: it writes a TypeScript twin of each." },
    );
  }
  // An unreadable file leaves a gap in the chain, which would only be reported a second time.
  const problems = found.problems.length > 0 ? found.problems : linkProblems(found.migrations);
  if (problems.length > 0) throw invalidChain(problems);
  return descend(childrenOf(found.migrations), null);
}

export function invalidChain(problems: readonly string[]): SpanshiftError {
  const title = `The migrations have ${plural(problems.length, "problem")}`;
  return new SpanshiftError(
    "invalid_chain",
    `${title}\n${indent(problems.map(oneLine).join("\n"))}`,
    {
      details: { problems },
    },
  );
}

type Children = ReadonlyMap<string | null, readonly Migration[]>;

export function childrenOf(migrations: readonly Migration[]): Children {
  return groupBy(migrations, (migration) => migration.parent);
}

/** The line of first children below a revision. */
function descend(children: Children, from: string | null): Migration[] {
  const line: Migration[] = [];
  for (let next = children.get(from)?.[0]; next; next = children.get(next.revision)?.[0]) {
    line.push(next);
  }
  return line;
}

export function linkProblems(
  migrations: readonly Migration[],
  { allowForks = false } = {},
): string[] {
  const files = (group: readonly Migration[]): string =>
    group.map(({ file }) => displayPath(file)).join(" and ");
  const byRevision = groupBy(migrations, (migration) => migration.revision);
  const duplicates = [...byRevision].filter(([, group]) => group.length > 1);
  if (duplicates.length > 0) {
    return duplicates.map(
      ([revision, group]) =>
        `Duplicate revision ${revision} in ${files(group)}. Give each its own.`,
    );
  }

  const problems: string[] = [];
  for (const [parent, group] of childrenOf(migrations)) {
    if (parent !== null && !byRevision.has(parent)) {
      const advice = didYouMean(
        parent,
        [...byRevision.keys()].filter((key) => !group.some(({ revision }) => revision === key)),
      );
      problems.push(
        `Missing parent: ${files(group)} follows ${parent}, which no file has.${advice}`,
      );
    } else if (group.length > 1 && !allowForks) {
      const what =
        parent === null
          ? `More than one root: ${files(group)} each claim to be first.`
          : `Fork: ${files(group)} each follow ${parent}.`;
      problems.push(`${what} \`spanshift rebase\` puts them in line.`);
    }
  }

  const visited = new Set<Migration>();
  for (const start of migrations) {
    const path: Migration[] = [];
    let at: Migration | undefined = start;
    for (
      ;
      at && !visited.has(at);
      at = at.parent === null ? undefined : byRevision.get(at.parent)?.[0]
    ) {
      visited.add(at);
      path.push(at);
    }
    if (at && path.includes(at)) {
      problems.push(
        `Cycle: the parents of ${files(path.slice(path.indexOf(at)))} lead in a circle.`,
      );
    }
  }
  return problems;
}

/**
 * The index of the migration that a user names: by its revision, by its number without the leading
 * zeros, or as `head`. `base`, the state before the first migration, is -1.
 */
export function indexOfTarget(chain: Chain, target: string): number {
  if (target === "base") return -1;
  if (target === "head") return chain.length - 1;
  const exact = chain.findIndex(({ revision }) => revision === target);
  if (exact !== -1) return exact;
  const numberOf = (text: string): string => versionKey(text.replace(/^(\d{5})[a-z-]+$/, "$1"));
  const numbered = chain.filter(({ revision }) => numberOf(revision) === versionKey(target));
  if (numbered[0] && numbered.length === 1) return chain.indexOf(numbered[0]);
  const advice = didYouMean(target, chain.map(({ revision }) => revision).reverse());
  throw new SpanshiftError("usage", `No migration has the revision "${target}".${advice}`, {
    hint: "`spanshift status` lists the revisions.",
  });
}

function groupBy<Key>(
  migrations: readonly Migration[],
  keyOf: (migration: Migration) => Key,
): Map<Key, Migration[]> {
  const groups = new Map<Key, Migration[]>();
  for (const migration of migrations) {
    const group = groups.get(keyOf(migration));
    if (group) group.push(migration);
    else groups.set(keyOf(migration), [migration]);
  }
  return groups;
}
