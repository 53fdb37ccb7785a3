// Finds the steps between two schemas, takes away what stands in their way, and orders them.

import type { SchemaObject } from "../model.js";
import { objectId } from "../model.js";
import { type Need, usesOf } from "../needs.js";
import { Renderer } from "../render.js";
import type { Schema } from "../schema.js";
import { diffIndex } from "./indexes.js";
import { diffObject } from "./objects.js";
import { type Edge, inOrder } from "./order.js";
import { Draft, idOf, idsOf, type Obstacle, PHASES, type Step, type Thing } from "./step.js";
import { diffTable } from "./tables.js";

export interface Plan {
  readonly steps: readonly Step[];
  readonly obstacles: readonly Obstacle[];
  readonly notes: readonly string[];
}

export function plan(from: Schema, to: Schema, databaseName: string): Plan {
  return new Planner(from, to, databaseName).run();
}

type Subject = Pick<SchemaObject, "kind" | "name">;

class Planner {
  readonly from: Schema;
  readonly to: Schema;
  readonly render: Renderer;
  readonly displaced = new Map<object, string>();
  readonly #databaseName: string;
  readonly #drafts = new Map<string, Draft>();
  readonly #uses = new Map<string, Map<string, Need[]>>();

  constructor(from: Schema, to: Schema, databaseName: string) {
    this.from = from;
    this.to = to;
    this.render = new Renderer(to.dialect);
    this.#databaseName = databaseName;
  }

  run(): Plan {
    const gone = this.from.objects().filter(({ kind, name }) => !this.to.get(kind, name));
    let stale: Subject[] = [...gone.reverse(), ...this.to.objects()];
    for (;;) {
      for (const subject of stale) this.#draft(subject, this.displaced.size > 0);
      const drafts = [...this.#drafts.values()];
      const steps = drafts.flatMap((draft) => draft.steps);
      steps.sort((a, b) => PHASES.indexOf(a.phase) - PHASES.indexOf(b.phase));
      stale = [];
      const displace = (need: Need, part: object, why: string): void => {
        if (this.displaced.has(part)) return;
        this.displaced.set(part, why);
        stale.push(need.by);
      };
      const edges = this.#edges(steps, displace);
      if (stale.length > 0) continue;
      const ordered = inOrder(steps, edges, ({ need, breaker }) => {
        if (need && breaker) displace(need, breaker, "what it depends on changes");
      });
      if (stale.length > 0) continue;
      const obstacles = drafts.flatMap((draft) => draft.obstacles);
      return { steps: ordered, obstacles, notes: drafts.flatMap((draft) => draft.notes) };
    }
  }

  #draft({ kind, name }: Subject, isDisplaced: boolean): void {
    const [old, next] = [this.from.get(kind, name), this.to.get(kind, name)];
    if (old === next && (kind === "TABLE" || kind === "INDEX") && !isDisplaced) return;
    const draft = new Draft(this);
    if (kind === "TABLE") diffTable(draft, this.from.get(kind, name), this.to.get(kind, name));
    else if (kind === "INDEX") diffIndex(draft, this.from.get(kind, name), this.to.get(kind, name));
    else diffObject(draft, old, next, this.#databaseName);
    if (
      draft.steps.length + draft.obstacles.length + draft.notes.length > 0 ||
      this.#drafts.has(objectId({ kind, name }))
    )
      this.#drafts.set(objectId({ kind, name }), draft);
  }

  /** For each step, those that must come before it. */
  #edges(
    steps: readonly Step[],
    displace: (need: Need, part: object, why: string) => void,
  ): Map<Step, Edge[]> {
    const givers = indexed(steps, (step) => step.gives?.map(idOf));
    const takers = indexed(steps, (step) => step.takes?.map(idOf));
    const freers = indexed(steps, (step) => step.frees);
    const edgesOf = (step: Step): Edge[] => [
      ...(step.needs ?? []).flatMap((need) =>
        idsOf(need).flatMap((id) =>
          (givers.get(id) ?? []).map((first) => ({ first, need, breaker: step.breaker?.(need) })),
        ),
      ),
      ...(step.gives ?? []).flatMap((thing) =>
        (takers.get(idOf(thing)) ?? []).map((first) => ({ first })),
      ),
      ...(step.takes ?? []).flatMap((thing) =>
        this.#usesOf(thing).flatMap((need) => {
          const found = (need.part && freers.get(need.part)) ?? freers.get(need.by);
          if (!found && need.place !== "guess")
            displace(need, need.part ?? need.by, reasonOf(thing, givers.has(idOf(thing))));
          return (found ?? []).map((first) => ({ first, need, breaker: first.breaker?.(need) }));
        }),
      ),
    ];
    return new Map(
      steps.map((step) => [step, edgesOf(step).filter(({ first }) => first !== step)]),
    );
  }

  #usesOf(thing: Thing): readonly Need[] {
    const uses = this.#uses.get(thing.name.key) ?? indexed(usesOf(this.from, thing.name), idsOf);
    this.#uses.set(thing.name.key, uses);
    return uses.get(idOf(thing)) ?? [];
  }
}

function reasonOf({ name, column }: Thing, returns: boolean): string {
  return `${column?.text ?? name.text} ${returns ? "changes" : "is dropped"}`;
}

function indexed<T, Key>(
  items: readonly T[],
  keysOf: (item: T) => readonly Key[] | undefined,
): Map<Key, T[]> {
  const index = new Map<Key, T[]>();
  for (const item of items) {
    for (const key of keysOf(item) ?? []) index.get(key)?.push(item) ?? index.set(key, [item]);
  }
  return index;
}
