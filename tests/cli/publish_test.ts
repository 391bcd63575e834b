import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { createTable } from "../../mod.ts";
import { silt, startSilt } from "../support/cli.ts";
import { createTopic, produce, topicName, topicUrl, until, withAdmin } from "../support/kafka.ts";
import { readAll, text } from "../support/kafka_reader.ts";
import { land } from "../support/landing.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/tables.ts";

const citation = (pmid) => `<PubmedArticle><MedlineCitation><PMID>${pmid}</PMID></MedlineCitation></PubmedArticle>`;
const messagesOf = async (topic) =>
  (await readAll(topicUrl(topic))).flatMap((batch) => batch.messages).map(({ key, value }) => [text(key), text(value)]);

testWith(["kafka"], "publish splits PubMed files by PMID, and a truncated one sends nothing", async () => {
  using dir = tempDir();
  Deno.writeTextFileSync(dir.path("1.xml"), `<Set>\n${citation(1).repeat(30_000)}\n<PubmedArt`);
  const good = `\ufeff<Set><PubmedArticle/>${
    citation(7)
  }<DeleteCitation><PMID>8</PMID><PMID>9</PMID></DeleteCitation></Set>`;
  Deno.writeFileSync(dir.path("2.data"), gzipSync(good));
  const topic = topicName(), args = ["publish", dir.path(), "--to", topicUrl(topic), "--json"];

  const missing = await silt([...args, "--kafka-option", "client.id=hunter2"]);
  assert.equal(missing.code, 1);
  assert.match(
    missing.stderr,
    /^error: .*, run: .*mod\.ts'? publish .* --kafka-option client\.id=\.\.\. --create-topic\n$/,
  );
  assert.ok(!(await withAdmin((admin) => admin.listTopics())).includes(topic));

  const { code, stdout, stderr } = await silt([...args, "--create-topic", "--partitions", "3"]);
  const { messages, files, failedFiles, badRecords } = JSON.parse(stdout);
  assert.deepEqual([code, messages, files, failedFiles, badRecords], [3, 3, 1, 1, 1]);
  assert.match(stderr, /left out of .*2\.data: line 1.*has no PMID/);
  assert.match(stderr, /cannot publish .*1\.xml: .*line 3/);
  assert.deepEqual((await messagesOf(topic)).sort(), [
    ["7", citation(7)],
    ["8", "<DeleteCitation><PMID>8</PMID></DeleteCitation>"],
    ["9", "<DeleteCitation><PMID>9</PMID></DeleteCitation>"],
  ]);
  assert.equal((await withAdmin((admin) => admin.fetchTopicOffsets(topic))).length, 3);
});

testWith(["kafka"], "publish sends the good records of a file, and reports the others with their place", async () => {
  using dir = tempDir();
  Deno.writeTextFileSync(dir.path("a.jsonl"), `{"id":1}\n{"id":\n${'{"other":0}\n'.repeat(11)}{"id":2}\n`);
  Deno.writeTextFileSync(dir.path("b.csv"), "id,name\n3,Ann\n,Bo\n4,Cy\n");
  const topic = await createTopic();
  const { code, stdout, stderr } = await silt(["publish", dir.path(), "--to", topicUrl(topic), "--key", "id"]);
  assert.deepEqual([code, /^Sent 4 messages.*Left out 13 bad records/s.test(stdout)], [3, true]);
  assert.match(stderr, /a\.jsonl: line 2: .*a\.jsonl: record 3 has.*a\.jsonl: 2 more bad.*b\.csv: record 2 has/s);
  assert.deepEqual((await messagesOf(topic)).map(([key]) => key), ["1", "2", "3", "4"]);
});

testWith(["kafka"], "publish --watch sends keyed records as files arrive, and status shows the lag", async () => {
  using dir = tempDir();
  const cwd = dir.path(), topic = await createTopic(), url = topicUrl(topic);
  Deno.mkdirSync(dir.path("in"));
  Deno.writeTextFileSync(dir.path("in/a.jsonl"), '{"id":9007199254740993}\n{"id":2}\n');
  Deno.writeTextFileSync(dir.path("in/b.jsonl"), '{"id":5}\n{"other":6}\n');
  await using watch = startSilt(["publish", "in", "--to", url, "--key", "id", "--watch"], { cwd });
  await watch.waitFor(/Sent 1 message from in\/b\.jsonl/);
  assert.equal((await silt(["ingest", "--from", url, "--table", "t"], { cwd })).code, 0);

  Deno.writeTextFileSync(dir.path("in/c.csv"), "id,name\n3,Ann\n");
  await watch.waitFor(/Sent 1 message from in\/c\.csv/);
  watch.kill("SIGINT");
  const { code, stdout } = await watch.done;
  assert.deepEqual([code, /4 messages from 3 files/.test(stdout)], [0, true]);
  assert.deepEqual((await messagesOf(topic)).map(([key]) => key), ["9007199254740993", "2", "5", "3"]);
  const { lag } = JSON.parse((await silt(["status", "t", "--from", url, "--json"], { cwd })).stdout);
  assert.deepEqual(lag, [{ topic, partition: 0, position: 2, end: 3, lag: 1 }]);
});

testWith(["kafka"], "the metrics give each partition's lag", async () => {
  using dir = tempDir();
  const topic = await createTopic({ partitions: 2 });
  await produce(topic, ['{"id":1}', '{"id":2}', '{"id":3}'].map((value) => ({ value, partition: 1 })));
  Deno.writeTextFileSync(dir.path("stuck.ts"), "export default { forEachBatch: () => new Promise(() => {}) };");
  const flags = "--table t --pipeline ./stuck.ts --max-offsets-per-trigger 2 --trigger 1h --metrics-port 0";
  await using stream = startSilt(["ingest", "--from", topicUrl(topic), ...flags.split(" ")], { cwd: dir.path() });
  const [address] = await stream.waitFor(/http:\S+\/metrics/);
  let lines;
  await until(
    "a lag is served",
    async () => lines = (await (await fetch(address)).text()).match(/^silt_kafka_lag.*/gm),
  );
  const labels = `silt_kafka_lag{table="${dir.path("t")}",topic="${topic}",partition=`;
  assert.deepEqual(lines.sort(), [`${labels}"0"} 0`, `${labels}"1"} 1`]);
});

Deno.test("ingest, publish and status all read Kafka settings, and never print a value", async () => {
  using dir = tempDir();
  await createTable(dir.path("t"), { schema: { id: "long" } });
  const url = "kafka://127.0.0.1:1/topic";
  for (
    const [line, message] of [
      [`ingest --from ${url} --table u --kafka-config none.properties`, /none\.properties/],
      [`publish t --to ${url} --kafka-option sasl.pasword=hunter2`, /sasl\.pasword/],
      [`status t --from ${url} --kafka-option sasl.pasword=hunter2`, /sasl\.pasword/],
    ]
  ) {
    const { stderr } = await silt(line.split(" "), { cwd: dir.path() });
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /hunter2/);
  }
});

testWith(["kafka"], "a file that publish leaves behind counts as one that could not be sent", async () => {
  using dir = tempDir();
  land(dir.path("in", "a.jsonl"), [{ id: 1 }]);
  await new Deno.Command("sh", { args: ["-c", "echo '{}' > \"$(printf 'm\\344rz.jsonl')\""], cwd: dir.path("in") })
    .output();
  const { code, stdout } = await silt(["publish", dir.path("in"), "--to", topicUrl(topicName()), "--create-topic"]);
  assert.equal(code, 3);
  assert.match(stdout, /Sent 1 message[^]*1 file could not be sent/);
});
