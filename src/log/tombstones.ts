/** The removed files that the log still mentions. They stay in columns, since a long stream leaves millions. */
import { concatBatches, filterRows } from "../columnar/batch.ts";
import { batchOf } from "../columnar/builder.ts";
import { type Batch, type FixedColumn, isNull, type StructColumn } from "../columnar/column.ts";
import { forEachShared, groupRows } from "../columnar/groups.ts";
import { readSafeLong } from "../columnar/scalars.ts";
import { field } from "../columnar/schema.ts";
import { valueReader } from "../columnar/values.ts";
import { isKind } from "../errors.ts";
import { type Action, type DeletionVector, fileKey, type RemoveFile } from "./actions.ts";
import { actionBatch, checkpointBatches } from "./checkpoint_reader.ts";
import { TOMBSTONE_FIELDS } from "./checkpoint_schema.ts";
import type { DeltaLog } from "./delta_log.ts";
import { type CheckpointFiles, listFromCheckpoint, listLog } from "./listing.ts";

const [REMOVE] = TOMBSTONE_FIELDS;

/** The files removed by `version`, at or after `sinceMs`, as a batch with the one column `remove`. */
export async function readTombstones(
  log: DeltaLog,
  { version, sinceMs }: { version: number; sinceMs: number },
): Promise<Batch> {
  const [newest] = (await listFromCheckpoint(log.storage, version)).checkpoints.filter((each) =>
    each.version <= version
  );
  try {
    return await tombstonesFrom(log, newest, version, sinceMs);
  } catch (error) {
    if (!newest || !isKind(error, "damaged")) throw error;
    // Otherwise a damaged checkpoint would keep any later one from being written.
    const earlier = (await listLog(log.storage)).checkpoints.filter((each) => each.version < newest.version);
    for (const checkpoint of [...earlier, undefined]) {
      try {
        return await tombstonesFrom(log, checkpoint, version, sinceMs);
      } catch (next) {
        if (!isKind(next, "damaged")) throw next;
      }
    }
    throw error;
  }
}

async function tombstonesFrom(
  log: DeltaLog,
  checkpoint: CheckpointFiles | undefined,
  version: number,
  sinceMs: number,
) {
  // The newest mention of a file wins: a remove, or null for an add.
  const mentions = new Map<string, RemoveFile | null>();
  const paths = new Set<string>();
  for await (const { actions } of log.commits((checkpoint?.version ?? -1) + 1, version)) {
    for (const { remove } of actions) if (remove) mentions.set(fileKey(remove), remove), paths.add(remove.path);
    for (const { add } of actions) if (add) mentions.set(fileKey(add), null), paths.add(add.path);
  }
  const recent: Action[] = [...mentions.values()].flatMap((remove) => remove ? [{ remove }] : []);
  const batches = [unexpired(actionBatch([REMOVE], recent), sinceMs)];
  if (checkpoint) {
    for await (
      const { columns, length } of checkpointBatches(log.storage, { ...checkpoint, fields: TOMBSTONE_FIELDS })
    ) {
      const older = unexpired({ fields: [REMOVE], columns: [columns[0]], length }, sinceMs);
      batches.push(withoutMentioned(older, paths, mentions));
    }
  }
  return concatBatches(batches);
}

function unexpired(removes: Batch, sinceMs: number): Batch {
  const column = removes.columns[0] as StructColumn;
  const { words } = column.children[1] as FixedColumn;
  return filterRows(removes, (row) => !isNull(column, row) && readSafeLong(words, row) >= sinceMs);
}

function withoutMentioned(removes: Batch, paths: ReadonlySet<string>, mentions: ReadonlyMap<string, unknown>): Batch {
  const fields = [field("path", "string")];
  const column = removes.columns[0] as StructColumn;
  const stored = groupRows({ fields, columns: [column.children[0]], length: removes.length });
  const suspects = new Set<number>();
  const mentioned = groupRows(batchOf(fields, [...paths].map((path) => ({ path }))));
  forEachShared(stored, mentioned, (group) => suspects.add(group));
  const read = valueReader(REMOVE.type, column);
  return filterRows(removes, (row) => {
    if (!suspects.has(stored.groupOf[row])) return true;
    return !mentions.has(fileKey(read(row) as unknown as { path: string; deletionVector?: DeletionVector }));
  });
}
