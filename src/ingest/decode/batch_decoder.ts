/**
 * The decode step: runs the splits of a batch side by side on workers, and gives their chunks in the batch's order.
 *
 * Chunks are given out before the batch is through, so that a batch need not fit in memory. Two things found later
 * make the chunks so far wrong: a field that has no column yet, and a poison message, which is one that turns out to
 * be unusable after some of its rows have gone out. Either ends the pass. `DecodedBatch.consume` then deals with the
 * cause and calls its consumer again from the start, so no consumer has to know why.
 */
import { readAhead } from "../../async.ts";
import type { Field } from "../../columnar/schema.ts";
import { DELETED_COLUMN } from "../../table/lineage.ts";
import type { Workers } from "../../workers/pool.ts";
import type { Plan } from "../plan/plan.ts";
import { chunkBytes, type DecodedChunk } from "./chunk.ts";
import { runInOrder, type Startable } from "./ordered_parallel.ts";
import type { PoisonMessage } from "./record_processor.ts";
import type { QueuedSplit } from "./split.ts";
import { type DecodeOutput, decodeSplit, observeSplit, typingOptions } from "./task.ts";

/** How much of its result a split may hold while it waits for those before it. */
const WAITING_BYTES = 48 << 20;
/** How much may be decoded while earlier rows are written. */
const AHEAD_BYTES = 16 << 20;
/** A batch that is larger when decoded is not held for a conflict, but read again. */
const MAX_KEPT_BYTES = 24 << 20;
const SAMPLE_MESSAGES = 10_000;

/** A chunk, and the number of the split that it came from. */
export type NumberedChunk = DecodedChunk & { readonly split: number };

/** How far the current pass is. `bytes` counts the input as stored. */
export interface DecodeProgress {
  readonly messages: number;
  readonly bytes: number;
  readonly rows: number;
  readonly finished: boolean;
}

export interface DecodeOptions {
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: DecodeProgress) => void;
}

/** The same splits each time it is called. */
type Splits = () => AsyncIterable<QueuedSplit>;

type SplitEvent =
  | { readonly output: DecodeOutput; readonly split: number }
  | { readonly done: { messages: number; bytes: number } };

/** Ends a pass. Without `poison`, the cause is that columns must be inferred. */
class DecodeAgain extends Error {
  constructor(readonly poison?: PoisonMessage & { readonly split: number }) {
    super("the batch must be decoded again");
  }
}

export class BatchDecoder {
  /** `fields` are the columns known so far. They grow from batch to batch, ahead of the table's. */
  constructor(readonly plan: Plan, readonly workers: Workers, public fields: readonly Field[]) {}

  /** Starts at once. The caller consumes the result or closes it. */
  start(splits: Splits, options: DecodeOptions = {}): DecodedBatch {
    return new DecodedBatch(this, { splits, ...options });
  }
}

export class DecodedBatch {
  /** The size of its input, once it has been consumed. */
  inputSize = { messages: 0, bytes: 0 };

  readonly #knownFields: readonly Field[];
  /** The reasons of poison messages, by split and message. */
  readonly #poison = new Map<number, Map<number, string>>();
  /**
   * What the new columns' types rest on. They are first guessed from a sample. If the rest of the batch then fits them,
   * a pass over all of it is saved.
   */
  #inferredFrom: "nothing" | "sample" | "whole batch" = "nothing";
  #pass: AsyncIterableIterator<NumberedChunk>;
  #kept: readonly NumberedChunk[] | null = null;

  constructor(private readonly decoder: BatchDecoder, private readonly options: DecodeOptions & { splits: Splits }) {
    this.#knownFields = decoder.fields;
    this.#pass = this.#startPass();
  }

  /** Whether it can be consumed once more, because it was consumed whole and is small enough to keep. */
  get canRepeat(): boolean {
    return this.#kept !== null;
  }

