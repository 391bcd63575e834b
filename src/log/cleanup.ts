/**
 * Chooses the log files to delete.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#metadata-cleanup
 * https://github.com/delta-io/delta/blob/master/protocol_rfcs/checkpoint-protection.md
 */
import { listSidecars } from "./checkpoint_reader.ts";
import type { DeltaLog } from "./delta_log.ts";
import { findVersionAtOrBefore } from "./history.ts";
import { type CheckpointFiles, listLog } from "./listing.ts";
import { LOG_FOLDER, SIDECAR_FOLDER, versionPrefix } from "./paths.ts";
import type { Snapshot } from "./snapshot.ts";

const DAY_MS = 86_400_000;

/**
 * The log files that have outlived the table's log retention, oldest first. They end before a checkpoint, so every
 * version that remains can still be read, and positions live on in that checkpoint. `retainMs` can lengthen the retention.
 */
export async function expiredLogFiles(log: DeltaLog, { settings }: Snapshot, retainMs = 0): Promise<string[]> {
  if (!settings.logCleanup) return [];
  const { commits, checkpoints } = await listLog(log.storage);
  const cutOffMidnightMs = midnightBefore(Math.max(settings.logRetentionMs, retainMs));
  const expired = await findVersionAtOrBefore(log, commits, cutOffMidnightMs);
  const kept = checkpoints.find(({ version }) => version <= (expired ?? -1));
  if (!kept || kept.version <= commits[0] || kept.version < settings.protectedBeforeVersion) return [];
  // Nothing goes unless the checkpoint that replaces it can be read by itself.
  await log.verifyCheckpoint(kept);
  const names = await log.storage.list(LOG_FOLDER);
  const paths = names.filter((name) => /^\d{20}\./.test(name) && name < versionPrefix(kept.version))
    .map((name) => `${LOG_FOLDER}/${name}`);
  // A protected checkpoint hides commits that some readers cannot replay, so it must outlast them.
  const goesLast = (path: string) => Number(settings.protectedBeforeVersion > 0 && path.includes(".checkpoint."));
  const remaining = checkpoints.filter(({ version }) => version >= kept.version);
  return [...paths.sort((a, b) => goesLast(a) - goesLast(b)), ...await findUnusedSidecars(log, remaining)];
}

function midnightBefore(ageMs: number): number {
  return Math.floor((Date.now() - ageMs) / DAY_MS) * DAY_MS;
}

/** A sidecar of the last day may belong to a checkpoint that is still being written. */
async function findUnusedSidecars({ storage }: DeltaLog, checkpoints: readonly CheckpointFiles[]): Promise<string[]> {
  if ((await storage.list(SIDECAR_FOLDER)).length === 0) return [];
  const old = (await storage.walk(SIDECAR_FOLDER))
    .filter(({ path, modifiedMs }) => /\/[^./][^/]*\.parquet$/.test(path) && modifiedMs < midnightBefore(DAY_MS));
  const unused = new Set(old.map(({ path }) => path));
  for (const checkpoint of checkpoints) {
    if (unused.size === 0) break;
    for (const path of await listSidecars(storage, checkpoint)) unused.delete(path);
  }
  return [...unused];
}
