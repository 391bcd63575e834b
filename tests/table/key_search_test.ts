import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { groupRows } from "../../src/columnar/groups.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { buildIndex } from "../../src/table/merge/key_index.ts";
import { KeySearch } from "../../src/table/merge/key_search.ts";
import { forSeeds } from "../support/random.ts";

Deno.test("a search finds every run of its keys in order, whether the file or the batch is the larger", () =>
  forSeeds(60, (random) => {
    const [key, rank] = parseSchema(`id ${random.pick(["string", "long"])}, seq integer`),
      range = random.pick([3, 500]);
    const row = (seq) => {
      const id = random.below(range);
      return { id: id === 0 ? null : key.type.kind === "long" ? BigInt(id) << 31n : "x".repeat(id % 7) + id, seq };
    };
    // Each row has a rank of its own, and so is a run.
    const stored = random.list(random.pick([0, 1, 40, 3000]), row);
    const keys = groupRows(batchOf([key], random.list(random.pick([1, 20, 400]), () => row(undefined))));
    const ids = toRows(keys.keys).map(({ id }) => id);
    const { runs, keyOf } = new KeySearch(keys).runsIn(
      buildIndex(batchOf([key, rank], stored), { key: [key], rank: [rank] }),
    );
    assert.deepEqual(
      Array.from(runs, (run, at) => [run, keyOf[at]]),
      stored.map(({ id }, run) => [run, ids.indexOf(id)]).filter(([, index]) => index >= 0),
    );
  }));
