import { join } from "node:path";
import { writeParquet } from "../../src/columnar/parquet/writer.ts";
import { authorBatch, type Keys } from "../support/authors.ts";
import { deno } from "../support/measure.ts";

export const MERGES = 20;

/** Writes the batches as Parquet, which each side loads before its clock starts. */
export function writeBatches(folder: string, { keys, rows }: { keys: Keys; rows: number }): string[] {
  return Array.from({ length: MERGES }, (_, index) => {
    const path = join(folder, `batch${index}.parquet`);
    Deno.writeFileSync(path, writeParquet(authorBatch(keys, { rows, revision: index + 1 })).bytes);
    return path;
  });
}

export function siltMerges(
  table: string,
  { mode, batches }: { mode: "vectors" | "rewrite"; batches: readonly string[] },
): string[] {
  return deno("bench/peers/silt_merge.ts", table, mode, ...batches);
}
