import { type Column, columnOf, isKeyColumn, type Table } from "../model.js";
import { generatedKey, optionChanges, textsKey, typeKey } from "../sameness.js";
import { type Use, usesOfColumn, whyNotAlterable } from "../usage.js";
import { type DiffPlan, inDependencyOrder } from "./plan.js";

const VIA_NEW_COLUMN =
  "Add a column under another name, fill it, move the application to it, and drop the old one.";

export function diffColumns(plan: DiffPlan, from: Table, to: Table): void {
  const ordered = (table: Table, other: Table): Column[] =>
    inDependencyOrder(
      table.columns.filter(({ name }) => !columnOf(other, name) && !isKeyColumn(table, name)),
      ({ generated }) => generated?.expression.mentions ?? [],
    );
  const [dropped, added] = [ordered(from, to).reverse(), ordered(to, from)];

  for (const column of dropped) {
    const { name } = column;
    displace(plan, usesOfColumn(plan.from, from, name), `${name.text} is dropped`);
    const sql = `ALTER TABLE ${from.name.sql} DROP COLUMN ${name.sql}`;
    const twin = added.find(
      ({ type, generated }) => typeKey(type) === typeKey(column.type) && !generated,
    );
    const rename =
      twin &&
      `if ${twin.name.text} replaces it, copy the values right after that is added, with partitioned DML: UPDATE ${from.name.sql} SET ${twin.name.sql} = ${name.sql} WHERE true`;
    if (column.generated) plan.add("make way", sql);
    else
      plan.addDestructive(
        "drop data",
        sql,
        `the values of ${from.name.text}.${name.text} are lost.`,
        rename,
      );
  }
  for (const old of from.columns) {
    const next = columnOf(to, old.name);
    if (next)
      alterColumn(
        plan,
        { ...from, columns: from.columns.filter((column) => !dropped.includes(column)) },
        old,
        next,
      );
  }
  for (const column of added) addColumn(plan, from, column);
}

function addColumn(plan: DiffPlan, table: Table, column: Column): void {
  const add = (definition: Column): void =>
    plan.add(
      "alter tables",
      `ALTER TABLE ${table.name.sql} ADD COLUMN ${plan.render.column(definition)}`,
    );
  if (!column.notNull || column.default || column.generated || column.identity) {
    add(column);
  } else if (column.type.array) {
    plan.obstacles.push({
      object: `${table.name.text}.${column.name.text}`,
      reason: "Spanner cannot add a NOT NULL array column without a default",
      advice: "Give it a default, or let it be NULL.",
    });
  } else {
    const nullable = { ...column, notNull: false };
    add(nullable);
    redefine(plan, table, nullable, column);
  }
}

function alterColumn(plan: DiffPlan, table: Table, old: Column, next: Column): void {
  const reason = obstacleTo(plan, table, old, next);
  if (reason) {
    plan.obstacles.push({
      object: `${table.name.text}.${old.name.text}`,
      reason,
      advice: VIA_NEW_COLUMN,
    });
    return;
  }
  const converted = old.type.base !== next.type.base;
  if (converted || old.notNull !== next.notNull) {
    const inTheWay = ({ by, part }: Use): boolean => {
      if (by.kind === "INDEX")
        return !converted || old.notNull !== next.notNull
          ? !by.nullFiltered && isKeyColumn(by, old.name)
          : true;
      return (
        converted || (typeof part === "object" && "kind" in part && part.kind === "foreign key")
      );
    };
    displace(
      plan,
      usesOfColumn(plan.from, table, old.name).filter(inTheWay),
      `${old.name.text} changes`,
    );
  }
  redefine(plan, table, old, next);
}

function obstacleTo(plan: DiffPlan, table: Table, old: Column, next: Column): string | undefined {
  if (old.name.text !== next.name.text) return `Spanner cannot rename it to ${next.name.text}`;
  if (generatedKey(old) !== generatedKey(next)) {
    const indexed = usesOfColumn(plan.from, table, old.name).some(({ by }) => by.kind === "INDEX");
    const isFree =
      old.generated &&
      next.generated &&
      !old.generated.stored &&
      !next.generated.stored &&
      !indexed;
    if (!isFree || plan.render.postgres)
      return "Spanner cannot change whether or how this column is generated";
  }
  if (Boolean(old.identity) !== Boolean(next.identity))
    return "Spanner cannot make a column an identity column, nor undo that";
  if (Boolean(old.hidden) !== Boolean(next.hidden))
    return "Spanner cannot change whether a column is hidden";
  if (textsKey(old.extras) !== textsKey(next.extras)) {
    const [before, after] = [old, next].map(({ extras }) => extras.map(({ sql }) => sql).join(" "));
    return `a clause that spanshift does not know changes from "${before}" to "${after}"`;
  }
  if (next.notNull && !old.notNull && next.type.array)
    return "Spanner cannot add NOT NULL to an array column";
  return whyNotAlterable(plan.from, table, old, next)?.reason;
}

function redefine(plan: DiffPlan, table: Table, old: Column, next: Column): void {
  const { render } = plan;
  const column = `ALTER COLUMN ${old.name.sql}`;
  const alter = (action: string, note?: string | false): void =>
    plan.add("alter tables", `ALTER TABLE ${table.name.sql} ${column} ${action}`, note);
  const options = optionChanges(old.options, next.options);
  // A default of the commit timestamp needs that option before it, and must go before the option does.
  const optionsFirst = next.options.size > 0;
  if (options.size > 0 && optionsFirst) alter(render.options(options, "SET OPTIONS"));

  const reshaped =
    typeKey(old.type) !== typeKey(next.type) ||
    old.notNull !== next.notNull ||
    generatedKey(old) !== generatedKey(next);
  const risk =
    (next.notNull &&
      !old.notNull &&
      `This fails if any row has NULL in ${old.name.text}: fill it before this statement.`) ||
    (next.type.length < old.type.length &&
      `This fails if any value of ${old.name.text} is longer.`);
  if (reshaped && !render.postgres) {
    alter(render.definition(next), risk);
  } else {
    if (old.onUpdate && !next.onUpdate) alter("DROP ON UPDATE");
    if (old.default && !next.default) alter("DROP DEFAULT");
    // Spanner takes PostgreSQL's type and nullability as one definition, which has no default.
    if (reshaped)
      alter(`TYPE ${next.type.sql}, ${column} ${next.notNull ? "SET" : "DROP"} NOT NULL`, risk);
    if (next.default && (reshaped || old.default?.key !== next.default.key))
      alter(`SET DEFAULT ${render.value(next.default)}`);
    if (next.onUpdate && old.onUpdate?.key !== next.onUpdate.key)
      alter(`SET ON UPDATE ${render.value(next.onUpdate)}`);
  }
  if (options.size > 0 && !optionsFirst) alter(render.options(options, "SET OPTIONS"));
}

export function displace(plan: DiffPlan, uses: readonly Use[], why: string): void {
  for (const { by, part } of uses) plan.displaced.set(typeof part === "object" ? part : by, why);
}
