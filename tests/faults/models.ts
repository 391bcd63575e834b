/** Seeded models of what goes on around the merge. Each drives the real engine in memory, and asserts the result. */
import assert from "node:assert/strict";
import { retryDeadLetters } from "../../src/ingest/dead_letters/retry.ts";
import { withoutLineage } from "../support/landing.ts";
import { MemoryLake, MemoryTopic, stopAfter } from "../support/memory_topic.ts";
import { assertSameRows } from "../support/tables.ts";

const sizes = (random) => () => 1 + random.below(5);
const retry = (lake, options) => retryDeadLetters({ table: "t", workers: 0, storage: lake.storage, ...options });

/** Two jobs read one topic into one table. Each is replayed, retried and rebuilt with ever newer code. */
export async function severalJobs(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic(2), sent = [];
  const schema = random.pick([undefined, "n long, job string, code long"]);
  const code = { a: 0, b: 0 };
  const run = (job, options = {}) => {
    const version = code[job];
    const transform = ({ n }) => n % 4 === 3 && version === 0 ? assert.fail() : { n, job, code: version };
    return { appId: job, pipeline: { name: `of ${job}`, schema, transform }, ...options };
  };
  const catchUp = (job, options) => lake.ingest(topic, run(job, { size: sizes(random), ...options }));
  const send = () =>
    topic.send({ n: sent.push(sent.length) - 1 }, { partition: sent.length === 1 ? 0 : random.below(2) });
  send();
  for (const job of random.pick([["a", "b"], ["b", "a"]])) await catchUp(job);
  for (let round = 0; round < 5; round++) {
    random.list(random.below(4), send);
    const job = random.pick(["a", "b"]), action = random.pick(["read", "replay", "replay", "retry", "rebuild"]);
    if (action === "replay") code[job]++;
    if (action === "retry") await retry(lake, run(job));
    else {await catchUp(job, {
        replayFrom: action === "replay" ? "earliest" : undefined,
        rebuild: action === "rebuild",
      });}
  }
  for (const job of ["a", "b"]) await catchUp(job);
  const fails = (job, n) => n % 4 === 3 && code[job] === 0;
  const pairs = ["a", "b"].flatMap((job) => sent.map((n) => ({ n, job, code: code[job] })));
  assertSameRows(await lake.rows("t", { columns: ["n", "job", "code"] }), pairs.filter(({ job, n }) => !fails(job, n)));
  const owners = (await lake.rows("t_dead_letters")).map(({ position_id }) => position_id[0]);
  assert.deepEqual(owners.sort(), pairs.filter(({ job, n }) => fails(job, n)).map(({ job }) => job));
}

/** Once every dead letter has been retried, in any order, the table is what it would be had none failed. */
export async function retriesKeepOrder(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic(2), events = [];
  const via = random.pick(["kafka", "kafka", "table"]), softDelete = random.chance(0.3);
  const orderBy = random.pick([undefined, "seq"]), schema = random.pick([undefined, "id long, seq long, gone boolean"]);
  let fixed = 0;
  const { remove } = await import("../../mod.ts");
  const pipeline = {
    key: ["id"],
    orderBy,
    softDelete,
    schema,
    transform: ({ id, seq, gone, needs }) => needs > fixed ? assert.fail() : gone ? remove({ id, seq }) : { id, seq },
  };
  if (via === "table") {
    const { create } = await import("../../src/table/table.ts");
    const { createTableContext } = await import("../../src/table/context.ts");
    await create(createTableContext(lake.storage("up")), { schema: "id long, seq long, gone boolean, needs long" });
  }
  for (let round = 0; round < 4; round++) {
    const fresh = random.list(1 + random.below(5), () => {
      const seq = events.length, first = seq === 0;
      const event = {
        id: random.below(3),
        seq,
        gone: !first && random.chance(0.3),
        needs: first ? 0 : random.below(3),
      };
      const isTombstone = via === "kafka" && event.gone && !orderBy && random.chance(0.5);
      events.push(event);
      if (via === "kafka") topic.send(isTombstone ? null : event, { key: String(event.id), partition: event.id % 2 });
      return event;
    });
    if (via === "kafka") await lake.ingest(topic, { pipeline, size: sizes(random) });
    else {
      await lake.table("up").append(fresh);
      await lake.ingest(null, { from: "delta:up", pipeline });
    }
    if (fixed < 1 && random.chance(0.3)) fixed++;
    if (random.chance(0.4)) await retry(lake, { pipeline });
  }
  for (; fixed <= 2; fixed++) await retry(lake, { pipeline });
  const last = [...new Map(events.map((event) => [event.id, event])).values()];
  const live = (await lake.rows()).filter(({ _deleted }) => !_deleted).map(({ id, seq }) => ({ id, seq }));
  assertSameRows(live, last.filter(({ gone }) => !gone).map(({ id, seq }) => ({ id, seq })));
  assert.deepEqual(await lake.rows("t_dead_letters"), []);
  assert.deepEqual(await lake.rows("t_dead_letters/_later_changes"), []);
}

