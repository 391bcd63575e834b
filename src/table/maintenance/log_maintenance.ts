import { messageOf } from "../../errors.ts";
import { isCheckpointDue, writeCheckpoint } from "../../log/checkpoint_writer.ts";
import { expiredLogFiles } from "../../log/cleanup.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import type { TableContext } from "../context.ts";

/** Clean-up lists the whole log, and its cut-off moves only once a day. */
const CLEANUP_EVERY_MS = 6 * 3_600_000;

/** Checkpoints and cleans the log after a commit, when that is due. The commit stands whatever happens here. */
export async function maintainLog(store: TableContext, snapshot: Snapshot): Promise<void> {
  try {
    if (!await isCheckpointDue(store.log, snapshot)) return;
    await writeCheckpoint(store.log, snapshot);
    if (Date.now() - store.cleanedMs < CLEANUP_EVERY_MS) return;
    store.cleanedMs = Date.now();
    await deleteInOrder(store, await expiredLogFiles(store.log, snapshot));
  } catch (error) {
    store.warn(`upkeep of the log failed, and will be tried again: ${messageOf(error)}`);
  }
}

/** Oldest first, so that a writer which still finds its own version also finds every later one. */
export async function deleteInOrder({ storage }: TableContext, paths: readonly string[]): Promise<void> {
  for (const path of paths) await storage.delete(path);
}
