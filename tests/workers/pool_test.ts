import assert from "node:assert/strict";
import { SiltError } from "../../src/errors.ts";
import { startThreads } from "../../src/ingest/decode/threads.ts";
import { Workers } from "../../src/workers/pool.ts";
import { siltError } from "../support/tables.ts";
import { idle, scripted } from "./tasks.ts";

function pool(count, cores = 64) {
  const workers = new Workers(count, cores);
  const start = (input, job = {}) => workers.run(scripted, { input, threaded: true, ...job });
  const run = (input, job) => Array.fromAsync(start(input, job));
  return { workers, start, run, [Symbol.asyncDispose]: () => workers.close() };
}

Deno.test("more tasks than threads each get their own results, and large buffers are moved", async () => {
  await using threads = pool(2);
  const results = await Promise.all([0, 1, 2, 3, 4].map((n) => threads.run([n, "where", n])));
  assert.deepEqual(results, [0, 1, 2, 3, 4].map((n) => [n, "worker", n]));
  const large = new Uint8Array(1 << 20);
  assert.equal((await threads.run([large]))[0].length, 1 << 20);
  assert.equal(large.length, 0);
});

Deno.test("where the threads would take every core, the caller takes the brief runs that they have no room for", async () => {
  const places = async (threads, job) => {
    const runs = Array.from({ length: 8 }, (_, n) => threads.run([n, "where", n], job));
    const results = await Promise.all(runs);
    assert.deepEqual(results.map(([first, , last]) => [first, last]), runs.map((_, n) => [n, n]));
    return new Set(results.map(([, place]) => place));
  };
  await using tight = pool(2, 2), roomy = pool(2, 3);
  assert.deepEqual(await places(tight, { isBrief: true }), new Set(["worker", "here"]));
  assert.deepEqual(await places(tight), new Set(["worker"]));
  assert.deepEqual(await places(roomy, { isBrief: true }), new Set(["worker"]));
});

Deno.test("a run whose caller waits stays only a little ahead, and holds up no other", async () => {
  await using threads = pool(1);
  const made = new Int32Array(new SharedArrayBuffer(4));
  const waiting = threads.start(Array(100).fill({ counter: made.buffer }), { isBrief: true });
  await waiting.next();
  assert.deepEqual(await threads.run([1, 2], { isBrief: true }), [1, 2]);
  assert.ok(made[0] > 1 && made[0] < 10, `${made[0]} steps were made`);
  assert.equal((await Array.fromAsync(waiting)).length, 99);
});

Deno.test("a run with large outputs stays one ahead", async () => {
  await using threads = pool(1);
  const made = new Int32Array(new SharedArrayBuffer(4));
  const waiting = threads.start([1, new Uint8Array(16 << 20), { counter: made.buffer }, "where"]);
  await waiting.next();
  await threads.run([1]);
  assert.equal(made[0], 0);
  assert.deepEqual((await Array.fromAsync(waiting)).slice(1), [0, "worker"]);
});

Deno.test("input that cannot be sent fails its run, and the pool goes on", async () => {
  await using threads = pool(1);
  await assert.rejects(threads.run([() => {}]), /clone/i);
  assert.deepEqual(await threads.run(["where"]), ["worker"]);
});

Deno.test("a tiny job, or a pool of none, stays on the calling thread", async () => {
  await using none = pool(0);
  assert.ok(!new Workers(2).suits(1000) && new Workers(2).suits(1 << 30) && !none.workers.suits(1 << 30));
  assert.deepEqual(await none.run(["where"]), ["here"]);
});

Deno.test("errors cross threads with their kind, and the pool goes on, even after a thread dies", async () => {
  await using threads = pool(1);
  await assert.rejects(threads.run([1, "refuse"]), siltError("input", /^a bad record$/));
  await assert.rejects(
    threads.run(["crash"]),
    (error) => !(error instanceof SiltError) && /tasks.ts/.test(error.stack),
  );
  // Tasks share a thread, so one that is under way there fails too. It must not hang.
  const sharing = threads.start(Array(50).fill(1))[Symbol.asyncIterator]();
  await sharing.next();
  await assert.rejects(threads.run(["exit"]), /worker thread/);
  await assert.rejects(Array.fromAsync(sharing), /worker thread/);
  assert.deepEqual(await threads.run(["where"]), ["worker"]);
});

Deno.test("a task reads the caller's stream, whose failure it passes on and which is closed if it stops", async () => {
  await using threads = pool(1);
  let closed = 0;
  async function* chunks() {
    try {
      yield Uint8Array.of(1);
      throw new SiltError("unavailable", "the disk went away");
    } finally {
      closed++;
    }
  }
  for await (const chunk of threads.start(["stream"], { streams: [chunks] })) {
    assert.deepEqual(chunk, Uint8Array.of(1));
    break;
  }
  assert.equal(closed, 1);
  await assert.rejects(threads.run(["stream"], { streams: [chunks] }), siltError("unavailable", /went away/));
  const unopenable = () => {
    throw new SiltError("refused", "no access");
  };
  await assert.rejects(threads.run(["stream"], { streams: [unopenable] }), siltError("refused"));
});

Deno.test("threads that were prepared take the runs that follow, also if preparing failed", async () => {
  for (const task of [idle, { ...idle, name: "missing" }]) {
    await using threads = pool(1);
    await threads.workers.prepare(task, 5);
    await threads.workers.prepare(task, 1);
    assert.equal(threads.workers.started, 1);
    assert.deepEqual(await threads.run(["where"], { isBrief: true }), ["worker"]);
    assert.equal(threads.workers.started, 1);
  }
});

Deno.test("threads start ahead only for large input, and one more for compressed files", async () => {
  const countFor = async (...files) => {
    const workers = new Workers(2, 2);
    let count = 0;
    workers.prepare = (_, wanted) => void (count = Math.min(wanted, workers.count));
    await startThreads(workers, files.map(([name, megabytes]) => ({ name, sizeBytes: megabytes << 20 })));
    return count;
  };
  assert.equal(await countFor(["a.csv", 7]), 0);
  assert.equal(await countFor(["a.csv", 100], ["b.csv", 100]), 1);
  assert.equal(await countFor(["a.xml.gz", 100]), 1);
  assert.equal(await countFor(["a.xml.gz", 1], ["b.xml.gz", 1]), 2);
});
