import assert from "node:assert/strict";
import { buildModule, MODULES } from "../../tools/wasm.ts";
import { projectPath } from "../support/landing.ts";

for (const [entry, target] of Object.entries(MODULES)) {
  Deno.test(`${target} is what ${entry} compiles to`, async () => {
    const isCurrent = await buildModule(entry) === Deno.readTextFileSync(projectPath(target));
    assert.ok(isCurrent, "run `deno task wasm`, and commit the result");
  });
}
