import assert from "node:assert/strict";
import { withPlantedBug } from "../support/planted.ts";
import { forSeeds } from "../support/random.ts";

const BUGS = [
  ["forgets inodes", "identify.ts", /byInode\.get\(file\.inode\)/, "undefined"],
  ["takes each link", "identify.ts", /withoutLinks\(request\.files, request\.ledger\)/, "request.files"],
  ["misses copytruncate and gzip", "identify.ts", /await this\.#matchOrphans\(\);/, ""],
  ["takes equal content for a move", "identify.ts", /return this\.#areInodesNew;/, "return true;"],
  ["takes a grown file whole", "batch_plan.ts", /value, takenBytes, corrects/, "value, corrects"],
  ["ignores a correction", "source_type.ts", /gaveNoRows: destination\.gaveNoRows,/, ""],
  ["replays a file under its path", "batch_plan.ts", /source: known\.name/, "source: file.path"],
  ["does not follow a copied folder", "source.ts", /ledger\.relocate\(former\);/, ""],
];

for (const [what, file, find, put] of BUGS) {
  Deno.test(`the landing model fails if the source ${what}`, async () => {
    const bug = { file: `src/sources/folder/${file}`, find, put };
    await withPlantedBug(bug, "tests/faults/landing_model.ts", async ({ runLandingModel }) => {
      await assert.rejects(forSeeds(30, runLandingModel), ({ cause }) => cause instanceof assert.AssertionError);
    });
  });
}
