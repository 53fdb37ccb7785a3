import type { Need } from "../needs.js";
import type { Step } from "./step.js";

/** That `first` must come before some step. */
export interface Edge {
  readonly first: Step;
  readonly need?: Need;
  /** What, if it were displaced, would do away with this edge. */
  readonly breaker?: object | undefined;
}

/**
 * Keeps the steps in their order, except that each is preceded by those that must come before it.
 * Of each cycle, it reports one edge that can be broken.
 */
export function inOrder(
  steps: readonly Step[],
  edges: ReadonlyMap<Step, readonly Edge[]>,
  onCycle: (edge: Edge) => void,
): Step[] {
  const ordered = new Set<Step>();
  /** The steps being visited, each with the edge that led to it and the number of its own followed. */
  const path: { step: Step; via?: Edge; followed: number }[] = [];
  const depths = new Map<Step, number>();
  const enter = (step: Step, via?: Edge): void => {
    depths.set(step, path.push({ step, ...(via && { via }), followed: 0 }));
  };
  for (const start of steps) {
    if (!ordered.has(start)) enter(start);
    for (let top = path.at(-1); top; top = path.at(-1)) {
      const edge = edges.get(top.step)?.[top.followed++];
      if (!edge) {
        ordered.add(top.step);
        path.pop();
      } else if (!ordered.has(edge.first)) {
        const depth = depths.get(edge.first);
        if (depth === undefined) enter(edge.first, edge);
        else
          onCycle(
            [...path.slice(depth).map(({ via }) => via), edge].findLast((some) => some?.breaker) ??
              edge,
          );
      }
    }
  }
  return [...ordered];
}
