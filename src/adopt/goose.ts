import { type ForeignEntry, gapsIn, gapWarnings, type Tool } from "./tool.js";

export const goose: Tool = {
  name: "goose",
  title: "goose",
  defaultTable: "goose_db_version",
  tables: (table) => [table],
  columns: ["version_id", "is_applied", "tstamp"],
  /** goose deletes the row of what it reverts. Its early versions added one, so the last row decides. */
  async read(site, table) {
    const rows = (await site.rows(table)).toSorted((a, b) => Number(a.id ?? 0) - Number(b.id ?? 0));
    const applied = new Map<string, ForeignEntry>();
    for (const { version_id, is_applied, tstamp } of rows) {
      const id = String(version_id);
      // Version 0 only marks that the table was made.
      if (!is_applied || id === "0") applied.delete(id);
      else {
        const appliedAt = tstamp ? String(tstamp) : undefined;
        applied.set(id, { id, migration: site.byVersion(id), appliedAt });
      }
    }
    const entries = [...applied.values()];
    return { entries, warnings: gapWarnings("goose", gapsIn(site, entries)) };
  },
};
