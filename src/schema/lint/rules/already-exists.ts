import { columnOf, describeObject } from "../../model.js";
import type { Rule } from "../rule.js";

export const alreadyExists: Rule = {
  name: "already-exists",
  severity: "error",
  onChange(change, { schema, isCertain }) {
    const fix = "Remove the statement, choose another name, or add IF NOT EXISTS.";
    if (change.action === "create" && change.ifExists === "fail") {
      const existing = schema.get(change.object.kind, change.object.name);
      return (
        existing &&
        isCertain(existing.name) && {
          message: `There is already a ${describeObject(existing)}.`.replace(
            " a index",
            " an index",
          ),
          fix,
        }
      );
    }
    if (change.action !== "add column" || change.ifNotExists || !isCertain(change.table)) return;
    const column = columnOf(schema.get("TABLE", change.table), change.column.name);
    return (
      column && { message: `${change.table.text} already has a column ${column.name.text}.`, fix }
    );
  },
};
