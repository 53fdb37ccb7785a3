import {
  type Constraint,
  columnOf,
  foreignKeysOf,
  type Index,
  includesName,
  type Name,
  type SchemaObject,
  type Table,
} from "../model.js";
import { constraintKey, indexKey, keyKey, optionChanges, textsKey, typeKey } from "../sameness.js";
import { usesOfObject } from "../usage.js";
import { diffColumns, displace } from "./columns.js";
import { type DiffPlan, inCreationOrder } from "./plan.js";

const VIA_NEW_TABLE =
  "Create a table under another name, copy the rows with ctx.backfill, move the application to it, and drop the old one.";

export function diffTables(plan: DiffPlan): void {
  const { from, to } = plan;
  const created = inCreationOrder(to.all("TABLE").filter(({ name }) => !from.get("TABLE", name)));
  const dropped = inCreationOrder(
    from.all("TABLE").filter(({ name }) => !to.get("TABLE", name)),
  ).reverse();
  const kept = from.all("TABLE").flatMap((old) => {
    const next = to.get("TABLE", old.name);
    return next ? [[old, next] as const] : [];
  });
  dropTables(plan, dropped, created);
  for (const [old, next] of kept) {
    diffColumns(plan, old, next);
    alterTable(plan, old, next);
  }
  // Only now is it known which constraints and indexes are in the way of a column's change.
  for (const [old, next] of kept) diffConstraints(plan, old, next);
  diffIndexes(plan);
  createTables(plan, created);
}

function dropTables(plan: DiffPlan, dropped: readonly Table[], created: readonly Table[]): void {
  const shape = ({ columns }: Table): string =>
    columns
      .map(({ name, type }) => name.key + typeKey(type))
      .sort()
      .join();
  const phase = dropped.some((table) => isInTheWay(plan, table)) ? "make way" : "drop data";
  for (const [index, table] of dropped.entries()) {
    displace(
      plan,
      usesOfObject(plan.from, table).filter(({ by }) => by.kind !== "TABLE"),
      `${table.name.text} is dropped`,
    );
    const earlier = dropped.slice(0, index).map(({ name }) => name);
    for (const key of foreignKeysOf(table))
      if (includesName(earlier, key.table)) dropConstraint(plan, table, key);
    const twin = created.find((candidate) => shape(candidate) === shape(table));
    const rename =
      twin &&
      `to keep the rows, use ALTER TABLE ${table.name.sql} RENAME TO ${twin.name.sql} instead.`;
    plan.addDestructive(
      phase,
      plan.render.drop(table),
      `all rows of ${table.name.text} are lost.`,
      rename,
    );
  }
}

/** Whether a table that is dropped holds a name that is needed, or pins a column that changes. */
function isInTheWay({ from, to }: DiffPlan, table: Table): boolean {
  const namesOf = (object: SchemaObject): (string | undefined)[] =>
    object.kind === "TABLE"
      ? [object.name.key, object.synonym?.key, ...object.constraints.map(({ name }) => name?.key)]
      : [object.name.key];
  const held = namesOf(table).filter(Boolean);
  const pinned = [
    table.interleave?.parent,
    ...foreignKeysOf(table).map((key) => key.table),
  ].flatMap((name) => name ?? []);
  const changes = (name: Name): boolean =>
    (from.get("TABLE", name)?.columns ?? []).some((old) => {
      const next = columnOf(to.get("TABLE", name), old.name);
      return next && (typeKey(next.type) !== typeKey(old.type) || next.notNull !== old.notNull);
    });
  return (
    pinned.some(changes) ||
    to.objects().some((object) => namesOf(object).some((key) => held.includes(key)))
  );
}

function createTables(plan: DiffPlan, created: readonly Table[]): void {
  const toCome = new Set(created.map(({ name }) => name.key));
  for (const table of created) {
    toCome.delete(table.name.key);
    const later: Constraint[] = foreignKeysOf(table).filter((key) => toCome.has(key.table.key));
    plan.add(
      "create tables",
      plan.render.create({
        ...table,
        constraints: table.constraints.filter((part) => !later.includes(part)),
      }),
    );
    // Right after its table, an index needs no backfill.
    for (const index of plan.to.referrersOf(table.name)) {
      if (index.kind === "INDEX" && index.table.key === table.name.key)
        plan.add("create tables", plan.render.create(index));
    }
    for (const constraint of later) addConstraint(plan, table, constraint);
    for (const { sql } of table.alterations) plan.add("add policies", sql);
  }
}

