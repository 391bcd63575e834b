// `deno task bench:peers [NAME...] [--runs N] [--scale FACTOR] [--silt-only]`: installs the peers, and runs each in
// turn with silt on the same input. docs/performance.md gives the method.
import { parseArgs } from "node:util";
import { runNamed } from "../support/measure.ts";
import type { Settings } from "./contest.ts";
import { loadCsv, loadGeneratedPubmed, loadJson, loadRealPubmed } from "./files.ts";
import { appendNested, upsertDebezium, upsertFlat } from "./streams.ts";
import { mergeAuthorBatches, mergeUpdateFiles } from "./updates.ts";

const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: {
    runs: { type: "string", default: "5" },
    scale: { type: "string", default: "1" },
    "silt-only": { type: "boolean", default: false },
  },
});
const settings: Settings = { runs: Number(values.runs), scale: Number(values.scale), siltOnly: values["silt-only"] };
if (!Number.isInteger(settings.runs) || settings.runs < 1) {
  throw new Error(`--runs must be a whole number from 1, not "${values.runs}"`);
}
if (!(settings.scale > 0)) throw new Error(`--scale must be a number above 0, not "${values.scale}"`);

await runNamed({
  json: () => loadJson({ keyed: false }, settings),
  "json-key": () => loadJson({ keyed: true }, settings),
  csv: () => loadCsv(settings),
  "kafka-nested": () => appendNested(settings),
  debezium: () => upsertDebezium(settings),
  "updates-ducklake": () => mergeUpdateFiles({ peer: "ducklake", files: 20 }, settings),
  "updates-deltalake": () => mergeUpdateFiles({ peer: "deltalake", files: 10 }, settings),
  "updates-spark": () => mergeUpdateFiles({ peer: "spark", files: 10 }, settings),
  "pubmed-real": () => loadRealPubmed(settings),
  pubmed: () => loadGeneratedPubmed(settings),
  scattered: () => mergeAuthorBatches("scattered", settings),
  new: () => mergeAuthorBatches("new", settings),
  recent: () => mergeAuthorBatches("recent", settings),
  kafka: () => upsertFlat("confluent", settings),
  spark: () => upsertFlat("spark", settings),
}, positionals);
