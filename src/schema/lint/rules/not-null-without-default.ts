import { columnOf } from "../../model.js";
import type { Rule } from "../rule.js";

export const notNullWithoutDefault: Rule = {
  name: "not-null-without-default",
  severity: "error",
  onChange(change, { schema, isCertain }) {
    if (change.action !== "add column") return;
    const { name, notNull, default: value, generated, identity } = change.column;
    if (!notNull || value || generated || identity) return;
    if (
      change.ifNotExists &&
      (!isCertain(change.table) || columnOf(schema.get("TABLE", change.table), name))
    )
      return;
    return {
      message: `Spanner cannot add the NOT NULL column ${change.table.text}.${name.text} without a default.`,
      fix: "Give it a DEFAULT. Or add it without NOT NULL, fill it, and then make it NOT NULL.",
    };
  },
};
