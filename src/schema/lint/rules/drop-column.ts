import type { Rule } from "../rule.js";

export const dropColumn: Rule = {
  name: "drop-column",
  severity: "warning",
  onChange(change, { isEmpty }) {
    if (change.action !== "drop column" || isEmpty(change.table)) return;
    return {
      message: `The values of ${change.table.text}.${change.name.text} are lost, and code that still uses the column fails.`,
      fix: "Release code that no longer uses it first.",
    };
  },
};
