// The emulator leaves things out of its schema. They are taken from the other side of a comparison,
// so that they are no difference, and the statements still have them.
import { columnOf, type Index, type Table } from "../model.js";
import type { Schema } from "../schema.js";

/** The kinds of objects that the emulator does not have. */
export const NOT_ON_EMULATOR = ["role", "grant"];

export function fillBlindSpots(emulated: Schema, other: Schema): void {
  for (const table of emulated.all("TABLE")) {
    const model = other.get("TABLE", table.name);
    if (model) emulated.put(filledTable(table, model));
  }
  for (const view of emulated.dialect === "postgresql" ? emulated.all("VIEW") : []) {
    const { security } = other.get("VIEW", view.name) ?? view;
    emulated.put({ ...view, security });
  }
  for (const index of emulated.all("INDEX")) {
    const model = other.get("INDEX", index.name);
    if (model) emulated.put(filledIndex(index, model, emulated.get("TABLE", index.table)));
  }
}

function filledTable(table: Table, model: Table): Table {
  const columns = table.columns.map((column) => {
    const { hidden = false, type } = columnOf(model, column.name) ?? column;
    return { ...column, hidden, type: { ...column.type, vectorLength: type.vectorLength } };
  });
  return { ...table, columns, synonym: table.synonym ?? model.synonym };
}

function filledIndex(index: Index, model: Index, table: Table | undefined): Index {
  const { partition, order, options, parent, where } = model;
  const named = [...partition, ...order.map(({ column }) => column)];
  if (index.table.key !== model.table.key || named.some((name) => !columnOf(table, name)))
    return index;
  return index.flavour === "SEARCH INDEX"
    ? { ...index, partition, order, options, parent, where }
    : { ...index, where };
}
