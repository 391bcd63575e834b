import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { Source } from "../sources/source.ts";
import { redefine } from "../table/schema/metadata.ts";
import { transact } from "../table/transaction.ts";
import { Loop } from "./micro_batch_loop.ts";
import { openSource, sourceKind } from "./open_source.ts";
import type { IngestOptions } from "./options.ts";
import { type Plan, planIngest } from "./plan/plan.ts";
import { claimPositions, PositionBook } from "./positions/positions.ts";
import { checkReplay, replayCursors } from "./positions/replay.ts";
import type { IngestReport } from "./report.ts";
import { openRun, type Run, type RunOptions } from "./context.ts";
import { rowFields, tableShape } from "./plan/schema_evolution.ts";
import { prepareTable } from "./write/sink.ts";
import { Tally } from "./run_metrics.ts";

/**
 * Streams a source into a Delta table. Each batch is one commit that holds its rows and its positions, so a later run,
 * here or on a copy of the table, goes on from where this one stopped.
 */
export function ingest(options: IngestOptions): Promise<IngestReport> {
  return runIngest(options);
}

export async function runIngest(options: RunOptions): Promise<IngestReport> {
  const run = await openRun(options);
  const tally = new Tally(run);
  try {
    if (options.rebuild) await runPhase(run, tally);
    // A stream goes on after its rebuild, with the settings that the table then remembers.
    if (!options.rebuild || (run.intervalMs !== null && !options.signal?.aborted)) {
      await runPhase({ ...run, options: { ...options, rebuild: false } }, tally);
    }
    return tally.report();
  } finally {
    if (!options.pool) await run.store.workers.close();
  }
}

/** Plans the run, and shows up a wrong schema, key or property before any source is opened or anything is written. */
export async function checkedPlan({ options, store }: Run, table: Snapshot | null): Promise<Plan> {
  const { location } = store.storage;
  if (!table && await store.storage.stat("")) {
    throw new SiltError("usage", `${location} is a file, and a table needs a folder`);
  }
  const plan = await planIngest({ mending: options.replayFrom !== undefined, ...options }, { table, location });
  const shape = tableShape(plan, { table, rows: rowFields(plan, table) });
  if (shape) redefine(table, shape, location);
  return plan;
}

async function runPhase(run: Run, tally: Tally): Promise<void> {
  const { options, store } = run;
  const table = tally.table = await store.log.latest();
  const plan = await checkedPlan(run, table);
  if (options.replayFrom !== undefined) checkReplay(plan, { table, location: store.storage.location });
  const source = await openSource(run, { plan, table, bounded: plan.rebuild || run.intervalMs === null });
  try {
    if (options.replayFrom !== undefined) await beginReplay(run, { plan, source });
    await new Loop(run, {
      source,
      tally,
      planFor: (now) => now === table ? Promise.resolve(plan) : checkedPlan(run, now),
    }).start();
  } finally {
    await source.close();
  }
}

/** The cursors, and the pipeline that is to be used, are committed first, so that a plain restart finishes the replay. */
async function beginReplay(run: Run, { plan, source }: { plan: Plan; source: Source }): Promise<void> {
  const { options, appId, store, warn } = run;
  await transact(store, async (transaction) => {
    const table = transaction.base!;
    const cursors = await replayCursors(source, {
      from: options.replayFrom!,
      table,
      appId,
      kind: sourceKind(options.from),
    });
    if (cursors.size === 0) {
      return warn("there is nothing to replay: the table has read nothing of this source from that point on");
    }
    await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
    claimPositions(transaction, new PositionBook(appId, table).rewind(cursors));
    await transaction.commit("REPLAY", { parameters: { appId } });
  });
}
