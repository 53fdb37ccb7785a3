import { quoteName } from "../../sql/cursor.js";
import {
  type ChangeStream,
  columnOf,
  describeObject,
  type Grant,
  type OptionMap,
  type Other,
} from "../model.js";
import { DATABASE } from "../parse/statement.js";
import { words } from "../render.js";
import { optionChanges, watchesKey } from "../sameness.js";
import { referencesOf } from "../schema.js";
import { type DiffPlan, inCreationOrder } from "./plan.js";

/** Made of queries over tables, and holding no data. */
const DERIVED = ["FUNCTION", "VIEW", "PROPERTY GRAPH"] as const;
/** What tables build on, in the order of creation. */
const FOUNDATIONS = ["SCHEMA", "ROLE", "PLACEMENT", "LOCALITY GROUP", "SEQUENCE", "MODEL"] as const;

/** Everything but tables and indexes, which must have been compared first. */
export function diffObjects(plan: DiffPlan, databaseName: string): void {
  diffDatabase(plan, databaseName);
  diffProtoBundle(plan);
  for (const kind of FOUNDATIONS)
    for (const object of plan.to.all(kind)) buildFoundation(plan, object);
  for (const object of FOUNDATIONS.flatMap((kind) => plan.from.all(kind)).reverse()) {
    if (plan.to.get(object.kind, object.name)) continue;
    const clashes = (["TABLE", "INDEX", "VIEW"] as const).some((kind) =>
      plan.to.get(kind, object.name),
    );
    if (object.kind === "SEQUENCE")
      plan.addDestructive(
        clashes ? "make way" : "drop foundations",
        plan.render.drop(object),
        "its counter is lost.",
      );
    else plan.add("drop foundations", plan.render.drop(object));
  }
  diffStreams(plan);
  diffGrants(plan, diffDerived(plan));

  for (const object of plan.to.all("STATEMENT")) {
    if (!plan.from.get("STATEMENT", object.name))
      plan.add(
        "create views",
        object.body.sql,
        "spanshift does not know this statement, nor where it belongs in the order.",
      );
  }
  for (const { name, body } of plan.from.all("STATEMENT")) {
    if (!plan.to.get("STATEMENT", name))
      plan.obstacles.push({
        object: body.sql,
        reason: "spanshift does not know how to undo this statement",
        advice: "Write that by hand.",
      });
  }
}

function diffDatabase(plan: DiffPlan, databaseName: string): void {
  const [before = new Map(), after = new Map()] = [plan.from, plan.to].map(
    (schema) => schema.get("DATABASE", DATABASE)?.options,
  );
  const alter = `ALTER DATABASE ${quoteName(databaseName, plan.to.dialect)}`;
  for (const [name, value] of optionChanges(before, after)) {
    const postgres = value === "null" ? `RESET spanner.${name}` : `SET spanner.${name} = ${value}`;
    plan.add(
      "create foundations",
      `${alter} ${plan.render.postgres ? postgres : `SET OPTIONS (${name} = ${value})`}`,
    );
  }
}

function diffProtoBundle(plan: DiffPlan): void {
  const [before, after] = [plan.from.all("PROTO TYPE"), plan.to.all("PROTO TYPE")];
  const list = (types: readonly Other[]): string =>
    `(${types.map(({ name }) => name.sql).join(", ")})`;
  const added = after.filter(({ name }) => !plan.from.get("PROTO TYPE", name));
  const removed = before.filter(({ name }) => !plan.to.get("PROTO TYPE", name));
  if (added.length > 0) {
    const verb = before.length > 0 ? "ALTER PROTO BUNDLE INSERT" : "CREATE PROTO BUNDLE";
    plan.add("create foundations", `${verb} ${list(added)}`, "This needs its proto descriptors.");
  }
  if (removed.length > 0)
    plan.add(
      "drop foundations",
      after.length > 0 ? `ALTER PROTO BUNDLE DELETE ${list(removed)}` : "DROP PROTO BUNDLE",
    );
}

function buildFoundation(plan: DiffPlan, next: Other): void {
  const { render } = plan;
  const old = plan.from.get(next.kind, next.name);
  const options = optionChanges(old?.options ?? new Map(), next.options);
  const alter = `ALTER ${next.kind} ${next.name.sql}`;
  if (!old) {
    plan.add("create foundations", render.create(next));
  } else if (old.body.key !== next.body.key && next.kind === "MODEL") {
    plan.add("create foundations", replacing(render.create(next)));
  } else if (old.body.key !== next.body.key || (options.size > 0 && next.kind === "PLACEMENT")) {
    plan.obstacles.push({
      object: describeObject(old),
      reason: `spanshift knows no ALTER that makes it: ${render.create(next)}`,
      advice: "Write that change by hand.",
    });
  } else if (options.size > 0) {
    const restarts =
      options.has("start_with_counter") &&
      "This restarts the counter, and may repeat values that were handed out.";
    const action =
      old.kind === "SEQUENCE" && !old.usesOptions
        ? sequenceClauses(plan, options, next)
        : render.options(options, "SET OPTIONS");
    plan.add("create foundations", `${alter} ${action}`, restarts);
  }
}

