import type { SchemaObject } from "../model.js";
import { Renderer } from "../render.js";
import { referencesOf, type Schema } from "../schema.js";

export interface DiffStatement {
  readonly sql: string;
  /** Whether it loses data. */
  readonly destructive: boolean;
  /** What a reviewer should know about it. */
  readonly notes: readonly string[];
}

/** A difference that no statement can remove in place. */
export interface Obstacle {
  readonly object: string;
  readonly reason: string;
  readonly advice: string;
}

/** What depends on others goes first, and comes back last. Data goes only after all that may fail on it. */
const PHASES = [
  "revoke",
  "drop views",
  "narrow streams",
  "drop indexes",
  "drop constraints",
  "make way",
  "create foundations",
  "alter tables",
  "create tables",
  "add constraints",
  "create indexes",
  "drop data",
  "add policies",
  "create views",
  "grant",
  "drop foundations",
] as const;

type Phase = (typeof PHASES)[number];

/** Collects the statements of a diff in any order, and gives them in one that Spanner accepts. */
export class DiffPlan {
  readonly from: Schema;
  readonly to: Schema;
  readonly render: Renderer;
  readonly obstacles: Obstacle[] = [];
  /** What is in both schemas, but must make way for a change to what it depends on; and why. */
  readonly displaced = new Map<object, string>();
  readonly #phases = new Map<Phase, DiffStatement[]>(PHASES.map((phase) => [phase, []]));

  constructor(from: Schema, to: Schema) {
    this.from = from;
    this.to = to;
    this.render = new Renderer(to.dialect);
  }

  add(phase: Phase, sql: string, ...notes: readonly (string | false | undefined)[]): void {
    this.#phases
      .get(phase)
      ?.push({ sql, destructive: false, notes: notes.filter((note) => typeof note === "string") });
  }

  addDestructive(phase: Phase, sql: string, loss: string, rename?: string): void {
    this.#phases.get(phase)?.push({
      sql,
      destructive: true,
      notes: [`DESTRUCTIVE: ${loss}`, ...(rename ? [`LIKELY RENAME: ${rename}`] : [])],
    });
  }

  statements(): DiffStatement[] {
    return [...this.#phases.values()].flat();
  }
}

/** Orders objects so that each follows those that it needs. A cycle is broken where it is met. */
export function inDependencyOrder<T extends { readonly name: { readonly key: string } }>(
  objects: readonly T[],
  needs: (object: T) => Iterable<string>,
): T[] {
  const byKey = new Map(objects.map((object) => [object.name.key, object]));
  const entered = new Set<T>();
  const ordered: T[] = [];
  const visit = (object: T | undefined): void => {
    if (!object || entered.has(object)) return;
    entered.add(object);
    for (const key of needs(object)) visit(byKey.get(key));
    ordered.push(object);
  };
  objects.forEach(visit);
  return ordered;
}

/** A foreign key can be added later, but a parent must come before its child even in a cycle. */
export function inCreationOrder<T extends SchemaObject>(objects: readonly T[]): T[] {
  const parentOf = (object: SchemaObject): string[] =>
    object.kind === "TABLE" && object.interleave ? [object.interleave.parent.key] : [];
  return inDependencyOrder(inDependencyOrder(objects, referencesOf), parentOf);
}
