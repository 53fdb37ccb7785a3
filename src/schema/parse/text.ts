import type { Dialect } from "../../base/types.js";
import { Cursor, unquote } from "../../sql/cursor.js";
import type { Token } from "../../sql/lexer.js";
import type { Name, OptionMap, Text } from "../model.js";
import { canonical } from "./canonical.js";

/** Part of a statement does not have the form that the model knows. */
export class NotUnderstood extends Error {}

export function nameOf(text: string, sql = text): Name {
  return { key: text.toLowerCase(), text, sql };
}

export function readName(cursor: Cursor): Name {
  const start = cursor.position;
  const text = cursor.name();
  if (!text) throw new NotUnderstood();
  return nameOf(text, spell(cursor.since(start)));
}

/** Reads `(a, b)`. */
export function readNames(cursor: Cursor): Name[] {
  return readGroup(cursor).items().map(readName);
}

export function readGroup(cursor: Cursor): Cursor {
  const group = cursor.group();
  if (!group) throw new NotUnderstood();
  return group;
}

export function requireEnd(cursor: Cursor): void {
  if (!cursor.done) throw new NotUnderstood();
}

/** Tokens as they were written, with each gap as one space or line break. */
export function spell(tokens: readonly Token[]): string {
  return tokens
    .map((token, index) => {
      const before = tokens[index - 1];
      if (!before || before.start + before.text.length === token.start) return token.text;
      return `${before.line < token.line && !before.text.includes("\n") ? "\n  " : " "}${token.text}`;
    })
    .join("");
}

/** Takes all that is left. Few texts are ever compared or searched, so that waits until one is. */
export function readText(cursor: Cursor): Text {
  const tokens = cursor.takeRest();
  let key: string | undefined;
  let mentions: Set<string> | undefined;
  return {
    sql: spell(tokens),
    get key() {
      key ??= canonical(tokens, cursor.dialect);
      return key;
    },
    get mentions() {
      mentions ??= namesIn(tokens, cursor.dialect);
      return mentions;
    },
  };
}

export function textOf(sql: string, dialect: Dialect): Text {
  return readText(new Cursor(sql, dialect));
}

/** Each word and each dotted pair; and the content of strings, since PostgreSQL names sequences so. */
function namesIn(tokens: readonly Token[], dialect: Dialect): Set<string> {
  const names = new Set<string>();
  const keyAt = (index: number): string | undefined => {
    const token = tokens[index];
    return token?.type === "word" || token?.type === "identifier"
      ? unquote(token, dialect).toLowerCase()
      : undefined;
  };
  for (const [index, token] of tokens.entries()) {
    const key = keyAt(index);
    const isCall =
      tokens[index + 1]?.text === "(" &&
      tokens[index + 1]?.start === token.start + token.text.length;
    if (key) names.add(isCall ? `${key}()` : key);
    if (key && tokens[index - 1]?.text === ".") names.add(`${keyAt(index - 2)}.${key}`);
    if (token.type === "string" && keyAt(index - 2) === "nextval")
      names.add(token.text.replace(/['"]/g, "").toLowerCase());
    if (token.text === "*" && /^(select|distinct|,|\.)$/i.test(tokens[index - 1]?.text ?? ""))
      names.add("*");
  }
  return names;
}

/** Reads `(name = value, …)`. */
export function readOptions(cursor: Cursor): Map<string, string> {
  return new Map(
    readGroup(cursor)
      .items()
      .map((item) => {
        const { key } = readName(item);
        item.accept("=");
        return [key, item.done || item.accept("NULL") ? "null" : spell(item.takeRest())];
      }),
  );
}

export function mergeOptions(options: OptionMap, changes: OptionMap): OptionMap {
  return new Map([...new Map([...options, ...changes])].filter(([, value]) => value !== "null"));
}
