import assert from "node:assert/strict";
import net from "node:net";
import { once } from "node:events";
import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { freePort, startBroker } from "../../tools/broker.ts";
import {
  beginTransaction,
  createTopic,
  deleteRecords,
  deleteTopic,
  kcat,
  produce,
  topicName,
  topicUrl,
  until,
  withAdmin,
} from "../support/kafka.ts";
import { offsetsOf } from "../support/kafka_group.ts";
import { failure, openReader, readAll, values } from "../support/kafka_reader.ts";
import { testWith } from "../support/needs.ts";

const at = (topic, ...offsets) => new Map(offsets.map((offset, partition) => [`kafka:${topic}:${partition}`, offset]));

/** A transaction's marker is written a moment after its end is acknowledged. */
const untilEnd = (topic, end) =>
  until(`${topic} ends at ${end}`, async () => {
    const [{ high }] = await withAdmin((admin) => admin.fetchTopicOffsets(topic));
    return Number(high) === end;
  });

testWith(
  ["kafka", "kcat"],
  "overlapping aborted transactions stay out, from whichever offset a read starts",
  async () => {
    const topic = await createTopic();
    const [a, b, c] = await Promise.all([1, 2, 3].map(() => beginTransaction(topic)));
    // This key is also that of an abort marker.
    const key = new Uint8Array(4);
    await a.send("aborted a1", { key, value: "aborted a2" });
    await b.send("aborted b1");
    await c.send({ key, value: "c1" });
    await produce(topic, ["plain"]);
    await a.send("aborted a3");
    await a.abort();
    await b.send("aborted b2");
    await c.send("c2");
    await b.abort();
    await c.commit();
    await untilEnd(topic, 11);
    const oracle = (await kcat(["-C", "-t", topic, "-e", "-X", "fetch.wait.max.ms=10", "-f", "%o %s\n"])).trim().split(
      "\n",
    ).map((line) => line.split(" "));
    assert.deepEqual(oracle.map(([, value]) => value), ["c1", "plain", "c2"]);
    for (let position = -1; position < 10; position++) {
      await using reader = await openReader(topicUrl(topic), {
        positions: at(topic, position),
        maxOffsetsPerTrigger: 1,
      });
      assert.deepEqual(
        values(await reader.drain()),
        oracle.filter(([offset]) => offset > position).map(([, value]) => value),
      );
      assert.deepEqual(reader.positions, at(topic, 10), "the position passes the last markers");
    }
  },
);

testWith(
  ["kafka"],
  "an open transaction holds back what follows it, and a producer's commit outlives its abort",
  async () => {
    const topic = await createTopic();
    await produce(topic, ["before"]);
    const transactionalId = topicName();
    const aborted = await beginTransaction(topic, { transactionalId });
    await aborted.send("aborted");
    await produce(topic, ["behind"]);
    const positions = new Map();
    assert.deepEqual(values(await readAll(topicUrl(topic), { positions })), ["before"]);
    await aborted.abort();
    const committed = await beginTransaction(topic, { transactionalId });
    await committed.send("committed");
    await committed.commit();
    await untilEnd(topic, 6);
    assert.deepEqual(values(await readAll(topicUrl(topic), { positions })), ["behind", "committed"]);
  },
);

