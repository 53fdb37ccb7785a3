import type { Dialect } from "../../../base/types.js";
import type { BackfillCounts, BackfillOptions } from "../../../data/backfill.js";
import type { LoadCounts } from "../../../data/load.js";
import type { RowOptions } from "../../../data/options.js";
import type { Database } from "../../../spanner/client-database.js";
import type { Params, ParamTypes, Row } from "../../../spanner/values.js";

/** What a migration's `upgrade` and `downgrade` are given. Calls run in order, one at a time. */
export interface MigrationContext {
  /**
   * Resolves when Spanner has finished. `protoDescriptors` is the path of a descriptor file, from
   * the migration's folder, or its content.
   */
  executeDdl(
    statements: string | readonly string[],
    options?: { protoDescriptors?: string | URL | Uint8Array },
  ): Promise<void>;

  /** One transaction, which takes effect exactly once. Resolves to the row count. */
  executeDml(sql: string, params?: Params, types?: ParamTypes): Promise<number>;

  /** Runs at least once, so it must be idempotent. Resolves to a lower bound of the row count. */
  executePartitionedDml(sql: string, params?: Params, types?: ParamTypes): Promise<number>;

  /** No digit is lost: an INT64 beyond 2^53 is a bigint, and a NUMERIC is a string. */
  query<R = Row>(sql: string, params?: Params, types?: ParamTypes): Promise<R[]>;

  /**
   * Reads, DML and mutations that take effect together, exactly once. `work` runs again when
   * Spanner aborts the transaction. What it returns is kept until the migration has finished.
   */
  transaction<T>(work: (transaction: Transaction) => T | Promise<T>): Promise<T>;

  /** Computes values in TypeScript for every row of a table, page by page: resumable, and exactly once. */
  backfill<R = Row>(options: BackfillOptions<R>): Promise<BackfillCounts>;

  /**
   * Loads a CSV or JSON Lines file, by its path from the migration's folder, or any iterable of
   * objects: resumable, and exactly once. A later edit of the file makes the migration `modified`.
   */
  load(
    table: string,
    source: string | URL | Iterable<object> | AsyncIterable<object>,
    options?: RowOptions,
  ): Promise<LoadCounts>;

  /** The client library's own. What is done through it is not journalled, and runs again on resume. */
  readonly database: Database;
  readonly dryRun: boolean;
  readonly dialect: Dialect;
  /** The name of the environment. */
  readonly environment: string;
  /** The environment's `variables`, with PROJECT_ID, INSTANCE_ID and DATABASE_ID. */
  readonly variables: Readonly<Record<string, string>>;
}

/** Mutations are applied at the commit, so the transaction's own queries do not see them. */
export interface Transaction {
  query<R = Row>(sql: string, params?: Params, types?: ParamTypes): Promise<R[]>;
  executeDml(sql: string, params?: Params, types?: ParamTypes): Promise<number>;
  insert(table: string, rows: Row | readonly Row[]): Promise<void>;
  upsert(table: string, rows: Row | readonly Row[]): Promise<void>;
  update(table: string, rows: Row | readonly Row[]): Promise<void>;
  replace(table: string, rows: Row | readonly Row[]): Promise<void>;
  /** Each key is a value or, in a table with several key columns, an array of them. */
  deleteRows(table: string, keys: readonly unknown[]): Promise<void>;
}
