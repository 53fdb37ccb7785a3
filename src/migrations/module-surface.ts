import { evaluate } from "./literals.js";
import { type ModuleSyntax, parseModule } from "./module-syntax.js";

/** What a module exports, as far as reading it tells. */
export interface ModuleSurface {
  readonly names: readonly string[];
  /** Whether `names` is complete. */
  readonly closed: boolean;
  /** The value of an export, or `NOT_LITERAL`. */
  literal(name: string): unknown;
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

  const [top, revision, downRevision = null, description] = USUAL_TOP.exec(text) ?? [];
  const rest = text.slice(top?.length);
  if (top && !rest.replace(USUAL_EXPORT, "").includes("export")) {
    const facts: Record<string, unknown> = { revision, downRevision, description };
    const functions = [...rest.matchAll(USUAL_EXPORT)].map(([, name]) => name as string);
    const names = [...Object.keys(facts), ...functions];
    return { names, closed: true, literal: (name) => facts[name], syntax };
  }

  const { exports, closed, constants } = syntax();
  const literal = (name: string): unknown => evaluate(exports.get(name) ?? null, constants);
  return { names: [...exports.keys()], closed, literal, syntax };
}
