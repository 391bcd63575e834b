import assert from "node:assert/strict";
import { ingest } from "../../mod.ts";
import { silt, startSilt } from "../support/cli.ts";
import { createTopic, produce, topicUrl } from "../support/kafka.ts";
import { land, withoutLineage } from "../support/landing.ts";
import { MemoryLake, MemoryTopic, stopAfter } from "../support/memory_topic.ts";
import { testWith } from "../support/needs.ts";
import { forSeeds } from "../support/random.ts";
import { assertSameRows, rowsOf, siltError, tempDir } from "../support/tables.ts";

testWith(
  ["kafka"],
  "30 messages give 30 rows, 30 after a restart, and 30 after a replay of the last 10 that is killed halfway",
  async () => {
    using dir = tempDir();
    const topic = await createTopic(), table = dir.path("t");
    await produce(topic, Array.from({ length: 30 }, (_, n) => JSON.stringify({ n })));
    const code = (name, factor) =>
      land(dir.path(name), `export default { transform: ({ n }) => ({ n, twice: n * ${factor} }) };`);
    const command = ["ingest", "--from", topicUrl(topic), "--table", table];
    const expected = (fixedFrom) => Array.from({ length: 30 }, (_, n) => ({ n, twice: n * (n < fixedFrom ? 3 : 2) }));
    for (const flags of [["--pipeline", code("buggy.ts", 3)], []]) {
      const { code, stderr } = await silt([...command, ...flags]);
      assert.equal(code, 0, stderr);
      assertSameRows(withoutLineage(await rowsOf(table)), expected(30));
    }
    const slowly = ["--trigger", "1h", "--max-offsets-per-trigger", "4", "--log-format", "json"];
    await using replay = startSilt([
      ...command,
      "--pipeline",
      code("fixed.ts", 2),
      "--replay-from",
      JSON.stringify({ [topic]: { 0: 20 } }),
      ...slowly,
    ]);
    await replay.waitFor(/"rowsAdded":\s*4/);
    replay.kill("SIGKILL");
    await replay.done;
    assert.equal((await rowsOf(table)).length, 30);
    assert.equal(JSON.parse((await silt([...command, "--json"])).stdout).messages, 6);
    assertSameRows(withoutLineage(await rowsOf(table)), expected(20));
  },
);

/** Version `code` of a pipeline gives 0 to 2 rows for a message, or throws. */
function outputOf({ n }, code) {
  const count = (n * 7 + code * 3 + (n >> code)) % 4;
  return count === 3 ? null : Array.from({ length: count }, (_, part) => ({ n, part, code }));
}

const pipelineOf = (code) => ({
  schema: "n long, part long, code long",
  transform: (record) => outputOf(record, code) ?? assert.fail("a bug"),
});

Deno.test("a replay replaces rows and dead letters by lineage, for any cut, with restarts and new messages on the way", () =>
  forSeeds(40, async (random) => {
    const partitions = 1 + random.below(3), lake = new MemoryLake(), topic = new MemoryTopic(partitions);
    const size = () => 1 + random.below(6), codeOf = [];
    const send = (count, code) =>
      random.list(count, () => topic.send({ n: codeOf.push(code) - 1 }, { partition: random.below(partitions) }));
    send(5 + random.below(15), 0);
    await lake.ingest(topic, { pipeline: pipelineOf(0), size: () => 4 });
    for (let code = 1; code <= 2; code++) {
      const from = random.chance(0.2) ? 0 : random.below(codeOf.length);
      const replayFrom = from === 0 ? "earliest" : new Date(topic.messages[from].timestampMs);
      await lake.ingest(topic, { pipeline: pipelineOf(code), size, replayFrom, ...stopAfter(1 + random.below(3)) });
      codeOf.fill(code, from);
      send(random.below(4), code);
      await lake.ingest(topic, { pipeline: pipelineOf(code), size });
    }
    const outputs = codeOf.map((code, n) => outputOf({ n }, code));
    assertSameRows(withoutLineage(await lake.rows()), outputs.flatMap((rows) => rows ?? []));
    const failing = topic.messages.filter((_, n) => outputs[n] === null).map(({ partition, offset }) => ({
      _partition: partition,
      _offset: offset,
    }));
    assertSameRows(await lake.rows("t_dead_letters", { columns: ["_partition", "_offset"] }), failing);
  }));

