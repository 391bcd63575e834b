import assert from "node:assert/strict";
import { sleep } from "../../src/async.ts";
import { createTableContext } from "../../src/table/context.ts";
import { MemoryLake, MemoryTopic } from "../support/memory_topic.ts";

const MAX_WRITES = 16;
const HOLDING_BACK_MS = 100;

/** A storage that awaits `delay` before it writes a data file. */
function delaying(storage, delay) {
  return new Proxy(storage, {
    get(target, name) {
      if (typeof target[name] !== "function") return target[name];
      if (name !== "write") return target[name].bind(target);
      return async (path, bytes) => {
        if (path.endsWith(".parquet")) await delay();
        await target.write(path, bytes);
      };
    },
  });
}

Deno.test("a writer that always loses to a faster one asks for a turn, and gives it back", async () => {
  const lake = new MemoryLake(), fastTopic = new MemoryTopic(1, "fast"), slowTopic = new MemoryTopic(1, "slow");
  const fastBatch = () => {
    fastTopic.send({ id: 1, n: fastTopic.messages.length });
    return lake.ingest(fastTopic, { key: ["id"] });
  };
  const turnMs = async () =>
    Number((await createTableContext(lake.storage("t")).log.latest()).txns.get("silt:turn")?.version);
  await fastBatch();

  // During each of the slow writer's tries, the fast one changes one of its keys, unless it holds back.
  let fast, writes = 0;
  const delay = async () => {
    if (++writes > MAX_WRITES) return;
    fast ??= fastBatch().finally(() => fast = undefined);
    await (await turnMs() > 0 ? sleep(HOLDING_BACK_MS) : fast);
  };
  for (const id of [1, 2]) slowTopic.send({ id, n: -1 });
  const storage = (location) => delaying(lake.storage(location), delay);
  const { conflicts } = await lake.ingest(slowTopic, { key: ["id"], storage });
  await fast;

  assert.ok(conflicts >= 3 && writes <= MAX_WRITES, `${conflicts} conflicts in ${writes} writes`);
  const rows = (await lake.rows()).map(({ id, n }) => [Number(id), Number(n)]).sort();
  assert.deepEqual(rows, [[1, fastTopic.messages.length - 1], [2, -1]]);
  assert.equal(await turnMs(), 0);
});
