// What must hold for a table, however it came to be as it is.

import { didYouMean } from "../../base/words.js";
import { meaningOf } from "../expression/meaning.js";
import {
  type Column,
  type Constraint,
  columnOf,
  describeConstraint,
  type ForeignKey,
  foreignKeysOf,
  type KeyPart,
  type Name,
  type Table,
  type Text,
} from "../model.js";
import { allowsCommitTimestamp } from "../options.js";
import type { Schema } from "../schema.js";
import { BASE_TYPES, isBuiltIn, LONGEST, typeName } from "../types.js";
import { meaningFaults } from "./expressions.js";
import { capitalised, invalid, type Refusal, refusals, type Verdict } from "./refusal.js";

const MAX_COLUMNS = 1024;
const MAX_KEY_COLUMNS = 16;
const MAX_DEPTH = 7;

export function tableFaults(table: Table, schema: Schema, settled: ReadonlySet<object>): Refusal[] {
  const { name, columns, key = [] } = table;
  const twice = repeatedIn(columns.map((column) => column.name));
  const keyTwice = repeatedIn(key.map(({ column }) => column));
  const unfit = key
    .map(({ column }) => columnOf(table, column))
    .find((column) => column && !canBeKey(column, schema));
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`${name.text} ${problem}.`, fix, name);
  return refusals(
    ...columns
      .filter((column) => !settled.has(column) && !isPlain(column))
      .map((column) => columnFaults(column, table, schema)),
    twice && {
      ...fault(`has two columns called ${twice.text}`, "Remove one."),
      rule: "already-exists",
    },
    columns.length > MAX_COLUMNS &&
      fault(`has more than ${MAX_COLUMNS} columns`, "Split the table."),
    key.length > MAX_KEY_COLUMNS &&
      fault(`has more than ${MAX_KEY_COLUMNS} key columns`, "Use fewer."),
    keyTwice && fault(`has ${keyTwice.text} in its key twice`, "Remove one."),
    unfit &&
      fault(
        `cannot have the ${unfit.type.sql} column ${unfit.name.text} in its key`,
        "Use a column of another type.",
      ),
    ...table.constraints
      .filter((part) => !settled.has(part))
      .map((part) => constraintFaults(part, table, schema)),
    interleaveFaults(table, schema),
    policyFaults(table),
  );
}

export function repeatedIn(names: readonly Name[]): Name | undefined {
  const seen = new Set<string>();
  return names.find(({ key }) => seen.has(key) || !seen.add(key));
}

export function canBeKey({ type }: Column, { dialect }: Schema): boolean {
  const unfit = dialect === "postgresql" ? /^(JSON|TOKENLIST|NUMERIC)$/ : /^(JSON|TOKENLIST)$/;
  return !type.array && !unfit.test(type.base);
}

/** Most columns are a name and a sound type, and need no closer look. */
function isPlain({
  type,
  options,
  default: value,
  onUpdate,
  generated,
  identity,
}: Column): boolean {
  const hasClause = value || onUpdate || generated || identity || options.size > 0;
  const fits =
    type.length === Infinity || (type.length >= 1 && type.length <= (LONGEST[type.base] ?? 0));
  return !hasClause && fits && isBuiltIn(type) && type.vectorLength === undefined;
}

function columnFaults(column: Column, table: Table, schema: Schema): Verdict[] {
  const { type, generated, identity, default: value } = column;
  const title = `${table.name.text}.${column.name.text}`;
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`${title} ${problem}.`, fix, table.name);
  const stamped = allowsCommitTimestamp(column);
  const isPending = Boolean(
    value?.tokens.some(
      ({ type, text }) => type !== "string" && /^"?PENDING_COMMIT_TIMESTAMP/i.test(text),
    ),
  );
  const isProto =
    schema.dialect === "googlesql" &&
    (type.base.includes(".") || schema.get("PROTO TYPE", { key: type.base }));
  const limit = LONGEST[type.base] ?? Infinity;
  const virtual = generated && !generated.stored;
  return [
    !isBuiltIn(type) &&
      !isProto &&
      invalid(
        `Spanner has no type ${type.sql}, which ${title} has.${schema.dialect === "googlesql" ? didYouMean(type.base, BASE_TYPES) : ""}`,
        "Use one of Spanner's types.",
      ),
    (type.length < 1 || (type.length > limit && type.length !== Infinity)) &&
      fault(`has a length outside 1 to ${limit}`, "Use another."),
    type.vectorLength !== undefined &&
      !/^FLOAT\d+\[\]$/.test(typeName(type)) &&
      fault("has a vector length, and is no array of floats", "Remove the length."),
    [value, generated, identity].filter(Boolean).length > 1 &&
      fault("can have only one of a default, an expression and an identity", "Remove the others."),
    identity &&
      typeName(type) !== "INT64" &&
      fault("is an identity column, and no integer", "Change its type."),
    identity && sequenceKindFault(identity.has("sequence_kind"), title, schema),
    stamped &&
      !/^(TIMESTAMP|INT64)$/.test(typeName(type)) &&
      fault("allows commit timestamps, and is no TIMESTAMP", "Remove the option."),
    stamped &&
      (generated || (value && !isPending)) &&
      fault(
        "allows commit timestamps, so only the pending commit timestamp can fill it",
        "Remove its default or expression.",
      ),
    isPending &&
      !stamped &&
      fault(
        "has the commit timestamp as its default, and does not allow one",
        "Allow commit timestamps first.",
      ),
    column.onUpdate && !value && fault("has ON UPDATE and no default", "Give it the same default."),
    virtual &&
      column.notNull && {
        ...fault(
          "is generated and not stored, so it cannot be NOT NULL",
          "Store it, or let it be NULL.",
        ),
        doubt: "docs",
      },
    virtual &&
      type.length !== Infinity && {
        ...fault(
          "is generated and not stored, so it cannot have a length",
          "Store it, or use the greatest length.",
        ),
        doubt: "docs",
      },
    ...(value ? defaultFaults(value, column, table, schema) : []),
    ...(generated
      ? derivedFaults(generated.expression, column, `generated column ${title}`, table, schema)
      : []),
    generated &&
      dependsOnItself(column, table, schema) &&
      fault("is generated from itself", "Break the cycle."),
  ];
}

