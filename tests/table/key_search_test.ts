import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { groupRows } from "../../src/columnar/groups.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { buildIndex } from "../../src/table/merge/key_index.ts";
import { KeySearch, SCANS_PER_BUILD } from "../../src/table/merge/key_search.ts";
import { findMembership, leaveTable } from "../../src/table/merge/span_table.ts";
import { forSeeds } from "../support/random.ts";

Deno.test("a search finds every span of its keys in order, by a scan or in a table, as files come and go", async () => {
  let inTables = 0;
  await forSeeds(20, (random) => {
    const [key, sortKey] = parseSchema(`id ${random.pick(["string", "long"])}, seq integer`);
    const range = random.pick([3, 500]);
    const row = (seq) => {
      const id = random.below(range);
      return { id: id === 0 ? null : key.type.kind === "long" ? BigInt(id) << 31n : "x".repeat(id % 7) + id, seq };
    };
    const createFile = () => {
      // Each row has a sort key of its own, and so is a span.
      const stored = random.list(random.pick([0, 1, 40, 1000]), row);
      return { stored, index: buildIndex(batchOf([key, sortKey], stored), { key: [key], sortKey: [sortKey] }) };
    };
    const files = random.list(4, createFile);
    for (let merge = 0; merge < 40; merge++) {
      const keys = groupRows(batchOf([key], random.list(random.pick([1, 1, 3, 400]), () => row(undefined))));
      const places = new Map(toRows(keys.keys).map(({ id }, at) => [id, at]));
      const search = new KeySearch(keys, files.map(({ index }) => index));
      for (const { stored, index } of files) {
        const { spans, keyOf } = search.findSpans(index);
        assert.deepEqual(
          Array.from(spans, (span, at) => [span, keyOf[at]]),
          stored.map(({ id }, span) => [span, places.get(id)]).filter(([, at]) => at !== undefined),
        );
        if (findMembership(index)) inTables++;
      }
      if (random.chance(0.2)) leaveTable(files.splice(random.below(4), 1, createFile())[0].index);
    }
  });
  assert.ok(inTables > 100, `${inTables} searches used a table`);
});

Deno.test("keys whose hashes are equal are told apart in a table", () => {
  const [key] = parseSchema("id long");
  const rows = Array.from({ length: 1000 }, (_, id) => ({ id: BigInt(id) }));
  const keys = groupRows(batchOf([key], [{ id: 7n }]));
  const index = buildIndex(batchOf([key], rows), { key: [key], sortKey: [] });
  index.hashes.fill(keys.hashes[0]);
  for (let merge = 0; merge < 2 * SCANS_PER_BUILD; merge++) {
    assert.deepEqual([...new KeySearch(keys, [index]).findSpans(index).spans], [7]);
  }
  assert.ok(findMembership(index));
});
