/** Today's code continues the tables of each pinned release, and has to end where that release ended. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { deltalakeQueries } from "../support/delta_reader.ts";
import { testWith } from "../support/needs.ts";
import { assertSameLake, assertSameRows, readLake } from "./lake.ts";
import { listReleases, readJson, unpack } from "./releases.ts";
import { SCENARIOS } from "./scenarios.ts";
import { assertSameOutcomes, hasSettings, runSteps } from "./steps.ts";
import { EARLY_MESSAGES, LATE_MESSAGES, withTopic } from "./topic.ts";

function listScenarios(pin: string) {
  return readdirSync(join(pin, "scenarios")).sort().map((file) => {
    const scenario = SCENARIOS.find(({ name }) => name === basename(file, ".json"));
    assert.ok(scenario, `${file} is pinned, but its scenario is gone`);
    return { ...scenario, expected: readJson(pin, "scenarios", file) };
  });
}

async function checkScenario({ after, expected, readsUpstreamAgain }, { folder, plain }): Promise<void> {
  if (plain) assertSameLake(await readLake(folder), expected.before, { untouched: true });
  const outcomes = await runSteps(after, { folder, plain });
  assertSameLake(await readLake(folder), expected.after);
  const comparable = (all) =>
    readsUpstreamAgain ? all.map((each) => ({ ...each, counts: [each.counts].flat().map((n) => n.deadLetters) })) : all;
  assertSameOutcomes(comparable(outcomes), comparable(expected.outcomes));
}

async function checkScenarios(t: Deno.TestContext, pin: string, scenarios): Promise<void> {
  assert.ok(scenarios.length > 0);
  for (const scenario of scenarios) {
    for (const plain of scenario.after.some(hasSettings) ? [true, false] : [true]) {
      await t.step(`${scenario.name}, ${plain ? "by a plain restart" : "with the original settings"}`, async () => {
        await using copy = await unpack(pin, scenario.name);
        await checkScenario(scenario, { folder: copy.folder, plain });
      });
    }
  }
}

const READ_BY_DELTALAKE = ["folder_append", "folder_soft_delete", "folder_dead_letters", "delta_copy_and_aggregate"];

for (const { name: release, pin } of listReleases()) {
  const scenarios = listScenarios(pin);

  Deno.test(`tables that ${release} wrote from folders and tables are continued as it would`, async (t) => {
    await checkScenarios(t, pin, scenarios.filter(({ kafka }) => !kafka));
  });

  testWith(["kafka"], `tables that ${release} wrote from Kafka are continued as it would`, async (t) => {
    const fromKafka = scenarios.filter(({ kafka }) => kafka);
    await withTopic([...EARLY_MESSAGES, ...LATE_MESSAGES], () => checkScenarios(t, pin, fromKafka));
  });

  testWith(["python"], `deltalake reads the expected rows from continued tables of ${release}`, async () => {
    await using copies = new AsyncDisposableStack();
    const tables = [];
    for (const name of READ_BY_DELTALAKE) {
      const { after, expected } = scenarios.find((scenario) => scenario.name === name);
      const { folder } = copies.use(await unpack(pin, name));
      await runSteps(after, { folder, plain: true });
      for (const [path, pinned] of Object.entries(expected.after)) tables.push({ folder, path, pinned });
    }
    const results = await deltalakeQueries(tables.map(({ folder, path }) => ({ location: join(folder, path) })));
    for (const [index, { path, pinned }] of tables.entries()) assertSameRows(results[index], pinned, { path });
  });
}
