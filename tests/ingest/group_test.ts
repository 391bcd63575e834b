import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { sleep } from "../../src/async.ts";
import { ingest } from "../../src/ingest/ingest.ts";
import { startSilt } from "../support/cli.ts";
import { deltalake } from "../support/delta_reader.ts";
import { createTopic, produce, topicName, topicUrl, until } from "../support/kafka.ts";
import { offsetsOf, sharesOf, sideBySide } from "../support/kafka_group.ts";
import { testWith } from "../support/needs.ts";
import { startS3 } from "../support/s3.ts";
import { assertSameRows, tempDir } from "../support/tables.ts";

const PARTITIONS = 6;
const KEYS = 60;
const MOD = new URL("../../mod.ts", import.meta.url).href;

/** A member that finds its file stops itself at the worst moment: when it has read a batch and not yet committed it. */
const pipeline = (merging) => `
import { remove } from ${JSON.stringify(MOD)};
export default {
  schema: { id: "long", n: "long" },
  key: ${merging ? '["id"]' : "undefined"},
  transform(record) {
    try {
      Deno.removeSync(Deno.env.get("PAUSE_FILE"));
      Deno.kill(Deno.pid, "SIGSTOP");
    } catch {}
    return ${merging} && record.n % 7 === 0 ? remove(record) : record;
  },
};`;

const READ_TABLES = `
def read(location, storage_options=None):
    table = DeltaTable(location, storage_options=storage_options)
    return {
        "rows": arrow_rows(QueryBuilder().register("t", table).execute("select * from t").read_all()),
        "offsets": [table.transaction_version(name) + 1 for name in input["positions"]],
        "messages": sum(int(each.get("operationMetrics", {}).get("numMessages", 0)) for each in table.history()),
    }
result = [read(**each) for each in input["tables"]]`;

/** Every key is in one partition, and changes many times. */
const messages = (first, count) =>
  Array.from({ length: count }, (_, at) => {
    const n = first + at, id = n % KEYS;
    return { key: String(id), partition: id % PARTITIONS, value: JSON.stringify({ id, n }) };
  });

/** One topic, one group and one table. Members that are still running at the end are killed. */
async function setUp({ merging, s3 = undefined }) {
  const topic = await createTopic({ partitions: PARTITIONS }), group = topicName();
  const dir = tempDir(), table = s3 ? `s3://lake/${group}` : dir.path("table"), members = [];
  await Deno.writeTextFile(dir.path("pipeline.ts"), pipeline(merging));
  const args = ["ingest", "--from", topicUrl(topic), "--pipeline", dir.path("pipeline.ts"), "--workers", "0"];
  return {
    topic,
    group,
    start(...flags) {
      const pauseFile = dir.path(`pause-${members.length}`);
      const env = { ...s3?.env, PAUSE_FILE: pauseFile, SILT_KAFKA_SESSION_TIMEOUT_MS: "6000" };
      const member = startSilt([...args, "--table", table, "--group", group, "--log-format", "json", ...flags], {
        env,
      });
      members.push(member);
      return {
        ...member,
        batches: () => member.output.stderr.match(/"messages":[1-9]/g)?.length ?? 0,
        pause: () => Deno.writeTextFileSync(pauseFile, ""),
        isPaused: () => !existsSync(pauseFile),
      };
    },
    /** As `until`, and shows what the members said if it gives up. */
    until: (what, holds) =>
      until(what, async () => await holds() || await sleep(400)).catch((error) => {
        throw new Error([error.message, ...members.map(({ output }) => output.stderr.slice(-1500))].join("\n---\n"));
      }),
    async check(sent) {
      await ingest({ from: topicUrl(topic), table: dir.path("lone"), pipeline: dir.path("pipeline.ts"), workers: 0 });
      const [shared, expected] = await deltalake(READ_TABLES, {
        tables: [{ location: table, storage_options: s3?.storageOptions }, { location: dir.path("lone") }],
        positions: Array.from({ length: PARTITIONS }, (_, partition) => `silt:kafka:${topic}:${partition}`),
      });
      assertSameRows(shared.rows, expected.rows);
      // A later change would hide a lost or doubled message of a merge, so the commits' own counts are added up too.
      assert.deepEqual([shared.messages, expected.messages], [sent, sent]);
      assert.deepEqual(await offsetsOf(group, topic), shared.offsets);
    },
    async [Symbol.asyncDispose]() {
      await Promise.all(members.map((member) => member[Symbol.asyncDispose]()));
      dir[Symbol.dispose]();
    },
  };
}

async function streamThroughFaults(options) {
  await using world = await setUp(options);
  const { topic, group, until } = world;
  const start = () => world.start("--trigger", "1s");
  let sent = 0;
  const feedUntil = (what, holds) =>
    until(what, async () => {
      await produce(topic, messages(sent, 24));
      sent += 24;
      return await holds();
    });
  const allCommit = async (members) => {
    await feedUntil(`the group has ${members.length}`, async () => (await sharesOf(group))?.length === members.length);
    const before = members.map((member) => member.batches());
    await feedUntil("each commits twice", () => members.every((member, at) => member.batches() >= before[at] + 2));
  };

  const [killed, paused, steady] = [start(), start(), start()];
  await allCommit([killed, paused, steady]);
  paused.pause();
  await feedUntil("one is paused", paused.isPaused);
  killed.kill("SIGKILL");
  const late = start(), sentBefore = sent;
  await allCommit([steady, late]);
  const reached = async (count) => (await offsetsOf(group, topic)).every((offset) => offset >= count / PARTITIONS);
  await until("the others have taken what the paused one holds", () => reached(sentBefore));
  paused.kill("SIGCONT");
  await paused.waitFor(/dropped this member/);
  await allCommit([paused, steady, late]);
  await until("all is in", () => reached(sent));

  for (const member of [paused, steady, late]) member.kill("SIGTERM");
  for (const { code, stderr } of await Promise.all([paused.done, steady.done, late.done])) {
    assert.equal(code, 0, stderr);
  }
  assert.deepEqual(await sharesOf(group), []);
  await world.check(sent);
}

async function takeWhatExists() {
  await using world = await setUp({ merging: false });
  await produce(world.topic, messages(0, 600));
  const start = () => world.start("--max-offsets-per-trigger", "50");
  const doomed = start();
  doomed.pause();
  await world.until("one holds every partition and is paused", doomed.isPaused);
  const others = [start(), start()];
  doomed.kill("SIGKILL");
  for (const { code, stderr } of await Promise.all(others.map(({ done }) => done))) assert.equal(code, 0, stderr);
  await world.check(600);
}

testWith(
  ["kafka", "python"],
  "a group's table equals a lone writer's, with members killed, paused and late",
  async (t) => {
    await using s3 = await startS3();
    await sideBySide(t, {
      "appending on local disk": () => streamThroughFaults({ merging: false }),
      "merging on local disk": () => streamThroughFaults({ merging: true }),
      "appending on S3": () => streamThroughFaults({ merging: false, s3 }),
      "merging on S3": () => streamThroughFaults({ merging: true, s3 }),
      "with available-now": takeWhatExists,
    });
  },
);