Deno.test("a keyed replay corrects the rows of the messages it reads, and an older one does not overwrite a newer", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic(2);
  [[1, "a"], [2, "b"], [1, "c"]].forEach(([id, text], index) => topic.send({ id, text }, { partition: index >> 1 }));
  await lake.ingest(topic, { pipeline: { key: ["id"] } });
  const transform = ({ id, text }) => ({ id, text: text.toUpperCase() });
  await lake.ingest(topic, { pipeline: { key: ["id"], transform }, replayFrom: { events: { 0: 0 } } });
  assertSameRows(withoutLineage(await lake.rows()), [{ id: 1, text: "c" }, { id: 2, text: "B" }]);
});

Deno.test("a message of a re-created topic does not replace the rows of the one that had its offset", async () => {
  const lake = new MemoryLake(), old = new MemoryTopic(), anew = new MemoryTopic();
  old.send({ n: 1 });
  anew.send({ n: 2 }).timestampMs += 1;
  await lake.ingest(old);
  await lake.ingest(anew, { replayFrom: "earliest" });
  assertSameRows(withoutLineage(await lake.rows()), [{ n: 1 }, { n: 2 }]);
});

Deno.test("a replay of files from a time takes those that were ingested since", async () => {
  using dir = tempDir();
  const run = (mark, options = {}) =>
    ingest({
      from: dir.path("in"),
      table: dir.path("t"),
      pipeline: { transform: ({ n }) => ({ n, mark }) },
      ...options,
    });
  land(dir.path("in", "a.jsonl"), [{ n: 1 }]);
  await run("old");
  await new Promise((resolve) => setTimeout(resolve, 5));
  const replayFrom = new Date();
  land(dir.path("in", "b.jsonl"), [{ n: 2 }, { n: 3 }]);
  await run("old");
  await run("new", { replayFrom });
  assertSameRows(withoutLineage(await rowsOf(dir.path("t"))), [{ n: 1, mark: "old" }, { n: 2, mark: "new" }, {
    n: 3,
    mark: "new",
  }]);
  await assert.rejects(run("new", { replayFrom: { events: { 0: 0 } } }), siltError("usage", /Kafka/));
});

Deno.test("a rebuild is one commit that undoes a wrong order, and one that is stopped changes nothing", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic();
  for (const event of [{ id: 1, at: 1 }, { id: 1, at: 2 }, { id: 2, at: "bad" }, { id: 2, at: 1 }]) topic.send(event);
  const pipeline = (sign) => ({
    schema: "id long, at long",
    key: ["id"],
    orderBy: "at",
    transform: ({ id, at }) => ({ id, at: at * sign }),
  });
  const { version } = await lake.ingest(topic, { pipeline: pipeline(1) });
  const stop = new AbortController();
  let reads = 0;
  const stopped = await lake.ingest(topic, {
    pipeline: pipeline(-1),
    rebuild: true,
    signal: stop.signal,
    size: () => (++reads > 2 && stop.abort(), 1),
  });
  assert.deepEqual([stopped.stopped, stopped.version], [true, version]);
  assert.equal(
    (await lake.ingest(topic, { pipeline: pipeline(-1), rebuild: true, size: () => 1 })).version,
    version + 1,
  );
  assertSameRows(withoutLineage(await lake.rows()), [{ id: 1, at: -1 }, { id: 2, at: -1 }]);
  assert.equal((await lake.rows("t_dead_letters")).length, 1);
  assert.equal((await lake.ingest(topic, { pipeline: pipeline(-1) })).batches, 0);
});

Deno.test("after a restore, ingest goes on from the restored version's positions, and dead letters are not doubled", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic(2);
  [{ n: 1 }, { n: 2 }, "{oops", { n: 3 }].forEach((value, index) => topic.send(value, { partition: index >> 1 }));
  await lake.ingest(topic, { size: () => 1 });
  await lake.table().restore({ version: 0 });
  assert.equal((await lake.rows()).length, 1);
  assert.equal((await lake.ingest(topic)).messages, 3);
  assertSameRows(withoutLineage(await lake.rows()), [{ n: 1 }, { n: 2 }, { n: 3 }]);
  assert.equal((await lake.rows("t_dead_letters")).length, 1);
});
