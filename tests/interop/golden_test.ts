/** Tables that Spark wrote, from the golden data of delta-io/delta-kernel-rs. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { writeCheckpoint } from "../../src/log/checkpoint_writer.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { deltalake } from "../support/delta_reader.ts";
import { testData, testWith } from "../support/needs.ts";
import { assertSameRows, jsonRows, rowsOf } from "../support/tables.ts";
import { handleOn } from "../table/support.ts";

const EXPECTED = `
import glob, pyarrow.parquet as pq
def rows_in(path): return arrow_rows(pq.ParquetFile(path, coerce_int96_timestamp_unit="us").read())
result = [[row for path in glob.glob(folder + "/expected/*.parquet") for row in rows_in(path)] for folder in input]
`;

const names = () => [...Deno.readDirSync(join(testData, "delta"))].map(({ name }) => name).sort();

/** INT96 says nothing of a zone, so pyarrow gives none. */
const withoutZones = (rows) => JSON.parse(JSON.stringify(jsonRows(rows)).replace(/(\.\d{6})Z"/g, '$1"'));

testWith(["python", "data"], "every golden table reads to its expected rows", async () => {
  const folders = names().map((name) => join(testData, "delta", name));
  assert.ok(folders.length > 40);
  const expected = await deltalake(EXPECTED, folders);
  for (const [index, folder] of folders.entries()) {
    assertSameRows(withoutZones(await rowsOf(join(folder, "delta"))), withoutZones(expected[index]), folder);
  }
});

testWith(
  ["data"],
  "a copy of each golden table is filtered, rewritten and checkpointed",
  async () => {
    for (const name of names()) {
      const source = new LocalStorage(join(testData, "delta", name, "delta")), storage = new MemoryStorage(name);
      for (const { path } of await source.walk("")) await storage.write(path, await source.read(path));
      const { table, rows } = handleOn(storage, { warn: assert.fail }), before = await rows();
      for (const [column, value] of Object.entries(before.at(-1) ?? {})) {
        assert.ok((await rows({ where: { [column]: value } })).length > 0, `${name}: ${column}`);
      }
      let first = true;
      await table.delete(() => first && !(first = false));
      await table.optimize();
      const { version } = await table.append(before.slice(0, 1));
      assertSameRows(await rows(), before, name);
      await writeCheckpoint(handleOn(storage).store.log, await handleOn(storage).store.log.at(version));
      await table.vacuum({ dryRun: false, retainMs: 0, force: true });
      assertSameRows(await handleOn(storage).rows(), before, name);
    }
  },
);
