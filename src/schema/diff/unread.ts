// What the model keeps as text. It is compared as text, said to be so, and never causes a drop.
import { abridge } from "../../base/words.js";
import { hasTree } from "../expression/parser.js";
import { describeObject, type SchemaObject, type Text } from "../model.js";
import type { Schema } from "../schema.js";
import type { Obstacle, Step } from "./step.js";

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

/** A drop of something that a text in the target names, and so may be meant to declare. */
export function doubtfulDrops(
  steps: readonly Step[],
  before: readonly Unread[],
  after: readonly Unread[],
): Obstacle[] {
  const known = new Set(before.map(({ text }) => text.key));
  const doubts = after.filter(({ text, mayDefine }) => mayDefine && !known.has(text.key));
  const taken = doubts.length > 0 ? steps.flatMap(({ takes = [] }) => takes) : [];
  return taken.flatMap(({ name, column, aspect }) => {
    const { key, text } = column ?? name;
    const doubt =
      !aspect &&
      doubts.find((some) => some.text.mentions.has(key) || some.text.mentions.has(`${key}()`));
    if (!doubt) return [];
    return {
      object: column ? `${name.text}.${text}` : text,
      reason: `it would be dropped, but is named in what spanshift cannot parse: ${abridge(doubt.text.sql, 80)}`,
      advice: "Correct that, or write this change by hand.",
    };
  });
}
