/**
 * Reads tombstones: the `remove` actions that checkpoints carry on, and that tell vacuum which files to keep. They stay
 * in columns, since a long stream leaves millions.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#action-reconciliation
 *
 * They are those of the commits since the last checkpoint, and those in it whose files no later commit mentions.
 */
import { concatBatches, filterRows } from "../columnar/batch.ts";
import { batchOf } from "../columnar/builder.ts";
import { type Batch, type FixedColumn, isNull, type StructColumn } from "../columnar/column.ts";
import { forEachShared, groupRows } from "../columnar/groups.ts";
import { readSafeLong } from "../columnar/scalars.ts";
import { field } from "../columnar/schema.ts";
import { valueReader } from "../columnar/values.ts";
import { isKind } from "../errors.ts";
import { type Action, actionsOf, type DeletionVector, fileKey, type RemoveFile } from "./actions.ts";
import { actionBatch, checkpointBatches } from "./checkpoint_reader.ts";
import { TOMBSTONE_FIELDS } from "./checkpoint_schema.ts";
import type { DeltaLog } from "./delta_log.ts";
import { type CheckpointFiles, listFromCheckpoint, listLog } from "./listing.ts";

const [REMOVE] = TOMBSTONE_FIELDS;
/** Places among the fields of `remove` (checkpoint_schema.ts). */
const PATH = 0;
const DELETION_TIMESTAMP = 1;

export interface TombstoneRange {
  /** The last version whose removals count. */
  readonly version: number;
  /** The earliest `deletionTimestamp` that counts. */
  readonly sinceMs: number;
}

/** The tombstones in `range`, as a batch with the one column `remove`. */
export async function readTombstones(log: DeltaLog, range: TombstoneRange): Promise<Batch> {
  const { checkpoints } = await listFromCheckpoint(log.storage, range.version);
  const newest = checkpoints.find(({ version }) => version <= range.version);
  try {
    return await readFromCheckpoint(log, newest, range);
  } catch (error) {
    if (!newest || !isKind(error, "damaged")) throw error;
    // Otherwise a damaged checkpoint would keep any later one from being written.
    const earlier = (await listLog(log.storage)).checkpoints.filter((each) => each.version < newest.version);
    for (const checkpoint of [...earlier, undefined]) {
      try {
        return await readFromCheckpoint(log, checkpoint, range);
      } catch (next) {
        if (!isKind(next, "damaged")) throw next;
      }
    }
    throw error;
  }
}

async function readFromCheckpoint(
  log: DeltaLog,
  checkpoint: CheckpointFiles | undefined,
  { version, sinceMs }: TombstoneRange,
): Promise<Batch> {
  // The newest mention of a file wins: a remove, or null for an add.
  const mentions = new Map<string, RemoveFile | null>();
  const paths = new Set<string>();
  for await (const { actions } of log.commits((checkpoint?.version ?? -1) + 1, version)) {
    for (const remove of actionsOf(actions, "remove")) {
      mentions.set(fileKey(remove), remove);
      paths.add(remove.path);
    }
    for (const add of actionsOf(actions, "add")) {
      mentions.set(fileKey(add), null);
      paths.add(add.path);
    }
  }
  const recent: Action[] = [...mentions.values()].flatMap((remove) => remove ? [{ remove }] : []);
  const batches = [dropExpired(actionBatch([REMOVE], recent), sinceMs)];
  if (checkpoint) {
    const stored = checkpointBatches(log.storage, { ...checkpoint, fields: TOMBSTONE_FIELDS });
    for await (const { columns, length } of stored) {
      const older = dropExpired({ fields: [REMOVE], columns: [columns[0]], length }, sinceMs);
      batches.push(dropMentioned(older, paths, mentions));
    }
  }
  return concatBatches(batches);
}

function dropExpired(removes: Batch, sinceMs: number): Batch {
  const column = removes.columns[0] as StructColumn;
  const { words } = column.children[DELETION_TIMESTAMP] as FixedColumn;
  return filterRows(removes, (row) => !isNull(column, row) && readSafeLong(words, row) >= sinceMs);
}

/** Paths are compared in columns first, so that only the few rows which share one become objects. */
function dropMentioned(removes: Batch, paths: ReadonlySet<string>, mentions: ReadonlyMap<string, unknown>): Batch {
  const fields = [field("path", "string")];
  const column = removes.columns[0] as StructColumn;
  const stored = groupRows({ fields, columns: [column.children[PATH]], length: removes.length });
  const suspects = new Set<number>();
  const mentioned = groupRows(batchOf(fields, [...paths].map((path) => ({ path }))));
  forEachShared(stored, mentioned, (group) => suspects.add(group));
  const read = valueReader(REMOVE.type, column);
  return filterRows(removes, (row) => {
    if (!suspects.has(stored.groupOf[row])) return true;
    return !mentions.has(fileKey(read(row) as unknown as { path: string; deletionVector?: DeletionVector }));
  });
}
