// Keys that are equal for definitions that mean the same, whatever their spelling and defaults.
import type {
  ChangeStream,
  Column,
  ColumnType,
  Constraint,
  Index,
  KeyPart,
  Name,
  OptionMap,
  Text,
} from "./model.js";

const DEFAULT_OPTIONS: Readonly<Record<string, string>> = {
  allow_commit_timestamp: "false",
  allow_txn_exclusion: "false",
  exclude_delete: "false",
  exclude_insert: "false",
  exclude_ttl_deletes: "false",
  exclude_update: "false",
  locality_group: "default",
  retention_period: "86400s",
  sequence_kind: "bit_reversed_positive",
  sort_order_sharding: "false",
  start_with_counter: "1",
  value_capture_type: "old_and_new_values",
  version_retention_period: "3600s",
};

const SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3600, d: 86_400 };

function optionValue(options: OptionMap, name: string): string | undefined {
  const given = options
    .get(name)
    ?.replace(/['"\s]/g, "")
    .toLowerCase();
  const value = given?.replace(
    /^(\d+)([smhd])$/,
    (_, count, unit) => `${count * (SECONDS[unit] ?? 1)}s`,
  );
  return value === "null" || value === DEFAULT_OPTIONS[name] ? undefined : value;
}

/** The options to set, or to set to "null", to get from one set to the other. */
export function optionChanges(from: OptionMap, to: OptionMap): OptionMap {
  const names = [...new Set([...from.keys(), ...to.keys()])];
  return new Map(
    names
      .filter((name) => optionValue(from, name) !== optionValue(to, name))
      .map((name) => [name, to.get(name) ?? "null"]),
  );
}

export function textsKey(texts: readonly (Text | undefined)[]): string {
  return texts
    .flatMap((text) => text?.key ?? [])
    .sort()
    .join("; ");
}

export function typeKey({
  base,
  length,
  array,
  vectorLength,
  commitTimestamp,
}: ColumnType): string {
  return [base, length, array, vectorLength, commitTimestamp].join();
}

export function generatedKey({ generated }: Column): string {
  return generated ? `${generated.expression.key} ${generated.stored}` : "";
}

export function keyKey(parts: readonly KeyPart[] | undefined): string | undefined {
  return parts
    ?.map(({ column, descending, nulls }) => [column.key, descending, nulls].join())
    .join(";");
}

/** Without the name. */
export function constraintKey(constraint: Constraint): string {
  if (constraint.kind === "check") return constraint.expression.key;
  const { columns, table, referenced, cascade, enforced } = constraint;
  return [namesKey(columns), table.key, namesKey(referenced), cascade, enforced].join(";");
}

/** Without the stored columns and the options, which can change in place. */
export function indexKey(index: Index): string {
  const { flavour, table, unique, nullFiltered, method, key, where, parent, extras } = index;
  return [
    flavour,
    table.key,
    unique,
    nullFiltered,
    method?.key,
    keyKey(key),
    where?.key,
    parent?.key,
    textsKey(extras),
  ].join("|");
}

export function watchesKey({ watches }: ChangeStream): string {
  if (watches === "ALL") return watches;
  return watches
    .map(({ table, columns }) => `${table.key} ${columns?.map(({ key }) => key).sort()}`)
    .sort()
    .join(";");
}

function namesKey(names: readonly Name[]): string {
  return names.map(({ key }) => key).join();
}
