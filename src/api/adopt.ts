import { writeFileSync } from "node:fs";
import { detectTools, hasHistory, readHistory, toolNamed } from "../adopt/detect.js";
import { awaitsPorting, editedOriginal, twinOf } from "../adopt/python.js";
import { Site, type Tool } from "../adopt/tool.js";
import { SpanshiftError } from "../base/errors.js";
import { displayPath, shortPath } from "../base/words.js";
import { loadConfig } from "../config/config.js";
import { type Amendment, amend, type ChangeResult } from "../engine/amend.js";
import { completionOf } from "../engine/run/migration-run.js";
import { loadChain } from "../migrations/chain.js";
import { findPythonFiles } from "../migrations/discover.js";
import { type ChangeOptions, confirmPlan } from "../session/locked.js";
import { type Session, withSession } from "../session/session.js";
import { lockBusy } from "../state/lease.js";
import { readLock } from "../state/lock.js";
import type { State } from "../state/state.js";
import { type Look, lookAt } from "./inspect.js";

interface AdoptOptions extends ChangeOptions {
  /** Such as "wrench" or "python". By default it is detected. */
  tool?: string;
  /** The name that the tool's history table was given, if not its default. */
  table?: string;
}

export interface AdoptResult extends ChangeResult {
  readonly tool: string;
}

/** Records what another tool applied. It changes neither that tool's tables nor its files. */
export async function adopt(options: AdoptOptions = {}): Promise<AdoptResult> {
  const named =
    options.tool === undefined || options.tool === "python" ? undefined : toolNamed(options.tool);
  return withSession(loadConfig(options), options, async (session) => {
    const pythonFiles = findPythonFiles(session.config.migrationsDir);
    await session.connect({ mayCreate: pythonFiles.length > 0 });
    const state = await session.readState();
    const fromPython =
      pythonFiles.length > 0 || [...state.applied.values()].some(({ record }) => !record);
    if (options.tool === "python" || (!named && fromPython)) {
      return { tool: "python", ...(await adoptPython(session, state, options)) };
    }

    const look = await lookAt(session, await loadChain(session.config.migrationsDir, session.emit));
    const site = new Site(session.connection, session.catalog, look.chain);
    const tool =
      named ??
      (state.adoption ? toolNamed(state.adoption.tool) : await detectTool(site, session, options));
    const before = state.adoption?.tool === tool.name ? state.adoption.table : undefined;
    const table = options.table ?? before ?? tool.defaultTable;
    if (table !== before && !(await hasHistory(tool, site, table)))
      throw noHistory(`${tool.title} in ${tool.tables(table)[0]}`);
    if (session.config.numberedFiles !== tool.name) {
      const message = `So that \`check\` and new databases read these files as ${tool.title} did, set numbered_files = "${tool.name}" under [spanshift].`;
      session.emit({ type: "notice", message });
    }
    for (const message of (await readHistory(tool, site, table)).warnings)
      session.emit({ type: "warning", message });
    return {
      tool: tool.name,
      ...(await amend("adopt", look, options, (now) => planAdoption(now, site, tool, table))),
    };
  });
}

async function detectTool(site: Site, { config }: Session, { table }: AdoptOptions): Promise<Tool> {
  const [tool, ...others] = await detectTools(site, config.numberedFiles, table);
  if (!tool) throw noHistory("a tool that spanshift knows");
  if (others.length === 0) return tool;
  const names = [tool, ...others].map(({ name }) => name);
  throw new SpanshiftError("usage", `The database has histories from ${names.join(" and ")}`, {
    hint: `Name the one that is current, as in \`spanshift adopt ${tool.name}\`.`,
  });
}

function noHistory(from: string): SpanshiftError {
  return new SpanshiftError("not_found", `The database has no history from ${from}`, {
    hint: "If its table has another name, pass --table. For a database that no tool manages, use `spanshift baseline`; for an empty one, `spanshift upgrade`.",
  });
}

async function planAdoption(
  { session, state }: Look,
  site: Site,
  tool: Tool,
  table: string,
): Promise<Amendment[]> {
  const { entries } = await readHistory(tool, site, table);
  const found = new Map(entries.map((entry) => [entry.migration, entry]));
  // What was adopted once and has been reverted since must not come back.
  const before = new Set(state.adoption?.revisions);
  const news = site.files.filter((file) => found.has(file) && !before.has(file.revision));
  const amendments = news
    .filter(({ revision }) => !state.applied.has(revision))
    .map((migration): Amendment => {
      const { appliedAt, skipped } = found.get(migration) ?? {};
      const completion = {
        ...completionOf(migration, session.dialect),
        skipped: skipped || undefined,
      };
      return {
        action: skipped ? "mark skipped" : "mark applied",
        subject: migration.revision,
        description: migration.description,
        writes: (journal) => journal.markApplied(completion, appliedAt),
      };
    });
  if (news.length === 0 && state.adoption?.tool === tool.name) return amendments;
  const record = {
    tool: tool.name,
    table,
    revisions: [...before, ...news.map(({ revision }) => revision)],
  };
  const description = `pending numbered files run as ${tool.title} ran them`;
  return [
    ...amendments,
    {
      action: "take over from",
      subject: tool.name,
      description,
      writes: (journal) => [journal.put("adoption", record)],
    },
  ];
}

/** The tracking table is shared, so what is left to record is which twin stands for each row. */
async function adoptPython(
  session: Session,
  state: State,
  options: AdoptOptions,
): Promise<ChangeResult> {
  const { connection, tables, config, emit } = session;
  const lock = tables.exists("lock")
    ? await readLock(tables, (query) => connection.read(query))
    : undefined;
  if (lock?.live && lock.row) throw lockBusy(lock.row);
  const twins = findPythonFiles(config.migrationsDir).map(twinOf);
  const written = twins.map(({ file, ported }) => ({
    action: "write",
    subject: shortPath(file),
    description: ported ? "translated" : "to be ported by hand",
  }));
  const matched = [...state.applied.values()]
    .filter(({ record }) => !record)
    .map(({ revision, description }) => ({
      action: "mark applied",
      subject: revision,
      description,
    }));
  const planned = {
    database: connection.target.info,
    dryRun: options.dryRun ?? false,
    changes: [...written, ...matched],
  };
  if (options.dryRun || planned.changes.length === 0) return planned;
  await confirmPlan(session, options, { command: "adopt", changes: planned.changes });

  for (const { file, text } of twins) writeFileSync(file, text, { flag: "wx" });
  const look = await lookAt(session, await loadChain(config.migrationsDir, emit));
  for (const { migration, applied } of look.entries) {
    const edited =
      migration && applied && !applied.record && editedOriginal(migration, applied.checksum);
    if (edited)
      emit({
        type: "warning",
        message: `${displayPath(edited)} has changed since it was applied, and is adopted as it is now.`,
      });
  }
  const { changes } = await amend(
    "adopt",
    look,
    { ...options, confirm: undefined },
    ({ entries }) =>
      entries.flatMap(({ migration, applied }): Amendment[] => {
        if (!migration || !applied || applied.record) return [];
        const { revision, description, durationMs, ...facts } = completionOf(
          migration,
          session.dialect,
        );
        const record = { ...facts, unverified: awaitsPorting(migration) || undefined };
        return [
          {
            action: "mark applied",
            subject: revision,
            description,
            writes: (journal) => [journal.put("applied", record, revision)],
          },
        ];
      }),
  );
  return { ...planned, changes: [...written, ...changes] };
}
