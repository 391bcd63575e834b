// Elections, crashes and stale brokers in a real cluster. The steps share it, and each leaves all three brokers running.
import assert from "node:assert/strict";
import { sleep } from "../../src/async.ts";
import { ingest } from "../../src/ingest/ingest.ts";
import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { deltalake } from "../support/delta_reader.ts";
import { kcat, until } from "../support/kafka.ts";
import { startCluster } from "../support/kafka_cluster.ts";
import { failure, openReader, readAll, values, withMetadata } from "../support/kafka_reader.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/tables.ts";

const UNCLEAN = { "min.insync.replicas": 1, "unclean.leader.election.enable": true };
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const lines = (ids) => ids.map((id) => JSON.stringify({ id }));

const READ_IDS = `
rows = arrow_rows(QueryBuilder().register("t", DeltaTable(input)).execute("select id from t order by id").read_all())
result = [int(row["id"]) for row in rows]`;

testWith(["java", "kcat", "python"], "three brokers", async (t) => {
  await using cluster = await startCluster();
  using folder = tempDir();
  const { nodes, addresses } = cluster;
  const url = (topic, ...via) => `kafka://${addresses(...via)}/${topic}`;
  const send = (topic, ids, via) => kcat(["-b", addresses(via), "-P", "-t", topic, "-p", "0"], lines(ids).join("\n"));
  const idsIn = (table) => deltalake(READ_IDS, folder.path(table));
  const run = async (topic, table, options = {}) => {
    const warnings = [];
    const onWarning = (line) => warnings.push(line);
    await ingest({ from: url(topic, 3), table: folder.path(table), onWarning, ...options });
    return warnings.join("\n");
  };

  await t.step("a stale leader neither proves a loss nor hides new messages", async () => {
    const topic = await cluster.createTopic([3, 1, 2]);
    await send(topic, range(0, 10), 3);
    await using stream = await openReader(url(topic, 3), { bounded: false, positions: withMetadata() });
    assert.deepEqual(values(await stream.drain()), lines(range(0, 10)));
    cluster.cutOff(3);
    try {
      await cluster.untilLeader(topic, 1);
      await cluster.untilLeader(topic, 3);
      await send(topic, range(10, 15), 1);
      const batches = [];
      await until("the stream has left the stale broker", async () => batches.push(...await stream.drain()));
      assert.deepEqual(values(batches), lines(range(10, 15)));

      // The position is past the stale leader's end. The second has no epoch, like one of an older table.
      for (const positions of [stream.positions, new Map(stream.positions)]) {
        await using reader = await openReader(url(topic, 3), { positions, onDataLoss: "skip" });
        assert.deepEqual([await reader.drain(), reader.warnings], [[], []]);
      }
    } finally {
      cluster.reconnect(3);
    }
    await cluster.untilInSync(topic, 3);
  });

  await t.step("after an unclean election the cut is named, and reading resumes where the logs diverge", async () => {
    const [grown, short, twice, whole] = await Promise.all(range(0, 4).map(() => cluster.createTopic([1, 2], UNCLEAN)));
    for (const topic of [grown, short, twice, whole]) await send(topic, range(0, 100), 1);
    await nodes[2].stop();
    for (const topic of [grown, short, twice]) await send(topic, range(100, 150), 1);
    for (const [table, topic] of Object.entries({ grown, short, whole, replayed: grown })) await run(topic, table);
    await using stream = await openReader(url(grown, 3), { bounded: false, positions: withMetadata() });
    await stream.drain();
    await nodes[1].stop();
    await nodes[2].start();
    for (const [topic, count] of [[grown, 80], [short, 20], [twice, 10], [whole, 5]]) {
      await cluster.untilLeader(topic, 2);
      await send(topic, range(1000, 1000 + count), 2);
    }

    const cut = /partition 0: offsets 100 to 149 were read and then cut off the log/;
    await assert.rejects(until("the stream stops", async () => void await stream.next()), failure("data-loss", cut));
    for (const [table, topic, count] of [["grown", grown, 80], ["short", short, 20]]) {
      await assert.rejects(run(topic, table), failure("data-loss", cut));
      assert.match(await run(topic, table, { onDataLoss: "skip" }), /offsets 100 to 149 .* going on from offset 100/);
      assert.equal(await run(topic, table), "");
      assert.deepEqual(await idsIn(table), [...range(0, 150), ...range(1000, 1000 + count)]);
    }
    assert.equal(await run(whole, "whole"), "", "an election that cuts nothing that was read is no loss");
    assert.deepEqual(await idsIn("whole"), [...range(0, 100), ...range(1000, 1005)]);
    await assert.rejects(run(grown, "replayed", { replayFrom: "earliest" }), failure("data-loss", cut));

    // Broker 1 comes back with its own offsets 100 to 149, and has never heard of the epoch in which 100 to 109 were read.
    await run(twice, "twice");
    await nodes[2].stop();
    await nodes[1].start();
    await cluster.untilLeader(twice, 1);
    assert.match(await run(twice, "twice", { onDataLoss: "skip" }), /offsets 100 to 109 .* going on from offset 100/);
    assert.deepEqual(await idsIn("twice"), [...range(0, 150), ...range(1000, 1010)]);
    await nodes[2].start();
  });

  await t.step(
    "when a leader crashes, a start waits, an orphan is named and a retry writes nothing twice",
    async () => {
      const [topic, orphan] = await Promise.all([cluster.createTopic([1, 2, 3]), cluster.createTopic([1])]);
      await send(orphan, [7], 1);
      const producer = await openKafkaProducer(url(topic, 2));
      const publish = (id) => producer.send([{ key: null, value: new TextEncoder().encode(lines([id])[0]) }]);
      await publish(0);
      // The message reaches broker 2, but its acknowledgement waits for broker 3, and dies with the leader.
      nodes[3].kill("SIGSTOP");
      const published = publish(1);
      await sleep(1000);
      nodes[1].kill("SIGKILL");
      nodes[3].kill("SIGCONT");

      await using reader = await openReader(url(topic, 1, 2, 3), { positions: withMetadata() });
      await using waiting = await openReader(url(orphan, 1, 2, 3), { bounded: false });
      const orphaned = waiting.drain();
      assert.equal(values(await reader.drain())[0], lines([0])[0]);
      await published;
      await publish(2);
      await producer.close();
      assert.deepEqual(values(await readAll(url(topic, 2))), lines([0, 1, 2]));

      const named = `there is no leader for topic ${orphan} partition 0`;
      await until("the partition is named", () => waiting.warnings.some((line) => line.startsWith(named)));
      await nodes[1].start();
      assert.deepEqual(values(await orphaned), lines([7]));
    },
  );

  await t.step("a frozen broker is found out by a second connection, not by the time limit of a request", async () => {
    const topic = await cluster.createTopic([2]);
    await send(topic, [0], 2);
    await using stream = await openReader(url(topic, 1), { bounded: false });
    await stream.next();
    nodes[2].kill("SIGSTOP");
    const read = stream.drain();
    await until("the broker is named", () => stream.warnings.length > 0).finally(() => nodes[2].kill("SIGCONT"));
    assert.match(stream.warnings[0], RegExp(`${addresses(2)}: it has stopped answering.*topic ${topic} partition 0`));
    assert.deepEqual(values(await read), lines([0]));
  });
});
