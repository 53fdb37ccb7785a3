import { loadConfig } from "../config/config.js";
import { checkOptions } from "../data/options.js";
import type { LoadOptions, LoadResult } from "../engine/load-files.js";
import { loadFiles } from "../engine/load-files.js";
import { withSession } from "../session/session.js";

/** Loads CSV, JSON Lines and JSON files into tables, continuing wherever an earlier run stopped. */
export async function load(options: LoadOptions = {}): Promise<LoadResult> {
  checkOptions(options);
  return withSession(loadConfig(options), options, (session) => loadFiles(session, options));
}
