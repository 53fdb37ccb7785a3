// The proxy's cloud mode: what Cloud Spanner does differently from the emulator behind it, as far as
// its documentation and its users' logs tell.
import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { type Call, decodeReply, status } from "./proxy.js";

const require = createRequire(import.meta.url);

/** Where a DDL batch with a semantic error fails. A syntax error always fails the call. */
export const DDL_FAILURES = ["in the call", "before it starts", "after a prefix"] as const;

export interface CloudSettings {
  ddlFails?: (typeof DDL_FAILURES)[number];
  /** False leaves out the commit timestamp of an IF [NOT] EXISTS that has nothing to do. */
  stampsIdle?: boolean;
}

const MAX_BACKFILLS = 10;
const MAX_MUTATIONS = 80_000;
const ACCESS_CONTROL = /^(CREATE ROLE|GRANT)\b/;
const SYNTAX_ERROR = /^Error parsing Spanner DDL|failed to parse the DDL/;

export const metadataType = () =>
  require("@google-cloud/spanner-api").protos.google.spanner.admin.database.v1
    .UpdateDatabaseDdlMetadata;

/** An operation as GetOperation gives it. */
export function operationReply({ name, statements, applied, done, error }, more = {}) {
  const commitTimestamps = statements.slice(0, applied).map(() => ({ seconds: 1 }));
  const value = metadataType()
    .encode({ statements, commitTimestamps, ...more })
    .finish();
  const type_url = "type.googleapis.com/google.spanner.admin.database.v1.UpdateDatabaseDdlMetadata";
  const response =
    done && !error ? { type_url: "type.googleapis.com/google.protobuf.Empty" } : null;
  return [{ name, done, error, response, metadata: { type_url, value } }];
}

/** Cells of the user's tables that a commit writes. */
export function cellsOf({ mutations = [] }) {
  return mutations
    .map((mutation) => mutation[mutation.operation])
    .filter(({ table }) => !table.startsWith("spanshift_"))
    .reduce((sum, { columns = [], values = [] }) => sum + columns.length * values.length, 0);
}

export class Cloud {
  readonly settings: Required<CloudSettings>;
  readonly #operations = new Map();
  /** The tables granted to each role, and the role of each session. */
  readonly #grants = new Map<string, Set<string>>();
  readonly #roles = new Map<string, string>();

  constructor(settings: CloudSettings = {}) {
    this.settings = { ddlFails: "before it starts", stampsIdle: true, ...settings };
  }

