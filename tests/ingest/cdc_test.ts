import assert from "node:assert/strict";
import { remove } from "../../mod.ts";
import { withoutLineage } from "../support/landing.ts";
import { MemoryLake, MemoryTopic, stopAfter } from "../support/memory_topic.ts";
import { forSeeds } from "../support/random.ts";
import { assertSameRows } from "../support/tables.ts";

const schema = "id long, seq long, op string, zone string";

/** Applies events one at a time. Within a key the messages share a partition, so the later one wins a tie. */
function model(events, soft) {
  const rows = new Map();
  for (const { id, seq, op, zone, tombstone } of events) {
    const held = rows.get(id);
    if (!tombstone && held && held.seq !== null && held.seq > seq) continue;
    if (tombstone && soft) rows.set(id, { id, seq: held?.seq ?? null, op: null, zone: null, _deleted: true });
    else if (soft) rows.set(id, { id, seq, op, zone, _deleted: op === "d" });
    else if (tombstone || op === "d") rows.delete(id);
    else rows.set(id, { id, seq, op, zone });
  }
  return [...rows.values()];
}

Deno.test("CDC equals applying the events one at a time, for any cut into batches, with restarts and replays", () =>
  forSeeds(60, async (random) => {
    const lake = new MemoryLake(), topic = new MemoryTopic(3), events = [], softDelete = random.chance(0.5);
    const properties = { "delta.enableDeletionVectors": String(random.chance(0.5)) };
    const size = () => 1 + random.below(8);
    const first = {
      schema,
      key: ["id"],
      orderBy: "seq",
      deleteWhen: "op=d",
      softDelete,
      partitionBy: ["zone"],
      properties,
    };
    for (let round = 0; round < 3; round++) {
      for (let count = 1 + random.below(12); count > 0; count--) {
        const fresh = {
          id: random.below(6),
          seq: random.below(6),
          op: random.pick(["u", "u", "d"]),
          zone: random.pick(["x", "y", null]),
        };
        const event = events.length > 0 && random.chance(0.15)
          ? random.pick(events)
          : random.chance(0.1)
          ? { id: fresh.id, tombstone: true }
          : fresh;
        events.push(event);
        topic.send(event.tombstone ? null : event, { key: String(event.id), partition: event.id % 3 });
      }
      await lake.ingest(topic, { ...round === 0 && first, size, ...stopAfter(1 + random.below(3)) });
    }
    await lake.ingest(topic, { size });
    assertSameRows(withoutLineage(await lake.rows()), model(events, softDelete));
    // Without hard deletes, whose forgetting lets history run another way, reading it all again changes nothing.
    if (!softDelete || events.some(({ tombstone }) => tombstone)) return;
    const replay = await lake.ingest(topic, { size, replayFrom: "earliest" });
    assert.deepEqual([replay.messages, replay.rowsAdded, replay.rowsRemoved], [events.length, 0, 0]);
  }));

Deno.test("a null key or order is a dead letter, and so is a tombstone whose key does not fit", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic();
  for (const value of [{ id: 1, seq: 1 }, { seq: 1 }, { id: 2, seq: null }]) topic.send(value);
  topic.send(null);
  topic.send(null, { key: "one" });
  assert.equal((await lake.ingest(topic, { key: ["id"], orderBy: "seq" })).deadLetters, 4);
  assert.deepEqual((await lake.rows("t_dead_letters")).map(({ _offset }) => _offset), [1n, 2n, 3n, 4n]);
  assert.equal((await lake.rows()).length, 1);
});

Deno.test("the message's own key and time can be the table's key and order", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic(2);
  topic.send({ v: 1 }, { key: "a" });
  topic.send({ v: 2 }, { key: "a", partition: 1 });
  topic.send({ v: 3 }, { key: "b" });
  topic.send(null, { key: "b" });
  await lake.ingest(topic, { key: ["_key"], orderBy: "_timestamp", size: () => 1 });
  assert.deepEqual(await lake.rows("t", { columns: ["_key", "v"] }), [{ _key: "a", v: 2n }]);
});

Deno.test("Debezium's envelope is unwrapped: snapshots, updates, deletes and their tombstones", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic();
  const change = (op, before, after, lsn) =>
    topic.send({ schema: null, payload: { op, before, after, source: { lsn }, ts_ms: lsn } });
  change("r", null, { id: 1, name: "Wren" }, 1);
  change("c", null, { id: 2, name: "Moss" }, 2);
  change("u", null, { id: 1, name: "Wren Tarn" }, 4);
  change("u", null, { id: 1, name: "late" }, 3);
  change("d", { id: 2, name: null }, null, 5);
  topic.send(null, { key: { schema: {}, payload: { id: 2 } } });
  const report = await lake.ingest(topic, { format: "debezium", key: ["id"], orderBy: "source.lsn", size: () => 2 });
  assert.equal(report.deadLetters, 0);
  assert.deepEqual(await lake.rows("t", { columns: ["id", "name"] }), [{ id: 1n, name: "Wren Tarn" }]);
});

Deno.test("a pipeline picks one kind of event out of a multiplexed topic, and a transform that throws costs one record", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic();
  const kind = (name) => [{ key: "kind", value: new TextEncoder().encode(name) }];
  topic.send('{"id":1,"name":"a"}\n{"id":2}\n{"id":3,"name":"c"}\n{"id":3,"gone":true}', { headers: kind("user") });
  topic.send("<not json>", { headers: kind("page") });
  topic.send(null, { key: "1", headers: kind("page") });
  const pipeline = {
    key: ["id"],
    filter: ({ headers }) => headers.kind === "user",
    transform: ({ id, name, gone }, { partition }) =>
      gone ? remove({ id }) : { id, name: name.toUpperCase(), partition },
  };
  await lake.ingest(topic, { pipeline });
  assert.deepEqual(withoutLineage(await lake.rows()), [{ id: 1n, name: "A", partition: 0n }]);
  const [letter, ...others] = await lake.rows("t_dead_letters");
  assert.deepEqual([others, letter.record, new TextDecoder().decode(letter.value).trim()], [[], 2n, '{"id":2}']);
  assert.match(letter.reason, /the transform threw/);
});

Deno.test("Debezium's tombstone after a delete that lost deletes nothing, though another partition comes between", async () => {
  const lake = new MemoryLake(), topic = new MemoryTopic(2);
  topic.send({ op: "u", after: { id: 1 }, ts_ms: 5 }, { key: "1" });
  topic.send({ op: "d", before: { id: 1 }, ts_ms: 2 }, { key: "1" });
  topic.send({ op: "u", after: { id: 2 }, ts_ms: 1 }, { key: "2", partition: 1 });
  topic.send(null, { key: "1" });
  await lake.ingest(topic, { key: ["id"], orderBy: "ts_ms", format: "debezium" });
  assertSameRows(await lake.rows("t", { columns: ["id"] }), [{ id: 1 }, { id: 2 }]);
});