  /** Gives `use` all the chunks. It may be called again after the chunks have thrown, and must then start afresh. */
  async consume<T>(use: (chunks: AsyncIterable<NumberedChunk>) => Promise<T>): Promise<T> {
    while (true) {
      try {
        return await use(this.#chunks());
      } catch (error) {
        if (!(error instanceof DecodeAgain)) throw error;
        if (error.poison) this.#notePoison(error.poison);
        else await this.#inferColumns();
        this.#pass = this.#startPass();
      }
    }
  }

  async close(): Promise<void> {
    await this.#pass.return!();
  }

  async *#chunks(): AsyncIterable<NumberedChunk> {
    if (this.#kept) return yield* this.#kept;
    const kept: NumberedChunk[] = [];
    let bytes = 0;
    for await (const chunk of this.#pass) {
      bytes += chunkBytes(chunk);
      if (bytes <= MAX_KEPT_BYTES) kept.push(chunk);
      else kept.length = 0;
      yield chunk;
    }
    if (bytes <= MAX_KEPT_BYTES) this.#kept = kept;
  }

  #startPass(): AsyncIterableIterator<NumberedChunk> {
    return readAhead(this.#decode(), { maxWeight: AHEAD_BYTES, weightOf: chunkBytes });
  }

  async *#decode(): AsyncIterable<NumberedChunk> {
    const { signal, onProgress } = this.options;
    const size = { messages: 0, bytes: 0 };
    let rows = 0;
    onProgress?.({ ...size, rows, finished: false });
    const buffer = {
      maxWeight: WAITING_BYTES,
      weightOf: (event: SplitEvent) =>
        "output" in event && "chunk" in event.output ? chunkBytes(event.output.chunk) : 0,
    };
    for await (const event of runInOrder(this.#tasks(), { maxAhead: 2 * this.decoder.workers.count, buffer })) {
      if ("done" in event) {
        size.messages += event.done.messages;
        size.bytes += event.done.bytes;
        onProgress?.({ ...size, rows, finished: false });
        continue;
      }
      signal?.throwIfAborted();
      const { output, split } = event;
      if ("poison" in output) throw new DecodeAgain({ ...output.poison, split });
      if ("newColumns" in output) throw new DecodeAgain();
      // A dead letter may only mean that the sample gave too narrow a type.
      if (this.#inferredFrom === "sample" && output.chunk.deadLetters.length > 0) throw new DecodeAgain();
      rows += output.chunk.changes.rows.length;
      yield { ...output.chunk, split };
    }
    this.inputSize = size;
    onProgress?.({ ...size, rows, finished: true });
  }

  async *#tasks(): AsyncIterable<Startable<SplitEvent>> {
    const { workers, fields, plan: { config, strict } } = this.decoder;
    // Strict mode still infers the first columns of a table that was given none.
    const allowsNewColumns = !strict || this.#knownFields.every(({ name }) => name === DELETED_COLUMN);
    const mayGrow = allowsNewColumns && this.#inferredFrom !== "whole batch";
    // With no columns yet the first record ends the pass, which is not worth a thread.
    const suitsThread = !("object" in config.ref) && !config.traits.keepsRaw && fields.length > 0;
    let next = 0;
    for await (const { split, streams, sizeBytes, workBytes } of this.options.splits()) {
      const number = next++;
      const threaded = suitsThread && workers.suits(workBytes);
      const input = { config, fields, mayGrow, split, poison: this.#poison.get(number) ?? new Map() };
      const done = { messages: split.lineage.length, bytes: sizeBytes };
      // Splits of messages are short, so each thread gets a second one to work on while this thread merges.
      const perThread = split.content.kind === "files" ? 1 : 2;
      yield {
        maxRunning: threaded ? perThread * workers.count : 1,
        async *run() {
          for await (const output of workers.run(decodeSplit, { input, threaded, streams })) {
            yield { output, split: number };
          }
          yield { done };
        },
      };
    }
  }

  #notePoison({ split, message, reason }: PoisonMessage & { split: number }): void {
    this.#poison.set(split, new Map(this.#poison.get(split)).set(message, reason));
  }

  /** Types must suit the whole batch: 1 may be followed by 2.5, or 123 by 007. */
  async #inferColumns(): Promise<void> {
    const { signal, splits } = this.options;
    const { config } = this.decoder.plan;
    const fields = this.#knownFields;
    const { Inference } = await import("../../pipelines/typing/inference.ts");
    const inference = new Inference(fields, typingOptions(config, fields));
    const limit = this.#inferredFrom === "sample" ? Infinity : SAMPLE_MESSAGES;
    this.#inferredFrom = "whole batch";
    let messages = 0;
    for await (const queued of splits()) {
      signal?.throwIfAborted();
      if (messages >= limit) {
        this.#inferredFrom = "sample";
        break;
      }
      if (queued.split.content.kind === "messages") messages += queued.split.lineage.length;
      await observeSplit(queued, { config, fields, inference, signal });
    }
    this.decoder.fields = inference.finish();
  }
}
