import assert from "node:assert/strict";
import { join } from "node:path";
import { ingest, openTable } from "../../mod.ts";
import { createTopic, produce, topicUrl } from "../support/kafka.ts";
import { testWith } from "../support/needs.ts";
import { framed, startRegistry } from "../support/schema_registry.ts";

testWith(["kafka"], "Avro from Kafka outlasts a registry outage, gains a column, and deletes by its key", async () => {
  await using registry = startRegistry();
  const record = (...fields) => ({ type: "record", name: "Order", fields: [{ name: "id", type: "long" }, ...fields] });
  const key = registry.register(1, record()), before = registry.register(2, record({ name: "count", type: "int" }));
  const after = registry.register(3, record({ name: "day", type: { type: "int", logicalType: "date" } }));
  const topic = await createTopic(), folder = await Deno.makeTempDir(), table = join(folder, "orders");
  try {
    await produce(topic, [
      { key: key({ id: 1 }), value: before({ id: 1, count: 5 }) },
      { key: key({ id: 1000 }), value: before({ id: 1000, count: 6 }) },
      { value: framed(99, Uint8Array.of(2)) },
      { key: key({ id: 2 }), value: after({ id: 2, day: 1 }) },
      { key: key({ id: 1000 }), value: null },
    ]);
    registry.status = 503;
    const onWarning = () => registry.status = undefined;
    const options = { format: "avro", schemaRegistry: registry.url, key: ["id"], maxOffsetsPerTrigger: 3, onWarning };
    await ingest({ from: topicUrl(topic), table, ...options });
    const rowsOf = async (location) => Array.fromAsync((await openTable(location)).scan());
    const rows = (await rowsOf(table)).map(({ id, count, day }) => [id, count, day]).sort();
    assert.deepEqual(rows, [[1n, 5, null], [2n, null, "1970-01-02"]]);
    assert.deepEqual((await rowsOf(`${table}_dead_letters`)).map((letter) => letter._offset), [2n]);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
});
