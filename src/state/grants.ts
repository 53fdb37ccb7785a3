import type { Target } from "../config/target.js";
import { quoteName } from "../sql/cursor.js";
import type { Tables } from "./tables.js";

/** What to do when Spanner denies something to a session that has a `database_role`. */
export function roleAdvice(message: string, target: Target, tables: Tables): string | undefined {
  const role = target.databaseRole;
  if (!role) return undefined;
  if (/^Role not found/i.test(message)) {
    return [
      "Create the role, then run `spanshift init`, which prints the grant that it needs:",
      ddlCommand(target, `CREATE ROLE ${role}`),
    ].join("\n");
  }
  if (!/^Role .*privileges/i.test(message)) {
    return (
      `With database_role, the account needs roles/spanner.fineGrainedAccessUser, and roles/spanner.databaseRoleUser for ${role}. ` +
      "Schema changes also need roles/spanner.databaseUser, or its DDL permissions."
    );
  }
  const table = /on table "?([\w.]*\w)/.exec(message)?.[1];
  const isOurs = Object.values(tables.names).some(
    (name) => name.toLowerCase() === table?.toLowerCase(),
  );
  return table && !isOurs
    ? `Grant the role what the step needs, in a statement before it or by hand, then run the command again:\n${grantCommand(target, tables, [table])}`
    : `Grant the role spanshift's tables, then run the command again:\n${grantCommand(target, tables)}`;
}

/** The command that lets the role read and write some tables; by default, spanshift's own. */
export function grantCommand(
  target: Target,
  { names, dialect }: Tables,
  tables: readonly string[] = Object.values(names),
): string {
  const spell = (name: string): string =>
    dialect === "postgresql" && /[A-Z]/.test(name) ? quoteName(name, dialect) : name;
  const grantee = `${dialect === "googlesql" ? "ROLE " : ""}${spell(target.databaseRole ?? "")}`;
  const list = tables.map(spell).join(", ");
  return ddlCommand(target, `GRANT SELECT, INSERT, UPDATE, DELETE ON TABLE ${list} TO ${grantee}`);
}

function ddlCommand({ info }: Target, sql: string): string {
  return `  gcloud spanner databases ddl update ${info.databaseId} --instance=${info.instanceId} --project=${info.projectId} --ddl='${sql}'`;
}
