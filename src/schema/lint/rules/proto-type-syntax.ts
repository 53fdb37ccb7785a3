import { Cursor } from "../../../sql/cursor.js";
import type { Rule } from "../rule.js";

export const protoTypeSyntax: Rule = {
  name: "proto-type-syntax",
  severity: "error",
  onStatement({ step, schema, changes }) {
    // `proto < 3` in an expression is understood, and so never gets here.
    if (!changes.some(({ action }) => action === "unknown")) return;
    return (
      new Cursor(step.sql, schema.dialect).contains("PROTO <", "ENUM <") && {
        message: "PROTO<…> and ENUM<…> are not types that DDL accepts.",
        fix: "Write the qualified name alone, such as shop.Cart or ARRAY<shop.Cart>.",
      }
    );
  },
};
