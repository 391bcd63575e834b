/**
 * The peak memory of a mirror of 200 Debezium tables, and the CPU that it uses once they are idle. For Linux.
 *
 *     KAFKA_BROKERS=HOST:PORT deno run -A bench/mirror.ts
 */
import { sleep } from "../src/async.ts";
import { startSilt } from "../tests/support/cli.ts";
import { produce, topicName, topicUrl, withAdmin } from "../tests/support/kafka.ts";

const TABLES = 200;
/** So many of them have a backlog of several batches. */
const LARGE_TABLES = 6;
const EVENTS = { large: 100_000, small: 200, atOnce: 5_000 };
const IDLE_SECONDS = 20;
const TICKS_PER_SECOND = 100;

/** About 600 bytes. One in five updates an earlier row. */
function eventOf(index: number): { key: string; value: string } {
  const isUpdate = index % 5 === 4;
  const id = isUpdate ? Math.floor(index / 10) * 5 : index;
  const after = { id, name: `customer ${index}`, total: index * 7, note: `note ${index} `.repeat(40).slice(0, 450) };
  const event = { before: null, after, source: { lsn: index }, op: isUpdate ? "u" : "c", ts_ms: index };
  return { key: JSON.stringify({ id }), value: JSON.stringify(event) };
}

function cpuSecondsOf(pid: number): number {
  const [user, system] = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ").slice(11, 13);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

function megabytesOf(pid: number, field: string): number {
  const [, kilobytes] = RegExp(`${field}:\\s+(\\d+)`).exec(Deno.readTextFileSync(`/proc/${pid}/status`))!;
  return Math.round(Number(kilobytes) * 1024 / 1e6);
}

async function fill(topics: readonly string[]): Promise<number> {
  let total = 0;
  for (const [index, topic] of topics.entries()) {
    const count = index < LARGE_TABLES ? EVENTS.large : EVENTS.small;
    for (let start = 0; start < count; start += EVENTS.atOnce) {
      const events = Array.from({ length: Math.min(EVENTS.atOnce, count - start) }, (_, at) => eventOf(start + at));
      await produce(topic, events, { gzip: true });
    }
    total += count;
  }
  return total;
}

const prefix = topicName();
const topics = Array.from({ length: TABLES }, (_, index) => `${prefix}.public.t${String(index).padStart(3, "0")}`);
const cwd = await Deno.makeTempDir({ prefix: "silt-bench-" });
await withAdmin((admin) => admin.createTopics({ topics: topics.map((topic) => ({ topic, numPartitions: 1 })) }));
try {
  const events = await fill(topics);
  const flags = ["--table", "lake/{table}", "--format", "debezium", "--trigger", "1s", "--log-format", "json"];
  await using silt = startSilt(["ingest", "--from", topicUrl(`${prefix}.*`), ...flags], { cwd });
  const counts = () => Array.from(silt.output.stderr.matchAll(/"messages":(\d+)/g), ([, count]) => Number(count));
  while (counts().reduce((sum, count) => sum + count, 0) < events) {
    if (silt.output.stderr.includes('"level":"error"')) throw new Error(silt.output.stderr);
    await sleep(500);
  }
  await sleep(3_000);
  const busySeconds = cpuSecondsOf(silt.pid);
  await sleep(IDLE_SECONDS * 1000);
  const idlePercent = (cpuSecondsOf(silt.pid) - busySeconds) / IDLE_SECONDS * 100;
  console.log(`${TABLES} tables, ${events} events: ${busySeconds} s of CPU, peak ${megabytesOf(silt.pid, "VmHWM")} MB`);
  console.log(`idle: ${idlePercent.toFixed(1)}% of a core, ${megabytesOf(silt.pid, "VmRSS")} MB`);
} finally {
  await withAdmin((admin) => admin.deleteTopics({ topics, timeout: 60_000 }));
  await Deno.remove(cwd, { recursive: true });
}
