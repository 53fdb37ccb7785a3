// Neither parser knows Spanner's hints, so they are read apart.
import type { Dialect } from "../../base/types.js";
import type { Token } from "../../sql/lexer.js";

export interface Hint {
  readonly name: string;
  readonly value: string;
  /** How many joins come before it, which tells what it is a hint on. */
  readonly place: number;
}

export function takeHints(
  all: readonly Token[],
  dialect: Dialect,
): { tokens: Token[]; hints: Hint[] } {
  const tokens: Token[] = [];
  const hints: Hint[] = [];
  let place = 0;
  const add = (text: string): void => {
    for (const [, name = "", value = ""] of text.matchAll(/([\w.]+)\s*=\s*['"`]?([\w.-]+)/g))
      hints.push({ name: name.toLowerCase(), value: value.toLowerCase(), place });
  };
  for (let index = 0; index < all.length; index++) {
    const token = all[index] as Token;
    const next = all[index + 1]?.keyword;
    if (token.keyword === "JOIN") place++;
    if (token.type === "hint") {
      add(token.text);
    } else if (dialect === "googlesql" && token.text === "@" && next === "{") {
      let text = "";
      while (++index < all.length && all[index]?.text !== "}") text += all[index]?.text;
      add(text);
    } else if (dialect === "googlesql" && token.keyword === "HASH" && next === "JOIN") {
      hints.push({ name: "join_method", value: "hash_join", place: place + 1 });
    } else {
      tokens.push(token);
    }
  }
  return { tokens, hints };
}
