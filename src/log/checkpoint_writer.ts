/**
 * Writes classic single-file checkpoints, and decides when one is due.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#classic-checkpoint
 *
 * A checkpoint holds the snapshot's actions and the tombstones that have not expired. It is put only if absent, and
 * `_last_checkpoint` is updated after it. Under `delta.checkpointPolicy=v2` it has the same name and follows the V2
 * spec, which adds a `checkpointMetadata` action.
 */
import { concatBatches } from "../columnar/batch.ts";
import { nullColumn } from "../columnar/column.ts";
import { writeParquet } from "../columnar/parquet/writer.ts";
import type { Action, AddFile } from "./actions.ts";
import { actionBatch } from "./checkpoint_reader.ts";
import { extendAdd, V2_FIELDS, WRITTEN_FIELDS } from "./checkpoint_schema.ts";
import type { DeltaLog } from "./delta_log.ts";
import { checkpointHint } from "./listing.ts";
import { LAST_CHECKPOINT, LOG_FOLDER, versionPrefix } from "./paths.ts";
import type { Snapshot } from "./snapshot.ts";
import { planParsedFields } from "./struct_stats.ts";
import { readTombstones } from "./tombstones.ts";

/** Hadoop keeps this beside a local file, and refuses to read a file that no longer matches it. */
const HINT_CHECKSUM = `${LOG_FOLDER}/._last_checkpoint.crc`;
const MIN_INTERVAL = 10;
const MAX_INTERVAL = 100;
/** A checkpoint may cost each commit since the last one about this many actions' worth of writing. */
const ACTIONS_PER_COMMIT = 200;

/** Every 10 commits, and up to every 100 as the checkpoint grows, unless the table sets its own interval. */
export async function isCheckpointDue(log: DeltaLog, { version, settings }: Snapshot): Promise<boolean> {
  const { checkpointInterval } = settings;
  if (version === 0 || version % (checkpointInterval ?? MIN_INTERVAL) !== 0) return false;
  const last = checkpointInterval === undefined ? await checkpointHint(log.storage) : null;
  if (!last || last.version > version) return true;
  return version - last.version >= Math.min(MAX_INTERVAL, last.size / ACTIONS_PER_COMMIT);
}

/** Writes a classic checkpoint of a version that has been committed. */
export async function writeCheckpoint(log: DeltaLog, snapshot: Snapshot): Promise<void> {
  const { version, protocol, metadata, files, txns, domains, settings } = snapshot;
  const parsed = settings.statsAsStruct ? planParsedFields(snapshot) : null;
  const fields = [...extendAdd(WRITTEN_FIELDS, parsed?.fields ?? []), ...settings.v2Checkpoints ? V2_FIELDS : []];
  // A table that asks for neither form still gets JSON, since deletion vectors and row ids need the row counts.
  const keepsJson = settings.statsAsJson || !parsed;
  const toAdd = (file: AddFile) => ({
    ...file,
    ...parsed?.valuesOf(file),
    stats: keepsJson ? file.stats : undefined,
    dataChange: false,
  });
  const actions: Action[] = [
    ...settings.v2Checkpoints ? [{ checkpointMetadata: { version } }] : [],
    { protocol },
    { metaData: metadata },
    ...Array.from(txns.values(), (txn) => ({ txn })),
    ...Array.from(domains.values(), (domainMetadata) => ({ domainMetadata })),
    ...Array.from(files.values(), (file) => ({ add: toAdd(file) })),
  ];
  const { length, columns: [removes] } = await readTombstones(log, {
    version,
    sinceMs: Date.now() - settings.fileRetentionMs,
  });
  const columns = fields.map(({ name, type }) => name === "remove" ? removes : nullColumn(type, length));
  const batch = concatBatches([actionBatch(fields, actions), { fields, columns, length }]);
  const { bytes } = writeParquet(batch);
  if (!await log.storage.create(`${LOG_FOLDER}/${versionPrefix(version)}.checkpoint.parquet`, bytes)) return;
  const hint = { version, size: batch.length, sizeInBytes: bytes.length, numOfAddFiles: files.size };
  if (!log.storage.location.includes("://")) await log.storage.delete(HINT_CHECKSUM);
  await log.storage.write(LAST_CHECKPOINT, new TextEncoder().encode(JSON.stringify(hint)));
}
