/**
 * The decode step: runs the splits of a batch side by side on workers, and gives their chunks in the batch's order.
 *
 * Chunks are given out before the batch is through, so that a batch need not fit in memory. A new field or a wider type
 * does them no harm. But a few rare things that are found later make the chunks so far wrong:
 *
 * - a column turns out to be of a type that they cannot be cast to (batch_schema.ts);
 * - a stored column cannot be widened after all, because of a value that it holds;
 * - a message is poison: it turns out to be unusable after some of its rows have gone out;
 * - a query was run with other types than the whole batch gives its input (query/input_schema.ts);
 * - a large file was cut in the wrong place (pieces.ts);
 * - a late cell of a large CSV file shows how its column writes numbers or dates (late_notations.ts).
 *
 * Each ends the pass. `DecodedBatch.consume` then deals with the cause and calls its consumer again from the start, so
 * no consumer has to know why.
 */
import { readAhead } from "../../async.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Field, findField } from "../../columnar/schema.ts";
import { type Evidence, NO_EVIDENCE } from "../../pipelines/typing/evidence.ts";
import { listIdleEpochs, parseEpoch, type TypingRules } from "../../pipelines/typing/rules.ts";
import { DELETED_COLUMN } from "../../table/lineage.ts";
import type { Workers } from "../../workers/pool.ts";
import { orderColumns } from "../../table/merge/order.ts";
import { checkForLiteralColumns, withSources } from "../plan/derived_columns.ts";
import type { Plan } from "../plan/plan.ts";
import { CannotWiden } from "../plan/schema_evolution.ts";
import type { InputSchema, KnownInput } from "../query/input_schema.ts";
import { BatchSchema } from "./batch_schema.ts";
import { chunkBytes, type DecodedChunk } from "./chunk.ts";
import { LateNotations } from "./late_notations.ts";
import { LayoutAdvice } from "./layout_advice.ts";
import { runInOrder, type Startable } from "./ordered_parallel.ts";
import { CannotDivide, divideFile, type Extent, isLargeFile, renumber } from "./pieces.ts";
import { cachedPipeline } from "./pipeline_cache.ts";
import type { QueuedSplit } from "./split.ts";
import { addRemarks, dropOverruledGuesses, noRemarks, type Remarks } from "./remarks.ts";
import { type DecodeOutput, decodeSplit } from "./task.ts";
import { canUseThreads } from "./threads.ts";
import type { Typing } from "./typist.ts";

/** How much of its result a split may hold while it waits for those before it. */
const WAITING_BYTES = 48 << 20;
/** How much may be decoded while earlier rows are written. */
const AHEAD_BYTES = 24 << 20;
/** A batch that is larger when decoded is not held for a conflict, but read again. */
const MAX_KEPT_BYTES = 24 << 20;
const NO_EXTENT: Extent = { records: 0, lineBreaks: 0 };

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

interface SplitEvent {
  readonly output: DecodeOutput;
  /** The pieces of a file share a number. */
  readonly split: number;
  /** The messages and bytes that the split or piece completes. */
  readonly size: { readonly messages: number; readonly bytes: number };
}

/** Ends a pass, once the cause has been dealt with. */
class DecodeAgain extends Error {}

export class BatchDecoder {
  /** The columns whose stored values keep them from widening. */
  readonly pinned = new Set<string>();
  /** Where no table holds the rows, their types are not binding, and rest on the evidence of all batches so far. */
  evidence: Evidence = NO_EVIDENCE;
  readonly advice: LayoutAdvice;
  /** What is known of the input of the plan's query, if it has one. */
  input: KnownInput | undefined;
  readonly #firstFields: readonly Field[];

  /** `fields` are the columns known so far. They grow from batch to batch, ahead of the table's. */
  constructor(readonly plan: Plan, readonly workers: Workers, public fields: readonly Field[]) {
    this.#firstFields = fields;
    this.input = plan.query && { fields: plan.query.known, pinned: [], isUntried: plan.query.isUntried };
    this.advice = new LayoutAdvice(plan);
  }