  /** `ask` calls any method of the emulator. */
  async serve({ method, request, metadata }: Call, forward, ask) {
    requireScope(String(metadata.get("authorization")));
    if (method === "UpdateDatabaseDdl") return this.#updateDdl(request, ask);
    if (method === "GetOperation" && this.#operations.has(request.name))
      return operationReply(this.#operations.get(request.name));
    if (method === "CreateSession") return this.#createSession(request, forward);
    if (method === "Commit" && cellsOf(request) > MAX_MUTATIONS)
      throw status("INVALID_ARGUMENT", "The transaction contains too many mutations.");
    const role = this.#roles.get(request.session);
    return role ? this.#asRole(role, request, forward) : forward();
  }

  async #updateDdl(request, ask) {
    const { database, operationId, statements } = request;
    const name = `${database}/operations/${operationId || `_auto_op_${this.#operations.size}`}`;
    if (this.#operations.has(name)) throw status("ALREADY_EXISTS", "The operation already exists");
    if (backfillsIn(statements) > MAX_BACKFILLS)
      throw status("INVALID_ARGUMENT", "Too many backfill statements in one batch.");
    const pending = { name, statements, applied: 0, done: false, error: undefined };
    this.#operations.set(name, pending);
    try {
      this.#operations.set(name, { ...pending, ...(await this.#apply(request, ask)), done: true });
    } catch (refusal) {
      this.#operations.delete(name);
      throw refusal;
    }
    return operationReply(pending);
  }

  async #apply(request, ask) {
    const { ddlFails, stampsIdle } = this.settings;
    const singly = request.statements.some(
      (sql) => ACCESS_CONTROL.test(sql) || (!stampsIdle && /\bEXISTS\b/.test(sql)),
    );
    if (singly) return this.#applySingly(request, ask);
    const { refusal, ...outcome } = await send(request, ask);
    if (!refusal) return outcome;
    if (ddlFails === "in the call" || SYNTAX_ERROR.test(refusal.details)) throw refusal;
    return ddlFails === "before it starts" ? outcome : this.#applySingly(request, ask);
  }

  async #applySingly(request, ask) {
    const dump = async () => String(await ask("GetDatabaseDdl", { database: request.database }));
    let applied = 0;
    for (const sql of request.statements) {
      const before = !this.settings.stampsIdle && (await dump());
      const { error } = ACCESS_CONTROL.test(sql)
        ? this.#grant(sql)
        : await send({ ...request, statements: [sql] }, ask);
      if (error) return { applied, error };
      if (!(/\bEXISTS\b/.test(sql) && before && before === (await dump()))) applied++;
    }
    return { applied };
  }

  #grant(sql: string) {
    const role = sql.split(" ").at(-1);
    if (sql.startsWith("CREATE")) this.#grants.set(role, new Set());
    if (!this.#grants.has(role)) return { error: { code: 5, message: `Role not found: ${role}` } };
    for (const table of /ON TABLE (.*) TO/.exec(sql)?.[1].split(", ") ?? [])
      this.#grants.get(role).add(table);
    return {};
  }

  async #createSession(request, forward) {
    const role = request.session?.creatorRole;
    const replies = await forward();
    if (role && !this.#grants.has(role))
      throw status("PERMISSION_DENIED", `Role not found: ${role}.`);
    this.#roles.set(decodeReply("CreateSession", replies[0]).name, role);
    return replies;
  }

  /** A role sees only the tables that it has a grant on, and is denied the others. */
  async #asRole(role: string, request, forward) {
    const granted = [...this.#grants.get(role)];
    if (request.sql?.includes("information_schema.tables WHERE")) {
      const visible = `WHERE table_name IN ('${granted.join("', '")}') AND table_schema`;
      return forward({ ...request, sql: request.sql.replace("WHERE table_schema", visible) });
    }
    const table = /(?:FROM|JOIN|INTO|UPDATE) ["`]?(?!information_schema)(\w+)/.exec(
      request.sql ?? "",
    )?.[1];
    if (!table || granted.includes(table)) return forward();
    // A table that does not exist is reported as that.
    const sql = `SELECT 1 FROM ${table} LIMIT 0`;
    await forward({ session: request.session, sql });
    throw status(
      "PERMISSION_DENIED",
      `Role ${role} does not have required privileges on table ${table}.`,
    );
  }
}

/** Runs DDL on the emulator, which unlike Cloud Spanner refuses it during a transaction. */
async function send(request, ask) {
  for (;;) {
    try {
      const [reply] = await ask("UpdateDatabaseDdl", { ...request, operationId: "" });
      const { error, metadata } = decodeReply("UpdateDatabaseDdl", reply);
      return { error, applied: metadataType().decode(metadata.value).commitTimestamps.length };
    } catch (refusal) {
      if (!/concurrent schema change/.test(refusal.details))
        return { refusal, applied: 0, error: { code: refusal.code, message: refusal.details } };
      await sleep(5);
    }
  }
}

function backfillsIn(statements: string[]) {
  const created = new Set(statements.map((sql) => /^CREATE TABLE (\w+)/.exec(sql)?.[1]));
  return statements.filter((sql) => {
    const table = /^CREATE (?:UNIQUE )?INDEX \w+ ON (\w+)/.exec(sql)?.[1];
    return table && !created.has(table);
  }).length;
}

/** A token that a key signed itself must carry a scope. Others come from a token server. */
function requireScope(authorization: string) {
  const [, token] = /^Bearer (\S+)$/.exec(authorization) ?? [];
  const claims = token?.split(".")[1];
  if (!token || (claims && !JSON.parse(Buffer.from(claims, "base64url").toString()).scope))
    throw status("UNAUTHENTICATED", "Request had invalid authentication credentials.");
}
