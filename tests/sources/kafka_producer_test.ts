import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { createTopic, kcat, topicName, topicUrl, withAdmin } from "../support/kafka.ts";
import { failure, readAll, text } from "../support/kafka_reader.ts";
import { testWith } from "../support/needs.ts";

const bytes = (string) => new TextEncoder().encode(string);
const stored = async (topic) => (await readAll(topicUrl(topic))).flatMap((batch) => batch.messages);

async function open(topic, options?) {
  const producer = await openKafkaProducer(topicUrl(topic), options);
  return { ...producer, [Symbol.asyncDispose]: producer.close };
}

testWith(
  ["kafka", "kcat"],
  "keys go where other clients put them, in order, also from calls that overlap",
  async () => {
    const [ours, theirs] = await Promise.all([createTopic({ partitions: 5 }), createTopic({ partitions: 5 })]);
    const pairs = Array.from({ length: 600 }, (_, i) => [`${"é".repeat(i % 4)}${i % 100 * 37}`, `${i}`]);
    await using producer = await open(ours);
    const messages = pairs.map(([key, value]) => ({ key: bytes(key), value: bytes(value) }));
    await Promise.all([producer.send(messages.slice(0, 550)), producer.send([]), producer.send(messages.slice(550))]);
    await kcat(
      ["-P", "-t", theirs, "-K", "=", "-X", "partitioner=murmur2"],
      pairs.map((pair) => pair.join("=")).join("\n"),
    );
    const dump = async (topic) =>
      (await kcat(["-C", "-t", topic, "-e", "-X", "fetch.wait.max.ms=10", "-f", "%p %o %k %s\n"])).trim().split("\n")
        .sort();
    const lines = await dump(ours);
    assert.equal(lines.length, 600);
    assert.deepEqual(lines, await dump(theirs));
  },
);

testWith(["kafka"], "null and empty keys and values stay apart", async () => {
  const topic = await createTopic();
  await using producer = await open(topic);
  const messages = [{ key: null, value: bytes("") }, { key: bytes(""), value: null }];
  await producer.send(messages);
  assert.deepEqual((await stored(topic)).map(({ key, value }) => ({ key, value })), messages);
});

testWith(["kafka"], "messages are fitted to the topic's size limit, and one that cannot fit is named", async () => {
  for (const limit of [1_048_588, 100_000]) {
    const topic = await createTopic({ config: { "max.message.bytes": limit } });
    await using producer = await open(topic);
    const messages = Array.from({ length: 100 }, (_, i) => ({ key: bytes(`${i}`), value: randomBytes(30_000) }));
    messages.push({ key: bytes("small once compressed"), value: new Uint8Array(5e6) });
    await producer.send(messages);
    assert.deepEqual((await stored(topic)).map(({ key }) => text(key)), messages.map(({ key }) => text(key)));
    await assert.rejects(
      producer.send([{ key: bytes("k\n"), value: randomBytes(limit) }]),
      failure("input", RegExp(`${limit + 2} bytes with key "k\\\\n": it is too large; raise .*max.message.bytes`)),
    );
    await assert.rejects(
      producer.send([{ key: null, value: new Uint8Array(1e8 + 1) }]),
      failure("input", /over the limit/),
    );
    await producer.send(messages.slice(0, 1));
  }
});

testWith(["kafka"], "a missing topic is created only on request, and an existing one is left as it is", async () => {
  const topic = topicName();
  await assert.rejects(open(topic), failure("not-found", /does not exist/));
  assert.ok(!(await withAdmin((admin) => admin.listTopics())).includes(topic));
  await assert.rejects(open(`${topic},other`), failure("usage", /one topic/));
  await assert.rejects(open(topic, { createPartitions: 0 }), failure("usage", /partitions/));
  for (const createPartitions of [3, 5]) {
    for (const producer of await Promise.all([1, 2].map(() => open(topic, { createPartitions })))) {
      await producer.send([{ key: null, value: bytes("x") }]);
      await producer.close();
    }
  }
  assert.equal((await withAdmin((admin) => admin.fetchTopicOffsets(topic))).length, 3);
  assert.equal((await stored(topic)).length, 4);
});
