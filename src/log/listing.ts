/**
 * Finds the commits and checkpoints in `_delta_log`, from their names alone.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoint-naming-scheme
 *
 * `_last_checkpoint` names a recent checkpoint, so that a listing can start there. Where that hint is missing, wrong or
 * too new for the version wanted, the whole log is listed.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#last-checkpoint-file
 */
import { mapLimited } from "../async.ts";
import { LocalStorage } from "../storage/local.ts";
import { readIfPresent, type Storage } from "../storage/storage.ts";
import { commitPath, LAST_CHECKPOINT, LOG_FOLDER, versionPrefix } from "./paths.ts";

export interface CheckpointFiles {
  readonly version: number;
  readonly paths: readonly string[];
}

export interface Listing {
  /** Ascending. */
  readonly commits: readonly number[];
  /** The complete ones, newest first. */
  readonly checkpoints: readonly CheckpointFiles[];
}

/** Classic, multi-part (part, then number of parts), or named by a UUID. */
const CHECKPOINT = /^(\d{20})\.checkpoint\.(?:parquet|\d{10}\.(\d{10})\.parquet|([\da-f-]{36}\.(?:parquet|json)))$/;

const STATS_AT_ONCE = 16;
const LONG_LOG_COMMITS = 5000;
/** A little over the longest interval between silt's own checkpoints. */
const MAX_PROBED_COMMITS = 110;

export async function listLog(storage: Storage, fromVersion = 0): Promise<Listing> {
  const commits: number[] = [];
  // One version can have several checkpoints, and a multi-part one counts only when all of its parts are there.
  const sets = new Map<string, { version: number; paths: string[]; parts: number }>();
  for (const name of await storage.list(LOG_FOLDER, versionPrefix(fromVersion))) {
    if (/^\d{20}\.json$/.test(name)) commits.push(Number(name.slice(0, 20)));
    const [, version, parts, uuid] = CHECKPOINT.exec(name) ?? [];
    if (version === undefined) continue;
    const key = `${version}.${parts ?? uuid}`;
    if (!sets.has(key)) sets.set(key, { version: Number(version), paths: [], parts: Number(parts ?? 1) });
    sets.get(key)!.paths.push(`${LOG_FOLDER}/${name}`);
  }
  return { commits, checkpoints: [...sets.values()].filter((set) => set.paths.length === set.parts).reverse() };
}

/** `_last_checkpoint` is only a hint: null if it is absent or damaged. `size` counts actions. */
export async function checkpointHint(storage: Storage): Promise<{ version: number; size: number } | null> {
  const bytes = await readIfPresent(storage, LAST_CHECKPOINT);
  try {
    const { version, size } = JSON.parse(new TextDecoder().decode(bytes ?? undefined));
    return Number.isSafeInteger(version) && version >= 0 ? { version, size: Number(size) || 0 } : null;
  } catch {
    return null;
  }
}

/** A listing that starts at a checkpoint no later than `version`, or else the whole log. */
export async function listFromCheckpoint(storage: Storage, version = Infinity): Promise<Listing & { whole: boolean }> {
  const hint = await checkpointHint(storage);
  if (hint && hint.version <= version) {
    const listing = await probeLog(storage, hint.version) ?? await listLog(storage, hint.version);
    if (listing.checkpoints.some((checkpoint) => checkpoint.version <= version)) return { ...listing, whole: false };
  }
  return { ...await listLog(storage), whole: true };
}

/**
 * A local folder can only be listed whole. In a long log it is quicker to ask for each commit after the checkpoint by
 * name, and for as many again beyond the last, so that a gap shows. Null where listing is the better way.
 */
async function probeLog(storage: Storage, checkpointVersion: number): Promise<Listing | null> {
  if (!(storage instanceof LocalStorage) || checkpointVersion < LONG_LOG_COMMITS) return null;
  const checkpoint = `${LOG_FOLDER}/${versionPrefix(checkpointVersion)}.checkpoint.parquet`;
  const versions = Array.from({ length: 2 * MAX_PROBED_COMMITS }, (_, index) => checkpointVersion + index);
  const [found, ...present] = await mapLimited(
    [checkpoint, ...versions.map(commitPath)],
    STATS_AT_ONCE,
    (path) => storage.stat(path),
  );
  const commits = versions.filter((_, index) => present[index]);
  if (!found || !present[0] || commits.at(-1)! >= checkpointVersion + MAX_PROBED_COMMITS) return null;
  return { commits, checkpoints: [{ version: checkpointVersion, paths: [checkpoint] }] };
}
