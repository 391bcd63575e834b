/**
 * What happens when a commit does not go through. There are three levels, and each hands on what it cannot resolve.
 *
 * 1. **Put the same commit again** (`log/commit.ts`). Another writer took the version number, but by Delta's conflict
 *    rules it changed nothing that this commit depends on. No data is read or written again.
 * 2. **Write the batch again** (`withBatchRetries`). The other writer changed a file or a key that the merge read. The
 *    decoded rows still hold, so they are merged into the newer version.
 * 3. **Restart from the table** (`withRestarts`). The other writer moved our positions or changed the config, or the
 *    store or the broker failed. Nothing in memory is trusted: the run is planned again and reads from the table's
 *    positions, exactly as a new process would.
 *
 * Work that has no batch, such as compaction, uses `transact` in place of levels 2 and 3.
 */
import { backoffMs, sleep } from "../async.ts";
import { isKind, messageOf } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { IngestRun } from "./run.ts";
import type { Fairness } from "./fairness.ts";
import type { Plan } from "./plan/plan.ts";
import { StalePlan } from "./plan/properties.ts";
import { StalePositions } from "./positions/positions.ts";
import type { MicroBatch } from "./prefetch.ts";

const MAX_BATCH_RETRIES = 10;
const MAX_CONFLICTS_IN_A_ROW = 100;
/** How long a bounded run waits for storage that has failed. A stream waits for ever. */
const RETRY_TIMEOUT_MS = 20_000;

/** Level 2. Calls `write` with the newest version until it commits. */
export async function withBatchRetries<T>(
  { context, metrics }: IngestRun,
  { batch, fairness }: { batch: MicroBatch; fairness: Fairness },
  write: (table: Snapshot | null) => Promise<T>,
): Promise<T> {
  for (let attempt = 0;; attempt++) {
    const table = await fairness.awaitTurn();
    const startedMs = performance.now();
    try {
      const result = await write(table);
      fairness.noteWin();
      return result;
    } catch (error) {
      if (!isKind(error, "conflict") || error instanceof StalePositions || error instanceof StalePlan) throw error;
      await fairness.noteLoss(performance.now() - startedMs);
      // A change of schema may be what conflicts, and only decoding again can follow that.
      const sameSchema = (await context.store.log.latest())?.metadata.schemaString === table?.metadata.schemaString;
      if (!batch.decoded.canRepeat || !sameSchema || attempt >= MAX_BATCH_RETRIES) throw error;
      metrics.addConflict();
      await sleep(backoffMs(attempt, { baseMs: 5, maxMs: 100 }));
    }
  }
}

/** What level 3 starts from. */
export interface Attempt {
  readonly table: Snapshot | null;
  readonly plan: Plan;
  /** Says that the work is going well again, so that the next failure counts as the first. */
  onSuccess(): void;
}

/** Level 3. Calls `work` until it ends other than with "restart", the signal aborts, or it fails in a way that waiting cannot fix. */
export async function withRestarts(
  run: IngestRun,
  work: (attempt: Attempt) => Promise<"restart" | void>,
): Promise<void> {
  const { store, deadLetters, signal } = run.context;
  let failures = new FailureStreak(run);
  const onSuccess = () => {
    failures = new FailureStreak(run);
  };
  while (!signal?.aborted) {
    try {
      const table = await store.log.latest();
      run.metrics.noteVersion(table);
      await deadLetters.refresh();
      if (await work({ table, plan: await run.planFor(table), onSuccess }) !== "restart") return;
    } catch (error) {
      if (signal?.aborted && error === signal.reason) return;
      await failures.waitOrThrow(error);
    }
  }
}

/** Failures with no success between them. */
class FailureStreak {
  #count = 0;
  #outageSinceMs: number | undefined;

  constructor(private readonly run: IngestRun) {}

  async waitOrThrow(error: unknown): Promise<void> {
    const { intervalMs, warn, signal } = this.run.context;
    const bounded = intervalMs === null;
    if (isKind(error, "conflict")) {
      this.#count++;
      // Stale positions mean that another writer is making progress on the same input, which is no reason to give up.
      if (bounded && this.#count > MAX_CONFLICTS_IN_A_ROW && !(error instanceof StalePositions)) throw error;
      this.run.metrics.addConflict();
      return await sleep(backoffMs(this.#count, { baseMs: 5, maxMs: 1000 }), signal);
    }
    if (!isKind(error, "unavailable")) throw error;
    this.#outageSinceMs ??= Date.now();
    if (bounded && Date.now() - this.#outageSinceMs >= RETRY_TIMEOUT_MS) throw error;
    const waitMs = backoffMs(this.#count++, { baseMs: 500, maxMs: RETRY_TIMEOUT_MS / 2 });
    warn(`${messageOf(error)}; trying again in ${(waitMs / 1000).toFixed(1)} s`);
    await sleep(waitMs, signal);
  }
}
