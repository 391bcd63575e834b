/** `deno task soak [--seeds N] [--kills N]`, or `--seed N` to run one seed of the simulation again. */
import { parseArgs } from "node:util";
import { projectPath } from "../support/landing.ts";
import { simulate, warmUp } from "./simulation.ts";

const { values } = parseArgs({
  args: Deno.args,
  options: {
    seed: { type: "string" },
    seeds: { type: "string", default: "10000" },
    kills: { type: "string", default: "100" },
  },
});
const first = Number(values.seed ?? 0), count = values.seed === undefined ? Number(values.seeds) : 1;
if (![first, count, Number(values.kills)].every(Number.isSafeInteger)) {
  throw new Error("--seed, --seeds and --kills take whole numbers");
}

await warmUp();
let calls = 0;
for (let done = 1; done <= count; done++) {
  calls += await simulate(first + done - 1);
  if (done % 500 === 0 || done === count) console.log(`${done} of ${count} seeds passed, with ${calls} storage calls`);
}
if (values.seed === undefined && values.kills !== "0") {
  const { code } = await new Deno.Command(Deno.execPath(), {
    args: ["task", "test", "tests/faults/processes_test.ts"],
    cwd: projectPath(""),
    // With CI set, a missing broker fails the run instead of skipping it.
    env: { SILT_KILLS: values.kills, CI: "true" },
  }).spawn().status;
  Deno.exit(code);
}
