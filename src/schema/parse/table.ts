import type { Cursor } from "../../sql/cursor.js";
import type { Change, TableChange } from "../change.js";
import {
  type Column,
  type Constraint,
  type Interleave,
  isKeyColumn,
  type KeyPart,
  type Name,
  type Table,
  type Text,
  type Ttl,
} from "../model.js";
import { readCascade, readColumn, readConstraint, readKey, readType, readValue } from "./column.js";
import {
  mergeOptions,
  NotUnderstood,
  readGroup,
  readName,
  readOptions,
  readText,
  requireEnd,
} from "./text.js";

const TABLE_CLAUSES = [
  ",",
  "PRIMARY KEY",
  "INTERLEAVE IN",
  "ROW DELETION POLICY",
  "TTL",
  "OPTIONS",
  "WITH",
  "LOCALITY GROUP",
];

/** Reads what follows `CREATE TABLE <name>`. */
export function readTable(cursor: Cursor, name: Name): Table {
  let columns: Column[] = [];
  const constraints: Constraint[] = [];
  const extras: Text[] = [];
  let key: KeyPart[] | undefined;
  let synonym: Name | undefined;
  for (const item of readGroup(cursor).items()) {
    if (item.sees("CONSTRAINT") && item.sees("PRIMARY KEY", 2)) item.until("PRIMARY KEY");
    const constraint = readConstraint(item);
    if (constraint) constraints.push(constraint);
    else if (item.accept("PRIMARY KEY")) key = readKey(item);
    else if (item.sees("SYNONYM (") && item.next()) synonym = readName(readGroup(item));
    else if (!item.done) {
      const definition = readColumn(item);
      columns.push(definition.column);
      constraints.push(...definition.constraints);
      if (definition.key) key = [definition.key];
    }
    requireEnd(item);
  }

  const clauses: { interleave?: Interleave; ttl?: Ttl; options: Table["options"] } = {
    options: new Map(),
  };
  while (!cursor.done) {
    if (cursor.accept("PRIMARY KEY")) key = readKey(cursor);
    else if (cursor.accept("INTERLEAVE IN")) clauses.interleave = readInterleave(cursor);
    else if (cursor.accept("ROW DELETION POLICY", "TTL")) clauses.ttl = readTtl(cursor);
    else if (cursor.accept("OPTIONS", "WITH")) clauses.options = readOptions(cursor);
    else if (!cursor.accept(",")) extras.push(readText(cursor.clause(...TABLE_CLAUSES)));
  }

  // Spanner shows the key that it gave to a table that was declared with none.
  if (
    key?.[0]?.column.key === "rowid" &&
    columns.some((column) => column.name.key === "rowid" && column.hidden && column.identity)
  ) {
    key = undefined;
    columns = columns.filter((column) => column.name.key !== "rowid");
  }
  if (cursor.dialect === "postgresql") {
    columns = columns.map((column) =>
      isKeyColumn({ key }, column.name) ? { ...column, notNull: true } : column,
    );
  }
  return {
    kind: "TABLE",
    name,
    columns,
    key,
    constraints,
    synonym,
    ...clauses,
    extras,
    alterations: [],
  };
}

function readInterleave(cursor: Cursor): Interleave {
  const enforced = Boolean(cursor.accept("PARENT"));
  return { enforced, parent: readName(cursor), cascade: readCascade(cursor) };
}

function readTtl(cursor: Cursor): Ttl {
  if (cursor.accept("INTERVAL")) {
    const interval = cursor.next()?.text ?? "";
    cursor.accept("ON");
    return { days: daysIn(interval) ?? interval, column: readName(cursor) };
  }
  const policy = readGroup(cursor);
  policy.accept("OLDER_THAN");
  const [column, interval] = readGroup(policy).items();
  if (!column || !interval?.accept("INTERVAL")) throw new NotUnderstood();
  return { column: readName(column), days: Number(interval.next()?.text) };
}

const HOURS: Readonly<Record<string, number>> = { h: 1, d: 24, w: 24 * 7 };

/** Spanner may give '1 day' back as '24 HOURS', and '30 days' as '4 WEEKS 2 DAYS'. */
function daysIn(interval: string): number | undefined {
  const part = /(\d+)\s*(h|hours?|d|days?|w|weeks?)\b/g;
  const text = interval.toLowerCase();
  if (/\w/.test(text.replace(part, ""))) return undefined;
  return (
    [...text.matchAll(part)].reduce(
      (sum, [, count, unit]) => sum + Number(count) * (HOURS[unit?.[0] ?? ""] ?? 0),
      0,
    ) / 24
  );
}

/** Reads what follows `ALTER TABLE <name>`. */
export function readAlterTable(cursor: Cursor, name: Name): Change[] {
  const changes: Change[] = [];
  let table = name;
  for (const item of cursor.items()) {
    // The second half of SKIP RANGE 1, 2.
    if (item.peek()?.type === "number") continue;
    // PostgreSQL chains renames, each with an ALTER TABLE of its own.
    if (item.accept("ALTER TABLE")) table = readTableName(item);
    const actions = readAction(item, table);
    requireEnd(item);
    const last = changes.at(-1);
    const [action] = actions;
    if (last?.action === "rename" && action?.action === "alter table") {
      changes.push({ ...action, table: last.to });
      changes[changes.length - 2] = { ...last, synonym: action.update({} as Table).synonym };
    } else {
      changes.push(...actions.map((change) => ({ ...change, table })));
    }
  }
  return changes;
}

