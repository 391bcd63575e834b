import assert from "node:assert/strict";
import { assign } from "../../src/kafka/group/assignor.ts";
import { createClient } from "../../src/kafka/client/kafkajs.ts";
import { addPartitions, brokers, createTopic, produce, topicName, topicUrl, until } from "../support/kafka.ts";
import { offsetsOf, sharesOf, sideBySide } from "../support/kafka_group.ts";
import { failure, openReader, readAll, values } from "../support/kafka_reader.ts";
import { testWith } from "../support/needs.ts";

/** The least that a broker usually allows. */
const SESSION_MS = 6000;
const kafka = { "session.timeout.ms": String(SESSION_MS) };
const names = (topic, count) => Array.from({ length: count }, (_, partition) => `kafka:${topic}:${partition}`);
const oneEach = (count, prefix = "p") =>
  Array.from({ length: count }, (_, partition) => ({ partition, value: prefix + partition }));
const untilMembers = (group, count) =>
  until(`${group} has ${count} members`, async () => (await sharesOf(group))?.length === count);

/** A topic whose start is committed, and a way to open members that share one table's positions. */
async function setUp(partitions) {
  const topic = await createTopic({ partitions }), group = topicName();
  const positions = new Map(names(topic, partitions).map((name) => [name, -1]));
  const open = (options = {}) => openReader(topicUrl(topic), { group, kafka, positions, bounded: false, ...options });
  return { topic, group, positions, open };
}

Deno.test("shares are even, cover every partition once, and move as little as they can", () => {
  let shares = new Map();
  const rebalance = (memberIds, count) => {
    const before = shares, known = names("t", count);
    shares = assign(memberIds.map((memberId) => ({ memberId, known, owned: before.get(memberId) ?? [] })));
    assert.deepEqual([...shares.values()].flat().sort(), known.toSorted());
    const moved = [...before].flatMap(([id, owned]) =>
      owned.filter((name) => shares.get(id)?.includes(name) === false)
    );
    return [[...shares.values()].map(({ length }) => length).sort().join(), moved.length];
  };
  assert.deepEqual(rebalance(["a", "b"], 7), ["3,4", 0]);
  assert.deepEqual(rebalance(["a", "b", "c"], 7), ["2,2,3", 2]);
  assert.deepEqual(rebalance(["b", "c"], 9), ["4,5", 0]);
  assert.deepEqual(rebalance(["x", "y", "z"], 2), ["0,1,1", 0]);
});

Deno.test("a partition goes to one member that reads its topic, also when two claim it or only one knows it", () => {
  const shares = assign([
    { memberId: "a", known: names("t", 1), owned: names("t", 1) },
    { memberId: "b", known: [...names("t", 2), ...names("u", 3)], owned: names("t", 1) },
  ]);
  assert.deepEqual(Object.fromEntries(shares), { a: names("t", 2), b: names("u", 3) });
});

testWith(["kafka"], "a member of a group", (t) =>
  sideBySide(t, {
    async "reads only its share, is given new partitions, and leaves when it is closed"() {
      const { topic, group, open } = await setUp(4);
      const slow = { kafka: { "session.timeout.ms": "600000" } };
      await using a = await open(slow), b = await open(slow);
      const seen = [[], []];
      const poll = async (members) => {
        for (const [at, member] of members.entries()) seen[at].push(...values(await member.drain()));
      };
      await until("each has two partitions", async () => {
        await poll([a, b]);
        return [a, b].every(({ source }) => source.knownEnds().size === 2);
      });
      await produce(topic, oneEach(4));
      await until("four are read", () => poll([a, b]).then(() => seen.flat().length === 4));
      const shares = (await sharesOf(group)).map((share) => share.map((partition) => `p${partition}`).sort());
      assert.deepEqual(seen.map((each) => each.toSorted()).sort(), shares.sort());

      await b.source.close();
      await addPartitions(topic, 6);
      await produce(topic, oneEach(6, "q"));
      await until("the one left reads six more", () => poll([a]).then(() => seen[0].length === 8));
      await a.source.close();
      assert.deepEqual(await sharesOf(group), []);
      assert.deepEqual(await offsetsOf(group, topic), [2, 2, 2, 2, 1, 1]);
      assert.deepEqual([...a.warnings, ...b.warnings], []);
    },

    async "mirrors positions that another writer left, and follows a replay back"() {
      const { topic, group, positions, open } = await setUp(1);
      await produce(topic, ["a", "b", "c"]);
      await using member = await open({ maxOffsetsPerTrigger: 1 });
      positions.set(`kafka:${topic}:0`, 2);
      assert.equal(await member.next(), null);
      await until("the offset is 3", async () => (await offsetsOf(group, topic))[0] === 3);
      positions.set(`kafka:${topic}:0`, -1);
      await member.next();
      await until("the offset is 1", async () => (await offsetsOf(group, topic))[0] === 1);
    },

    async "that is bounded waits for the partitions of another, and takes them when that one leaves"() {
      const { topic, group, positions, open } = await setUp(2);
      const slow = { kafka: { "session.timeout.ms": "600000" } };
      await using early = await open(slow);
      await early.next();
      await produce(topic, oneEach(2));
      await using late = await open({ ...slow, bounded: true });
      const first = await late.next();
      assert.equal(first.messages.length, 1);
      assert.equal(await late.source.read(positions), null);
      assert.equal(late.source.waiting, true);
      await early.source.close();
      assert.deepEqual(values([first, ...await late.drain()]).sort(), ["p0", "p1"]);
      await late.source.close();
      assert.deepEqual(await offsetsOf(group, topic), [1, 1]);
      assert.deepEqual(late.warnings, []);
    },

    async "that is bounded does not wait for ever for one that is alive and does nothing"() {
      const { topic, open } = await setUp(2);
      await using idle = await open();
      await idle.next();
      await produce(topic, oneEach(2));
      await using bounded = await open({ bounded: true });
      assert.deepEqual(values(await bounded.drain()).sort(), ["p0", "p1"]);
      assert.match(bounded.warnings.join(), /partition \d did not move for \d+ s; this member takes over/);
    },

    async "is told when the group is another program's, or the session timeout is not allowed"() {
      const { topic, group } = await setUp(1);
      const other = createClient(brokers.split(",")).consumer({ groupId: group, maxWaitTimeInMs: 100 });
      await other.connect();
      try {
        await other.subscribe({ topic });
        await other.run({ eachMessage: () => Promise.resolve() });
        await untilMembers(group, 1);
        await assert.rejects(readAll(topicUrl(topic), { group }), failure("usage", /consumers other than silt/));
      } finally {
        await other.disconnect();
      }
      await assert.rejects(
        readAll(topicUrl(topic), { group: topicName(), kafka: { "session.timeout.ms": "50" } }),
        failure("usage", /does not allow session.timeout.ms=50/),
      );
    },
  }));

testWith(["kafka"], "a member keeps its place while the main thread is held up for longer than a session", async () => {
  const { topic, group, open } = await setUp(1);
  await using member = await open();
  await member.next();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SESSION_MS + 1500);
  await produce(topic, ["after"]);
  assert.deepEqual(await sharesOf(group), [[0]]);
  await until("it reads on", async () => values(await member.drain()).includes("after"));
  assert.deepEqual(member.warnings, []);
});
