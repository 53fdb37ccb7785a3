import { SpanshiftError } from "../base/errors.js";
import { didYouMean } from "../base/words.js";
import { type Column, foreignKeysOf, isKeyColumn, type Table } from "../schema/model.js";
import { nameOf } from "../schema/parse/text.js";
import type { Schema } from "../schema/schema.js";

/** Ignores what people add to a column's name in a header: case, spaces, underscores and hyphens. */
export function looseName(name: string): string {
  return name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_\-\u200b\ufeff]/g, "");
}

/** A table that rows are written to. */
export class Target {
  readonly schema: Schema;
  readonly table: Table;
  readonly name: string;
  readonly postgres: boolean;
  /** What Spanner counts for a row besides its written cells: computed cells and index entries. */
  readonly overhead: number;
  /** Whether a row may need an earlier row of this same table, so that batches must go in order. */
  readonly refersToItself: boolean;

  constructor(schema: Schema, name: string) {
    const table = schema.get("TABLE", nameOf(name));
    if (!table) {
      const advice = didYouMean(
        name,
        schema.all("TABLE").map((known) => known.name.text),
      );
      throw new SpanshiftError("usage", `The database has no table "${name}".${advice}`);
    }
    this.schema = schema;
    this.table = table;
    this.name = table.name.text;
    this.postgres = schema.dialect === "postgresql";
    const indexes = schema
      .referrersOf(table.name)
      .filter((object) => object.kind === "INDEX").length;
    const computed = table.columns.filter((column) => column.generated ?? column.default).length;
    // A changed row takes an entry out of each index and puts one in. A foreign key has an index too.
    this.overhead = computed + 2 * (indexes + foreignKeysOf(table).length);
    this.refersToItself = foreignKeysOf(table).some((key) => key.table.key === table.name.key);
  }

  /** The column that a header or a field names. A loose match counts only when it is the only one. */
  column(name: string): Column | undefined {
    const exact = this.table.columns.find((column) => column.name.key === name.toLowerCase());
    if (exact) return exact;
    const [loose, ...others] = this.table.columns.filter(
      (column) => looseName(column.name.text) === looseName(name),
    );
    return others.length === 0 ? loose : undefined;
  }

  get columnNames(): string[] {
    return this.table.columns.map(({ name }) => name.text);
  }

  isKey({ name }: Column): boolean {
    return isKeyColumn(this.table, name);
  }
}
