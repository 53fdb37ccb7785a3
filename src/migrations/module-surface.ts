import type { Call } from "./calls.js";
import { evaluate } from "./literals.js";
import { type ModuleSyntax, parseModule, plainCalls } from "./module-syntax.js";
import { usualCalls } from "./usual-calls.js";

/** What a module exports, as far as reading it tells. */
export interface ModuleSurface {
  readonly names: readonly string[];
  /** Whether `names` is complete. */
  readonly closed: boolean;
  /** The value of an export, or `NOT_LITERAL`. */
  literal(name: string): unknown;
  /** The calls of a function that does nothing else; undefined if it is scripted. */
  plainCalls(name: string): Call[] | undefined;
  /** Throws if the module has a syntax error. */
  syntax(): ModuleSyntax;
}

const USUAL_TOP =
  /^import type [^\n]*;\n\s*export const revision = "([^"\\\n]*)";\nexport const downRevision = (?:null|"([^"\\\n]*)");\nexport const description = "([^"\\\n]*)";\n/;
const USUAL_EXPORT = /^export async function (upgrade|downgrade)\(/gm;

/**
 * A file with the top that `new` writes and no other exports than its two functions is parsed only
 * when they are needed, which for applied migrations is hardly ever. A test ties the pattern to the template.
 */
export function readSurface(file: string, text: string): ModuleSurface {
  let parsed: ModuleSyntax | undefined;
  const syntax = (): ModuleSyntax => (parsed ??= parseModule(file, text));
  const parsedCalls = (name: string): Call[] | undefined =>
    plainCalls(syntax().exports.get(name) ?? null, syntax());

  const [top, revision, downRevision = null, description] = USUAL_TOP.exec(text) ?? [];
  const rest = text.slice(top?.length);
  if (top && !rest.replace(USUAL_EXPORT, "").includes("export")) {
    const facts: Record<string, unknown> = { revision, downRevision, description };
    const functions = [...rest.matchAll(USUAL_EXPORT)].map(([, name]) => name as string);
    const names = [...Object.keys(facts), ...functions];
    let usual: ReturnType<typeof usualCalls>;
    const callsOf = (name: string): Call[] | undefined => {
      usual ??= usualCalls(file, text) ?? new Map();
      const call = usual.get(name);
      return call ? [call] : parsedCalls(name);
    };
    return { names, closed: true, literal: (name) => facts[name], plainCalls: callsOf, syntax };
  }

  const { exports, closed, constants } = syntax();
  const literal = (name: string): unknown => evaluate(exports.get(name) ?? null, constants);
  return { names: [...exports.keys()], closed, literal, plainCalls: parsedCalls, syntax };
}
