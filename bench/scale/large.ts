/** How time and memory grow with the table and with the input. */
import { openTable } from "../../mod.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { siltMerges, writeBatches } from "../peers/merges.ts";
import { authorsTable, pubmedGigabyte, pubmedTenGigabytes } from "../support/data_sets.ts";
import { deno, linkedCopy, measure, median, scanAll, scratchFolder, timed } from "../support/measure.ts";

export async function largeTable(): Promise<void> {
  for (const rows of [5e6, 50e6]) {
    using scratch = scratchFolder();
    const table = linkedCopy(await authorsTable(rows), scratch.path("t"));
    const batches = writeBatches(scratch.path(), { keys: "scattered", rows });
    const seconds = async (work: () => Promise<unknown>) => `${(await timed(work) / 1000).toFixed(1)} s`;
    const before = await seconds(() => scanAll(new LocalStorage(table)));
    const { stdout, peakMb } = await measure(siltMerges(table, { mode: "vectors", batches }));
    const [cold, ...warm]: number[] = JSON.parse(stdout);
    const after = await seconds(() => scanAll(new LocalStorage(table))),
      compaction = await seconds(async () => (await openTable(table)).optimize());
    console.log(
      `  ${rows / 1e6}M rows: first merge ${cold.toFixed(0)} ms, warm ${median(warm).toFixed(0)} ms, ${
        peakMb.toFixed(0)
      } MB`,
    );
    console.log(`    scan ${before} before the merges and ${after} after; optimize ${compaction}`);
  }
}

export async function largeInput(): Promise<void> {
  for (const [size, folder] of [["1 GB", await pubmedGigabyte()], ["10 GB", await pubmedTenGigabytes()]]) {
    using scratch = scratchFolder();
    const command = deno(
      "mod.ts",
      "ingest",
      "--from",
      folder,
      "--table",
      scratch.path("t"),
      "--pipeline",
      "pubmed",
      "--json",
    );
    const { seconds, peakMb, stdout } = await measure(command);
    console.log(
      `  ${size} of XML: ${JSON.parse(stdout).rowsAdded} rows in ${seconds.toFixed(1)} s, ${peakMb.toFixed(0)} MB`,
    );
  }
}
