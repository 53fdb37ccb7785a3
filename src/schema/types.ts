// Spanner's types, each known in both dialects by its GoogleSQL name.
import type { ColumnType } from "./model.js";

const SPELLINGS: Readonly<Record<string, readonly string[]>> = {
  INT64: ["BIGINT", "INT8", "INTEGER", "INT4", "INT", "BIGSERIAL", "SERIAL", "SERIAL4", "SERIAL8"],
  FLOAT64: ["DOUBLE PRECISION", "FLOAT8", "FLOAT"],
  FLOAT32: ["REAL", "FLOAT4"],
  BOOL: ["BOOLEAN", "BOOL"],
  STRING: ["CHARACTER VARYING", "CHAR VARYING", "VARCHAR", "TEXT"],
  BYTES: ["BYTEA"],
  TIMESTAMP: ["TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ", "SPANNER . COMMIT_TIMESTAMP"],
  NUMERIC: ["NUMERIC", "DECIMAL", "DEC"],
  JSON: ["JSONB"],
  DATE: ["DATE"],
  UUID: ["UUID"],
  TOKENLIST: ["SPANNER . TOKENLIST"],
};

export const BASE_TYPES = Object.keys(SPELLINGS);

/** From each PostgreSQL spelling, as tokens with spaces between them, to the base type. */
export const POSTGRES_TYPES: ReadonlyMap<string, string> = new Map(
  Object.entries(SPELLINGS).flatMap(([base, names]) => names.map((name) => [name, base] as const)),
);

/** The lengths that MAX stands for. */
export const LONGEST: Readonly<Record<string, number>> = { STRING: 2_621_440, BYTES: 10_485_760 };

/** False for a proto or an enum, and for a name that is no type at all. */
export function isBuiltIn({ base }: ColumnType): boolean {
  return Object.hasOwn(SPELLINGS, base);
}

/** The type without its length, as expressions have it: "STRING", "INT64[]". */
export function typeName({ base, array }: ColumnType): string {
  return array ? `${base}[]` : base;
}

/** Which names are protos and which enums is in descriptors that the model does not read. */
const CONVERSIONS = /^(STRING BYTES|BYTES (STRING|PROTO)|PROTO (BYTES|PROTO|INT64)|INT64 PROTO)$/;

/** Whether ALTER COLUMN can change a column's type so. */
export function isConvertible(from: ColumnType, to: ColumnType): boolean {
  if (from.array !== to.array) return false;
  const pair = [from, to].map((type) => (isBuiltIn(type) ? type.base : "PROTO"));
  return from.base === to.base || CONVERSIONS.test(pair.join(" "));
}