export function sequenceKindFault(hasKind: boolean, title: string, schema: Schema): Verdict {
  return (
    !hasKind &&
    !schema.options.has("default_sequence_kind") && {
      ...invalid(
        `${title} names no kind of sequence, and nothing before this sets default_sequence_kind.`,
        "Add BIT_REVERSED_POSITIVE, or set that option of the database first.",
      ),
      doubt: "absent",
    }
  );
}

function defaultFaults(value: Text, column: Column, table: Table, schema: Schema): Verdict[] {
  const meaning = meaningOf(value, table, schema, column);
  const title = `the default of ${table.name.text}.${column.name.text}`;
  const read = meaning.reads.find((some) => some.column)?.column;
  return [
    meaning.traits.has("subquery") &&
      invalid(`${capitalised(title)} has a subquery.`, "Use a constant."),
    read &&
      invalid(
        `${capitalised(title)} uses ${read.text} as a column.`,
        "Put text in single quotes; or use a generated column.",
      ),
    ...meaningFaults(meaning, title, table.name),
  ];
}

/** A check or a generated column. */
function derivedFaults(
  text: Text,
  wanted: Column | "BOOL",
  title: string,
  table: Table,
  schema: Schema,
): Verdict[] {
  const meaning = meaningOf(text, table, schema, wanted);
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`${capitalised(title)} ${problem}.`, fix, table.name);
  if (meaning.traits.has("subquery"))
    return [fault("has a subquery", "Use only the columns of its own row.")];
  const columns = meaning.reads.flatMap(({ column }) => column ?? []);
  const stamped = columns
    .map((name) => columnOf(table, name))
    .find((column) => column && allowsCommitTimestamp(column));
  const chained =
    wanted !== "BOOL" &&
    schema.dialect === "postgresql" &&
    columns.find((name) => columnOf(table, name)?.generated);
  const isVirtual = wanted !== "BOOL" && !wanted.generated?.stored;
  return [
    ...meaningFaults(meaning, title, table.name),
    meaning.traits.has("volatile") &&
      !isVirtual &&
      fault("calls a function whose result changes", "Use only the columns of its own row."),
    stamped &&
      fault(`uses ${stamped.name.text}, which allows commit timestamps`, "Use another column."),
    chained &&
      fault(
        `uses the generated column ${chained.text}, which PostgreSQL does not allow`,
        "Repeat that column's expression.",
      ),
    wanted === "BOOL" &&
      meaning.parsed &&
      columns.length === 0 &&
      fault("uses no column", "Remove it."),
  ];
}

function dependsOnItself(column: Column, table: Table, schema: Schema): boolean {
  const inputs = ({ generated }: Column): Column[] =>
    (generated ? meaningOf(generated.expression, table, schema).reads : []).flatMap(
      (read) => (read.column && columnOf(table, read.column)) || [],
    );
  const reached = new Set(inputs(column));
  for (const input of reached) for (const next of inputs(input)) reached.add(next);
  return reached.has(column);
}

function constraintFaults(constraint: Constraint, table: Table, schema: Schema): Verdict[] {
  const title = describeConstraint(constraint, table);
  return constraint.kind === "check"
    ? derivedFaults(constraint.expression, "BOOL", title, table, schema)
    : foreignKeyFaults(constraint, capitalised(title), table, schema);
}

