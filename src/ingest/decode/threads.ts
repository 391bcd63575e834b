/**
 * When decoding may go to worker threads, and starting them ahead of the work. The command line calls this before it
 * loads the rest of ingest, so it imports next to nothing.
 */
import type { Workers } from "../../workers/pool.ts";
import type { Task } from "../../workers/task.ts";
import type { DecodeConfig } from "./config.ts";
import { estimateWorkBytes, LARGE_FILE_BYTES, looksCompressed, type SizedFile, SPLIT_BYTES } from "./split_size.ts";

/** A pipeline that was given as an object cannot be sent, and one that keeps messages whole has nothing to parse. */
export function canUseThreads({ ref, traits }: DecodeConfig): boolean {
  return !("object" in ref) && !traits.keepsRaw;
}

/** Has a thread load what every format needs: the decoder, its kernels and the Parquet encoder. */
export const prepareThread: Task<null, null> = {
  module: import.meta.url,
  name: "prepareThread",
  async *run() {
    (await import("./task.ts")).prepareBuffer();
    await import("../../table/files/encode_tasks.ts");
    yield null;
  },
};

/** Starts the threads that these files will need. They load their code while the caller goes on. */
export async function startThreads(workers: Workers, files: readonly SizedFile[]): Promise<void> {
  const workBytes = files.reduce((sum, file) => sum + estimateWorkBytes(file), 0);
  if (workBytes < LARGE_FILE_BYTES) return;
  // A compressed file takes a whole thread. The pieces of others are brief runs, in which the calling thread joins.
  const useful = Math.max(workers.briefCount, files.filter(looksCompressed).length);
  await workers.prepare(prepareThread, Math.min(useful, Math.floor(workBytes / SPLIT_BYTES)));
}
