/** Commit and conflict rates of several writers on one table, when storage is as slow as an object store. */
import { ingest } from "../../mod.ts";
import { sleep } from "../../src/async.ts";
import { deno, scratchFolder, sum } from "../support/measure.ts";
import { benchBroker, orderTopic } from "../support/topics.ts";

const DELAY_MS = 30;
const WARM_UP_MS = 8000;
const WINDOW_MS = 15_000;
const BATCH_MESSAGES = 200;

export async function writers(): Promise<void> {
  await using broker = await benchBroker();
  const topic = await orderTopic(broker.address, { messages: 200_000, keys: 100_000, partitions: 4 });
  const merging = { key: ["id"], orderBy: "seq" }, vectors = { "delta.enableDeletionVectors": "true" };
  for (
    const [name, pipeline] of Object.entries({
      append: {},
      merge: merging,
      "merge, vectors": { ...merging, properties: vectors },
    })
  ) {
    for (const count of [1, 2, 4]) {
      using scratch = scratchFolder();
      const options = {
        from: `kafka://${broker.address}/${topic}`,
        table: scratch.path("t"),
        maxOffsetsPerTrigger: BATCH_MESSAGES,
        ...pipeline,
      };
      const first = new AbortController();
      await ingest({ ...options, signal: first.signal, onBatch: () => first.abort() });
      const batches = await runMembers(count, { ...options, group: crypto.randomUUID(), trigger: "1ms" });
      const all = batches.flat(), conflicts = sum(all.map((batch) => batch.conflicts));
      const rate = (all.length / WINDOW_MS * 1000).toFixed(1), each = batches.map(({ length }) => length).join(", ");
      console.log(
        `  ${name}, ${count} writing: ${rate} batches/s, ${
          (conflicts / all.length).toFixed(2)
        } conflicts a batch; batches of each: ${each}`,
      );
    }
  }
}

/** Each member's batches within the window. */
async function runMembers(count: number, options: object): Promise<{ atMs: number; conflicts: number }[][]> {
  const [program, ...args] = deno("bench/scale/slow_writer.ts", JSON.stringify(options), String(DELAY_MS));
  const members = Array.from({ length: count }, () => new Deno.Command(program, { args, stdout: "piped" }).spawn());
  const outputs = members.map((member) => new Response(member.stdout).text());
  const fromMs = Date.now() + WARM_UP_MS;
  await sleep(WARM_UP_MS + WINDOW_MS);
  for (const member of members) member.kill("SIGTERM");
  if (!(await Promise.all(members.map(({ status }) => status))).every(({ success }) => success)) {
    throw new Error("a writer failed");
  }
  return (await Promise.all(outputs)).map((text) =>
    text.split("\n").filter(Boolean).map((line) => JSON.parse(line)).filter(({ atMs }) =>
      atMs >= fromMs && atMs < fromMs + WINDOW_MS
    )
  );
}