export function readTableName(cursor: Cursor): Name {
  cursor.accept("IF EXISTS");
  cursor.accept("ONLY");
  return readName(cursor);
}

function readAction(cursor: Cursor, table: Name): TableChange[] {
  const set = (fields: Partial<Table>): TableChange[] => [
    { action: "alter table", update: (old) => ({ ...old, ...fields }) },
  ];
  const rename = cursor.accept("RENAME TO", "RENAME WITH SYNONYM TO");
  if (rename)
    return [
      {
        action: "rename",
        to: readName(cursor),
        synonym: rename === "RENAME TO" ? undefined : table,
      },
    ];
  if (cursor.sees("SYNONYM", 1) && cursor.peek(2) && !cursor.peek(3)) {
    const adds = cursor.accept("ADD SYNONYM", "DROP SYNONYM") === "ADD SYNONYM";
    const synonym = readName(cursor);
    return set({ synonym: adds ? synonym : undefined });
  }
  if (cursor.accept("ADD ROW DELETION POLICY", "REPLACE ROW DELETION POLICY"))
    return set({ ttl: readTtl(cursor) });
  if (cursor.sees("TTL INTERVAL", 1) && cursor.accept("ADD TTL", "ALTER TTL"))
    return set({ ttl: readTtl(cursor) });
  if (
    cursor.accept(
      "DROP ROW DELETION POLICY",
      ...(cursor.dialect === "postgresql" ? ["DROP TTL"] : []),
    )
  )
    return set({ ttl: undefined });
  if (cursor.accept("SET INTERLEAVE IN")) return set({ interleave: readInterleave(cursor) });
  if (cursor.sees("SET ON DELETE") && cursor.next()) {
    const cascade = readCascade(cursor);
    return [
      {
        action: "alter table",
        update: (old) => ({ ...old, interleave: old.interleave && { ...old.interleave, cascade } }),
      },
    ];
  }
  if (cursor.accept("SET OPTIONS")) {
    const options = readOptions(cursor);
    return [
      {
        action: "alter table",
        update: (old) => ({ ...old, options: mergeOptions(old.options, options) }),
      },
    ];
  }
  if (cursor.accept("DROP CONSTRAINT")) {
    cursor.accept("IF EXISTS");
    const name = readName(cursor);
    cursor.accept("RESTRICT", "CASCADE");
    return [{ action: "drop constraint", name }];
  }
  if (cursor.accept("DROP COLUMN", "DROP")) {
    return [
      {
        action: "drop column",
        ifExists: Boolean(cursor.accept("IF EXISTS")),
        name: readName(cursor),
      },
    ];
  }
  if (cursor.accept("ALTER COLUMN", "ALTER")) return [readAlterColumn(cursor, readName(cursor))];
  if (!cursor.accept("ADD")) throw new NotUnderstood();
  if (cursor.contains("PRIMARY KEY") && cursor.takeRest()) return [{ action: "add key" }];
  const constraint = readConstraint(cursor);
  if (constraint) return [{ action: "add constraint", constraint }];
  cursor.accept("COLUMN");
  const ifNotExists = Boolean(cursor.accept("IF NOT EXISTS"));
  const { column, constraints } = readColumn(cursor);
  return [
    { action: "add column", column, ifNotExists },
    ...constraints.map((inline) => ({ action: "add constraint" as const, constraint: inline })),
  ];
}

function readAlterColumn(cursor: Cursor, name: Name): TableChange {
  const change = (update: (old: Column) => Partial<Column>, restates = false): TableChange => ({
    action: "alter column",
    name,
    restates,
    update: (old) => ({ ...old, ...update(old) }),
  });
  const set = (fields: Partial<Column>): TableChange => change(() => fields);
  if (cursor.accept("SET OPTIONS")) {
    const options = readOptions(cursor);
    return change((old) => ({ options: mergeOptions(old.options, options) }));
  }
  if (cursor.accept("SET DEFAULT")) return set({ default: readValue(cursor) });
  if (cursor.accept("DROP DEFAULT")) return set({ default: undefined });
  if (cursor.accept("SET ON UPDATE")) return set({ onUpdate: readValue(cursor) });
  if (cursor.accept("DROP ON UPDATE")) return set({ onUpdate: undefined });
  if (cursor.accept("SET NOT NULL")) return set({ notNull: true });
  if (cursor.accept("DROP NOT NULL")) return set({ notNull: false });
  if (cursor.accept("SET DATA TYPE", ...(cursor.dialect === "postgresql" ? ["TYPE"] : [])))
    return set({ type: readType(cursor) });
  // Where an identity column counts from is its state rather than its definition.
  if (cursor.accept("ALTER IDENTITY", "RESTART", "SET SKIP", "SET NO") && cursor.takeRest())
    return set({});
  if (cursor.dialect === "postgresql") throw new NotUnderstood();
  const {
    type,
    notNull,
    default: value,
    onUpdate,
    generated,
    identity,
  } = readColumn(cursor, name).column;
  return change(
    (old) => ({
      type,
      notNull,
      default: value,
      onUpdate,
      generated: generated ?? old.generated,
      identity: identity ?? old.identity,
    }),
    true,
  );
}
