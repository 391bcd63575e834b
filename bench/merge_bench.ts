/**
 * `deno bench`: needs nothing but Deno, makes its own data, and ends with the rows a second of each case. With no
 * permissions it keeps its tables in memory and uses one thread. `deno bench -A` uses the disk and all cores.
 */
import { gzipSync } from "node:zlib";
import { runIngest } from "../src/ingest/ingest.ts";
import { openFolderSource } from "../src/sources/folder/source.ts";
import { LocalStorage } from "../src/storage/local.ts";
import { MemoryStorage } from "../src/storage/memory.ts";
import type { Storage } from "../src/storage/storage.ts";
import { createTableContext, type TableContext } from "../src/table/context.ts";
import { Workers } from "../src/workers/pool.ts";
import { authorBatch, createAuthors, enableDeletionVectors, type Keys, mergeAuthors } from "./support/authors.ts";
import { scanAll, scratchFolder } from "./support/measure.ts";
import { pubmedDocument } from "./support/pubmed_data.ts";
import { rated } from "./support/rates.ts";

const TABLE_ROWS = 1_000_000;
const CITATIONS = 5000;

const onDisk = (["read", "write"] as const).every((name) => Deno.permissions.querySync({ name }).state === "granted");
const scratch = onDisk ? scratchFolder() : null;
addEventListener("unload", () => {
  scratch?.[Symbol.dispose]();
  console.log(
    onDisk ? "On disk, with its syncs." : "In memory, on one thread. For the disk and all cores: deno bench -A",
  );
});
const workers = new Workers(onDisk ? undefined : 0);
const storageFor = (name: string): Storage => scratch ? new LocalStorage(scratch.path(name)) : new MemoryStorage(name);
const authors = storageFor("authors");
await createAuthors(createTableContext(authors, { workers }), TABLE_ROWS);

async function copyOfAuthors(name: string): Promise<TableContext> {
  const copy = storageFor(name);
  for (const { path } of await authors.walk("")) await copy.write(path, await authors.read(path));
  return createTableContext(copy, { workers });
}

for (const keys of ["scattered", "recent", "new"] satisfies Keys[]) {
  for (const vectors of keys === "new" ? [false] : [true, false]) {
    const how = keys === "new" ? "" : vectors ? ", deletion vectors" : ", rewriting";
    let store: TableContext | undefined, revision = 0;
    rated(`merge 10,000 rows into 1M, ${keys} keys${how}`, async (time) => {
      if (!store) {
        store = await copyOfAuthors(keys + vectors);
        if (vectors) await enableDeletionVectors(store);
      }
      const rows = authorBatch(keys, { rows: TABLE_ROWS, revision: ++revision });
      await time(() => mergeAuthors(store!, rows));
      return rows.length;
    });
  }
}

rated("scan 1M rows, 17 columns", async (time) => {
  await time(() => scanAll(authors));
  return TABLE_ROWS;
});

const landing = storageFor("landing");
let runs = 0;
rated("ingest 50 MB of gzipped PubMed XML", async (time) => {
  if (runs++ === 0) await landing.write("citations.xml.gz", gzipSync([...pubmedDocument(CITATIONS)].join("")));
  const { rowsAdded } = await time(() =>
    runIngest({
      from: "landing",
      table: `pubmed${runs}`,
      pipeline: "pubmed",
      pool: workers,
      storage: (location) => storageFor(location.replace(/.*[\\/]/, "")),
      source: (options) => openFolderSource("", { ...options, storage: landing, changedFiles: "take", settleMs: 0 }),
    })
  );
  return rowsAdded;
});
