/** Takes each message of a job through the format and the transform, and hands what comes out to a collector. */
import { concatBytes } from "../../columnar/column.ts";
import { rowReader, toJson } from "../../columnar/values.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { Format, RawRecord, RecordSink } from "../../formats/format.ts";
import { decompressed, decompressedBytes } from "../../formats/gunzip.ts";
import { isRemoval, remove } from "../../pipelines/pipeline.ts";
import { Cursor } from "./record_context.ts";
import type { Job } from "./split.ts";
import { keyBytes } from "./lineage.ts";
import type { Tools } from "./pipeline_cache.ts";

/** A file larger than this is not copied into its dead letter, which gives its path. */
export const MAX_LETTER_BYTES = 16 << 20;
/** A bronze row holds a whole file. */
const MAX_RAW_FILE_BYTES = 256 << 20;
/** A message larger than this is decoded in chunks, so that its rows can go out in parts. */
const CHUNK_BYTES = 1 << 20;

export interface Failure {
  readonly reason: string;
  /** Whether it is the message that is unusable, rather than the cursor's record. */
  readonly whole: boolean;
  readonly value: Uint8Array | null;
  readonly path?: string;
  /** Whether the input is of the kind that the pipeline reads, and only damaged. */
  readonly recognized?: boolean;
}

/** Its methods throw an `input` error, and keep nothing, for what they cannot use. */
export interface Collector {
  /** What one record became. `lenient` lets a removal go without an order, as a tombstone does. */
  take(outputs: readonly unknown[], lenient: boolean): void;
  /** Takes the cursor's message straight from its bytes, if it is simple enough. If not, it keeps nothing and never throws. */
  takeQuickly?(): boolean;
  tombstone(): void;
  fail(failure: Failure): void;
  beginMessage(): void;
  /** Drops all since `beginMessage`. False if some of it has already gone out. */
  undoMessage(): boolean;
  readonly isFull: boolean;
}

/** A message turned out to be unusable after some of its rows had gone out. The batch starts again, knowing that. */
export interface Spoiled {
  readonly message: number;
  readonly reason: string;
}

export interface WalkOptions {
  readonly tools: Tools;
  readonly open: (stream: number) => AsyncIterable<Uint8Array>;
  /** The reasons of messages that are known to be unusable. */
  readonly spoiled: ReadonlyMap<number, string>;
}

export class Walk implements RecordSink<unknown> {
  constructor(
    private readonly cursor: Cursor,
    private readonly collector: Collector,
    private readonly options: WalkOptions,
  ) {}

