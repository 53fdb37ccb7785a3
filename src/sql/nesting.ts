import { SqlError, type Token } from "./lexer.js";

/** Far more than Spanner takes, and few enough for the code that reads a statement. */
const MAX_DEPTH = 500;

const PREFIXES = ["NOT", "-", "+", "~"];

/** Give it the tokens of one statement. It throws where they are nested beyond the limit. */
export function nestingGuard(): (token: Token) => void {
  let brackets = 0;
  let prefixes = 0;
  return ({ keyword = "", line }) => {
    if (keyword === "(" || keyword === "[" || keyword === "{") brackets++;
    if (keyword === ")" || keyword === "]" || keyword === "}") brackets = Math.max(0, brackets - 1);
    prefixes = PREFIXES.includes(keyword) ? prefixes + 1 : 0;
    if (brackets + prefixes > MAX_DEPTH) {
      throw new SqlError(
        `the SQL is nested beyond the limit of ${MAX_DEPTH} levels; split the expression`,
        line,
      );
    }
  };
}
