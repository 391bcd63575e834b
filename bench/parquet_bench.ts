/** Why silt has Parquet code of its own: writing a file again, as a merge does, here and through the libraries. */
import { readParquet } from "../src/columnar/parquet/reader.ts";
import { writeParquet } from "../src/columnar/parquet/writer.ts";
import { AUTHOR_FIELDS, authorRows } from "./support/authors.ts";
import { rated } from "./support/rates.ts";

const articles = 20_000;
const rows = authorRows(Array.from({ length: articles }, (_, pmid) => pmid), { articles, revision: 0 });
const { bytes } = writeParquet(rows);

rated("read and write 100,000 rows, silt", async (time) => {
  await time(async () => {
    for await (const batch of readParquet(bytes, { name: "file", fields: AUTHOR_FIELDS })) writeParquet(batch);
  });
  return rows.length;
});

// parquet-wasm reads its own binary from disk, which takes `deno bench -A`.
if (Deno.permissions.querySync({ name: "read" }).state === "granted") {
  const { tableFromIPC, tableToIPC } = await import("apache-arrow"), wasm = await import("parquet-wasm");
  rated("read and write 100,000 rows, parquet-wasm and apache-arrow", async (time) => {
    await time(() => {
      const table = tableFromIPC(wasm.readParquet(bytes, { batchSize: rows.length }).intoIPCStream());
      const properties = new wasm.WriterPropertiesBuilder().setCompression(wasm.Compression.ZSTD).build();
      return Promise.resolve(wasm.writeParquet(wasm.Table.fromIPCStream(tableToIPC(table)), properties));
    });
    return rows.length;
  });
}
