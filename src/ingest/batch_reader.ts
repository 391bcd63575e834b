/** The reading half of the loop: asks the source for batches at the trigger's pace, and decodes them ahead of their commit. */
import { readAhead, sleep } from "../async.ts";
import type { Batch } from "../columnar/column.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { Source, SourceBatch } from "../sources/source.ts";
import { BatchDecoder, type Decoded, decodedBytes } from "./decode/batch_decoder.ts";
import { jobsOf, tableJobs } from "./decode/split.ts";
import { sourceKind } from "./open_source.ts";
import { isBlank, type Plan } from "./plan/plan.ts";
import { type Move, PositionBook } from "./positions/positions.ts";
import type { Run } from "./context.ts";
import { rowFields } from "./plan/schema_evolution.ts";

/** How often an idle stream looks whether a restore or a replay has moved its positions. */
const RECHECK_MS = 2000;
const MIN_IDLE_MS = 10;
/** How much may be decoded while earlier rows are written. */
const AHEAD_BYTES = 16 << 20;

export interface ReadBatch {
  readonly batch: SourceBatch;
  readonly move: Move;
  readonly startedMs: number;
  /** Being filled already. It can be read once. */
  readonly decoded: AsyncIterableIterator<Decoded>;
  /** The size of its input, which is known once `decoded` has ended. */
  readonly input: { messages: number; bytes: number };
  readonly everything?: () => AsyncIterable<Batch>;
}

export interface FeedOptions {
  readonly plan: Plan;
  readonly source: Source;
  readonly table: Snapshot | null;
  /** Counts that outlive the feed, for the progress line. */
  readonly progress: { done: number; rows: number };
}

/** It lives until the next conflict or failure, after which a new one starts from the table's positions. */
export class Feed {
  readonly decoder: BatchDecoder;
  #book: PositionBook;
  readonly #stop = new AbortController();
  readonly #signal: AbortSignal;
  #ahead: Promise<ReadBatch | null> | null = null;
  #open: ReadBatch[] = [];
  #checkedMs = performance.now();
  #tickMs = -Infinity;
  #behind = false;

  constructor(private readonly run: Run, private readonly options: FeedOptions) {
    const { plan, table } = options;
    const { signal } = run.options;
    this.decoder = new BatchDecoder(plan, run.store.workers, rowFields(plan, table));
    this.#book = new PositionBook(run.appId, plan.rebuild ? null : table);
    this.#signal = signal ? AbortSignal.any([signal, this.#stop.signal]) : this.#stop.signal;
  }

