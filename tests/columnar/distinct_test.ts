import assert from "node:assert/strict";
import { buffersIn } from "../../src/buffers.ts";
import { batchOf } from "../../src/columnar/builder.ts";
import { copyColumn } from "../../src/columnar/column.ts";
import { DictionaryBuilder } from "../../src/columnar/dictionary.ts";
import { withArena } from "../../src/columnar/parquet/arena.ts";
import { groupEntries } from "../../src/columnar/parquet/entries.ts";
import { readParquet } from "../../src/columnar/parquet/reader.ts";
import { joinColumns, writeColumn, writeParquet } from "../../src/columnar/parquet/writer.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { forSeeds } from "../support/random.ts";

function randomTexts(random, count) {
  const prefix = random.pick(["", "2024-05-01T", "2024-05-01T10:00:00."]), longest = random.pick([3, 14]);
  return random.list(count, () => prefix + random.list(random.below(longest), () => random.pick([..."\0aé"])).join(""));
}

Deno.test("distinct entries are those that a Set finds, also when the table grows", () =>
  forSeeds(12, (random) => {
    const texts = randomTexts(random, random.pick([0, 1, 600, 40_000])), builder = new DictionaryBuilder();
    for (const text of texts) builder.addText(text);
    const { data, offsets } = builder.finish(), size = texts.length;
    const [firsts, groupOf] = withArena((arena) => {
      const entries = { data: arena.load(data), offsets: arena.load(offsets), size };
      const { firsts, groupOf } = groupEntries(arena, entries, { address: arena.countUp(size), length: size });
      return [arena.ints(firsts.address, firsts.length).slice(), arena.ints(groupOf, size).slice()];
    });
    assert.deepEqual(Array.from(firsts, (entry) => texts[entry]), [...new Set(texts)]);
    assert.deepEqual(Array.from(groupOf, (group) => texts[firsts[group]]), texts);
  }));

Deno.test("the bounds of strings with a long common start are the least and the greatest", () =>
  forSeeds(60, (random) => {
    const texts = randomTexts(random, 1 + random.below(30)), fields = parseSchema("s string");
    const [{ bounds }] = writeParquet(batchOf(fields, texts.map((s) => ({ s })))).leaves;
    assert.deepEqual(toRows({ fields, columns: [bounds], length: 2 }).map(({ s }) => s), [
      texts.toSorted()[0],
      texts.toSorted().at(-1),
    ]);
  }));

Deno.test("copies of columns, written apart and joined, give the same file as the batch", () => {
  const fields = parseSchema("id long, s string, user struct<name:string,score:double>, tags array<string>");
  const rows = Array.from({ length: 20_000 }, (_, id) => ({
    id,
    s: id % 3 === 0 ? null : `text ${id}`,
    user: id % 7 === 0 ? null : { name: `name ${id % 50}`, score: id / 7 },
    tags: ["a", "b"].slice(0, id % 3),
  }));
  const batch = batchOf(fields, rows), copies = batch.columns.map(copyColumn);
  assert.ok(buffersIn(copies).isDisjointFrom(buffersIn(batch)));
  const written = fields.map((field, index) => writeColumn(field, copies[index]));
  assert.deepEqual(joinColumns(batch, written).bytes, writeParquet(batch).bytes);
});

Deno.test("runs of integers are read back the same, whether they rise or not", async () => {
  const fields = parseSchema("n long");
  for (const runs of [[-5e9, -1, 2 ** 31, 2 ** 32, 5e9], [1, 2 ** 31, 1, 9e9], [9e9, 3, -1]]) {
    const batch = batchOf(fields, runs.flatMap((n) => new Array(20).fill({ n })));
    const [read] = await Array.fromAsync(readParquet(writeParquet(batch).bytes, { name: "file", fields }));
    assert.deepEqual(toRows(read), toRows(batch));
  }
});