testWith(["kafka"], "a bounded source ends on a log whose tail was compacted away", async () => {
  const config = { "cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0 };
  const topic = await createTopic({ config });
  await produce(topic, [{ key: "a", value: "a1", timestampMs: 1 }, { key: "kept", value: "kept", timestampMs: 1 }]);
  await produce(topic, [{ key: "b", value: "b1", timestampMs: 2 }]);
  await using early = await openReader(topicUrl(topic));
  await produce(topic, [{ key: "a", value: "a2", timestampMs: 3 }, { key: "b", value: "b2", timestampMs: 3 }]);
  await produce(topic, [{ key: "roll", value: "roll", timestampMs: 1000 }]);
  await until("the log is compacted", async () => values(await readAll(topicUrl(topic))).join() === "kept,a2,b2,roll");
  assert.deepEqual(values(await early.drain()), ["kept"]);
  assert.deepEqual([early.positions, early.warnings], [at(topic, 2), []]);
});

testWith(["kafka"], "offsets removed by retention stop the source, or are skipped and noted", async () => {
  const topic = await createTopic();
  await produce(topic, ["0", "1", "2", "3", "4"]);
  await deleteRecords(topic, { before: 3 });
  const url = topicUrl(topic);
  const gap = `topic ${topic} partition 0: offsets 1 to 2 were removed before they were read`;
  await assert.rejects(
    readAll(url, { positions: at(topic, 0) }),
    failure("data-loss", RegExp(`${gap}.*--on-data-loss skip`)),
  );
  const startingOffsets = { [topic]: { 0: 1 } };
  await assert.rejects(readAll(url, { startingOffsets }), failure("data-loss", /offsets 1 to 2 are gone/));
  for (const options of [{ positions: at(topic, 0) }, { startingOffsets }]) {
    await using reader = await openReader(url, { ...options, onDataLoss: "skip" });
    const batches = await reader.drain();
    assert.deepEqual(values(batches), ["3", "4"]);
    assert.deepEqual(batches.flatMap((batch) => batch.notes ?? []), [`${gap}; going on from offset 3`]);
    assert.deepEqual(reader.warnings, [`${gap}; going on from offset 3`]);
  }
  assert.deepEqual(values(await readAll(url)), ["3", "4"], "earliest is wherever the log starts now");
  assert.deepEqual(values(await readAll(url, { positions: at(topic, 2), startingOffsets })), ["3", "4"]);
});

testWith(["kafka"], "what is already fetched is served without asking the broker again", async () => {
  const topic = await createTopic();
  await produce(topic, ["0", "1", "2"]);
  await using reader = await openReader(topicUrl(topic), { positions: at(topic, -1), maxOffsetsPerTrigger: 1 });
  await reader.next();
  await deleteRecords(topic, { before: 3 });
  assert.deepEqual(values(await reader.drain()), ["1", "2"]);
});

testWith(["kafka"], "a topic that was re-created shorter or with fewer partitions is noticed", async () => {
  const topic = await createTopic({ partitions: 2 });
  await produce(topic, [0, 0, 0, 1].map((partition) => ({ partition, value: "old" })));
  await using running = await openReader(topicUrl(topic), { bounded: false });
  await running.drain();
  await deleteTopic(topic);
  await createTopic({ name: topic });
  await produce(topic, ["new"]);
  const both =
    /partition 1: offsets 0 to 0 were read but the partition is gone.*partition 0: offsets 1 to 2 .*re-created/;
  await assert.rejects(running.next(), failure("data-loss", both));
  await assert.rejects(readAll(topicUrl(topic), { positions: running.positions }), failure("data-loss", both));
  assert.deepEqual(values(await readAll(topicUrl(topic), { positions: running.positions, onDataLoss: "skip" })), [
    "new",
  ]);
  assert.deepEqual(running.positions, at(topic, 0, -1));
});

testWith(["kafka"], "a missing topic is named, and is not created", async () => {
  const [there, missing] = [await createTopic(), topicName()];
  await assert.rejects(
    openReader(topicUrl(there, missing)),
    failure("not-found", RegExp(`topic ${missing} does not exist`)),
  );
  assert.ok(!(await withAdmin((admin) => admin.listTopics())).includes(missing));
});

testWith(["kafka"], "one dead broker in the list does no harm", async () => {
  const topic = await createTopic();
  await produce(topic, ["a"]);
  assert.deepEqual(values(await readAll(topicUrl(topic).replace("//", `//127.0.0.1:${freePort()},`))), ["a"]);
});

Deno.test("a port with no Kafka behind it gives one line", async () => {
  const refuses = (port, pattern) =>
    assert.rejects(
      openReader(`kafka://127.0.0.1:${port}/t`),
      failure("unavailable", RegExp(`127.0.0.1:${port}: ${pattern}`)),
    );
  const served = async (answer, pattern) => {
    const server = net.createServer((socket) => socket.on("error", () => {}).once("data", () => answer(socket)));
    await once(server.listen(0, "127.0.0.1"), "listening");
    await refuses(server.address().port, pattern).finally(() => server.close());
  };
  await Promise.all([
    refuses(freePort(), "nothing listens there"),
    served(() => {}, "no Kafka broker answered"),
    served((socket) => socket.end("HTTP/1.1 400 Bad Request\r\n\r\n"), "it closed the connection"),
    served((socket) => socket.write(new Uint8Array(8)), "the answer is not in Kafka's protocol"),
  ]);
});

testWith(["kafka"], "a process that used Kafka prints nothing and ends by itself", async () => {
  const topic = await createTopic();
  const module = (name) => JSON.stringify(import.meta.resolve(`../../src/${name}.ts`));
  const script = `
    const producer = await (await import(${module("kafka/producer/producer")})).openKafkaProducer(Deno.args[0]);
    await producer.send([{ key: null, value: new Uint8Array(1) }]);
    const source = await (await import(${
    module("sources/kafka/source")
  })).openKafkaSource(Deno.args[0], { bounded: false });
    console.log((await source.read((await source.read(new Map())).positions)).messages.length);
    await Promise.all([source.close(), producer.close()]);`;
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["eval", script, topicUrl(topic)],
    env: { NO_COLOR: "1" },
    signal: AbortSignal.timeout(30_000),
  }).output();
  assert.deepEqual([success, ...[stdout, stderr].map((bytes) => new TextDecoder().decode(bytes))], [true, "1\n", ""]);
});

testWith(
  ["java"],
  "source, group member and producer outlast a broker's restart, say so, and obey a signal meanwhile",
  async () => {
    const broker = await startBroker();
    try {
      const url = `kafka://${broker.address}/t`;
      const producer = await openKafkaProducer(url, { createPartitions: 1 });
      const send = (value) => producer.send([{ key: null, value: new TextEncoder().encode(value) }]);
      await send("before");
      await using reader = await openReader(url, { bounded: false });
      await using bounded = await openReader(url, { positions: at("t", -1) });
      await using member = await openReader(url, { bounded: false, group: "g" });
      for (const each of [reader, member]) assert.deepEqual(values(await each.drain()), ["before"]);

      await broker.stop();
      const stop = new AbortController();
      const stopped = reader.next(stop.signal);
      await until("the outage is reported", () => reader.warnings.length > 0);
      assert.match(reader.warnings[0], /^Kafka broker 127.0.0.1:\d+: .*trying again/);
      stop.abort();
      assert.equal(await stopped, null);

      const [first, backlog] = await Promise.all([reader.next(), bounded.drain(), send("during"), broker.start()]);
      // A read may come just before the message does.
      for (const [each, batches] of [[reader, first ? [first] : []], [member, []]]) {
        await until("the message is read", async () => batches.push(...await each.drain()));
        assert.deepEqual(values(batches), ["during"]);
      }
      await until("the group has the offset", async () => (await offsetsOf("g", "t", broker))[0] === 2);
      assert.deepEqual(values(backlog), ["before"]);
      assert.equal(reader.warnings.at(-1), "Kafka answers again");
      await producer.close();
    } finally {
      await broker.close();
    }
  },
);
