/**
 * Chooses the log files to delete.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#metadata-cleanup
 */
import type { DeltaLog } from "./delta_log.ts";
import { findVersionAtOrBefore } from "./history.ts";
import { listLog } from "./listing.ts";
import { LOG_FOLDER, versionPrefix } from "./paths.ts";
import type { Snapshot } from "./snapshot.ts";

const DAY_MS = 86_400_000;

/**
 * The log files that have outlived the table's log retention, oldest first. They end before a checkpoint, so every
 * version that remains can still be read, and positions live on in that checkpoint.
 */
export async function expiredLogFiles(log: DeltaLog, { settings }: Snapshot, nowMs = Date.now()): Promise<string[]> {
  if (!settings.logCleanup) return [];
  const { commits, checkpoints } = await listLog(log.storage);
  const cutOffMidnightMs = Math.floor((nowMs - settings.logRetentionMs) / DAY_MS) * DAY_MS;
  const expired = await findVersionAtOrBefore(log, commits, cutOffMidnightMs);
  const kept = checkpoints.find(({ version }) => version <= (expired ?? -1));
  if (!kept || kept.version <= commits[0]) return [];
  // Nothing goes unless the checkpoint that replaces it can be read by itself.
  await log.verifyCheckpoint(kept);
  const names = await log.storage.list(LOG_FOLDER);
  return names.filter((name) => /^\d{20}\./.test(name) && name < versionPrefix(kept.version))
    .map((name) => `${LOG_FOLDER}/${name}`);
}
