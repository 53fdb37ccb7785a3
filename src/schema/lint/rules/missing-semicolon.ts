import { runsOn } from "../../../sql/classify.js";
import type { Rule } from "../rule.js";

export const missingSemicolon: Rule = {
  name: "missing-semicolon",
  severity: "error",
  onStatement: ({ step, schema }) =>
    runsOn(step.sql, schema.dialect) && {
      message: "Another statement starts inside this one.",
      fix: "End this one with a semicolon.",
    },
};
