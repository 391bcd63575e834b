/** How soon things happen, and what doing nothing costs. */
import { readFileSync } from "node:fs";
import { openTable } from "../../mod.ts";
import { sleep } from "../../src/async.ts";
import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { orderEvent } from "../support/events.ts";
import { deno, measure, median, quantile, scratchFolder } from "../support/measure.ts";
import { benchBroker, orderTopic } from "../support/topics.ts";

const MESSAGES = 1500;
const SEND_EVERY_MS = 20;
const IDLE_MS = 60_000;
/** Linux counts a process's CPU time in hundredths of a second. */
const TICK_MS = 10;

export async function startUp(): Promise<void> {
  const times: number[] = [];
  for (let run = 0; run < 11; run++) {
    using scratch = scratchFolder();
    times.push((await measure(deno("mod.ts", "ingest"), { cwd: scratch.path() })).seconds);
  }
  console.log(`  ingest with no flags: ${median(times).toFixed(2)} s, at most ${Math.max(...times).toFixed(2)} s`);
}

export async function latency(): Promise<void> {
  using scratch = scratchFolder();
  await using broker = await benchBroker();
  const url = `kafka://${broker.address}/${await orderTopic(broker.address, { messages: 1, keys: 1, partitions: 3 })}`;
  const flags = ["--from", url, "--table", scratch.path("t"), "--key", "id", "--order-by", "seq"];
  await measure(deno("mod.ts", "ingest", ...flags));
  const [program, ...args] = deno("mod.ts", "ingest", ...flags, "--trigger", "200ms");
  await using child = new Deno.Command(program, { args, stdout: "null", stderr: "null" }).spawn();
  const table = await openTable(scratch.path("t")), producer = await openKafkaProducer(url);
  await sleep(2000);

  const sentMs = new Map<number, number>(), delays: number[] = [];
  const sending = (async () => {
    for (let seq = 1; seq <= MESSAGES; seq++) {
      sentMs.set(seq, performance.now());
      await Promise.all([producer.send([orderEvent(seq, 2 ** 31)]), sleep(SEND_EVERY_MS)]);
    }
  })();
  for (const deadline = Date.now() + 3 * MESSAGES * SEND_EVERY_MS; delays.length < MESSAGES; await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`only ${delays.length} of ${MESSAGES} messages became rows`);
    for await (const { seq } of table.scan({ columns: ["seq"] })) {
      if (sentMs.has(Number(seq))) delays.push(performance.now() - sentMs.get(Number(seq))!);
      sentMs.delete(Number(seq));
    }
  }
  await sending;
  await producer.close();
  console.log(
    `  publish to readable row, --trigger 200ms: median ${median(delays).toFixed(0)} ms, p99 ${
      quantile(delays, 0.99).toFixed(0)
    } ms`,
  );

  const ticks = () =>
    readFileSync(`/proc/${child.pid}/stat`, "utf8").split(" ").slice(13, 15).reduce(
      (sum, each) => sum + Number(each),
      0,
    );
  await sleep(10_000);
  const before = ticks(), { version } = await table.describe();
  await sleep(IDLE_MS);
  const share = (ticks() - before) * TICK_MS / IDLE_MS;
  console.log(
    `  idle for a minute: ${(share * 100).toFixed(2)}% of a core, ${
      (await table.describe()).version - version
    } commits`,
  );
}
