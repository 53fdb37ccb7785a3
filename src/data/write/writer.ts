import { withoutValues } from "../../spanner/explain.js";
import { isRejection, isTooLarge } from "../../spanner/status.js";
import type { Wire } from "../../spanner/wire.js";
import { type ReadyRow, toMutations } from "../convert/rows.js";
import type { SourceRecord } from "../source.js";
import { cycleBehind } from "./cycles.js";
import type { Ledger } from "./ledger.js";
import { BATCH_BYTES, BATCH_CELLS, type Pace } from "./pace.js";
import type { Rejects } from "./rejects.js";
import { describeBatch, type Job } from "./resumption.js";

/** A record of the source, and its row; none if it was rejected or left out. */
interface Item {
  /** Its position among the source's records, from 0. */
  readonly index: number;
  readonly record: SourceRecord;
  readonly row: ReadyRow | undefined;
  /** How far through the source it is. */
  readonly fraction: number | undefined;
}

interface Setting {
  readonly job: Job;
  readonly ledger: Ledger;
  readonly rejects: Rejects;
  readonly pace: Pace;
  /** How many commits may be in flight. */
  readonly lanes: number;
  readonly version: string | undefined;
  onWritten(count: number, fraction: number | undefined): void;
}

/** Gathers rows into batches, and commits each with a checkpoint of the records that it covers. */
export class BatchWriter {
  readonly #setting: Setting;
  /** The commits under way, each with its keys where the order of writes to a key matters. */
  readonly #inFlight = new Map<Promise<void>, ReadonlySet<string>>();
  #failure: { error: unknown } | undefined;
  #batch: Item[] = [];
  #cells = 0;
  #bytes = 0;
  #maxRows: number;

  constructor(setting: Setting) {
    this.#setting = setting;
    this.#maxRows = setting.pace.largestBatch;
  }

  /** Returns whether the batch is now full, and should be sent. */
  add(item: Item): boolean {
    this.#batch.push(item);
    this.#cells += (item.row?.cells.length ?? 1) + this.#setting.job.target.overhead;
    this.#bytes += sizeOf(item.row?.cells ?? []);
    return (
      this.#cells >= BATCH_CELLS ||
      this.#bytes >= BATCH_BYTES ||
      this.#batch.length >= this.#maxRows
    );
  }

  /** Starts the commit of what was added, once there is room for it. */
  async send(): Promise<void> {
    const { lanes, pace, ledger, job } = this.#setting;
    const batch = this.#batch;
    [this.#batch, this.#cells, this.#bytes] = [[], 0, 0];
    if (batch.length === 0) return;
    // Where a file has a key twice, the later row must win. An insert fails in either order.
    const ordered = lanes > 1 && (job.options.mode ?? "insert") !== "insert";
    const keys = new Set(
      ordered
        ? batch.flatMap(({ row }) =>
            row ? row.keyIndexes.map((at) => row.cells[at]).join("\0") : [],
          )
        : [],
    );
    const collides = (): boolean =>
      [...this.#inFlight.values()].some((others) => [...keys].some((key) => others.has(key)));
    while (this.#inFlight.size >= lanes || collides()) await Promise.race(this.#inFlight.keys());
    if (this.#failure) throw this.#failure.error;
    await pace.admit(batch.length, ledger.connection.signal);
    const commit: Promise<void> = this.#write(batch)
      .catch((error) => {
        this.#failure ??= { error };
      })
      .finally(() => this.#inFlight.delete(commit));
    this.#inFlight.set(commit, keys);
  }

  /** Waits for the commits under way, and throws the first failure among them. */
  async settle(): Promise<void> {
    await Promise.all(this.#inFlight.keys());
    if (this.#failure) throw this.#failure.error;
  }

  /** Halves a batch that Spanner refuses, until it fits or one row is left to blame. */
  async #write(items: readonly Item[]): Promise<void> {
    const { job, rejects, onWritten } = this.#setting;
    const rows = items.flatMap(({ row }) => row ?? []);
    try {
      await this.#commit(items, rows);
      onWritten(rows.length, items.at(-1)?.fraction);
    } catch (error) {
      if (!isRejection(error) || rows.length === 0) throw error;
      const half = Math.ceil(items.length / 2);
      if (isTooLarge(error)) this.#maxRows = Math.min(this.#maxRows, half);
      if (items.length > 1) {
        await this.#write(items.slice(0, half));
        await this.#write(items.slice(half));
        return;
      }
      const advice = error.status === "ALREADY_EXISTS" ? " (--mode upsert overwrites rows)" : "";
      const cycle = cycleBehind(error.message, job);
      rejects.add(
        job.source,
        (items[0] as Item).record,
        `Spanner refused the row: ${error.message}${advice}${cycle ? ` ${cycle.problem}.` : ""}`,
        cycle?.wayRound,
      );
      await this.#commit(items, [], withoutValues(error.message));
    }
  }

  async #commit(
    items: readonly Item[],
    rows: readonly ReadyRow[],
    refusal?: string,
  ): Promise<void> {
    const { job, ledger, version } = this.#setting;
    const { target, options } = job;
    const records = items.map(({ record }) => record);
    const checkpoint = { ...describeBatch(job, records, rows), refusal, version };
    await ledger.commit(
      (items[0] as Item).index,
      { ...options, tag: options.tag ?? "spanshift-load" },
      async (transaction, found) => {
        if (!found) transaction.write(toMutations(target.name, options.mode ?? "insert", rows));
        return found ?? checkpoint;
      },
    );
  }
}

function sizeOf(value: Wire): number {
  if (typeof value === "string") return value.length + 4;
  return Array.isArray(value)
    ? value.reduce<number>((sum, element) => sum + sizeOf(element), 4)
    : 12;
}