function alterTable(plan: DiffPlan, old: Table, next: Table): void {
  const { render } = plan;
  const alter = `ALTER TABLE ${old.name.sql}`;
  const impossible = (reason: string, advice = VIA_NEW_TABLE): void =>
    void plan.obstacles.push({ object: old.name.text, reason, advice });
  if (old.name.text !== next.name.text)
    impossible(
      `its name changes only in letter case, to ${next.name.text}`,
      "Keep the name, or rename it by way of another.",
    );
  if (keyKey(old.key) !== keyKey(next.key)) {
    impossible(
      `Spanner cannot change a primary key, here from ${render.key(old.key ?? [])} to ${render.key(next.key ?? [])}`,
    );
  }
  const [before, after] = [old, next].map(({ extras, alterations }) => [...extras, ...alterations]);
  if (textsKey(before ?? []) !== textsKey(after ?? [])) {
    const [a, b] = [before, after].map((texts) => texts?.map(({ sql }) => sql).join("; "));
    impossible(
      `a clause that spanshift does not know changes from "${a}" to "${b}"`,
      "Write that change by hand.",
    );
  }

  const [was, is] = [old.interleave, next.interleave];
  if (was?.parent.key !== is?.parent.key) {
    impossible(
      `Spanner cannot change what a table is interleaved in, here from ${was?.parent.text ?? "nothing"} to ${is?.parent.text ?? "nothing"}`,
    );
  } else if (was && is) {
    // Spanner does not go from INTERLEAVE IN to a cascading parent in one step.
    if (was.enforced !== is.enforced)
      plan.add("alter tables", `${alter} SET ${render.interleave({ ...is, cascade: false })}`);
    if (is.enforced && was.cascade !== is.cascade)
      plan.add("alter tables", `${alter} SET ON DELETE ${is.cascade ? "CASCADE" : "NO ACTION"}`);
  }

  if (old.synonym?.key !== next.synonym?.key) {
    if (old.synonym) plan.add("drop constraints", `${alter} DROP SYNONYM ${old.synonym.sql}`);
    if (next.synonym) plan.add("add policies", `${alter} ADD SYNONYM ${next.synonym.sql}`);
  }
  const options = optionChanges(old.options, next.options);
  if (options.size > 0)
    plan.add("alter tables", `${alter} ${render.options(options, "SET OPTIONS")}`);

  if (old.ttl?.column.key === next.ttl?.column.key && old.ttl?.days === next.ttl?.days) return;
  const replaces = old.ttl && next.ttl && columnOf(next, old.ttl.column);
  if (old.ttl && !replaces)
    plan.add(
      "drop constraints",
      `${alter} DROP ${render.postgres ? "TTL" : "ROW DELETION POLICY"}`,
    );
  if (next.ttl) {
    const verb = !replaces ? "ADD" : render.postgres ? "ALTER" : "REPLACE";
    plan.addDestructive(
      "add policies",
      `${alter} ${verb} ${render.ttl(next.ttl)}`,
      `Spanner deletes the rows of ${old.name.text} that are older.`,
    );
  }
}

/** A constraint that one side leaves unnamed matches by its definition alone. */
export function counterpartOf(
  constraint: Constraint,
  candidates: readonly Constraint[],
): Constraint | undefined {
  const alike = candidates.filter((other) => constraintKey(other) === constraintKey(constraint));
  return (
    alike.find(({ name }) => name?.key === constraint.name?.key) ??
    alike.find(({ name }) => !name || !constraint.name)
  );
}

function diffConstraints(plan: DiffPlan, old: Table, next: Table): void {
  let missing = next.constraints;
  for (const constraint of old.constraints) {
    const twin = counterpartOf(constraint, missing);
    const why = plan.displaced.get(constraint);
    if (twin && !why) missing = missing.filter((other) => other !== twin);
    else
      dropConstraint(plan, old, constraint, twin && `It is dropped while ${why}, and added again.`);
  }
  for (const constraint of missing) addConstraint(plan, old, constraint);
}

function addConstraint(plan: DiffPlan, table: Table, constraint: Constraint): void {
  plan.add(
    "add constraints",
    `ALTER TABLE ${table.name.sql} ADD ${plan.render.constraint(constraint)}`,
  );
}

function dropConstraint(plan: DiffPlan, table: Table, constraint: Constraint, note?: string): void {
  if (constraint.name) {
    plan.add(
      "drop constraints",
      `ALTER TABLE ${table.name.sql} DROP CONSTRAINT ${constraint.name.sql}`,
      note,
    );
    return;
  }
  plan.obstacles.push({
    object: table.name.text,
    reason: `${plan.render.constraint(constraint)} must be dropped, and Spanner made up its name, which differs in each database`,
    advice:
      "Look the name up in INFORMATION_SCHEMA.TABLE_CONSTRAINTS, in a scripted migration, and drop it there.",
  });
}

function diffIndexes(plan: DiffPlan): void {
  const { from, to, render } = plan;
  const survivors = new Set<Index>();
  for (const old of from.all("INDEX")) {
    const next = to.get("INDEX", old.name);
    const same =
      next &&
      indexKey(old) === indexKey(next) &&
      optionChanges(old.options, next.options).size === 0;
    const leaving = old.storing.filter((name) => !includesName(next?.storing, name));
    // Dropping a stored column takes it out of the way as well as dropping the index would.
    const why = plan.displaced.get(old);
    if (!same || (why && !leaving.some(({ text }) => why === `${text} is dropped`))) {
      displace(plan, usesOfObject(from, old), `${old.name.text} is dropped`);
      const cause = same
        ? `It is dropped while ${why}`
        : "An index cannot be altered, so it is dropped";
      plan.add(
        "drop indexes",
        render.drop(old),
        next && `${cause}, and created again. Queries that need it suffer meanwhile.`,
      );
      continue;
    }
    survivors.add(next);
    const [alter, column] = [
      `ALTER ${old.flavour} ${old.name.sql}`,
      render.postgres ? "INCLUDE COLUMN" : "STORED COLUMN",
    ];
    for (const { sql } of leaving) plan.add("drop indexes", `${alter} DROP ${column} ${sql}`);
    for (const name of next.storing)
      if (!includesName(old.storing, name))
        plan.add("create indexes", `${alter} ADD ${column} ${name.sql}`);
  }
  for (const index of to.all("INDEX")) {
    const comesWithTable = to.get("TABLE", index.table) && !from.get("TABLE", index.table);
    if (!survivors.has(index) && !comesWithTable) plan.add("create indexes", render.create(index));
  }
}
