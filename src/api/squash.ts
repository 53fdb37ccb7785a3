import { loadConfig } from "../config/config.js";
import type { SquashOptions, SquashResult } from "../review/squash/squash.js";
import { emitterOf } from "../session/session.js";

/** Replaces the migrations up to a revision with one that builds the same schema. It works offline. */
export async function squash(options: SquashOptions): Promise<SquashResult> {
  const { squashChain } = await import("../review/squash/squash.js");
  return squashChain(loadConfig(options), options, emitterOf(options));
}
