import assert from "node:assert/strict";
import { createTable, ingest } from "../../mod.ts";
import { retryDeadLetters } from "../../src/ingest/dead_letters/retry.ts";
import { land, withoutLineage } from "../support/landing.ts";
import { MemoryLake, MemoryTopic } from "../support/memory_topic.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";

Deno.test("a retry takes the letters that now fit, once, even if it crashes at any write, and keeps the others", async () => {
  let crashes = 0;
  for (let crashAt = 1, crashed = true; crashed; crashAt++) {
    const lake = new MemoryLake(), topic = new MemoryTopic();
    for (const value of [{ n: 1 }, '{"n":2}\n{"n":2.5}\n{"n":3.5}', "{oops", { n: 4.5 }]) topic.send(value);
    await lake.ingest(topic, { size: () => 1, schema: { n: "long" } });
    let writes = 0;
    const dying = (location) =>
      new Proxy(lake.storage(location), {
        get: (storage, name) =>
          typeof storage[name] !== "function" ? storage[name] : (...args) => {
            if (["write", "create", "delete"].includes(name)) writes++;
            return writes >= crashAt ? Promise.reject(new Error("crash")) : storage[name](...args);
          },
      });
    const options = { table: "t", schema: { n: "double" }, workers: 0 };
    crashed = await retryDeadLetters({ ...options, storage: dying }).then(
      () => false,
      (error) => error.message === "crash" || assert.fail(error),
    );
    crashes += crashed;
    assert.equal((await retryDeadLetters({ ...options, storage: lake.storage })).remaining, 1);
    assert.deepEqual((await lake.rows()).map(({ n, _offset }) => `${n}@${_offset}`).sort(), [
      "1@0",
      "2.5@1",
      "2@1",
      "3.5@1",
      "4.5@3",
    ]);
    assert.deepEqual(await lake.rows("t_dead_letters", { columns: ["_offset", "retry"] }), [{
      _offset: 2n,
      retry: null,
    }]);
  }
  assert.ok(crashes >= 6);
});

Deno.test("a retried letter replaces an older stored row, and never a newer one", async () => {
  using dir = tempDir();
  const table = dir.path("t"), options = { from: dir.path("in"), table, key: ["id"] };
  land(dir.path("in", "m.jsonl"), [{ id: 1, v: 1 }, { id: 2, v: 1 }, { id: 3, v: 1 }]);
  await ingest({ ...options, schema: { v: "long" } });
  land(dir.path("in", "n.jsonl"), [{ id: 1, v: 2.5 }, { id: 2, v: 2.5 }, { id: 3, v: 2.5 }, { id: 3, v: 3 }]);
  await ingest(options);
  await new Promise((resolve) => setTimeout(resolve, 5));
  land(dir.path("in", "a.jsonl"), [{ id: 2, v: 4 }]);
  await ingest(options);
  const report = await retryDeadLetters({ table, schema: { v: "double" } });
  assert.deepEqual([report.retried, report.recovered, report.remaining], [3, 3, 0]);
  assertSameRows(withoutLineage(await rowsOf(table)), [{ id: 1, v: 2.5 }, { id: 2, v: 4 }, { id: 3, v: 3 }]);
  assert.deepEqual(await rowsOf(`${table}_dead_letters`), []);
});

Deno.test("a whole file is retried with other reading options, and an upstream row with its own types", async () => {
  using dir = tempDir();
  land(dir.path("in", "a.csv"), "id,day\n1,2024-03-25\n");
  land(dir.path("in", "b.csv"), Uint8Array.from([...new TextEncoder().encode("id,day\n2,01/02/2024\n")]));
  await ingest({ from: dir.path("in"), table: dir.path("t"), maxFilesPerTrigger: 1 });
  await retryDeadLetters({ table: dir.path("t"), dateOrder: "dmy" });
  assertSameRows(await rowsOf(dir.path("t"), { columns: ["day", "_source", "_offset"] }), [
    { day: "2024-03-25", _source: "a.csv", _offset: 1 },
    { day: "2024-02-01", _source: "b.csv", _offset: 1 },
  ]);

  const schema = "id long, at timestamp, raw binary, price decimal(30,2), tags map<string,double>";
  const rows = [1n, 2n ** 60n + 1n].map((id) => ({
    id,
    at: "2024-01-01T00:00:00.000001Z",
    raw: Uint8Array.of(255),
    price: "1.10",
    tags: new Map([["a", NaN]]),
  }));
  await (await createTable(dir.path("up"), { schema })).append(rows);
  await ingest({
    from: `delta:${dir.path("up")}`,
    table: dir.path("down"),
    pipeline: { schema, transform: (row) => row.id > 1n ? assert.fail() : row },
  });
  await retryDeadLetters({ table: dir.path("down"), pipeline: { schema, transform: (row) => row } });
  assert.deepEqual(withoutLineage(await rowsOf(dir.path("down"))), rows);
});
