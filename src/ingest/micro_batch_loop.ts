/**
 * The micro-batch loop. `#processBatch` is the whole life of one batch: read, decode, write, commit, maintain.
 * What happens after a conflict or a failure is in `recovery.ts`.
 */
import { transact } from "../table/transaction.ts";
import { PendingCommit } from "./batch_commit.ts";
import { BatchReader } from "./batch_reader.ts";
import { BatchDecoder } from "./decode/batch_decoder.ts";
import { Fairness } from "./fairness.ts";
import { Maintenance } from "./maintenance.ts";
import type { Plan } from "./plan/plan.ts";
import { prepareTable, rowFields } from "./plan/schema_evolution.ts";
import { PositionTracker } from "./positions/positions.ts";
import { BatchPrefetcher } from "./prefetch.ts";
import { type Attempt, withBatchRetries, withRestarts } from "./recovery.ts";
import type { IngestRun } from "./run.ts";

/** What the table's history calls a batch, in Spark's words. */
const OPERATIONS = { append: "STREAMING UPDATE", hook: "STREAMING UPDATE", upsert: "MERGE", aggregate: "MERGE" };

export class MicroBatchLoop {
  readonly #fairness: Fairness;
  readonly #maintenance: Maintenance;

  constructor(private readonly run: IngestRun) {
    this.#fairness = new Fairness(run.context);
    this.#maintenance = new Maintenance(run);
  }

  /** Runs until a bounded source is finished or the signal aborts. */
  start(): Promise<void> {
    return withRestarts(this.run, (attempt) => this.#follow(attempt));
  }

  /** Takes batch after batch from the positions that the table has now. */
  async #follow({ plan, table, onSuccess }: Attempt): Promise<void> {
    const { context, source } = this.run;
    const { appId, intervalMs, signal, store } = context;
    const reader = new BatchReader(context, {
      source,
      table,
      intervalMs,
      positions: new PositionTracker(appId, table),
      reloadPositions: async () => new PositionTracker(appId, await store.log.latest()),
    });
    const decoder = new BatchDecoder(plan, store.workers, rowFields(plan, table));
    await using batches = new BatchPrefetcher(this.run, { reader, decoder });

    for (let first = true; !signal?.aborted; first = false) {
      const foundInput = await this.#processBatch(batches, plan);
      if (!foundInput && first && !signal?.aborted) await this.#applyPlan(plan);
      onSuccess();
      if (!foundInput && intervalMs === null) return;
    }
  }

  /** False if the source had nothing. */
  async #processBatch(batches: BatchPrefetcher, plan: Plan): Promise<boolean> {
    const { context, source, metrics } = this.run;

    // 1. Read. 2. Decode, on workers, while step 3 consumes the chunks.
    const batch = await batches.next();
    if (!batch) return false;

    const committed = await withBatchRetries(this.run, { batch, fairness: this.#fairness }, async (table) => {
      // Another member of the group may have left dead letters of the messages that are now ours.
      if (source.shared) await context.deadLetters.refresh();
      await using pending = new PendingCommit(context, { plan, table });
      this.#fairness.release(pending.transaction);

      // 3. Write data files. Once this batch is decoded, the next is fetched and decoded while this one is merged.
      await pending.add(batch);
      batches.prefetch();
      await pending.flush();

      // 4. Commit the dead letters, and then the rows together with their positions.
      return await pending.commit(OPERATIONS[plan.writeMode]);
    });
    source.committed?.(committed.positions);
    metrics.addCommit(committed, batch.startedMs);

    // 5. Maintain.
    await this.#maintenance.compactAfter(committed);
    return true;
  }

  /** A wider type or a new property takes effect even when there is nothing to read. */
  async #applyPlan(plan: Plan): Promise<void> {
    const table = await transact(this.run.context.store, async (transaction) => {
      if (!transaction.base) return null;
      await prepareTable(transaction, { plan, rows: rowFields(plan, transaction.base) });
      return await transaction.commit("ALTER TABLE");
    });
    this.run.metrics.noteVersion(table);
  }
}
