// What the model keeps as text. It is compared as text, said to be so, and never causes a drop.
import { abridge } from "../../base/words.js";
import { hasTree } from "../expression/parser.js";
import { describeObject, type SchemaObject, type Text } from "../model.js";
import type { Schema } from "../schema.js";
import { idOf, type Obstacle, type Step } from "./step.js";

interface Unread {
  readonly text: Text;
  readonly owner: SchemaObject;
  /** A clause or a statement, which may define anything, rather than an expression or a query. */
  readonly mayDefine: boolean;
}

export function unreadIn(schema: Schema): Unread[] {
  return schema.objects().flatMap((owner) => {
    const found = (mayDefine: boolean, texts: readonly (Text | false | undefined)[]): Unread[] =>
      texts.flatMap((text) => (text ? { text, owner, mayDefine } : []));
    const unparsed = (text: Text | undefined): Text | false | undefined =>
      text && !hasTree(text, schema.dialect) && text;
    switch (owner.kind) {
      case "TABLE": {
        const { columns, constraints } = owner;
        const expressions = [
          ...columns.flatMap((column) => [column.default, column.generated?.expression]),
          ...constraints.map((part) => (part.kind === "check" ? part.expression : undefined)),
        ];
        const clauses = [
          ...owner.extras,
          ...owner.alterations,
          ...columns.flatMap(({ extras }) => extras),
        ];
        return [...found(true, clauses), ...found(false, expressions.map(unparsed))];
      }
      case "INDEX":
        return found(false, [...owner.extras, unparsed(owner.where)]);
      case "VIEW":
        return found(false, [!hasTree(owner.query, schema.dialect, true) && owner.query]);
      case "FUNCTION":
      case "STATEMENT":
        return found(owner.kind === "STATEMENT", [owner.body]);
      default:
        return [];
    }
  });
}

export function describeUnread({ text, owner }: Unread): string {
  const place = owner.kind === "STATEMENT" ? "" : `, in ${describeObject(owner)}`;
  return `Compared as text, since spanshift cannot parse it${place}: ${abridge(text.sql, 80)}`;
}

/**
 * A drop of something that a new text in the target may be meant to declare. That text may have
 * lost the name too, as `CREATE INDEXByName` has, so only what comes back is let through.
 */
export function doubtfulDrops(
  steps: readonly Step[],
  before: readonly Unread[],
  after: readonly Unread[],
): Obstacle[] {
  const known = new Set(before.map(({ text }) => text.key));
  const doubts = after.filter(({ text, mayDefine }) => mayDefine && !known.has(text.key));
  if (doubts.length === 0) return [];
  const returning = new Set(steps.flatMap(({ gives = [] }) => gives.map(idOf)));
  const statement = doubts.find(({ owner }) => owner.kind === "STATEMENT");
  return steps
    .flatMap(({ takes = [] }) => takes)
    .flatMap((thing) => {
      const { name, column, aspect } = thing;
      const { key, text } = column ?? name;
      const naming = doubts.find(
        ({ text: { mentions } }) => mentions.has(key) || mentions.has(`${key}()`),
      );
      const doubt = naming ?? (!returning.has(idOf(thing)) && statement);
      if (aspect || !doubt) return [];
      return {
        object: column ? `${name.text}.${text}` : text,
        reason: `it would be dropped, but ${naming ? "is named" : "may be declared"} in what spanshift cannot parse: ${abridge(doubt.text.sql, 80)}`,
        advice: "Correct that, or write this change by hand.",
      };
    });
}
