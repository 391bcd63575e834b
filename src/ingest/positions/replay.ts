/**
 * `--replay-from`: reading input again, and replacing what it gave before.
 *
 * A replay is no mode of the loop. It starts with one commit that sets cursors behind the positions. From then on any
 * ordinary run reads from the cursors, so a replay that is killed is finished by a plain restart.
 */
import { filterRows, selectColumns } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { sourceTypeOfPosition } from "../../sources/registry.ts";
import type { Source, SourceBatch } from "../../sources/source.ts";
import type { ReplayRequest, SourceType } from "../../sources/source_type.ts";
import { IDENTITY } from "../../table/lineage.ts";
import { deletes } from "../../table/merge/changes.ts";
import { mergeChanges } from "../../table/merge/upsert.ts";
import { transact, type Transaction } from "../../table/transaction.ts";
import type { IngestContext } from "../context.ts";
import { lineageOf } from "../decode/lineage.ts";
import type { Plan } from "../plan/plan.ts";
import { prepareTable, rowFields } from "../plan/schema_evolution.ts";
import { PositionClaims, type PositionRange, PositionTracker, storedPositions } from "./positions.ts";

/** A file is one message, and its rows have record numbers where a Kafka message's have its offset. */
const FILE_IDENTITY = ["_source", "_partition"];

export interface Replay {
  readonly from: ReplayRequest["from"];
  readonly plan: Plan;
  readonly source: Source;
}

/** A batch as the source gave it, and how it moves the job's positions. */
export interface PlacedBatch {
  readonly input: SourceBatch;
  readonly range: PositionRange;
}

export function checkReplay({ store }: IngestContext, { plan, table }: { plan: Plan; table: Snapshot | null }): void {
  if (plan.writeMode === "aggregate") {
    throw new SiltError("usage", "a replay would count the aggregate's rows twice; use --rebuild to compute it again");
  }
  if (!table) {
    throw new SiltError(
      "usage",
      `there is no table at ${store.storage.location} to replay into; for a first start, use --starting-offsets`,
    );
  }
}

/** The cursor for each position of `table` that has something to read again. */
export async function replayCursors(
  { appId, sourceType }: IngestContext,
  { from, source, table }: Omit<Replay, "plan"> & { table: Snapshot },
): Promise<Map<string, number>> {
  const stored = storedPositions(table)
    .filter((each) => each.appId === appId && sourceTypeOfPosition(each.name) === sourceType);
  return await sourceType.replayCursors(source, { from, stored });
}

/** Commits the cursors, and with them the pipeline that is to be used. */
export async function beginReplay(context: IngestContext, replay: Replay): Promise<void> {
  const { appId, store, warn } = context;
  await transact(store, async (transaction) => {
    const table = transaction.base!;
    const cursors = await replayCursors(context, { ...replay, table });
    if (cursors.size === 0) {
      return warn("there is nothing to replay: the table has read nothing of this source from that point on");
    }
    await prepareTable(transaction, { plan: replay.plan, rows: rowFields(replay.plan, table) });
    new PositionClaims(transaction).claim(new PositionTracker(appId, table).rewind(cursors));
    await transaction.commit("REPLAY", { parameters: { appId } });
  });
}

/** In a table without a key: removes the rows of the messages that are being read again, whatever they give this time. */
export async function removeReplayed(
  transaction: Transaction,
  { input, range, sourceType }: PlacedBatch & { sourceType: SourceType },
): Promise<void> {
  const removeRowsOf = (lineage: Batch, key: readonly string[]) =>
    mergeChanges(transaction, deletes(selectColumns(lineage, key)), { key, arrival: "ignoreLineage" });
  const replayOf = (source: string, partition: number | null) =>
    range.replaying.get(sourceType.positionName!(source, partition));
  switch (input.kind) {
    case "changes":
      for await (const { rows } of input.table.changes()) await removeRowsOf(rows, IDENTITY);
      return;
    case "files":
      return await removeRowsOf(
        lineageOf(input.messages.filter(({ source }) => replayOf(source, null))),
        FILE_IDENTITY,
      );
    case "messages": {
      // The batch that ends a replay goes on into messages that are new.
      const seenBefore = Array.from(
        input.messages,
        ({ source, partition, offset }) => offset <= (replayOf(source, partition)?.highWaterMark ?? -1),
      );
      return await removeRowsOf(filterRows(lineageOf(input.messages), (row) => seenBefore[row]), IDENTITY);
    }
  }
}
