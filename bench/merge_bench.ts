/** `deno bench`: needs nothing but Deno, makes its own data, and ends with the rows a second of each case. */
import { ingest } from "../mod.ts";
import { openStorage } from "../src/storage/open.ts";
import { type TableStore, tableStore } from "../src/table/store.ts";
import { authorBatch, createAuthors, enableDeletionVectors, type Keys, mergeAuthors } from "./support/authors.ts";
import { linkedCopy, scanAll, scratchFolder } from "./support/measure.ts";
import { writePubmedFile } from "./support/pubmed_data.ts";
import { rated } from "./support/rates.ts";

const TABLE_ROWS = 2_000_000;
const CITATIONS = 5000;

const scratch = scratchFolder();
addEventListener("unload", scratch[Symbol.dispose]);
await createAuthors(scratch.path("authors"), TABLE_ROWS);

for (const keys of ["scattered", "recent", "new"] satisfies Keys[]) {
  for (const vectors of keys === "new" ? [false] : [true, false]) {
    const name = `merge 10,000 rows into 2M, ${keys} keys${
      keys === "new" ? "" : vectors ? ", deletion vectors" : ", rewriting"
    }`;
    let store: TableStore | undefined, revision = 0;
    rated(name, async (time) => {
      if (!store) {
        store = tableStore(await openStorage(linkedCopy(scratch.path("authors"), scratch.path(keys + vectors))));
        if (vectors) await enableDeletionVectors(store);
      }
      const rows = authorBatch(keys, { rows: TABLE_ROWS, revision: ++revision });
      await time(() => mergeAuthors(store!, rows));
      return rows.length;
    });
  }
}

rated("scan 2M rows, 17 columns", async (time) => {
  await time(() => scanAll(scratch.path("authors")));
  return TABLE_ROWS;
});

let runs = 0;
rated("ingest 50 MB of gzipped PubMed XML", async (time) => {
  const from = scratch.path("citations.xml.gz");
  if (runs++ === 0) await writePubmedFile(from, { citations: CITATIONS }).then(() => Deno.utime(from, 0, 0));
  return (await time(() => ingest({ from, table: scratch.path(`pubmed${runs}`), pipeline: "pubmed" }))).rowsAdded;
});
