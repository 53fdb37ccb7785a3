// The states in which a release can leave a database. No step is idempotent, so one that is lost
// or doubled shows in the rows.
import type { Call } from "../../test/support/proxy.js";

export interface Scenario {
  readonly name: string;
  readonly files: Readonly<Record<string, string>>;
  /** Commands that run first, to their end. */
  readonly before: readonly string[];
  /** Killed at the call that `killAt` picks, before that reaches Spanner. It is then run again. */
  readonly command: string;
  readonly killAt?: (call: Call, earlier: readonly Call[]) => boolean;
  /** Files that get a comment once applied, so that only their fingerprints still match. */
  readonly commented?: readonly string[];
}

const IDS = Array.from({ length: 12 }, (_, index) => index + 1);

function module(revision: number, upgrade: string, downgrade = ""): string {
  return `import type { MigrationContext } from "spanshift";

export const revision = "${revision}";
export const downRevision = "${revision - 1}";
export const description = "step ${revision}";

export async function upgrade(ctx: MigrationContext) {\n${upgrade}\n}

export async function downgrade(ctx: MigrationContext) {\n${downgrade}\n}
`;
}

function secondWriteTo(table: string): Scenario["killAt"] {
  const writes = ({ method, request }: Call): boolean =>
    method === "Commit" && JSON.stringify(request.mutations).includes(`"table":"${table}"`);
  return (call, earlier) => writes(call) && earlier.some(writes);
}

function mentions(method: string, text: string): Scenario["killAt"] {
  return (call) => call.method === method && JSON.stringify(call.request).includes(text);
}

export function scenarios(dialect: string): Scenario[] {
  const google = dialect === "googlesql";
  const table = (name: string): string =>
    google
      ? `CREATE TABLE ${name} (id INT64 NOT NULL, n INT64, f FLOAT64) PRIMARY KEY (id)`
      : `CREATE TABLE ${name} (id bigint PRIMARY KEY, n bigint, f float8)`;
  const parameter = (number: number): string => (google ? `@p${number}` : `$${number}`);
  const among = google ? "IN UNNEST(@p3)" : "= ANY($3)";
  const add = `await ctx.executeDml("UPDATE pots SET n = n + ${parameter(1)}, f = f + ${parameter(2)} WHERE id ${among}", [100, 0.5, [1, 2]]);`;
  const csv = `id,n,f\n${IDS.map((id) => `${id},${id},0.5\n`).join("")}`;
  const first = {
    "migrations/1.sql": `-- revision: 1\n-- down_revision: none\n-- spanshift:up\n${table("pots")};\n${table("lids")};
INSERT INTO pots (id, n, f) VALUES ${IDS.map((id) => `(${id}, ${id}, 0)`).join(", ")};
-- spanshift:down\nDROP TABLE lids;\nDROP TABLE pots;\n`,
  };
  const upgrade = { before: ["upgrade 1 -y"], command: "upgrade -y" };
  return [
    {
      name: "finished",
      files: {
        ...first,
        "migrations/2.ts": module(2, add),
        "migrations/3.ts": module(3, 'await ctx.load("lids", "data/lids.csv");'),
        "migrations/data/lids.csv": csv,
        "migrations/4.ts": module(4, add),
      },
      before: ["upgrade 3 -y"],
      command: "upgrade -y",
      commented: ["migrations/1.sql", "migrations/2.ts"],
    },
    {
      name: "script",
      files: {
        ...first,
        "migrations/2.ts": module(
          2,
          `await ctx.executeDdl("${table("jars")}");
const rows = await ctx.query("SELECT id FROM pots WHERE id < ${parameter(1)}", [4]);
${add}
const kept = await ctx.transaction(async (tx) => {
  await tx.insert("jars", rows.map(({ id }) => ({ id, n: 1 })));
  return { count: BigInt(rows.length) };
});
await ctx.executeDml("INSERT INTO lids (id, n) VALUES (1, ${parameter(1)})", [kept.count]);`,
        ),
      },
      ...upgrade,
      killAt: mentions("ExecuteStreamingSql", "INSERT INTO lids"),
    },
    {
      name: "load",
      files: { ...first, "lids.csv": csv },
      before: ["upgrade -y"],
      command: "load lids.csv --max-rows-per-second 10 -y",
      killAt: secondWriteTo("lids"),
    },
    {
      name: "backfill",
      files: {
        ...first,
        "migrations/2.ts": module(
          2,
          'await ctx.backfill({ table: "pots", columns: ["n"], pageSize: 5, transform: ({ n }) => ({ n: n + 100 }) });',
        ),
      },
      ...upgrade,
      killAt: secondWriteTo("pots"),
    },
    {
      name: "unsent-ddl",
      files: {
        ...first,
        "migrations/2.ts": module(2, `${add}\nawait ctx.executeDdl("${table("jars")}");`),
        "migrations/3.ts": module(3, 'await ctx.executeDdl("CREATE INDEX by_n ON jars (n)");'),
      },
      ...upgrade,
      killAt: mentions("UpdateDatabaseDdl", "jars"),
    },
  ];
}