  /** Starts at once. The caller consumes the result or closes it. */
  start(splits: Splits, options: DecodeOptions = {}): DecodedBatch {
    const isBinding = this.plan.managed || this.plan.strict;
    return new DecodedBatch(this, isBinding ? this.fields : this.#firstFields, { splits, ...options });
  }

  rulesFor(known: readonly Field[]): TypingRules {
    const { config: { settings, declared, traits, query }, strict, writeMode, hasTransform } = this.plan;
    const lower = (names: readonly string[]) => withSources(names, settings.derived).map((name) => name.toLowerCase());
    // Strict mode still infers the first columns of a table that was given none.
    const isOpen = !traits.fixedSchema && (!strict || known.every(({ name }) => name === DELETED_COLUMN));
    return {
      known,
      declared: declared.map((name) => name.toLowerCase()),
      pinned: lower([...settings.partitionBy, ...this.pinned]),
      key: lower(settings.key),
      order: lower(orderColumns(settings.orderBy)),
      spelled: [...settings.key, ...orderColumns(settings.orderBy), ...settings.partitionBy],
      derived: settings.derived,
      epoch: parseEpoch(query?.givesRows ? {} : settings.epoch),
      notation: { decimalMark: settings.decimalMark, dateOrder: settings.dateOrder },
      // An aggregate needs only the fields that it declares.
      unknown: isOpen ? "add" : writeMode === "aggregate" && !hasTransform ? "ignore" : "reject",
    };
  }
}

export class DecodedBatch {
  /** The size of its input, and how that was read, once it has been consumed. */
  inputSize = { messages: 0, bytes: 0 };
  remarks: Remarks = noRemarks();
  /** The input schema of the query, once the batch has been consumed and unless the query has yet to meet a record. */
  inputFields: readonly Field[] | undefined;
  /** Whether the present pass has let go of the chunks that it gave, and will keep no others. */
  isTooLargeToKeep = false;

  #rules: TypingRules;
  #input: InputSchema | undefined;
  /** The reasons of poison messages, by split and message. */
  readonly #poison = new Map<number, Map<number, string>>();
  /** The splits that are not to be cut into pieces. */
  readonly #undivided = new Set<number>();
  readonly #notations = new LateNotations();
  /** The evidence of the whole batch, once a pass has gone stale. */
  #finalEvidence: Evidence | undefined;
  #pass: AsyncIterableIterator<NumberedChunk>;
  #kept: readonly NumberedChunk[] | null = null;

