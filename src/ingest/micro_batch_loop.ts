/** The micro-batch loop: read a batch, commit its rows together with its positions, and go on from the table. */
import { backoffMs, sleep } from "../async.ts";
import { isKind, messageOf } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { Source } from "../sources/source.ts";
import { compactIfDue } from "../table/maintenance/optimize.ts";
import type { TableStore } from "../table/context.ts";
import { transact } from "../table/transaction.ts";
import { type Decoded, decodedBytes } from "./decode/batch_decoder.ts";
import { Feed, type ReadBatch } from "./batch_reader.ts";
import type { Plan } from "./plan/plan.ts";
import { StalePositions } from "./positions/positions.ts";
import { checkRebuilt } from "./positions/rebuild.ts";
import type { Run } from "./context.ts";
import { rowFields } from "./plan/schema_evolution.ts";
import { prepareTable } from "./write/sink.ts";
import { Staging } from "./batch_commit.ts";
import type { Tally } from "./run_metrics.ts";
import { Turns } from "./fairness.ts";

const BOUNDED_PATIENCE_MS = 20_000;
const MAX_CONFLICTS_IN_A_ROW = 100;
const MAX_REWRITES_OF_A_BATCH = 10;
/** A batch that is larger when decoded is not held for a conflict, but read again. */
const MAX_KEPT_BYTES = 24 << 20;
const UPKEEP_PAUSE_MS = 60_000;

export interface LoopOptions {
  readonly source: Source;
  readonly tally: Tally;
  readonly planFor: (table: Snapshot | null) => Promise<Plan>;
}

export class Loop {
  readonly #turns: Turns;
  #letters: Snapshot | null = null;
  #failingSinceMs: number | null = null;
  #failures = 0;
  #upkeepFromMs = 0;

  constructor(private readonly run: Run, private readonly options: LoopOptions) {
    this.#turns = new Turns(run);
  }

  /** Runs until a bounded source is finished or the signal aborts. */
  async start(): Promise<void> {
    const { store, letters, options: { signal } } = this.run;
    const { source, tally, planFor } = this.options;
    while (!signal?.aborted) {
      let feed: Feed | undefined;
      let failure: unknown;
      try {
        // All that a restart would read. After a conflict or a failure nothing in memory is trusted.
        const table = tally.table = await store.log.latest();
        this.#letters = await letters.log.latest();
        const plan = await planFor(table);
        feed = new Feed(this.run, { plan, source, table, progress: tally.progress });
        return await (plan.rebuild ? this.#rebuild(plan, feed, table) : this.#follow(plan, feed));
      } catch (error) {
        failure = error;
      } finally {
        await feed?.close();
      }
      if (!signal?.aborted || failure !== signal.reason) await this.#recover(failure);
    }
  }

  async #follow(plan: Plan, feed: Feed): Promise<void> {
    const { intervalMs, options: { signal } } = this.run;
    for (let first = true; !signal?.aborted; first = false) {
      const read = await feed.next();
      if (read) await this.#commit(read, plan, feed);
      else if (first && !signal?.aborted) await this.#alter(plan);
      this.#failingSinceMs = null;
      this.#failures = 0;
      if (!read && intervalMs === null) return;
    }
  }

