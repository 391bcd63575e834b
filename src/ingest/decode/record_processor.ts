/**
 * Takes each message of a split through the pipeline: filter, format, transform. What comes out goes to a collector.
 *
 * A record that cannot be used is one dead letter, and the rest of its message goes on. A message that cannot be used
 * as a whole, such as a cut-off gzip file, is one dead letter too, and the records that it gave so far are dropped.
 */
import { concatBytes } from "../../columnar/column.ts";
import { rowReader, toJson } from "../../columnar/values.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { Format, RawRecord, RecordSink } from "../../formats/format.ts";
import { decompressed, decompressedBytes } from "../../formats/gunzip.ts";
import { isRemoval, remove } from "../../pipelines/pipeline.ts";
import { RecordContext } from "./record_context.ts";
import type { Split } from "./split.ts";
import { keyBytes } from "./lineage.ts";
import type { LoadedPipeline } from "./pipeline_cache.ts";

/** A file larger than this is not copied into its dead letter, which gives its path. */
export const MAX_DEAD_LETTER_BYTES = 16 << 20;
/** A bronze row holds a whole file. */
const MAX_RAW_FILE_BYTES = 256 << 20;
/** A message larger than this is decoded in slices, so that its rows can go out in chunks. */
const SLICE_BYTES = 1 << 20;

export interface Failure {
  readonly reason: string;
  /** Whether it is the message that is unusable, rather than the context's record. */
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
  /** Takes the context's message straight from its bytes, if it is simple enough. If not, it keeps nothing and never throws. */
  takeFlatJson?(): boolean;
  tombstone(): void;
  fail(failure: Failure): void;
  beginMessage(): void;
  /** Drops all since `beginMessage`. False if some of it has already gone out. */
  undoMessage(): boolean;
  readonly isFull: boolean;
}

/** A message turned out to be unusable after some of its rows had gone out. The batch starts again, knowing that. */
export interface PoisonMessage {
  readonly message: number;
  readonly reason: string;
}

export interface ProcessorOptions {
  readonly pipeline: LoadedPipeline;
  readonly open: (stream: number) => AsyncIterable<Uint8Array>;
  /** The reasons of messages that are known to be unusable. */
  readonly poison: ReadonlyMap<number, string>;
}

export class RecordProcessor implements RecordSink<unknown> {
  /** How many of the message's first records were taken before it grew. */
  #takenRecords = 0;

  constructor(
    private readonly context: RecordContext,
    private readonly collector: Collector,
    private readonly options: ProcessorOptions,
  ) {}

  /** Yields null whenever the collector is full and may be emptied. */
  async *run(): AsyncIterable<PoisonMessage | null> {
    const { context, collector } = this;
    const { split } = context;
    const { content } = split;
    const readRow = content.kind === "rows" ? rowReader(content.rows) : null;
    if (content.kind === "messages") await this.options.pipeline.format?.prepare?.(this.#payloads(split));
    for (context.message = 0;; context.message++) {
      this.#takeFlatJson();
      if (context.message === split.lineage.length) return;
      collector.beginMessage();
      const { value } = context;
      if (readRow) {
        this.record(readRow(context.message), () => new TextEncoder().encode(toJson(readRow(context.message))));
      } else if (content.kind === "files") {
        this.#takenRecords = await this.#countRecords(content.files[context.message].takenBytes);
        yield* this.#decodeStream(this.options.open(context.message), content.files[context.message]);
      } else if (value !== null && value.length > SLICE_BYTES) {
        yield* this.#decodeStream(slicesOf(value), { sizeBytes: 0 });
      } else this.#decodeWhole(value);
      if (collector.isFull) yield null;
    }
  }

  record(value: unknown, raw: RawRecord): void {
    if (++this.context.record <= this.#takenRecords) return;
    // A format such as Debezium's marks a deleted record. What the transform makes of it is then deleted.
    const deleted = isRemoval(value);
    const { transform } = this.options.pipeline;
    let output = value;
    try {
      if (transform) output = transform(deleted ? value.row : value, this.context);
    } catch (error) {
      const reason = isKind(error, "input") ? messageOf(error) : `the transform threw: ${messageOf(error)}`;
      return this.collector.fail({ reason, whole: false, value: raw() });
    }
    const outputs = transform ? listOutputs(output) : [output];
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
    if (++this.context.record <= this.#takenRecords) return;
    this.collector.fail({ reason, whole: false, value: raw() });
  }

  /**
   * Takes messages of flat JSON straight into columns, skips those that the filter rejects, and stops at the first that
   * needs its format. This hot loop is a method of its own because V8 is slow to optimize a generator.
   */
  #takeFlatJson(): void {
    const { context, collector } = this;
    for (; context.message < context.split.lineage.length; context.message++) {
      context.record = 0;
      if (!this.#isWanted()) continue;
      const taken = collector.takeFlatJson?.();
      if (!taken) return;
    }
  }

  /** The records in the first `bytes` of the file. None if that part is unusable, since it then gave none. */
  async #countRecords(bytes = 0): Promise<number> {
    const { open, pipeline: { format } } = this.options;
    if (bytes === 0 || !format) return 0;
    let count = 0;
    const decoder = format.open({ record: () => count++, reject: () => count++ }, this.context.source ?? "");
    try {
      for await (const chunk of decompressed(prefixOf(open(this.context.message), bytes))) decoder.write(chunk);
      decoder.end();
      return count;
    } catch (error) {
      if (isKind(error, "input")) return 0;
      throw error;
    }
  }

  #isWanted(): boolean {
    try {
      return Boolean(this.options.pipeline.filter?.(this.context) ?? true);
    } catch (error) {
      throw new SiltError("usage", `the pipeline's filter threw on ${this.context.source}: ${messageOf(error)}`, {
        cause: error,
      });
    }
  }

  *#payloads(split: Split): Iterable<Uint8Array> {
    const context = new RecordContext(split);
    for (; context.message < split.lineage.length; context.message++) {
      yield context.value ?? keyBytes(context.key ?? "");
    }
  }

