import assert from "node:assert/strict";
import { createTable, ingest } from "../../mod.ts";
import { retryDeadLetters } from "../../src/ingest/dead_letters/retry.ts";
import { previewIngest } from "../../src/ingest/dry_run.ts";
import { runIngest } from "../../src/ingest/ingest.ts";
import { land, withoutLineage } from "../support/landing.ts";
import { assertSameRows, rowsOf, siltError, tempDir } from "../support/tables.ts";

const schema = "id long, n long";
const aggregate = { groupBy: ["id"], columns: { total: { sum: "n" } } };
const picky = (row) => row.n < 0 ? assert.fail("negative") : row;
const totals = async (table) => await rowsOf(table, { columns: ["id", "total"] });

Deno.test("a dead letter goes when its upstream row does, so that a retry cannot bring the row back", async () => {
  using dir = tempDir();
  const up = await createTable(dir.path("up"), { schema }), table = dir.path("t");
  const run = () => ingest({ from: `delta:${dir.path("up")}`, table, pipeline: { schema, transform: picky } });
  await up.append([{ id: 1, n: 1 }, { id: 2, n: -2 }, { id: 3, n: -3 }]);
  await run();
  await up.append([{ id: 4, n: -4 }]);
  await up.delete({ id: 2 });
  await up.delete({ id: 4 });
  assert.equal((await run()).deadLetters, 0);
  await retryDeadLetters({ table, pipeline: { schema } });
  assertSameRows(withoutLineage(await rowsOf(table)), [{ id: 1, n: 1 }, { id: 3, n: -3 }]);
});

Deno.test("a raw file that is replaced upstream keeps the dead letters of its new content alone", async () => {
  using dir = tempDir();
  const raw = { from: dir.path("in"), table: dir.path("raw"), pipeline: "bronze" };
  const parsed = { from: `delta:${raw.table}`, table: dir.path("t") };
  land(dir.path("in", "a.jsonl"), '{"id":1}\n{old\n{older\n');
  await ingest(raw);
  await ingest(parsed);
  land(dir.path("in", "a.jsonl"), '{"id":1}\n{new\n');
  await ingest({ ...raw, replayFrom: "earliest" });
  await ingest(parsed);
  const letters = await rowsOf(dir.path("t_dead_letters"));
  assert.deepEqual(letters.map(({ value }) => new TextDecoder().decode(value)), ["{new"]);
});

Deno.test("a mended aggregate does not take back a row that it never counted", async () => {
  using dir = tempDir();
  const up = await createTable(dir.path("up"), { schema }), table = dir.path("t");
  const mended = { from: `delta:${dir.path("up")}`, table, pipeline: { schema, aggregate } };
  await up.append([{ id: 1, n: 1 }, { id: 1, n: 2 }, { id: 1, n: -5 }]);
  await ingest({ ...mended, pipeline: { schema, aggregate, transform: picky } });
  await up.delete({ n: -5 });
  await assert.rejects(ingest(mended), siltError("usage", /--retry/));
  await retryDeadLetters(mended);
  await ingest(mended);
  assertSameRows(await totals(table), [{ id: 1, total: 3 }]);
});

Deno.test("a rebuild warns of input that is gone, and empties a table only when told to", async () => {
  using dir = tempDir();
  const warnings = [];
  const options = { from: dir.path("in"), table: dir.path("t"), onWarning: (line) => warnings.push(line) };
  const [a, b] = ["a", "b"].map((id) => land(dir.path("in", `${id}.jsonl`), [{ id }]));
  await ingest(options);
  await ingest({ ...options, rebuild: true });
  assert.deepEqual(warnings, []);
  Deno.removeSync(a);
  await ingest({ ...options, rebuild: true });
  assert.match(warnings.join(), /does not have "file:a.jsonl".*version 1 keeps/);
  Deno.removeSync(b);
  await assert.rejects(ingest({ ...options, rebuild: true }), siltError("data-loss", /would empty/));
  assert.equal((await rowsOf(options.table)).length, 1);
  await ingest({ ...options, rebuild: true, onDataLoss: "skip" });
  assert.deepEqual(await rowsOf(options.table), []);
});

