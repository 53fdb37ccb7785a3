import type { Dialect } from "../../base/types.js";
import { Cursor, unquote } from "../../sql/cursor.js";
import { inertSql } from "../../sql/inert-sql.js";
import type { Token } from "../../sql/lexer.js";

/** An atom, or the content of brackets. */
type Node = string | readonly Node[];

/** Binary operators, from the loosest to the tightest. */
const LEVELS: readonly (readonly string[])[] = [
  [","],
  ["OR"],
  ["AND"],
  ["=", "<>", "<", ">", "<=", ">=", "LIKE", "IS", "IN"],
  ["+", "-", "||"],
  ["*", "/", "%"],
];

const SYNONYMS: Readonly<Record<string, string>> = { "!=": "<>", "~~": "LIKE", "!~~": "NOT LIKE" };
const TYPE_WORDS = ["PRECISION", "VARYING", "WITH", "TIME", "ZONE"];

/**
 * One spelling for SQL that differs only in layout, letter case, quoting and needless parentheses.
 * Spanner stores a PostgreSQL expression rewritten, with casts on its literals and with BETWEEN and
 * IN spelled out, so those are no difference either.
 */
export function canonical(tokens: readonly Token[], dialect: Dialect): string {
  return print(toNodes(new Cursor(tokens, dialect)));
}

function toNodes(cursor: Cursor): Node[] {
  const postgres = cursor.dialect === "postgresql";
  const nodes: Node[] = [];
  for (let token = cursor.peek(); token; token = cursor.peek()) {
    const negated = cursor.accept("= ANY ( ARRAY [", "<> ALL ( ARRAY [");
    if (negated) {
      nodes.push(...(negated.startsWith("=") ? [] : ["NOT"]), "IN", toNodes(cursor.until("]")));
      cursor.accept("]");
      cursor.until(")");
      cursor.accept(")");
    } else if (postgres && cursor.accept("::")) {
      const cast = castTo(cursor);
      if (!isLiteral(nodes.at(-1))) nodes.push(cast);
    } else if (postgres && cursor.sees("CAST (")) {
      cursor.next();
      const inside = cursor.group() ?? cursor;
      const value = toNodes(inside.until("AS"));
      nodes.push(value, ...(inside.accept("AS") && !isLiteral(value) ? [castTo(inside)] : []));
    } else if (!postgres && nodes.at(-1) === "." && nodes.at(-3) === ".") {
      // Beyond table.column lies a field of JSON, whose case counts.
      nodes.push(cursor.next()?.text ?? "");
    } else if (cursor.sees("(")) {
      nodes.push(toNodes(cursor.group() ?? cursor));
    } else {
      const atom =
        cursor.accept("! ~ ~", "~ ~")?.replaceAll(" ", "") ??
        atomOf(cursor.next() ?? token, cursor.dialect);
      nodes.push(...(Object.hasOwn(SYNONYMS, atom) ? (SYNONYMS[atom]?.split(" ") ?? []) : [atom]));
    }
  }
  return withoutBetween(nodes);
}

function castTo(cursor: Cursor): string {
  const type = cursor.name().toUpperCase();
  while (cursor.accept(...TYPE_WORDS, "[ ]"));
  return `::${type}`;
}

function isLiteral(node: Node | undefined): boolean {
  return typeof node === "string"
    ? /^(['\d]|-\d|NULL$)/.test(node)
    : node?.length === 1 && isLiteral(node[0]);
}

function atomOf(token: Token, dialect: Dialect): string {
  if (token.type === "identifier") return unquote(token, dialect).toUpperCase();
  if (token.type !== "string") return token.keyword ?? token.text.toLowerCase();
  // A literal equals the spelling in which `schema` and `diff` print it.
  const text = inertSql(token.text, dialect);
  const content = /^(['"])([^'"\\]*)\1$/.exec(text)?.[2];
  if (content === undefined) return text;
  return dialect === "postgresql" && /^-?\d+(\.\d+)?$/.test(content) ? content : `'${content}'`;
}

/** `a BETWEEN b AND c` becomes `(a >= b AND a <= c)`. */
function withoutBetween(nodes: Node[]): Node[] {
  const at = nodes.indexOf("BETWEEN");
  const and = nodes.indexOf("AND", at);
  if (at === -1 || and === -1) return nodes;
  const isBoundary = (node: Node): boolean =>
    ["AND", "OR", ",", "WHEN", "THEN", "WHERE", "NOT"].includes(node as string);
  const negated = nodes[at - 1] === "NOT";
  const valueEnd = negated ? at - 1 : at;
  const start = nodes.slice(0, valueEnd).findLastIndex(isBoundary) + 1;
  const after = nodes.findIndex((node, index) => index > and && isBoundary(node));
  const end = after === -1 ? nodes.length : after;
  const [value, low, high] = [
    nodes.slice(start, valueEnd),
    nodes.slice(at + 1, and),
    nodes.slice(and + 1, end),
  ];
  const both = negated
    ? [...value, "<", ...low, "OR", ...value, ">", ...high]
    : [...value, ">=", ...low, "AND", ...value, "<=", ...high];
  return [...nodes.slice(0, start), both, ...withoutBetween(nodes.slice(end))];
}

/** Puts parentheses around every operation, and nowhere else but after a function's name. */
function print(nodes: readonly Node[]): string {
  const [first] = nodes;
  if (nodes.length === 1 && first !== undefined)
    return typeof first === "string" ? first : print(first);
  for (const [level, operators] of LEVELS.entries()) {
    if (level === 3 && first === "NOT") return `(NOT ${print(nodes.slice(1))})`;
    const isOperator = (node: Node | undefined): boolean =>
      LEVELS.some((group) => group.includes(node as string));
    const cuts = nodes.flatMap((node, index) =>
      operators.includes(node as string) && index > 0 && !isOperator(nodes[index - 1]) ? index : [],
    );
    if (cuts.length === 0) continue;
    const operands = [-1, ...cuts].map((cut, index) => print(nodes.slice(cut + 1, cuts[index])));
    if (level === 0) return operands.filter(Boolean).join(", ");
    return operands.reduce(
      (left, right, index) => `(${left} ${nodes[cuts[index - 1] ?? 0]} ${right})`,
    );
  }
  if (first === "-" && nodes.length === 2) return `-${print(nodes.slice(1))}`;
  return nodes.map((node) => (typeof node === "string" ? node : `(${print(node)})`)).join(" ");
}