/** However a topic is keyed, a tombstone deletes the rows that its key's messages wrote, and no others. */
export async function tombstones(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic(2), rows = new Map();
  const keyOf = random.pick([
    ({ id }) => String(id),
    ({ id }) => JSON.stringify(String(id)),
    ({ id }) => ({ id }),
    ({ owner }) => String(owner),
  ]);
  const rename = random.pick([(id) => id, (id) => id + 1]);
  const options = {
    pipeline: { key: ["id"], transform: ({ id, owner }) => ({ id: rename(id), owner }) },
    size: sizes(random),
  };
  for (let count = 0; count < 16; count++) {
    const event = { id: random.below(4), owner: random.below(4) }, key = keyOf(event);
    const isTombstone = count > 0 && random.chance(0.35);
    topic.send(isTombstone ? null : event, { key, partition: random.below(2) });
    if (!isTombstone) rows.set(event.id, { ...event, key: JSON.stringify(key) });
    else for (const [id, row] of rows) if (row.key === JSON.stringify(key)) rows.delete(id);
    if (random.chance(0.2)) await lake.ingest(topic, options);
  }
  await lake.ingest(topic, options);
  assertSameRows(
    withoutLineage(await lake.rows()),
    [...rows.values()].map(({ id, owner }) => ({ id: rename(id), owner })),
  );
}

/** A keyed replay with other code equals a rebuild, also when it is stopped and plainly restarted. */
export async function keyedReplay(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic(2), orderBy = random.pick([undefined, "n"]);
  for (let n = 0; n < 12; n++) {
    const id = random.below(4);
    topic.send({ id, n, test: n > 0 && random.chance(0.4) }, { partition: id % 2 });
  }
  const pipelineOf = (transform) => ({ pipeline: { key: ["id"], orderBy, transform }, size: sizes(random) });
  await lake.ingest(topic, pipelineOf(({ id, n }) => ({ id, n: n + 100 })));
  const fixed = pipelineOf(({ id, n, test }) => test ? null : { id, n });
  await lake.ingest(topic, { ...fixed, replayFrom: "earliest", ...stopAfter(1 + random.below(6)) });
  await lake.ingest(topic, fixed);
  await lake.ingest(topic, { ...fixed, table: "fresh" });
  assertSameRows(await lake.rows(), await lake.rows("fresh"));
}

