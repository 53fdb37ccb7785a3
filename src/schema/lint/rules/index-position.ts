import type { Rule } from "../rule.js";

export const indexPosition: Rule = {
  name: "index-position",
  severity: "warning",
  onChange(change, { isEmpty, slowSince }) {
    if (change.action !== "create" || change.object.kind !== "INDEX") return;
    const { name, table } = change.object;
    const slow = isEmpty(table) && slowSince(table);
    return (
      slow && {
        message: `${name.text} needs a backfill only because a slow statement (line ${slow.line}) stands between it and its new table.`,
        fix: `Move it to right after CREATE TABLE ${table.text}.`,
      }
    );
  },
};
