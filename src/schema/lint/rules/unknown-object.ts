import { didYouMean } from "../../../base/words.js";
import type { Change } from "../../change.js";
import { foreignKeysOf, type Kind, type Name } from "../../model.js";
import type { Rule } from "../rule.js";

function neededBy(change: Change): { kind: Kind; names: readonly (Name | undefined)[] } {
  if (change.action === "drop")
    return { kind: change.kind, names: change.ifExists ? [] : [change.name] };
  if (change.action === "alter" || change.action === "unknown") return { kind: "TABLE", names: [] };
  if (change.action !== "create") return { kind: "TABLE", names: [change.table] };
  const { object } = change;
  if (object.kind !== "TABLE")
    return { kind: "TABLE", names: object.kind === "INDEX" ? [object.table] : [] };
  const names = [object.interleave?.parent, ...foreignKeysOf(object).map(({ table }) => table)];
  return { kind: "TABLE", names: names.filter((name) => name?.key !== object.name.key) };
}

/** Only a warning, because the database may hold what no migration created. */
export const unknownObject: Rule = {
  name: "unknown-object",
  severity: "warning",
  onChange(change, { schema, complete, step }) {
    const { kind, names } = neededBy(change);
    const unknown =
      complete &&
      !/^ALTER\s+TABLE\s+IF\s/i.test(step.sql) &&
      names.find((name) => name && !schema.get(kind, name));
    return (
      unknown && {
        message: `No earlier migration creates the ${kind.toLowerCase()} ${unknown.text}.${didYouMean(
          unknown.text,
          schema
            .all(kind)
            .slice(-500)
            .map(({ name }) => name.text),
        )}`,
        fix: "Correct the name, or create it first: this fails on a new database.",
      }
    );
  },
};