function sequenceClauses({ render }: DiffPlan, changes: OptionMap, { options }: Other): string {
  return words(
    (changes.has("skip_range_min") || changes.has("skip_range_max")) &&
      (render.skipRange(options) || "NO SKIP RANGE"),
    changes.has("start_with_counter") &&
      `RESTART COUNTER WITH ${options.get("start_with_counter") ?? 1}`,
  );
}

function replacing(create: string): string {
  return create.replace("CREATE", "CREATE OR REPLACE");
}

/** A stream is never dropped to make way, which would lose its records: it only watches less for a while. */
function diffStreams(plan: DiffPlan): void {
  const { from, to, render } = plan;
  for (const old of from.all("CHANGE STREAM")) {
    if (!to.get("CHANGE STREAM", old.name))
      plan.addDestructive("narrow streams", render.drop(old), "its change records are lost.");
  }
  for (const next of to.all("CHANGE STREAM")) {
    const old = from.get("CHANGE STREAM", next.name);
    if (!old) {
      plan.add("create views", render.create(next));
      continue;
    }
    const alter = `ALTER CHANGE STREAM ${old.name.sql}`;
    const watch = (stream: ChangeStream): string =>
      `${alter} ${stream.watches.length > 0 ? `SET ${render.watches(stream)}` : "DROP FOR ALL"}`;
    const meanwhile = withoutDropped(plan, old);
    if (watchesKey(meanwhile) !== watchesKey(old)) plan.add("narrow streams", watch(meanwhile));
    if (watchesKey(meanwhile) !== watchesKey(next)) plan.add("create views", watch(next));
    const options = optionChanges(old.options, next.options);
    const resets = [...options.keys()].filter(
      (name) => render.postgres && options.get(name) === "null",
    );
    const sets = new Map([...options].filter(([name]) => !resets.includes(name)));
    if (resets.length > 0) plan.add("create views", `${alter} RESET (${resets.join(", ")})`);
    if (sets.size > 0)
      plan.add(
        "create views",
        `${alter} ${render.options(sets, render.postgres ? "SET" : "SET OPTIONS")}`,
      );
  }
}

function withoutDropped({ from, to }: DiffPlan, stream: ChangeStream): ChangeStream {
  if (stream.watches === "ALL") return stream;
  const watches = stream.watches.flatMap(({ table, columns }) => {
    const next = to.get("TABLE", table);
    if (!from.get("TABLE", table)) return { table, columns };
    return next ? { table, columns: columns?.filter((name) => columnOf(next, name)) } : [];
  });
  return { ...stream, watches };
}

/** Returns the keys of the names of those that are dropped, if only to be created again. */
function diffDerived(plan: DiffPlan): Set<string> {
  const { from, to, render } = plan;
  const olds = inCreationOrder(DERIVED.flatMap((kind) => from.all(kind)));
  const dropped = new Set<string>();
  const changed = new Set<string>();
  for (const old of olds) {
    const next = to.get(old.kind, old.name);
    const differs = next?.body.key !== old.body.key;
    // Replacing a view fails while another still needs what it loses.
    const undermined = [...referencesOf(old)].some(
      (key) => dropped.has(key) || (differs && changed.has(key)),
    );
    if (!next || (plan.displaced.has(old) && (differs || old.kind === "VIEW")) || undermined)
      dropped.add(old.name.key);
    else if (differs) changed.add(old.name.key);
  }
  for (const old of olds.reverse()) {
    const returns =
      to.get(old.kind, old.name) &&
      "It is dropped while what it depends on changes, and created again.";
    if (dropped.has(old.name.key)) plan.add("drop views", render.drop(old), returns);
  }
  for (const next of inCreationOrder(DERIVED.flatMap((kind) => to.all(kind)))) {
    if (changed.has(next.name.key) && from.get(next.kind, next.name))
      plan.add("create views", replacing(render.create(next)));
    else if (dropped.has(next.name.key) || !from.get(next.kind, next.name))
      plan.add("create views", render.create(next));
  }
  return dropped;
}

function diffGrants(plan: DiffPlan, dropped: ReadonlySet<string>): void {
  const isLost = ({ on, target }: Grant): boolean => on !== "" && dropped.has(target.key);
  for (const old of plan.from.all("GRANT")) {
    if (isLost(old) || !plan.to.get("GRANT", old.name)) plan.add("revoke", plan.render.drop(old));
  }
  for (const next of plan.to.all("GRANT")) {
    if (isLost(next) || !plan.from.get("GRANT", next.name))
      plan.add("grant", plan.render.create(next));
  }
}
