import type { Dialect } from "../../base/types.js";
import { verbOf } from "../../sql/classify.js";
import { Cursor } from "../../sql/cursor.js";

/**
 * What a statement destroys, such as "drops the table Users". It goes by the keywords and not by the
 * schema model, so that a clause which the model does not know cannot hide a drop.
 */
export function lossOf(sql: string, dialect: Dialect): string | undefined {
  const cursor = new Cursor(sql, dialect);
  const verb = verbOf(sql, dialect);
  if (verb === "DELETE" || verb === "TRUNCATE") {
    cursor.until(verb);
    cursor.next();
    cursor.accept("FROM", "TABLE");
    return deletionFrom(tableName(cursor));
  }
  if (verb === "WITH" && cursor.contains("DELETE FROM")) return deletionFrom(undefined);
  if (cursor.accept("DROP TABLE")) return `drops the table ${tableName(cursor)}`;
  if (cursor.accept("DROP SCHEMA"))
    return cursor.contains("CASCADE") ? `drops the tables of ${tableName(cursor)}` : undefined;
  if (!cursor.accept("ALTER TABLE")) return undefined;
  const table = tableName(cursor);
  return cursor
    .items()
    .map((action) => lossOfAction(action, table))
    .find(Boolean);
}

export function deletionFrom(table: string | undefined): string {
  return table ? `deletes rows of ${table}` : "deletes rows";
}

function lossOfAction(action: Cursor, table: string): string | undefined {
  const postgres = action.dialect === "postgresql";
  if (action.sees(postgres ? "TTL INTERVAL" : "ROW DELETION POLICY", 1) && !action.sees("DROP"))
    return `sets a policy that deletes rows of ${table}`;
  if (!action.accept("DROP")) return undefined;
  // The word COLUMN may be left out, and a column may be called "synonym".
  const dropsOther = action.peek(1)
    ? action.accept("CONSTRAINT", "SYNONYM", "ROW DELETION POLICY", "PRIMARY KEY")
    : postgres && action.accept("TTL");
  if (dropsOther) return undefined;
  action.accept("COLUMN");
  action.accept("IF EXISTS");
  return `drops the column ${table}.${action.name()}`;
}

function tableName(cursor: Cursor): string {
  cursor.accept("IF EXISTS");
  if (cursor.dialect === "postgresql") cursor.accept("ONLY");
  return cursor.name();
}
