import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { groupRows } from "../../src/columnar/groups.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { buildIndex } from "../../src/table/merge/key_index.ts";
import { KeySearch } from "../../src/table/merge/key_search.ts";
import { forSeeds } from "../support/random.ts";

Deno.test("a search finds every span of its keys in order, whether the file or the batch is the larger", () =>
  forSeeds(60, (random) => {
    const [key, sortKey] = parseSchema(`id ${random.pick(["string", "long"])}, seq integer`),
      range = random.pick([3, 500]);
    const row = (seq) => {
      const id = random.below(range);
      return { id: id === 0 ? null : key.type.kind === "long" ? BigInt(id) << 31n : "x".repeat(id % 7) + id, seq };
    };
    // Each row has a sort key of its own, and so is a span.
    const stored = random.list(random.pick([0, 1, 40, 3000]), row);
    const keys = groupRows(batchOf([key], random.list(random.pick([1, 20, 400]), () => row(undefined))));
    const ids = toRows(keys.keys).map(({ id }) => id);
    const { spans, keyOf } = new KeySearch(keys).findSpans(
      buildIndex(batchOf([key, sortKey], stored), { key: [key], sortKey: [sortKey] }),
    );
    assert.deepEqual(
      Array.from(spans, (span, at) => [span, keyOf[at]]),
      stored.map(({ id }, span) => [span, ids.indexOf(id)]).filter(([, index]) => index >= 0),
    );
  }));