  constructor(
    private readonly decoder: BatchDecoder,
    known: readonly Field[],
    private readonly options: DecodeOptions & { splits: Splits },
  ) {
    this.#rules = decoder.rulesFor(known);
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
        if (error instanceof CannotWiden) await this.#pin(error.stored);
        else if (!(error instanceof DecodeAgain)) throw error;
        this.#pass = this.#startPass();
      }
    }
  }

  async close(): Promise<void> {
    await this.#pass.return!();
  }

  async #pin(stored: Field): Promise<void> {
    await this.close();
    this.decoder.pinned.add(stored.name);
    const { known } = this.#rules;
    const others = findField(known, stored.name) ? known : [...known, stored];
    this.#rules = this.decoder.rulesFor(others.map((each) => findField([stored], each.name) ?? each));
    this.#finalEvidence = undefined;
    this.#kept = null;
  }

  async *#chunks(): AsyncIterable<NumberedChunk> {
    if (this.#kept) return yield* this.#kept;
    const kept: NumberedChunk[] = [];
    let bytes = 0;
    this.isTooLargeToKeep = false;
    for await (const chunk of this.#pass) {
      bytes += chunkBytes(chunk);
      this.isTooLargeToKeep = bytes > MAX_KEPT_BYTES;
      if (this.isTooLargeToKeep) kept.length = 0;
      else kept.push(chunk);
      yield chunk;
    }
    if (!this.isTooLargeToKeep) this.#kept = kept;
  }

  #startPass(): AsyncIterableIterator<NumberedChunk> {
    return readAhead(this.#decode(), { maxWeight: AHEAD_BYTES, weightOf: chunkBytes });
  }

  async *#decode(): AsyncIterable<NumberedChunk> {
    const { decoder, options: { signal, onProgress } } = this;
    const { key, partitionBy, derived } = decoder.plan.config.settings;
    const sample: Batch[] = [];
    const schema = new BatchSchema<NumberedChunk>(this.#rules, {
      evidence: this.#finalEvidence ?? decoder.evidence,
      isFinal: this.#finalEvidence !== undefined,
      rigid: withSources([...key, ...partitionBy], derived),
    });
    const remarks = noRemarks();
    const progress = { messages: 0, bytes: 0, rows: 0, finished: false };
    /** What came before the present piece in its file. */
    let before = NO_EXTENT;
    onProgress?.({ ...progress });
    const { input: knownInput } = decoder;
    if (knownInput) {
      this.#input ??= new (await import("../query/input_schema.ts")).InputSchema(decoder.plan, knownInput);
    }
    await this.#input?.beginPass();
    for await (const { output, split, size } of this.#runSplits(schema)) {
      signal?.throwIfAborted();
      if ("poison" in output) {
        this.#poison.set(split, new Map(this.#poison.get(split)).set(output.poison.message, output.poison.reason));
        throw new DecodeAgain();
      }
      if ("cannotDivide" in output) {
        this.#undivided.add(split);
        throw new DecodeAgain();
      }
      if ("input" in output) {
        this.#input!.add(output.input);
        continue;
      }
      if ("chunk" in output) {
        if (this.#input?.isStale) continue;
        checkForLiteralColumns(decoder.plan.doubtful, output.chunk.fields);
        progress.rows += output.chunk.changes.rows.length;
        decoder.advice.addToSample(sample, output.chunk.changes.rows);
        yield* schema.add({ ...before === NO_EXTENT ? output.chunk : renumber(output.chunk, before), split }, output);
        continue;
      }
      if (this.#notations.add(split, output.clues)) {
        // Pieces are all given the layout that the file's start shows.
        this.#undivided.add(split);
        throw new DecodeAgain();
      }
      const { records, lineBreaks } = output.extent;
      const isComplete = size.messages > 0;
      before = isComplete
        ? NO_EXTENT
        : { records: before.records + records, lineBreaks: before.lineBreaks + lineBreaks };
      addRemarks(remarks, output.remarks);
      progress.messages += size.messages;
      progress.bytes += size.bytes;
      onProgress?.({ ...progress });
    }
    if (await this.#input?.needsAnotherPass()) throw new DecodeAgain();
    const input = this.#input?.finish();
    yield* schema.release();
    if (schema.isStale) {
      this.#finalEvidence = schema.evidence;
      throw new DecodeAgain();
    }
    decoder.fields = schema.fields;
    if (input) {
      decoder.input = input.known;
      this.inputFields = input.known.isUntried ? undefined : input.known.fields;
      addRemarks(remarks, input);
    }
    if (!decoder.plan.managed) decoder.evidence = schema.evidence;
    dropOverruledGuesses(remarks, schema.fields);
    addRemarks(remarks, schema.inferred);
    if (progress.rows > 0) addRemarks(remarks, { warnings: listIdleEpochs(this.#rules, schema.fields) });
    if (progress.rows > 0) {
      addRemarks(remarks, { warnings: decoder.advice.review({ sample, remarks, fields: schema.fields }) });
    }
    this.remarks = remarks;
    this.inputSize = { messages: progress.messages, bytes: progress.bytes };
    onProgress?.({ ...progress, finished: true });
  }

  #runSplits(schema: BatchSchema<NumberedChunk>): AsyncIterable<SplitEvent> {
    const weightOf = ({ output }: SplitEvent) => "chunk" in output ? chunkBytes(output.chunk) : 0;
    const buffer = { maxWeight: WAITING_BYTES, weightOf };
    return runInOrder(this.#tasks(schema), { maxAhead: 2 * this.decoder.workers.count, buffer });
  }

  async *#tasks(schema: BatchSchema<NumberedChunk>): AsyncIterable<Startable<SplitEvent>> {
    const { config } = this.decoder.plan;
    // A piece does not know the numbers that its records have in their file.
    const needsOffsets = config.query?.sql?.names.includes("_offset");
    let next = 0;
    for await (const queued of this.options.splits()) {
      const number = next++;
      const mayDivide = isLargeFile(queued) && !needsOffsets && !this.#undivided.has(number) &&
        !this.#poison.has(number) &&
        this.#suitsThreads(queued);
      const format = mayDivide ? (await cachedPipeline(config, this.#rules.known)).format : null;
      try {
        for await (const each of format?.divide ? divideFile(queued, format) : [queued]) {
          yield this.#taskFor(each, number, schema);
        }
      } catch (error) {
        if (!(error instanceof CannotDivide)) throw error;
        this.#undivided.add(number);
        throw new DecodeAgain();
      }
    }
  }

  #suitsThreads({ workBytes }: QueuedSplit): boolean {
    const { workers, plan: { config } } = this.decoder;
    return canUseThreads(config) && workers.suits(workBytes);
  }

  #taskFor(queued: QueuedSplit, number: number, schema: BatchSchema<NumberedChunk>): Startable<SplitEvent> {
    const { workers, plan: { config, hasTransform } } = this.decoder;
    const { split, streams, sizeBytes } = queued;
    const { content } = split;
    const threaded = this.#suitsThreads(queued);
    const size = {
      messages: content.kind === "piece" && !content.piece.isLast ? 0 : split.lineage.length,
      bytes: sizeBytes,
    };
    const poison = this.#poison.get(number) ?? new Map();
    const clues = this.#notations.overturnedIn(number);
    const rules = this.#rules;
    const inputSchema = this.#input;
    // Whole files may be of any size, and a user's code may take any time.
    const isBrief = content.kind !== "files" && !hasTransform && !config.query;
    // Other splits are short too, so each thread gets a second one to work on while this thread merges.
    const atOnce = isBrief ? workers.briefRunsAtOnce : (content.kind === "files" ? 1 : 2) * workers.count;
    return {
      maxRunning: threaded ? atOnce : 1,
      weight: isBrief && threaded ? 0.5 : 1,
      async *run() {
        const typing: Typing = schema.isFinal ? { rules, fields: schema.fields } : { rules, evidence: schema.evidence };
        const input = { config, typing, queryInput: inputSchema?.describe(), split, poison, clues };
        for await (const output of workers.run(decodeSplit, { input, threaded, streams, isBrief })) {
          yield { output, split: number, size };
        }
      },
    };
  }
}
