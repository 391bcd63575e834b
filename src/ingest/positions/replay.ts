/** Going back: where a replay starts, and which stored rows a replayed batch replaces. */
import { filterRows, selectColumns } from "../../columnar/batch.ts";
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { positionName } from "../../sources/kafka/offsets.ts";
import type { Source, SourceBatch } from "../../sources/source.ts";
import { deletes } from "../../table/merge/changes.ts";
import { IDENTITY } from "../../table/lineage.ts";
import { mergeChanges } from "../../table/merge/upsert.ts";
import type { Transaction } from "../../table/transaction.ts";
import { lineageOf } from "../decode/lineage.ts";
import type { SourceKind } from "../open_source.ts";
import type { IngestOptions } from "../options.ts";
import type { Plan } from "../plan/plan.ts";
import { type Move, storedPositions } from "./positions.ts";

/** The cursor of a file that is to be read again, and of an upstream table all of whose rows are. */
const FROM_THE_START = -1;

export interface ReplayStart {
  readonly from: NonNullable<IngestOptions["replayFrom"]>;
  readonly table: Snapshot;
  readonly appId: string;
  readonly kind: SourceKind;
}

export function checkReplay(plan: Plan, { table, location }: { table: Snapshot | null; location: string }): void {
  if (plan.aggregate) {
    throw new SiltError("usage", "a replay would count the aggregate's rows twice; use --rebuild to compute it again");
  }
  if (!table) {
    throw new SiltError(
      "usage",
      `there is no table at ${location} to replay into; for a first start, use --starting-offsets`,
    );
  }
}

/** The cursor for each position that has something to read again. */
export async function replayCursors(
  source: Source,
  { from, table, appId, kind }: ReplayStart,
): Promise<Map<string, number>> {
  const stored = storedPositions(table).filter((each) => each.appId === appId && each.name.startsWith(`${kind}:`));
  const timeMs = from instanceof Date ? from.getTime() : undefined;
  const offsets = typeof from === "object" && !(from instanceof Date) ? from : undefined;
  if (!source.resolve) {
    if (offsets) {
      throw new SiltError("usage", "--replay-from takes offsets only for a Kafka source; give earliest or a time");
    }
    if (kind === "delta") {
      const sinceMs = Math.max(FROM_THE_START, timeMs ?? FROM_THE_START);
      return new Map(stored.map(({ name }) => [name, sinceMs]));
    }
    // A file has no time of its own that survives a copy, so it is the time when it was ingested that counts.
    const chosen = stored.filter(({ updatedMs = Infinity }) => updatedMs >= (timeMs ?? 0));
    return new Map(chosen.map(({ name }) => [name, FROM_THE_START]));
  }
  const starts = await source.resolve(offsets ?? (timeMs === undefined ? "earliest" : { timestampMs: timeMs }));
  const named = offsets &&
    Object.entries(offsets).flatMap(([topic, each]) =>
      Object.keys(each).map((partition) => positionName(topic, +partition))
    );
  return new Map(stored.flatMap(({ name, position, replayingFrom = Infinity }): [string, number][] => {
    const start = starts.get(name);
    // A replay that is still under way is not cut short by a later start.
    return start !== undefined && start < position && (named?.includes(name) ?? true)
      ? [[name, Math.min(start, replayingFrom)]]
      : [];
  }));
}

export function positionOf({ source, partition }: { source: string; partition?: number | null }): string {
  return partition === null || partition === undefined ? `file:${source}` : positionName(source, partition);
}

/** In a table without a key: removes the rows of the messages that are being read again, whatever they give this time. */
export async function removeReplayed(
  transaction: Transaction,
  { batch, move }: { batch: SourceBatch; move: Move },
): Promise<void> {
  const removeAll = (identities: Parameters<typeof deletes>[0], key: readonly string[]) =>
    mergeChanges(transaction, deletes(selectColumns(identities, key)), { key, arrival: "unranked" });
  if (batch.kind === "changes") {
    for await (const { rows } of batch.table.changes()) await removeAll(rows, IDENTITY);
    return;
  }
  const messages: { source: string; partition?: number; offset?: number }[] = [...batch.messages];
  const replayed = filterRows(
    lineageOf(batch.messages),
    (row) => (messages[row].offset ?? -1) <= (move.replaying.get(positionOf(messages[row]))?.mark ?? -2),
  );
  // A file is one message, and its rows have record numbers where a message's have its offset.
  if (replayed.length > 0) await removeAll(replayed, batch.kind === "files" ? IDENTITY.slice(0, 2) : IDENTITY);
}
