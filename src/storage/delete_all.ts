import { mapLimited } from "../async.ts";
import type { Storage } from "./storage.ts";

export const DELETES_AT_ONCE = 16;

/** Removes files in no set order, in batches where the store has them. */
export async function deleteAll(storage: Storage, paths: readonly string[]): Promise<void> {
  if (storage.deleteMany) await storage.deleteMany(paths);
  else await mapLimited(paths, DELETES_AT_ONCE, (path) => storage.delete(path));
}