  /** After a conflict the batch is written again from the rows already decoded, if they were few enough to keep. */
  async #commit(read: ReadBatch, plan: Plan, feed: Feed): Promise<void> {
    const { source, tally } = this.options;
    const kept: { items: Decoded[] | null; complete: boolean } = { items: [], complete: false };
    async function* keeping() {
      let bytes = 0;
      for await (const item of read.decoded) {
        if ((bytes += decodedBytes(item)) > MAX_KEPT_BYTES) kept.items = null;
        kept.items?.push(item);
        yield item;
      }
      kept.complete = true;
    }
    for (let attempt = 0;; attempt++) {
      const table = await this.#turns.latest();
      const startedMs = performance.now();
      if (source.shared) this.#letters = await this.run.letters.log.latest();
      await using staging = new Staging(this.run, { plan, feed, table, letters: this.#letters });
      try {
        this.#turns.release(staging.transaction);
        await staging.add(read, attempt === 0 ? keeping() : kept.items!);
        await this.#finish(staging, read.startedMs);
        return;
      } catch (error) {
        if (!isKind(error, "conflict") || error instanceof StalePositions) throw error;
        this.#letters = staging.letters ?? this.#letters;
        await this.#turns.lost(performance.now() - startedMs);
        // A change of schema may be what conflicts, and only decoding again can follow that.
        const sameShape = (await this.run.store.log.latest())?.metadata.schemaString === table?.metadata.schemaString;
        if (!kept.items || !kept.complete || !sameShape || attempt >= MAX_REWRITES_OF_A_BATCH) throw error;
        tally.conflicts++;
        await sleep(backoffMs(attempt, { baseMs: 5, maxMs: 100 }));
      }
    }
  }

  async #rebuild(plan: Plan, feed: Feed, table: Snapshot | null): Promise<void> {
    const startedMs = performance.now();
    await using staging = new Staging(this.run, { plan, feed, table, letters: this.#letters });
    await staging.clear();
    for (let read = await feed.next(); read; read = await feed.next()) await staging.add(read, read.decoded);
    // A stopped source looks finished, but half a rebuild must not replace the table.
    this.run.options.signal?.throwIfAborted();
    const { positions, hasInput } = staging;
    await checkRebuilt(this.run, { source: this.options.source, table, positions, hasInput });
    await this.#finish(staging, startedMs);
  }

  async #finish(staging: Staging, startedMs: number): Promise<void> {
    const { store, letters } = this.run;
    const { source, tally } = this.options;
    const committed = await staging.commit();
    this.#turns.won();
    source.committed?.(committed.positions);
    tally.add(committed, { startedMs, rowsCopied: staging.transaction.rowsCopied });
    tally.table = await this.#upkeep(store, committed.table);
    if (staging.letters) this.#letters = await this.#upkeep(letters, staging.letters);
  }

  /** A wider type or a new property takes effect even when there is nothing to read. */
  async #alter(plan: Plan): Promise<void> {
    this.options.tally.table = await transact(this.run.store, async (transaction) => {
      if (!transaction.base) return null;
      await prepareTable(transaction, { plan, rows: rowFields(plan, transaction.base) });
      return await transaction.commit("ALTER TABLE");
    });
  }

  /** Failed upkeep never stops ingest. */
  async #upkeep(store: TableStore, snapshot: Snapshot): Promise<Snapshot> {
    if (this.run.options.signal?.aborted || Date.now() < this.#upkeepFromMs) return snapshot;
    try {
      return await compactIfDue(store, snapshot) ?? snapshot;
    } catch (error) {
      if (isKind(error, "conflict")) return snapshot;
      this.#upkeepFromMs = Date.now() + UPKEEP_PAUSE_MS;
      this.run.warn(`compaction failed, and will be tried again: ${messageOf(error)}`);
      return snapshot;
    }
  }

  /** Waits before the next try, or throws if there is to be none. */
  async #recover(error: unknown): Promise<void> {
    const { intervalMs, warn, options: { signal, patienceMs = BOUNDED_PATIENCE_MS } } = this.run;
    const { tally } = this.options;
    if (isKind(error, "conflict")) {
      // Stale positions mean that another writer is making progress on the same input, which is no reason to give up.
      if (++this.#failures > MAX_CONFLICTS_IN_A_ROW && intervalMs === null && !(error instanceof StalePositions)) {
        throw error;
      }
      tally.conflicts++;
      return await sleep(backoffMs(this.#failures, { baseMs: 5, maxMs: 1000 }), signal);
    }
    this.#failingSinceMs ??= Date.now();
    if (!isKind(error, "unavailable") || (intervalMs === null && Date.now() - this.#failingSinceMs >= patienceMs)) {
      throw error;
    }
    const waitMs = backoffMs(this.#failures++, {
      baseMs: Math.min(500, patienceMs / 40),
      maxMs: Math.min(30_000, patienceMs / 2),
    });
    warn(`${messageOf(error)}; trying again in ${(waitMs / 1000).toFixed(1)} s`);
    await sleep(waitMs, signal);
  }
}
