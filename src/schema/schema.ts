import type { Dialect } from "../base/types.js";
import type { Change, TableChange } from "./change.js";
import {
  columnOf,
  foreignKeysOf,
  type Kind,
  type Name,
  type ObjectOf,
  type SchemaObject,
  type Table,
} from "./model.js";
import { grantOf } from "./parse/grant.js";
import { DATABASE, parseDdl } from "./parse/statement.js";
import { nameOf, textOf } from "./parse/text.js";

/** The objects of a database, built up by applying DDL. It judges nothing: that is for the rules. */
export class Schema {
  readonly dialect: Dialect;
  readonly #objects = new Map<string, SchemaObject>();
  /** For each name, the objects that have ever referred to it, so that finding them is not a scan. */
  readonly #referrers = new Map<string, Set<string>>();
  #undo: Map<string, SchemaObject | undefined> | undefined;

  constructor(dialect: Dialect, statements: Iterable<string> = []) {
    this.dialect = dialect;
    this.put({ kind: "DATABASE", name: DATABASE, body: textOf("", dialect), options: new Map() });
    for (const sql of statements) for (const change of parseDdl(sql, dialect)) this.apply(change);
  }

  get<K extends Kind>(kind: K, name: Name): ObjectOf<K> | undefined {
    return this.#objects.get(`${kind} ${name.key}`) as ObjectOf<K> | undefined;
  }

