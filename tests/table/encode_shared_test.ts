import assert from "node:assert/strict";
import { concatBatches, sliceRows } from "../../src/columnar/batch.ts";
import { batchOf } from "../../src/columnar/builder.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { encodeShared } from "../../src/table/files/encode_shared.ts";
import { encodeRows, MAX_FILE_BYTES } from "../../src/table/files/encode_tasks.ts";
import { Workers } from "../../src/workers/pool.ts";

Deno.test("threads that share files give what one thread gives, and leave the caller its rows", async () => {
  const fields = parseSchema("id long, text string, user struct<tags:array<string>>");
  const rows = batchOf(
    fields,
    Array.from({ length: 40_000 }, (_, id) => ({ id, text: id % 3 ? `t${id}` : null, user: { tags: [`${id % 9}`] } })),
  );
  const spec = { key: fields.slice(0, 1), sortKey: [] };
  const encoding = { fields, mapping: "none", statsPaths: new Set(['["id"]', '["text"]']) };
  // The slices share their dictionaries.
  const slices = [sliceRows(rows, 0, 15_000), sliceRows(rows, 15_000, 40_000)];
  const workers = new Workers(2, 2);
  try {
    for (const [parts, files, index] of [[[rows], 1, spec], [slices, 2, spec], [slices, 1], [[rows], 1]]) {
      const job = { sizeBytes: files * MAX_FILE_BYTES, encoding: { ...encoding, index } };
      const shared = await Array.fromAsync(encodeShared(workers, { ...job, parts }));
      const input = { ...job, rows: concatBatches(parts) };
      const alone = await Array.fromAsync(workers.run(encodeRows, { input, threaded: false }));
      const essentials = ({ bytes, stats, full, index }) => ({ bytes, stats, full, index });
      assert.equal(shared.length, files);
      assert.deepEqual(shared.map(essentials), alone.map(essentials));
    }
  } finally {
    await workers.close();
  }
});
