/** What the log's folder holds. */
import { readIfPresent, type Storage } from "../storage/storage.ts";
import { LAST_CHECKPOINT, LOG_FOLDER, versionPrefix } from "./paths.ts";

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

export async function listLog(storage: Storage, fromVersion = 0): Promise<Listing> {
  const commits: number[] = [];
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
    const listing = await listLog(storage, hint.version);
    if (listing.checkpoints.some((checkpoint) => checkpoint.version <= version)) return { ...listing, whole: false };
  }
  return { ...await listLog(storage), whole: true };
}