Deno.test("an aggregate's warning of a changed file names --rebuild, however its definition is laid out", async () => {
  using dir = tempDir();
  const warnings = [];
  const options = { from: dir.path("in"), table: dir.path("t"), onWarning: (line) => warnings.push(line) };
  land(dir.path("in", "a.jsonl"), [{ id: 1, n: 1 }]);
  await ingest({ ...options, pipeline: { schema, aggregate } });
  land(dir.path("in", "a.jsonl"), [{ id: 1, n: 22 }]);
  await ingest({ ...options, pipeline: { schema, aggregate: { columns: aggregate.columns, groupBy: ["id"] } } });
  assert.match(warnings.join(), /has changed.*use `rebuild`/);
});

Deno.test("a dry run of a replay shows what that replay would read", async () => {
  using dir = tempDir();
  const options = { from: land(dir.path("a.jsonl"), [{ id: 1 }]), table: dir.path("t") };
  await assert.rejects(previewIngest({ ...options, replayFrom: "earliest" }), siltError("usage", /no table/));
  await ingest(options);
  assert.equal((await previewIngest({ ...options, replayFrom: "earliest" })).rows.length, 1);
  assert.equal((await previewIngest({ ...options, replayFrom: new Date("2999-01-01") })).rows.length, 0);
});

Deno.test("a stream stops when its upstream table disappears", async () => {
  using dir = tempDir();
  await (await createTable(dir.path("up"), { schema })).append([{ id: 1, n: 1 }]);
  const stream = ingest({
    from: `delta:${dir.path("up")}`,
    table: dir.path("t"),
    trigger: "10ms",
    signal: AbortSignal.timeout(20_000),
    onBatch: () => Deno.removeSync(dir.path("up"), { recursive: true }),
  });
  await assert.rejects(stream, siltError("not-found", /is gone/));
});

Deno.test("a --delete-when whose value differs only in case contradicts the table", async () => {
  using dir = tempDir();
  const options = { from: land(dir.path("a.jsonl"), [{ id: 1, op: "c" }]), table: dir.path("t"), key: ["id"] };
  await ingest({ ...options, deleteWhen: "op=d" });
  await ingest({ ...options, deleteWhen: "OP = d" });
  await assert.rejects(ingest({ ...options, deleteWhen: "op=D" }), siltError("usage", /op=d, not op=D/));
});

Deno.test("1.234 from a file of decimal commas does not pass through a transform as a fraction", async () => {
  using dir = tempDir();
  const pipeline = { schema: "id long, price double", transform: (row) => row }, table = dir.path("t");
  const report = await ingest({ from: land(dir.path("a.csv"), "id;price\n1;1,5\n2;1.234\n"), table, pipeline });
  assert.equal(report.deadLetters, 0);
  assertSameRows(withoutLineage(await rowsOf(table)), [{ id: 1, price: 1.5 }, { id: 2, price: 1234 }]);
});

Deno.test("a stop does not wait for the whole of a large file to be decoded", async () => {
  using dir = tempDir();
  const stop = new AbortController(), chunk = new TextEncoder().encode('{"id":1}\n'.repeat(1000));
  let chunksAfterStop = 0;
  async function* open() {
    stop.abort();
    for (let count = 0; count < 5000; count++) {
      chunksAfterStop++;
      yield chunk;
    }
  }
  const value = { location: "a.jsonl", sizeBytes: 5000 * chunk.length, fingerprint: 1, open };
  const message = {
    source: "a.jsonl",
    partition: null,
    offset: null,
    key: null,
    timestampMs: null,
    headers: [],
    value,
  };
  const batch = { messages: [message], positions: new Map([["file:a.jsonl", 1]]), remaining: 0, taken: 1 };
  const source = () => ({ read: () => Promise.resolve(batch), close: () => Promise.resolve() });
  const report = await runIngest({ from: "in", table: dir.path("t"), source, signal: stop.signal, workers: 0 });
  assert.deepEqual([report.stopped, report.version], [true, null]);
  // It ends with the first few megabytes.
  assert.ok(chunksAfterStop < 500, `${chunksAfterStop}`);
});
