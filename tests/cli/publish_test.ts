import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { createTable } from "../../mod.ts";
import { silt, startSilt } from "../support/cli.ts";
import { createTopic, topicName, topicUrl, withAdmin } from "../support/kafka.ts";
import { readAll, text } from "../support/kafka_reader.ts";
import { testWith } from "../support/needs.ts";
import { tempDir } from "../support/tables.ts";

const citation = (pmid) => `<PubmedArticle><MedlineCitation><PMID>${pmid}</PMID></MedlineCitation></PubmedArticle>`;
const messagesOf = async (topic) =>
  (await readAll(topicUrl(topic))).flatMap((batch) => batch.messages).map(({ key, value }) => [text(key), text(value)]);

testWith(["kafka"], "publish splits PubMed files by PMID, and a truncated one sends nothing", async () => {
  using dir = tempDir();
  Deno.writeTextFileSync(dir.path("1.xml"), `<Set>\n${citation(1).repeat(30_000)}\n<PubmedArt`);
  const good = `\ufeff<Set>${citation(7)}<DeleteCitation><PMID>8</PMID><PMID>9</PMID></DeleteCitation></Set>`;
  Deno.writeFileSync(dir.path("2.data"), gzipSync(good));
  const topic = topicName(), args = ["publish", dir.path(), "--to", topicUrl(topic), "--json"];

  const missing = await silt(args);
  assert.deepEqual([missing.code, /^error: .*--create-topic.*\n$/.test(missing.stderr)], [1, true]);
  assert.ok(!(await withAdmin((admin) => admin.listTopics())).includes(topic));

  const { code, stdout, stderr } = await silt([...args, "--create-topic", "--partitions", "3"]);
  const { messages, files, failedFiles } = JSON.parse(stdout);
  assert.deepEqual([code, messages, files, failedFiles], [3, 3, 1, 1]);
  assert.match(stderr, /cannot publish .*1\.xml: .*line 3/);
  assert.deepEqual((await messagesOf(topic)).sort(), [
    ["7", citation(7)],
    ["8", "<DeleteCitation><PMID>8</PMID></DeleteCitation>"],
    ["9", "<DeleteCitation><PMID>9</PMID></DeleteCitation>"],
  ]);
  assert.equal((await withAdmin((admin) => admin.fetchTopicOffsets(topic))).length, 3);
});

testWith(["kafka"], "publish --watch sends keyed records as files arrive, and status shows the lag", async () => {
  using dir = tempDir();
  const cwd = dir.path(), topic = await createTopic(), url = topicUrl(topic);
  Deno.mkdirSync(dir.path("in"));
  Deno.writeTextFileSync(dir.path("in/a.jsonl"), '{"id":9007199254740993}\n{"id":2}\n');
  Deno.writeTextFileSync(dir.path("in/b.jsonl"), '{"id":5}\n{"other":6}\n');
  await using watch = startSilt(["publish", "in", "--to", url, "--key", "id", "--watch"], { cwd });
  await watch.waitFor(/b\.jsonl: record 2 has no value for --key id/);
  assert.equal((await silt(["ingest", "--from", url, "--table", "t"], { cwd })).code, 0);

  Deno.writeTextFileSync(dir.path("in/c.csv"), "id,name\n3,Ann\n");
  await watch.waitFor(/Sent 1 message from in\/c\.csv/);
  watch.kill("SIGINT");
  const { code, stdout } = await watch.done;
  assert.deepEqual([code, /3 messages from 2 files/.test(stdout)], [0, true]);
  assert.deepEqual((await messagesOf(topic)).map(([key]) => key), ["9007199254740993", "2", "3"]);
  const { lag } = JSON.parse((await silt(["status", "t", "--from", url, "--json"], { cwd })).stdout);
  assert.deepEqual(lag, [{ topic, partition: 0, position: 1, end: 2, lag: 1 }]);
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
