import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { bytesSource, readFooter } from "../../src/columnar/parquet/footer.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { upserts } from "../../src/table/merge/changes.ts";
import { mergeChanges } from "../../src/table/merge/upsert.ts";
import { RowCache } from "../../src/table/files/row_cache.ts";
import { transact } from "../../src/table/transaction.ts";
import { Workers } from "../../src/workers/pool.ts";
import { Random } from "../support/random.ts";
import { assertSameRows } from "../support/tables.ts";
import { daysAgo, handleOn, newTable } from "./support.ts";

const BY_ID = { key: ["id"] };
const SNAPPY = 1, ZSTD = 6;
const rowsFrom = (count, step, v) => Array.from({ length: count }, (_, n) => ({ id: n * step, v: `${v} ${n}` }));

Deno.test("files that every merge rewrites are not read back", async () => {
  const { table, storage, rows } = await newTable({ schema: "id integer, v string, seq integer" });
  const model = new Map();
  for (const [seq, step] of [1, 2, 3, 5].entries()) {
    if (seq === 2) storage.resetCounts();
    const batch = rowsFrom(seq === 0 ? 100 : 10, step, "v").map((row) => ({ ...row, seq }));
    await table.upsert(batch, { key: ["id"], orderBy: "seq" });
    for (const row of batch) model.set(row.id, row);
  }
  assert.deepEqual([...storage.dataReads], []);
  assertSameRows(await rows(), model.values());
});

Deno.test("a value that was replaced is in no live file, though its rows were kept in memory", async () => {
  const { table, storage, files } = await newTable({ schema: "id integer, v string, coded string" });
  const row = (id, v) => ({ id, v: `${v}-${id}-`, coded: id < 4 && id > 1 ? v : "common" });
  await table.append(Array.from({ length: 40 }, (_, id) => row(id, id === 2 || id === 3 ? "secret" : "open")));
  const stored = async () =>
    (await Promise.all((await files()).map(({ path }) => storage.read(path))))
      .map((bytes) => new TextDecoder().decode(bytes)).join();
  await table.upsert([row(0, "new")], BY_ID);
  assert.match(await stored(), /secret/);
  await table.upsert([row(2, "open"), row(3, "open")], BY_ID);
  assert.doesNotMatch(await stored(), /secret/);
});

Deno.test("only a file that was written a moment ago is compressed for speed when it is rewritten", async () => {
  const { table, storage, files } = await newTable({ schema: "id long, v string" });
  await daysAgo(1, () => table.append(rowsFrom(3000, 1, "old")));
  const codecAfter = async (id) => {
    await table.upsert([{ id, v: "new" }], BY_ID);
    const [largest] = (await files()).sort((a, b) => b.size - a.size);
    return (await readFooter(bytesSource(await storage.read(largest.path)))).rowGroups[0].chunks[0].codec;
  };
  assert.deepEqual([await codecAfter(1), await codecAfter(2)], [ZSTD, SNAPPY]);
});

Deno.test("kept rows are bounded, handed out once, only with the same columns, and dropped when unused", () => {
  const fields = parseSchema("id integer"), rows = batchOf(fields, Array.from({ length: 100 }, (_, id) => ({ id })));
  const recent = new RowCache(1300), [a, b, c, d] = ["a", "b", "c", "d"].map((path) => ({ path }));
  for (const file of [a, b, c, d]) recent.keep(file, rows);
  assert.equal(recent.sizeBytes, 1200);
  assert.equal(recent.take(d, fields), undefined);
  assert.deepEqual([recent.take(a, fields), recent.take(a, fields)], [rows, undefined]);
  assert.equal(recent.take(b, parseSchema("id long")), undefined);
  for (let merge = 0; merge < 5; merge++) recent.age();
  assert.equal(recent.sizeBytes, 0);
});

Deno.test("rows that travel between threads survive lost commits, repeated steps, compaction and a new column", async () => {
  const random = new Random(5), workers = new Workers(2), model = new Map();
  // Arrays this long are transferred, which empties them for whoever else still holds them.
  const count = 30_000, schema = "id string, n long, word string, tags array<string>";
  workers.suits = () => random.chance(0.6);
  const { storage, table: rival } = await newTable({ schema }), { store, table, rows } = handleOn(storage, { workers });
  for (let round = 0; round < 6; round++) {
    const fields = parseSchema(round < 4 ? schema : `${schema}, late integer`);
    const given = random.list(count, () => ({
      id: `key ${random.below(2 * count)}`,
      n: BigInt(random.below(2 ** 32)),
      word: random.pick(["a", "b", null]),
      tags: [`round ${round}`],
      ...round >= 4 && { late: round },
    }));
    const changes = upserts(batchOf(fields, given));
    let loses = round % 2 === 1;
    await transact(store, async (transaction) => {
      transaction.define({ fields });
      await mergeChanges(transaction, changes, BY_ID);
      // A second step rewrites the file that the first one wrote.
      await mergeChanges(transaction, upserts(batchOf(fields, [{ ...given[0], n: -1n }])), BY_ID);
      if (loses) await rival.upsert([{ id: given[1].id }], BY_ID);
      loses = false;
      await transaction.commit("MERGE");
    });
    for (const row of [...given, { ...given[0], n: -1n }]) model.set(row.id, row);
    if (round === 2) await table.optimize();
  }
  await workers.close();
  const lines = (all) => all.map(({ id, n, word, tags, late }) => [id, n, word, tags, late].join()).sort().join("\n");
  assert.ok(lines(await rows()) === lines([...model.values()]), "the table differs from the model");
});
