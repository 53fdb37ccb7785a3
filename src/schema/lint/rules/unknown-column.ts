import { didYouMean } from "../../../base/words.js";
import type { Change } from "../../change.js";
import { columnOf, type Name } from "../../model.js";
import type { Rule } from "../rule.js";

function columnsNamedBy(change: Change): { table: Name; columns: readonly Name[] } | undefined {
  if (change.action === "alter column" || (change.action === "drop column" && !change.ifExists)) {
    return { table: change.table, columns: [change.name] };
  }
  if (change.action !== "create" || change.object.kind !== "INDEX" || change.ifExists !== "fail")
    return undefined;
  const { table, key, storing } = change.object;
  return { table, columns: [...key.map(({ column }) => column), ...storing] };
}

export const unknownColumn: Rule = {
  name: "unknown-column",
  severity: "error",
  onChange(change, { schema, isCertain }) {
    const named = columnsNamedBy(change);
    const table = named && isCertain(named.table) ? schema.get("TABLE", named.table) : undefined;
    // A table with no declared key has a hidden column, and a name with a dot is a field of a proto.
    const unknown =
      table?.key &&
      named?.columns.find((name) => !columnOf(table, name) && !name.key.includes("."));
    return (
      unknown && {
        message: `${table.name.text} has no column ${unknown.text}.${didYouMean(
          unknown.text,
          table.columns.map(({ name }) => name.text),
        )}`,
        fix: "Correct the name, or add the column first.",
      }
    );
  },
};
