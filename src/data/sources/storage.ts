// Every call to Cloud Storage, by its JSON API. Google's library would add 6 MB to each install.
import type { Readable } from "node:stream";
import { abortable, sleep, withTimeout } from "../../base/async.js";
import { messageOf, SpanshiftError } from "../../base/errors.js";
import { authenticate, credentialsError } from "../../spanner/clients.js";
import type { Connection } from "../../spanner/connection.js";

export interface StoredObject {
  readonly name: string;
  readonly size: string;
  readonly generation: string;
  readonly contentEncoding?: string;
}

interface Listing {
  readonly items?: readonly StoredObject[];
  readonly nextPageToken?: string;
}

interface Reply {
  readonly status: number;
  readonly headers: Headers;
  readonly body: AsyncIterable<Buffer>;
}

/** A request that gives no byte for this long is given up, and made again. */
const STALL_MS = 20_000;
/** Failures in a row, with no byte gained. The pauses between them add up to about a minute. */
const MAX_FAILURES = 11;

/** For node-fetch, behind gaxios: ranges count stored bytes, so it must not unzip them. */
const RAW_BODY = { compress: false };

/** One bucket. STORAGE_EMULATOR_HOST is honoured. */
export class Bucket {
  readonly #name: string;
  readonly #connection: Connection;
  readonly #emulator = process.env.STORAGE_EMULATOR_HOST?.replace(
    /^(?!https?:)(?=.)/,
    "http://",
  ).replace(/\/$/, "");
  #auth: ReturnType<typeof authenticate> | undefined;

  constructor(name: string, connection: Connection) {
    this.#name = name;
    this.#connection = connection;
  }

  /** `subject` is what errors name. */
  async list(prefix: string, subject: string): Promise<StoredObject[]> {
    const objects: StoredObject[] = [];
    let failures = 0;
    for (let pageToken: string | undefined = ""; pageToken !== undefined; ) {
      try {
        const query = new URLSearchParams({ prefix, ...(pageToken && { pageToken }) });
        const { body } = await this.#get(`?${query}`, {}, subject);
        const parts: Buffer[] = [];
        for await (const part of body) parts.push(part);
        const page: Listing = JSON.parse(Buffer.concat(parts).toString());
        objects.push(...(page.items ?? []));
        pageToken = page.nextPageToken || undefined;
        failures = 0;
      } catch (error) {
        await this.#pauseAfter(error, ++failures, subject);
      }
    }
    return objects;
  }

  /** The bytes of one generation as they are stored, which may be gzip. A broken download continues. */
  async *read(object: StoredObject): AsyncGenerator<Uint8Array> {
    const { name, size, generation } = object;
    const subject = `gs://${this.#name}/${name}`;
    const query = new URLSearchParams({ alt: "media", ...(generation && { generation }) });
    let offset = 0;
    let encoding: string | null = null;
    for (let failures = 0; ; ) {
      try {
        // Unless gzip is accepted, Cloud Storage unzips an object stored so, and ignores the range.
        const { status, headers, body } = await this.#get(
          `/${encodeURIComponent(name)}?${query}`,
          { "accept-encoding": "gzip", ...(offset > 0 && { range: `bytes=${offset}-` }) },
          subject,
        );
        const served = headers.get("x-goog-generation");
        if (served && generation && served !== generation) throw replaced(subject);
        if (offset > 0 && headers.get("content-encoding") !== encoding)
          throw new Error("the rest of the object came in another encoding");
        encoding = headers.get("content-encoding");
        // A server may ignore the range, and start from the top.
        let position =
          status === 206 ? Number(/\d+/.exec(headers.get("content-range") ?? "") ?? offset) : 0;
        if (position > offset) throw new Error("the wrong part of the object came");
        for await (const bytes of body) {
          const fresh = bytes.subarray(Math.max(0, offset - position));
          position += bytes.length;
          if (fresh.length === 0) continue;
          offset += fresh.length;
          failures = 0;
          yield fresh;
        }
        // A closed connection can look like the end. Only a server that unzips gives another size.
        const stored = object.contentEncoding ?? headers.get("x-goog-stored-content-encoding");
        if (!(offset < Number(size)) || (stored === "gzip" && !encoding)) return;
        throw new Error("the download ended early");
      } catch (error) {
        if (error instanceof PastTheEnd) return;
        if (error instanceof SpanshiftError && error.code === "not_found") throw replaced(subject);
        await this.#pauseAfter(error, ++failures, subject);
      }
    }
  }

  /** Throws a SpanshiftError for what is lasting, and any other error for what may pass. */
  async #get(path: string, headers: Record<string, string>, subject: string): Promise<Reply> {
    const { request } = await import("gaxios");
    const origin = this.#emulator || "https://storage.googleapis.com";
    const response = await this.#unlessStalled(async (signal) =>
      request<Readable>({
        url: `${origin}/storage/v1/b/${encodeURIComponent(this.#name)}/o${path}`,
        headers: { ...(await abortable(this.#credentials(), signal)), ...headers },
        noProxy: this.#emulator ? [new URL(origin)] : [],
        responseType: "stream",
        ...RAW_BODY,
        validateStatus: () => true,
        signal,
      }),
    );
    const { status, data } = response;
    data.on("error", () => {});
    if (response.ok) return { status, headers: response.headers, body: this.#chunks(data) };
    data.destroy();
    throw errorFor(status, subject);
  }

  /** Only the wait for the network is timed, and not the time that the reader takes. */
  async *#chunks(stream: Readable): AsyncGenerator<Buffer> {
    const chunks = stream[Symbol.asyncIterator]();
    try {
      for (;;) {
        const next = await this.#unlessStalled((signal) => abortable(chunks.next(), signal));
        if (next.done) return;
        yield next.value;
      }
    } finally {
      stream.destroy();
    }
  }

  #unlessStalled<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const reason = (): Error => new Error(`nothing came for ${STALL_MS / 1000} s`);
    return withTimeout({ ms: STALL_MS, parent: this.#connection.signal, reason }, (signal) =>
      abortable(work(signal), signal),
    );
  }

  async #credentials(): Promise<Record<string, string>> {
    if (this.#emulator) return {};
    this.#auth ??= authenticate({ ...this.#connection.target, emulator: false });
    try {
      return Object.fromEntries(await (await this.#auth).getRequestHeaders());
    } catch (error) {
      const { status } = error as { status?: number };
      if (!status || mayPass(status)) throw error;
      throw credentialsError(`The credentials were refused: ${messageOf(error)}`);
    }
  }

  /** Throws instead, when another try is of no use. */
  async #pauseAfter(error: unknown, failures: number, subject: string): Promise<void> {
    const { signal, emit } = this.#connection;
    signal.throwIfAborted();
    if (error instanceof SpanshiftError) throw error;
    if (failures >= MAX_FAILURES)
      throw unreadable(subject, `${messageOf(error)}, ${failures} times`);
    const delayMs = Math.round(Math.min(100 * 2 ** failures, 20_000) * (0.5 + Math.random() / 2));
    emit({ type: "retry", reason: `${subject}: ${messageOf(error)}`, delayMs });
    await sleep(delayMs, signal);
  }
}

/** The connection broke after the last byte. */
class PastTheEnd extends Error {}

function mayPass(status: number): boolean {
  return status === 408 || status === 429 || status >= 500;
}

function errorFor(status: number, subject: string): Error {
  if (mayPass(status)) return new Error(`HTTP status ${status}`);
  if (status === 416) return new PastTheEnd();
  if (status === 404) return new SpanshiftError("not_found", `${subject} does not exist`);
  if (status !== 401 && status !== 403) return unreadable(subject, `HTTP status ${status}`);
  return new SpanshiftError("permission_denied", `Permission denied on ${subject}`, {
    hint: "It takes roles/storage.objectViewer on the bucket.",
  });
}

function unreadable(subject: string, reason: string): SpanshiftError {
  return new SpanshiftError("unreachable", `Cannot read ${subject}: ${reason}`, {
    hint: "Run the command again: it continues where it stopped.",
  });
}

function replaced(subject: string): SpanshiftError {
  return new SpanshiftError("not_found", `${subject} was replaced or deleted while it was read`, {
    hint: "Run the command again: it continues if the rows that are loaded have not changed.",
  });
}