  /** Yields null whenever the collector is full and may be emptied. */
  async *run(): AsyncIterable<Spoiled | null> {
    const { cursor, collector } = this;
    const { job } = cursor;
    const { content } = job;
    const readRow = content.kind === "rows" ? rowReader(content.rows) : null;
    if (content.kind === "messages") await this.options.tools.format?.prepare?.(this.#payloads(job));
    for (cursor.message = 0; this.#skipQuickOnes(job.lineage.length); cursor.message++) {
      collector.beginMessage();
      const { value } = cursor;
      if (readRow) {
        this.record(readRow(cursor.message), () => new TextEncoder().encode(toJson(readRow(cursor.message))));
      } else if (content.kind === "files") {
        yield* this.#stream(this.options.open(cursor.message), content.files[cursor.message]);
      } else if (value !== null && value.length > CHUNK_BYTES) yield* this.#stream(chunksOf(value), { sizeBytes: 0 });
      else this.#small(value);
      if (collector.isFull) yield null;
    }
  }

  record(value: unknown, raw: RawRecord): void {
    this.cursor.record++;
    // A format such as Debezium's marks a deleted record. What the transform makes of it is then deleted.
    const deleted = isRemoval(value);
    const { transform } = this.options.tools;
    let output = value;
    try {
      if (transform) output = transform(deleted ? value.row : value, this.cursor);
    } catch (error) {
      const reason = isKind(error, "input") ? messageOf(error) : `the transform threw: ${messageOf(error)}`;
      return this.collector.fail({ reason, whole: false, value: raw() });
    }
    const outputs = !transform || (output !== null && output !== undefined && !Array.isArray(output))
      ? [output]
      : output as unknown[] ?? [];
    try {
      this.collector.take(
        deleted ? outputs.map((each) => isRemoval(each) ? each : remove(each as object)) : outputs,
        deleted,
      );
    } catch (error) {
      this.collector.fail({ reason: reasonOf(error), whole: false, value: raw() });
    }
  }

  reject(reason: string, raw: RawRecord): void {
    this.cursor.record++;
    this.collector.fail({ reason, whole: false, value: raw() });
  }

  /** Moves the cursor to the next message that needs the slow way, if there is one. A generator compiles slowly. */
  #skipQuickOnes(count: number): boolean {
    const { cursor, collector } = this;
    for (; cursor.message < count; cursor.message++) {
      cursor.record = 0;
      if (this.#isWanted() && !collector.takeQuickly?.()) return true;
    }
    return false;
  }

  #isWanted(): boolean {
    try {
      return Boolean(this.options.tools.filter?.(this.cursor) ?? true);
    } catch (error) {
      throw new SiltError("usage", `the pipeline's filter threw on ${this.cursor.source}: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  *#payloads(job: Job): Iterable<Uint8Array> {
    const cursor = new Cursor(job);
    for (; cursor.message < job.lineage.length; cursor.message++) yield cursor.value ?? keyBytes(cursor.key ?? "");
  }

  #small(value: Uint8Array | null): void {
    const { cursor, collector } = this;
    const { format } = this.options.tools;
    let bytes: Uint8Array | undefined;
    try {
      if (!format) return this.record({ value, headers: cursor.rawHeaders }, () => value!);
      if (value === null) return collector.tombstone();
      bytes = decompressedBytes(value);
      if (format.decode) return format.decode(bytes, this, cursor.source ?? "");
      const decoder = format.open(this, cursor.source ?? "");
      decoder.write(bytes);
      decoder.end();
    } catch (error) {
      const reason = reasonOf(error);
      collector.undoMessage();
      collector.fail({ reason, whole: true, value, recognized: bytes && format?.recognizes?.(bytes) });
    }
  }

  async *#stream(
    source: AsyncIterable<Uint8Array>,
    file: { location?: string; sizeBytes: number },
  ): AsyncIterable<Spoiled | null> {
    const { cursor, collector } = this;
    const { format } = this.options.tools;
    const keeps = file.sizeBytes <= (format ? MAX_LETTER_BYTES : MAX_RAW_FILE_BYTES);
    const stored: Uint8Array[] = [];
    const chunks = (async function* () {
      for await (const chunk of source) {
        if (keeps) stored.push(chunk);
        yield chunk;
      }
    })();
    // A file is always read to its end: only there does the source notice that it has changed under us.
    const drain = async () => {
      while (!(await chunks.next()).done);
      return keeps ? concatBytes(stored) : null;
    };
    let reason = this.options.spoiled.get(cursor.message);
    let recognized = reason !== undefined;
    try {
      if (!format) {
        if (!keeps) {
          throw new SiltError("input", `a bronze row holds a file of at most ${MAX_RAW_FILE_BYTES >> 20} MiB`);
        }
        const value = (await drain())!;
        return this.record({ value, headers: cursor.rawHeaders }, () => value);
      }
      if (reason === undefined) {
        const unclosable = { [Symbol.asyncIterator]: () => ({ next: () => chunks.next() }) };
        return yield* this.#decodeChunks(
          format,
          decompressed(unclosable),
          (first) => recognized = format.recognizes?.(first) ?? false,
        );
      }
    } catch (error) {
      reason = reasonOf(error);
    }
    const value = await drain();
    if (collector.undoMessage()) collector.fail({ reason, whole: true, value, path: file.location, recognized });
    else yield { message: cursor.message, reason };
  }

  async *#decodeChunks(
    format: Format<unknown>,
    chunks: AsyncIterable<Uint8Array>,
    onFirst: (chunk: Uint8Array) => void,
  ): AsyncIterable<null> {
    const decoder = format.open(this, this.cursor.source ?? "");
    let first = true;
    for await (const chunk of chunks) {
      if (first) onFirst(chunk);
      first = false;
      decoder.write(chunk);
      if (this.collector.isFull) yield null;
    }
    decoder.end();
  }
}

/** Only bad input becomes a dead letter. Any other error stops the batch. */
function reasonOf(error: unknown): string {
  if (isKind(error, "input")) return messageOf(error);
  throw error;
}

async function* chunksOf(bytes: Uint8Array): AsyncIterable<Uint8Array> {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}
