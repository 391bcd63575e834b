/**
 * `--rebuild`: computes the whole table again from the source. It reads, decodes and writes each batch as the loop
 * does, but from no positions and into one commit, which first empties the table. Readers see the old rows until then.
 */
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { sourceTypeOfPosition } from "../sources/registry.ts";
import { hasInput } from "../sources/source.ts";
import { PendingCommit } from "./batch_commit.ts";
import { BatchReader } from "./batch_reader.ts";
import { BatchDecoder } from "./decode/batch_decoder.ts";
import { Maintenance } from "./maintenance.ts";
import { BatchPrefetcher } from "./prefetch.ts";
import { rowFields } from "./plan/schema_evolution.ts";
import { PositionTracker, storedPositions } from "./positions/positions.ts";
import { type Attempt, withRestarts } from "./recovery.ts";
import type { IngestRun } from "./run.ts";

/** What a rebuild has read. */
interface Rebuilt {
  /** The table as it was. */
  readonly table: Snapshot;
  /** The positions that the rebuild reached, by name. */
  readonly positions: ReadonlyMap<string, number>;
  readonly hadInput: boolean;
}

export function rebuildTable(run: IngestRun): Promise<void> {
  return withRestarts(run, (attempt) => rebuildOnce(run, attempt));
}

async function rebuildOnce(run: IngestRun, { plan, table }: Attempt): Promise<void> {
  const { context, source, metrics } = run;
  const startedMs = performance.now();
  const reader = new BatchReader(context, { source, table, positions: new PositionTracker(context.appId, null) });
  const decoder = new BatchDecoder(plan, context.store.workers, rowFields(plan, table));
  await using batches = new BatchPrefetcher(run, { reader, decoder });
  await using pending = new PendingCommit(context, { plan, table });

  await pending.clearTable();
  let hadInput = false;
  for (let batch = await batches.next(); batch; batch = await batches.next()) {
    hadInput ||= hasInput(batch.input);
    await pending.add(batch);
    batches.prefetch();
    await pending.flush();
  }
  // A stopped source looks finished, but half a rebuild must not replace the table.
  context.signal?.throwIfAborted();
  if (table && table.files.size > 0) await checkLosses(run, { table, positions: pending.positions, hadInput });

  const committed = await pending.commit("REBUILD");
  metrics.addCommit(committed, startedMs);
  await new Maintenance(run).compactAfter(committed);
}

/** The source may no longer have all that the table was made from. Refuses a total loss, and warns of a smaller one. */
async function checkLosses({ context, source }: IngestRun, { table, positions, hadInput }: Rebuilt): Promise<void> {
  if (!hadInput && context.sourceSettings.onDataLoss !== "skip") {
    throw new SiltError(
      "data-loss",
      `the source gave no input, so --rebuild would empty ${context.store.storage.location}; if that is meant, add --on-data-loss skip`,
    );
  }
  const warnOf = (problem: string, lost: readonly { name: string }[]) => {
    if (lost.length === 0) return;
    const which = JSON.stringify(lost[0].name) + (lost.length > 1 ? ` and ${lost.length - 1} more` : "");
    context.warn(
      `${problem} ${which}: the rebuilt table lacks any rows from there, which version ${table.version} keeps`,
    );
  };
  const all = storedPositions(table);
  for (const other of new Set(all.map(({ appId }) => appId))) {
    if (other === context.appId) continue;
    context.warn(
      `the rebuilt table lacks the rows of the job "${other}", until its next run has read its source again`,
    );
  }
  const stored = all.filter(({ appId }) => appId === context.appId);
  const reached = new Set(positions.values());
  const missing = stored.filter(({ name, position }) => {
    // An upstream table that was made anew has another id, and is what the user means to read.
    const isReplaced = hadInput && sourceTypeOfPosition(name)?.measure === "version";
    const isMoved = sourceTypeOfPosition(name)?.measure === "fingerprint" && reached.has(position);
    return !positions.has(name) && !isReplaced && !isMoved;
  });
  warnOf("the source does not have", missing);
  const earliest = await source.resolve?.("earliest");
  warnOf("Kafka no longer has the first offsets of", stored.filter(({ name }) => (earliest?.get(name) ?? -1) >= 0));
}