  /** The next batch, or null if there is none now. Call it again only once that batch is committed. */
  async next(): Promise<ReadBatch | null> {
    const ahead = this.#ahead;
    this.#ahead = null;
    const read = await (ahead ?? this.#readAtNextTick());
    this.#open = read ? [read] : [];
    return read;
  }

  /** Starts on the next batch, so that it is fetched and decoded while this one is written. */
  prefetch(): void {
    // A member of a group takes its positions from the table each time, so it cannot run ahead of its commits.
    if (!this.#behind || this.#ahead || this.options.source.shared) return;
    this.#ahead = this.#read();
    this.#ahead.catch(() => {});
  }

  async close(): Promise<void> {
    this.#stop.abort();
    const ahead = await this.#ahead?.catch(() => null);
    await Promise.all([...this.#open, ...ahead ? [ahead] : []].map(({ decoded }) => decoded.return!()));
  }

  async #readAtNextTick(): Promise<ReadBatch | null> {
    const { intervalMs, store, appId } = this.run;
    const { plan, source } = this.options;
    if (intervalMs !== null && !plan.rebuild && !this.#behind) {
      const waitMs = this.#tickMs + Math.max(intervalMs, MIN_IDLE_MS) - performance.now();
      if (waitMs > 0) await sleep(waitMs, this.#signal);
      this.#tickMs = performance.now();
    }
    while (true) {
      if (!plan.rebuild && (source.shared || (!this.#behind && performance.now() - this.#checkedMs > RECHECK_MS))) {
        this.#book = new PositionBook(appId, await store.log.latest());
        this.#checkedMs = performance.now();
      }
      const read = await this.#read();
      if (read || !source.waiting || this.#signal.aborted) return read;
    }
  }

  async #read(): Promise<ReadBatch | null> {
    const { options, intervalMs } = this.run;
    const { source, table, plan } = this.options;
    const startedMs = performance.now();
    let batch = this.#signal.aborted ? null : await source.read(this.#book, this.#signal);
    let move = batch && this.#book.advance(batch.positions);
    if (
      batch && move && batch.taken === 0 && batch.remaining > 0 && batch.kind !== "changes" && isBlank(table) &&
      options.startingOffsets !== "latest"
    ) {
      // A new table's starting positions go in with its first messages, so that nothing is left if those are unusable.
      const second = await source.read(this.#book, this.#signal);
      if (second) {
        [batch, move] = joined({ batch, move }, { batch: second, move: this.#book.advance(second.positions) });
      }
    }
    this.#reportLag();
    // As in Spark, a batch size that the user sets is also a limit on the rate.
    const limited = intervalMs !== null && !plan.rebuild &&
      (options.maxOffsetsPerTrigger ?? options.maxFilesPerTrigger) !== undefined;
    this.#behind = batch !== null && batch.remaining > 0 && !(limited && batch.taken > 0);
    return batch && move && this.#decoding(batch, { move, startedMs });
  }

  #decoding(batch: SourceBatch, rest: { move: Move; startedMs: number }): ReadBatch {
    const { decoder } = this;
    const signal = this.#signal;
    const { progress } = this.options;
    const input = { messages: 0, bytes: 0 };
    const before = { ...progress };
    const unit = sourceKind(this.run.options.from) === "kafka" ? "messages" : "bytes";
    const report = (done: number) => {
      progress.done = before.done + Math.min(done, batch.taken);
      this.run.options.onProgress?.({
        table: this.run.store.storage.location,
        unit,
        ...progress,
        total: before.done + batch.taken + batch.remaining,
      });
    };
    const onJob = ({ messages, bytes }: typeof input) => {
      input.messages += messages;
      input.bytes += bytes;
      report(input[unit]);
    };
    async function* decode() {
      report(0);
      for await (const item of decoder.decode(() => jobsOf(batch), { signal, onJob })) {
        if ("part" in item) progress.rows += item.part.changes.rows.length;
        else {
          input.messages = input.bytes = 0;
          progress.rows = before.rows;
        }
        yield item;
      }
      report(batch.taken);
    }
    const table = batch.kind === "changes" ? batch.table : undefined;
    async function* everything() {
      // Parts that have gone out cannot be dropped here, so each piece is decoded whole.
      for await (const change of table!.everything()) {
        let rows: Batch[] = [];
        const one = async function* () {
          yield change;
        };
        for await (const item of decoder.decode(() => tableJobs(one(), 0), { signal })) {
          rows = "part" in item ? [...rows, item.part.changes.rows] : [];
        }
        yield* rows;
      }
    }
    const decoded = readAhead(decode(), { maxWeight: AHEAD_BYTES, weightOf: decodedBytes });
    return { batch, ...rest, decoded, input, everything: table && everything };
  }

  #reportLag(): void {
    const { options: { onLag }, store } = this.run;
    const ends = onLag && this.options.source.knownEnds?.();
    if (ends) {
      onLag(
        store.storage.location,
        new Map([...ends].map(([name, end]) => [name, Math.max(0, end - (this.#book.get(name) ?? -1))])),
      );
    }
  }
}

/** Two batches as one. The first has no messages. */
function joined(
  first: { batch: SourceBatch; move: Move },
  second: { batch: SourceBatch; move: Move },
): [SourceBatch, Move] {
  const updates = new Map(first.move.updates);
  for (const [txnId, { from, to }] of second.move.updates) {
    updates.set(txnId, { from: updates.has(txnId) ? updates.get(txnId)!.from : from, to });
  }
  const positions = new Map([...first.batch.positions, ...second.batch.positions]);
  const notes = [...first.batch.notes ?? [], ...second.batch.notes ?? []];
  return [{ ...second.batch, positions, notes }, { ...second.move, updates }];
}
