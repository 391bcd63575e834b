/** Sorts more rows than memory holds: sorted runs are spilled in blocks, then merged a block at a time. */
import { batchBytes, concatBatches, gathered, selectColumns, sliceRows, takeRows, trimBatch } from "./batch.ts";
import type { Batch } from "./column.ts";
import { rowComparator, sortedRows } from "./compare.ts";
import { readParquet } from "./parquet/reader.ts";
import { writeParquet } from "./parquet/writer.ts";
import type { Field } from "./schema.ts";

const BLOCKS_PER_RUN = 128;

export function sortBatch(batch: Batch, by: readonly string[]): Batch {
  const order = by.length > 0 ? sortedRows(selectColumns(batch, by)) : null;
  return order ? takeRows(batch, order) : batch;
}

/** A stable sort by the columns `by`. Input beyond `runBytes` passes through a temporary folder. */
export async function* sortBatches(
  batches: AsyncIterable<Batch>,
  { by, runBytes = 64 << 20 }: { by: readonly string[]; runBytes?: number },
): AsyncIterable<Batch> {
  if (by.length === 0) return yield* batches;
  let held: Batch | undefined;
  let folder: string | undefined;
  const runs: string[][] = [];
  const spill = async (run: Batch) => {
    folder ??= await Deno.makeTempDir({ prefix: "silt-sort-" });
    const rows = Math.ceil(run.length / BLOCKS_PER_RUN / Math.max(1, batchBytes(run) / runBytes));
    const blocks: string[] = [];
    for (let start = 0; start < run.length; start += rows) {
      blocks.push(`${folder}/${runs.length}-${start}.parquet`);
      // These files need not outlive a crash, so they are not synced.
      await Deno.writeFile(blocks.at(-1)!, writeParquet(sliceRows(run, start, start + rows)).bytes);
    }
    runs.push(blocks);
  };
  try {
    for await (const run of gathered(batches, runBytes)) {
      if (held) await spill(held);
      held = sortBatch(run, by);
    }
    if (!held) return;
    if (runs.length === 0) return yield held;
    const { fields } = held;
    await spill(held);
    held = undefined;
    yield* mergeRuns(runs.map((blocks) => readBlocks(blocks, fields)), by);
  } finally {
    if (folder) await Deno.remove(folder, { recursive: true });
  }
}

async function* readBlocks(paths: readonly string[], fields: readonly Field[]): AsyncGenerator<Batch, undefined> {
  for (const name of paths) yield* readParquet(await Deno.readFile(name), { name, fields });
}

/** No row still unread can come before the block that ends lowest, so all rows up to its end can go out. */
async function* mergeRuns(runs: AsyncGenerator<Batch, undefined>[], by: readonly string[]): AsyncIterable<Batch> {
  const heads = await Promise.all(runs.map(async (run) => (await run.next()).value));
  const compareTo = (a: Batch, end: Batch) => {
    const compare = rowComparator(selectColumns(a, by), selectColumns(end, by));
    return (row: number) => compare(row, end.length - 1);
  };
  while (heads.some(Boolean)) {
    let lowest = heads.findIndex(Boolean);
    heads.forEach((head, run) => head && compareTo(head, heads[lowest]!)(head.length - 1) < 0 && (lowest = run));
    const end = heads[lowest]!;
    const ready: Batch[] = [];
    for (const [run, head] of heads.entries()) {
      if (!head) continue;
      const compare = compareTo(head, end);
      let count = 0;
      // Equal rows of a later run wait, since the lowest run may have more of them.
      while (count < head.length && (run <= lowest ? compare(count) <= 0 : compare(count) < 0)) count++;
      if (count > 0) ready.push(trimBatch(sliceRows(head, 0, count)));
      heads[run] = count < head.length ? sliceRows(head, count, head.length) : (await runs[run].next()).value;
    }
    yield sortBatch(concatBatches(ready), by);
  }
}
