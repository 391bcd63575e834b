import assert from "node:assert/strict";
import { withPlantedBug } from "../support/planted.ts";
import { forSeeds } from "../support/random.ts";
import * as models from "./models.ts";

const SCALE = Number(Deno.env.get("SILT_SEED_SCALE") ?? 1);

/** Each model, its number of seeds, what it shows, and a bug that it must catch. */
const CASES = [
  ["severalJobs", 12, "a replay, a retry or a rebuild by one job leaves another job's rows and dead letters right", {
    file: "src/ingest/positions/replaced_rows.ts",
    find: /const hasStamps = .*/,
    put: "const hasStamps = false;",
  }],
  [
    "retriesKeepOrder",
    30,
    "retried dead letters take their place in the order, among updates, deletes and tombstones",
    {
      file: "src/ingest/dead_letters/superseded.ts",
      find: /isAfter\(each, place\)/,
      put: "false",
    },
  ],
  ["tombstones", 30, "a tombstone deletes what its key's messages wrote, and no other row", {
    file: "src/ingest/write/tombstones.ts",
    find: /if \(key !== literal\) return false;/,
    put: "return true;",
  }],
  ["keyedReplay", 15, "a keyed replay equals a rebuild, though messages now give no row or a lower order", {
    file: "src/ingest/batch_commit.ts",
    find: /if \(removedAny\) askForSecondPass.*/,
  }],
  ["downstream", 12, "a downstream table equals its rebuild through upstream schema changes and restores", {
    file: "src/sources/delta/source.ts",
    find: /Boolean\(this.options.seesNewColumns\)/,
    put: "false",
  }],
  ["rebuildUnderStream", 6, "a running stream follows a rebuild with another key", {
    file: "src/ingest/batch_commit.ts",
    find: /checkPlanIsCurrent\(plan, table\);/,
  }],
];

for (const [model, seeds, behaviour, bug] of CASES) {
  Deno.test(behaviour, () => forSeeds(seeds * SCALE, models[model]));

  Deno.test(`the model ${model} catches a bug planted in ${bug.file}`, () =>
    withPlantedBug(bug, "tests/faults/models.ts", (broken) =>
      assert.rejects(
        forSeeds(seeds, broken[model]),
        ({ cause }) => cause instanceof assert.AssertionError || cause.kind === "data-loss",
      )));
}
