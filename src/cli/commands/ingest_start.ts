/**
 * The start of `silt ingest`. Loading its code takes this thread about as long as a worker takes to start. So where
 * the input looks large, the workers are started first.
 */
import type { SizedFile } from "../../ingest/decode/split_size.ts";
import { startThreads } from "../../ingest/decode/threads.ts";
import { Workers } from "../../workers/pool.ts";
import type { Call } from "../args/commands.ts";

/** The entries of a landing folder that are looked at. */
const MAX_ENTRIES = 16;

export async function run(call: Call<"ingest">): Promise<number> {
  const pool = new Workers(call.flags.workers);
  try {
    await startThreads(pool, glanceAtFiles(call.flags));
    return await (await import("./ingest.ts")).ingestWith(call, pool);
  } finally {
    await pool.close();
  }
}

/** Some files of the first batch, from a glance at a local file or folder. None for any other source. */
function glanceAtFiles({ from, maxFilesPerTrigger = Infinity }: Call<"ingest">["flags"]): SizedFile[] {
  if (from === undefined) return [];
  try {
    const entries = Deno.statSync(from).isDirectory ? Iterator.from(Deno.readDirSync(from)) : undefined;
    const paths = entries?.take(Math.min(MAX_ENTRIES, maxFilesPerTrigger)).map(({ name }) => `${from}/${name}`);
    return Array.from(paths ?? [from], (name) => ({ name, sizeBytes: Deno.statSync(name).size }));
  } catch {
    // It is a URL or a pattern, or else the source will say what is wrong with it.
    return [];
  }
}
