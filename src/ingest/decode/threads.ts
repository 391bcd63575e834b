/** When decoding may go to worker threads, and starting them ahead of the work. */
import type { Workers } from "../../workers/pool.ts";
import type { DecodeConfig } from "./config.ts";
import { LARGE_FILE_BYTES, SPLIT_BYTES } from "./split.ts";
import { prepareThread } from "./task.ts";

/** A pipeline that was given as an object cannot be sent, and one that keeps messages whole has nothing to parse. */
export function canUseThreads({ ref, traits }: DecodeConfig): boolean {
  return !("object" in ref) && !traits.keepsRaw;
}

/** Starts the threads that a large file will need, and does not wait for them. */
export function startThreads(workers: Workers, file: { config: DecodeConfig; sizeBytes: number }): void {
  if (file.sizeBytes < LARGE_FILE_BYTES || !canUseThreads(file.config) || workers.started >= workers.briefCount) return;
  const count = Math.min(workers.briefCount, Math.floor(file.sizeBytes / SPLIT_BYTES));
  for (let thread = 0; thread < count; thread++) {
    // If a thread cannot start, decoding meets the same error and reports it.
    Array.fromAsync(workers.run(prepareThread, { input: file.config, threaded: true, isBrief: true })).catch(() => {});
  }
}