function foreignKeyFaults(key: ForeignKey, title: string, table: Table, schema: Schema): Verdict[] {
  const target = schema.get("TABLE", key.table);
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`${title} ${problem}.`, fix, table.name, key.table);
  if (key.columns.length !== key.referenced.length)
    return [
      invalid(
        `${title} does not list as many referenced columns as it has columns.`,
        `List them after ${key.table.sql}.`,
      ),
    ];
  const twice = repeatedIn(key.columns) ?? repeatedIn(key.referenced);
  const expiring = key.enforced && !key.cascade && lineOf(target, schema).find(({ ttl }) => ttl);
  return [
    twice && fault(`lists ${twice.text} twice`, "Remove one."),
    !key.enforced &&
      key.cascade &&
      fault("is not enforced, so it cannot cascade", "Remove one of the two."),
    expiring &&
      fault(
        `would stop the row deletion policy of ${expiring.name.text}`,
        "Give it ON DELETE CASCADE, or do without the policy.",
      ),
    ...key.columns.map((name, index) => {
      const [own, other] = [columnOf(table, name), columnOf(target, key.referenced[index] ?? name)];
      const unfit = [own, other].find(
        (column) => column && (!canBeKey(column, schema) || allowsCommitTimestamp(column)),
      );
      if (unfit)
        return fault(
          `cannot use ${unfit.name.text}, because of its type or its commit timestamps`,
          "Use another column.",
        );
      return (
        own &&
        other &&
        typeName(own.type) !== typeName(other.type) &&
        fault(
          `joins the ${own.type.sql} column ${own.name.text} to the ${other.type.sql} column ${other.name.text}`,
          "Give them one type.",
        )
      );
    }),
  ];
}

/** A table, its parent, and so on. */
function lineOf(table: Table | undefined, schema: Schema): Table[] {
  const line: Table[] = [];
  for (
    let at = table;
    at && !line.includes(at);
    at = at.interleave && schema.get("TABLE", at.interleave.parent)
  )
    line.push(at);
  return line;
}

function interleaveFaults(table: Table, schema: Schema): Verdict[] {
  const { interleave, name } = table;
  const parent = interleave && schema.get("TABLE", interleave.parent);
  if (!parent) return [];
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`${name.text} ${problem}.`, fix, name, parent.name);
  const line = lineOf(table, schema);
  const expiring =
    interleave.enforced && !interleave.cascade && line.slice(1).find(({ ttl }) => ttl);
  const mismatch = prefixMismatch(parent, table, table.key ?? [], "table");
  return [
    parent === table && fault("is interleaved in itself", "Name its parent."),
    mismatch &&
      fault(
        `must start its key as its parent ${parent.name.text} does, but ${mismatch}`,
        "Repeat the parent's key columns exactly.",
      ),
    !interleave.enforced &&
      interleave.cascade &&
      fault("has ON DELETE without INTERLEAVE IN PARENT", "Add PARENT."),
    line.length > MAX_DEPTH &&
      fault(`is interleaved more than ${MAX_DEPTH} levels deep`, "Use a foreign key."),
    expiring &&
      fault(
        `would stop the row deletion policy of ${expiring.name.text}`,
        "Give it ON DELETE CASCADE, or do without the policy.",
      ),
  ];
}

/** How the start of a table's or an index's key differs from the parent's key. */
export function prefixMismatch(
  parent: Table,
  table: Table,
  key: readonly KeyPart[],
  owner: "table" | "index",
): string | undefined {
  for (const [index, part] of (parent.key ?? []).entries()) {
    const own = key[index];
    if (!own || (owner === "table" && own.column.text !== part.column.text))
      return `lacks ${part.column.text} in its place`;
    const [a, b] = [columnOf(table, own.column), columnOf(parent, part.column)];
    if (own.descending !== part.descending) return `sorts ${own.column.text} the other way`;
    if (a && b && (typeName(a.type) !== typeName(b.type) || a.type.length !== b.type.length))
      return `has ${a.type.sql} for its ${b.type.sql}`;
    if (a && b && owner === "table" && a.notNull !== b.notNull)
      return `differs in whether ${a.name.text} may be NULL`;
  }
  return undefined;
}

function policyFaults(table: Table): Verdict[] {
  const { ttl, name } = table;
  if (!ttl) return [];
  const column = columnOf(table, ttl.column);
  const fault = (problem: string, fix: string): Refusal =>
    invalid(`The row deletion policy of ${name.text} ${problem}.`, fix, name);
  return [
    column &&
      typeName(column.type) !== "TIMESTAMP" &&
      fault(`is on ${column.name.text}, which is no timestamp`, "Use one."),
    typeof ttl.days === "number" &&
      !(Number.isInteger(ttl.days) && ttl.days >= 0) &&
      fault("is no whole number of days", "Use one."),
  ];
}

/** The tables whose soundness depends on whether this one has a row deletion policy. */
export function tablesUnder(table: Table, schema: Schema): Table[] {
  const family = new Set([table]);
  const found = new Set<Table>();
  for (const member of family) {
    for (const other of schema.referrersOf(member.name)) {
      if (other.kind !== "TABLE") continue;
      if (other.interleave?.parent.key === member.name.key) family.add(other);
      if (
        family.has(other) ||
        foreignKeysOf(other).some((key) => key.table.key === member.name.key)
      )
        found.add(other);
    }
  }
  return [...found];
}
