// Copies a database to JSON and back, through Google's client alone.
import { connect, type TestDb } from "../support/database.js";

type Cell = string | number | boolean | null;

export interface Stored {
  readonly takenAt: string;
  readonly ddl: readonly string[];
  readonly tables: Readonly<Record<string, readonly Readonly<Record<string, Cell>>[]>>;
}

export async function store(db: TestDb): Promise<Stored> {
  const { data, databases } = connect(db.host);
  const [{ statements: ddl }] = await databases.getDatabaseDdl({ database: db.path });
  const [{ name: session }] = await data.createSession({ database: db.path });
  const tables = {};
  for (const table of await db.tables()) {
    const sql = `SELECT * FROM ${table} ORDER BY ${table.startsWith("spanshift_") ? "1, 2, 3" : "1"}`;
    const [{ metadata, rows }] = await data.executeSql({ session, sql });
    tables[table] = rows.map(({ values }) =>
      Object.fromEntries(
        values.map((value, index) => [
          metadata.rowType.fields[index].name,
          value.kind === "nullValue" ? null : value[value.kind],
        ]),
      ),
    );
  }
  return { takenAt: new Date().toISOString(), ddl, tables };
}

/** Every time is moved, so that the copy was taken an hour ago whatever today's date is. */
export async function restore(db: TestDb, { takenAt, ddl, tables }: Stored) {
  await db.create(...ddl);
  const shiftMs = Date.now() - 3600_000 - Date.parse(takenAt);
  const toValue = (cell: Cell) => {
    if (typeof cell === "string") return { stringValue: shifted(cell, shiftMs) };
    if (cell === null) return { nullValue: 0 };
    return typeof cell === "number" ? { numberValue: cell } : { boolValue: cell };
  };
  const mutations = Object.entries(tables).flatMap(([table, rows]) =>
    rows.map((row) => ({
      insert: {
        table,
        columns: Object.keys(row),
        values: [{ values: Object.values(row).map(toValue) }],
      },
    })),
  );
  const { data } = connect(db.host);
  const [{ name: session }] = await data.createSession({ database: db.path });
  await data.commit({ session, singleUseTransaction: { readWrite: {} }, mutations });
}

/** Times stand in columns, and in the read timestamps of journalled queries. */
function shifted(text: string, ms: number) {
  return text
    .replace(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/, (time) => new Date(Date.parse(time) + ms).toISOString())
    .replace(/(?<="seconds":")\d+/g, (seconds) => String(Number(seconds) + Math.round(ms / 1000)));
}

/** What a user has: the schema, the rows and the history, with nothing left unfinished. */
export async function outcomeOf(db: TestDb) {
  const { tables } = await store(db);
  const own = Object.entries(tables).filter(([name]) => !name.startsWith("spanshift_"));
  return {
    schema: (await db.schema()).sort(),
    rows: Object.fromEntries(own.map(([name, rows]) => [name, rows.map(Object.values)])),
    applied: tables.spanshift_migrations.map(({ version }) => version),
    unfinished: tables.spanshift_migrations_journal.filter(({ kind }) => kind !== "applied"),
  };
}