/** Each downstream table equals its rebuild, while the upstream gains, drops and widens columns, and is restored. */
export async function downstream(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic();
  const plan = ({ plan = "free" }) => plan ?? "none";
  const followers = {
    copy: {},
    soft: { key: ["id"], orderBy: "seq", softDelete: true },
    byZone: { key: ["zone"], orderBy: random.pick([undefined, "seq"]) },
    plans: { pipeline: { schema: "plan string", transform: (row) => ({ plan: plan(row) }) } },
    counts: {
      pipeline: {
        schema: "plan string",
        transform: (row) => ({ plan: plan(row) }),
        aggregate: { groupBy: ["plan"], columns: { users: { count: "*" } } },
      },
    },
  };
  const mirror = new Map();
  const forEachBatch = ({ rows, removed }) => {
    for (const row of removed) assert.ok(mirror.delete(row.id), "a removed row was given before");
    for (const row of rows) mirror.set(row.id, row.seq);
  };
  const shape = { hasPlan: false, seqType: "integer" };
  const upstream = (options) => {
    const { hasPlan, seqType } = shape;
    const transform = ({ plan, ...rest }) => hasPlan ? { ...rest, plan } : rest;
    const schema = `id long, zone string, seq ${seqType}${hasPlan ? ", plan string" : ""}`;
    return lake.ingest(topic, {
      table: "up",
      pipeline: { key: ["id"], orderBy: "seq", schema, transform },
      ...options,
    });
  };
  const follow = (table, options) => lake.ingest(null, { from: "delta:up", table, ...options });
  for (let round = 0; round < 6; round++) {
    const action = round === 0 ? "send" : random.pick(["send", "send", "gain", "drop", "widen", "restore"]);
    for (const id of random.list(1 + random.below(3), () => random.below(5))) {
      const row = { id, zone: random.pick(["a", "b"]), seq: topic.messages.length, plan: "gold" };
      topic.send(round > 0 && random.chance(0.25) ? null : row, { key: String(id) });
    }
    if (action === "gain" || action === "drop") shape.hasPlan = action === "gain";
    if (action === "widen") shape.seqType = "long";
    if (action === "restore") {
      await lake.table("up").restore({ version: random.below((await lake.table("up").describe()).version + 1) });
      if ((await lake.table("up").describe()).schema.seq === "long") shape.seqType = "long";
    } else await upstream({ rebuild: action === "drop" });
    if (round > 0 && round < 5 && random.chance(0.3)) continue;
    for (const [table, options] of Object.entries(followers)) await follow(table, options);
    await follow("hook", { pipeline: { forEachBatch } });
  }
  const content = async (table) =>
    (await lake.rows(table)).filter(({ _deleted }) => !_deleted).map((row) =>
      JSON.stringify(Object.entries(row).filter(([, value]) => value !== null).map(String).sort())
    ).sort();
  for (const [table, options] of Object.entries(followers)) {
    await follow(`fresh_${table}`, options);
    assert.deepEqual(await content(table), await content(`fresh_${table}`), table);
  }
  const rows = await lake.rows("up", { columns: ["id", "seq"] });
  assertSameRows([...mirror].map(([id, seq]) => ({ id, seq })), rows);
}

/** A stream goes on with the key that a rebuild gave its table, whenever that rebuild comes. */
export async function rebuildUnderStream(random) {
  const lake = new MemoryLake(), topic = new MemoryTopic(), lines = [];
  const send = () => topic.send(lines[lines.push({ order: random.below(2), line: lines.length }) - 1]);
  const schema = random.pick([undefined, "order long, line long"]);
  send();
  await lake.ingest(topic, { key: ["order"], schema });
  random.list(6, send);
  // The rebuild stops at what the stream has taken, so that the positions alone would not show it.
  const source = topic.source(() => 1)(), rebuildAt = 1 + random.below(4);
  const read = async (positions) => {
    if (positions.get("kafka:events:0") === rebuildAt && !read.done) {
      read.done = true;
      const taken = new MemoryTopic();
      for (const line of lines.slice(0, rebuildAt + 1)) taken.send(line);
      while ((await lake.rows()).every(({ line }) => line < rebuildAt)) await new Promise((wake) => setTimeout(wake));
      await lake.ingest(taken, { key: ["order", "line"], rebuild: true });
    }
    return source.read(positions);
  };
  await lake.ingest(null, { source: () => ({ ...source, read }) });
  assertSameRows(withoutLineage(await lake.rows()), lines);
}
