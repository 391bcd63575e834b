// Usage: silt_merge.ts TABLE vectors|rewrite BATCH.parquet... Prints the milliseconds of each merge.
import { readParquet } from "../../src/columnar/parquet/reader.ts";
import { openStorage } from "../../src/storage/open.ts";
import { createTableContext } from "../../src/table/context.ts";
import { AUTHOR_FIELDS, enableDeletionVectors, mergeAuthors } from "../support/authors.ts";
import { timed } from "../support/measure.ts";

const [location, mode, ...paths] = Deno.args;
if (mode === "vectors") await enableDeletionVectors(createTableContext(await openStorage(location)));
const store = createTableContext(await openStorage(location)), times: number[] = [];
// The peer also opens its table before its clock starts.
await store.log.current();
for (const name of paths) {
  const [rows] = await Array.fromAsync(readParquet(await Deno.readFile(name), { name, fields: AUTHOR_FIELDS }));
  times.push(await timed(() => mergeAuthors(store, rows)));
}
console.log(JSON.stringify(times));