  /** In the order of their creation. */
  objects(): SchemaObject[] {
    return [...this.#objects.values()];
  }

  all<K extends Kind>(kind: K): ObjectOf<K>[] {
    return this.objects().filter((object) => object.kind === kind) as ObjectOf<K>[];
  }

  /** The objects whose definitions name `name`, which may include the object itself. */
  referrersOf(name: Name): SchemaObject[] {
    return [...(this.#referrers.get(name.key) ?? [])]
      .flatMap((id) => this.#objects.get(id) ?? [])
      .filter((object) => referencesOf(object).has(name.key));
  }

  put(object: SchemaObject): void {
    const id = `${object.kind} ${object.name.key}`;
    this.#remember(id);
    this.#objects.set(id, object);
    for (const key of referencesOf(object))
      this.#referrers.set(key, (this.#referrers.get(key) ?? new Set()).add(id));
  }

  remove({ kind, name }: Pick<SchemaObject, "kind" | "name">): void {
    this.#remember(`${kind} ${name.key}`);
    this.#objects.delete(`${kind} ${name.key}`);
  }

  /** Runs `work`, then takes back what it changed. */
  tentatively<T>(work: () => T): T {
    const outer = this.#undo;
    const undo = new Map<string, SchemaObject | undefined>();
    this.#undo = undo;
    try {
      return work();
    } finally {
      for (const [id, object] of undo) {
        if (object) this.#objects.set(id, object);
        else this.#objects.delete(id);
      }
      this.#undo = outer;
    }
  }

  apply(change: Change): void {
    if (change.action === "create") {
      const { object, ifExists } = change;
      if (ifExists !== "keep" || !this.get(object.kind, object.name)) this.put(object);
    } else if (change.action === "drop") {
      for (const { name } of change.name ? [{ name: change.name }] : this.all(change.kind))
        this.#drop(change.kind, name);
    } else if (change.action === "alter") {
      const object = this.get(change.kind, change.name);
      if (object) this.put(change.update(object as never));
    } else if (change.action === "unknown") {
      const body = textOf(change.sql, this.dialect);
      const table = change.table && this.get("TABLE", change.table);
      if (table) this.put({ ...table, alterations: [...table.alterations, body] });
      else this.put({ kind: "STATEMENT", name: nameOf(body.key), body, options: new Map() });
    } else {
      const table = this.get("TABLE", change.table);
      if (table && change.action === "rename") this.#rename(table, change.to, change.synonym);
      else if (table) this.put(altered(table, change));
    }
  }

  #drop(kind: Kind, name: Name): void {
    this.remove({ kind, name });
    for (const object of kind === "INDEX" ? [] : this.referrersOf(name)) {
      if (
        object.kind === "GRANT" &&
        (kind === "ROLE" || object.on !== "") &&
        object.target.key === name.key
      )
        this.remove(object);
    }
  }

  /** All but views and graphs follow a table to its new name. */
  #rename(table: Table, to: Name, synonym: Name | undefined): void {
    const follow = (name: Name): Name => (name.key === table.name.key ? to : name);
    this.remove(table);
    this.put({ ...table, name: to, synonym: synonym ?? table.synonym });
    for (const object of this.referrersOf(table.name)) {
      if (object.kind === "TABLE") {
        this.put({
          ...object,
          interleave: object.interleave && {
            ...object.interleave,
            parent: follow(object.interleave.parent),
          },
          constraints: object.constraints.map((part) =>
            part.kind === "check" ? part : { ...part, table: follow(part.table) },
          ),
        });
      } else if (object.kind === "INDEX") {
        this.put({
          ...object,
          table: follow(object.table),
          parent: object.parent && follow(object.parent),
        });
      } else if (object.kind === "CHANGE STREAM" && object.watches !== "ALL") {
        this.put({
          ...object,
          watches: object.watches.map((watch) => ({ ...watch, table: follow(watch.table) })),
        });
      } else if (object.kind === "GRANT" && object.on === "TABLE") {
        this.remove(object);
        this.put(grantOf({ ...object, target: follow(object.target) }));
      }
    }
  }

  #remember(id: string): void {
    if (this.#undo && !this.#undo.has(id)) this.#undo.set(id, this.#objects.get(id));
  }
}

function altered(table: Table, change: TableChange): Table {
  const { columns, constraints } = table;
  switch (change.action) {
    case "add column":
      return columnOf(table, change.column.name)
        ? table
        : { ...table, columns: [...columns, change.column] };
    case "drop column":
      return { ...table, columns: columns.filter(({ name }) => name.key !== change.name.key) };
    case "alter column":
      return {
        ...table,
        columns: columns.map((column) =>
          column.name.key === change.name.key ? change.update(column) : column,
        ),
      };
    case "add constraint":
      return { ...table, constraints: [...constraints, change.constraint] };
    case "drop constraint": {
      // A name that no constraint was given is one that Spanner made up, and it tells the kind.
      const { key } = change.name;
      const unnamed = constraints.filter(
        (part) =>
          !part.name &&
          key.startsWith(
            part.kind === "check"
              ? `ck_${table.name.key}_`
              : `fk_${table.name.key}_${part.table.key}_`,
          ),
      );
      const dropped =
        constraints.find(({ name }) => name?.key === key) ??
        (unnamed.length === 1 ? unnamed[0] : undefined);
      return { ...table, constraints: constraints.filter((part) => part !== dropped) };
    }
    case "alter table":
      return change.update(table);
    default:
      return table;
  }
}

/** The keys of the names of other objects that an object's definition holds, or may hold. */
export function referencesOf(object: SchemaObject): ReadonlySet<string> {
  const keys = (names: readonly (Name | undefined)[]): string[] =>
    names.flatMap((name) => name?.key ?? []);
  switch (object.kind) {
    case "TABLE":
      return new Set([
        ...keys([object.interleave?.parent, ...foreignKeysOf(object).map(({ table }) => table)]),
        ...object.columns.flatMap((column) =>
          column.default && /next/i.test(column.default.sql) ? [...column.default.mentions] : [],
        ),
      ]);
    case "INDEX":
      return new Set(keys([object.table, object.parent]));
    case "CHANGE STREAM":
      return new Set(
        keys(object.watches === "ALL" ? [] : object.watches.map(({ table }) => table)),
      );
    case "GRANT":
      return new Set(keys([object.target, object.role]));
    default:
      return object.body.mentions;
  }
}