  #decodeWhole(value: Uint8Array | null): void {
    const { context, collector } = this;
    const { format } = this.options.pipeline;
    let bytes: Uint8Array | undefined;
    try {
      if (!format) return this.record({ value, headers: context.rawHeaders }, () => value!);
      if (value === null) return collector.tombstone();
      bytes = decompressedBytes(value);
      if (format.decode) return format.decode(bytes, this, context.source ?? "");
      const decoder = format.open(this, context.source ?? "");
      decoder.write(bytes);
      decoder.end();
    } catch (error) {
      const reason = reasonOf(error);
      collector.undoMessage();
      collector.fail({ reason, whole: true, value, recognized: bytes && format?.recognizes?.(bytes) });
    }
  }

  async *#decodeStream(
    source: AsyncIterable<Uint8Array>,
    file: { location?: string; sizeBytes: number },
  ): AsyncIterable<PoisonMessage | null> {
    const { context, collector } = this;
    const { format } = this.options.pipeline;
    const keeps = file.sizeBytes <= (format ? MAX_DEAD_LETTER_BYTES : MAX_RAW_FILE_BYTES);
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
    let reason = this.options.poison.get(context.message);
    let recognized = reason !== undefined;
    try {
      if (!format) {
        if (!keeps) {
          throw new SiltError("input", `a bronze row holds a file of at most ${MAX_RAW_FILE_BYTES >> 20} MiB`);
        }
        const value = (await drain())!;
        return this.record({ value, headers: context.rawHeaders }, () => value);
      }
      if (reason === undefined) {
        const unclosable = { [Symbol.asyncIterator]: () => ({ next: () => chunks.next() }) };
        return yield* this.#decodeChunks(
          format,
          decompressed(unclosable),
          (first) => {
            recognized = format.recognizes?.(first) ?? false;
          },
        );
      }
    } catch (error) {
      reason = reasonOf(error);
    }
    const value = await drain();
    if (collector.undoMessage()) collector.fail({ reason, whole: true, value, path: file.location, recognized });
    else yield { message: context.message, reason };
  }

  async *#decodeChunks(
    format: Format<unknown>,
    chunks: AsyncIterable<Uint8Array>,
    onFirst: (chunk: Uint8Array) => void,
  ): AsyncIterable<null> {
    const decoder = format.open(this, this.context.source ?? "");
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

function listOutputs(output: unknown): readonly unknown[] {
  if (output === null || output === undefined) return [];
  return Array.isArray(output) ? output : [output];
}

/** Only bad input becomes a dead letter. Any other error stops the batch. */
function reasonOf(error: unknown): string {
  if (isKind(error, "input")) return messageOf(error);
  throw error;
}

async function* prefixOf(chunks: AsyncIterable<Uint8Array>, bytes: number): AsyncIterable<Uint8Array> {
  let left = bytes;
  for await (const chunk of chunks) {
    yield chunk.subarray(0, left);
    left -= chunk.length;
    if (left <= 0) return;
  }
}

async function* slicesOf(bytes: Uint8Array): AsyncIterable<Uint8Array> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) yield bytes.subarray(at, at + SLICE_BYTES);
}
