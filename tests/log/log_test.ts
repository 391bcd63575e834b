import assert from "node:assert/strict";
import { sliceRows } from "../../src/columnar/batch.ts";
import { readParquet } from "../../src/columnar/parquet/reader.ts";
import { writeParquet } from "../../src/columnar/parquet/writer.ts";
import { SiltError } from "../../src/errors.ts";
import { actionsOf } from "../../src/log/actions.ts";
import { actionsIn } from "../../src/log/checkpoint_reader.ts";
import { WRITTEN_FIELDS } from "../../src/log/checkpoint_schema.ts";
import { commitPath, LAST_CHECKPOINT, versionPrefix } from "../../src/log/paths.ts";
import { assertSameRows, siltError } from "../support/tables.ts";
import { commitRaw, DAY_MS, daysAgo, handleOn, newTable, VECTORS } from "../table/support.ts";

const checkpointPath = (version, part = "") => `_delta_log/${versionPrefix(version)}.checkpoint${part}.parquet`;
const text = (content) => new TextEncoder().encode(content);
const ids = (count) => Array.from({ length: count }, (_, i) => ({ id: i + 1, v: null }));

/** Appends the row `{ id: version }` in each version up to `last`. */
async function grow({ table }, last) {
  for (let id = (await table.describe()).version + 1; id <= last; id++) await table.append([{ id }]);
}

async function tableAt(version, shape) {
  const handle = await newTable(shape);
  await grow(handle, version);
  return handle;
}

async function checkpointBatch({ storage }, version) {
  const bytes = await storage.read(checkpointPath(version));
  return (await Array.fromAsync(readParquet(bytes, { name: "", fields: WRITTEN_FIELDS })))[0];
}

Deno.test("an earlier version is read by its number or its time, and history lists them all", async () => {
  const handle = await daysAgo(9, () => tableAt(3)), { table, rows } = handle;
  await grow(handle, 12);
  for (const version of [0, 3, 10, 11]) assertSameRows(await rows({ version }), ids(version));
  assertSameRows(await rows({ timestamp: new Date(Date.now() - DAY_MS) }), ids(3));
  await assert.rejects(rows({ version: 13 }), siltError("not-found", /newest is 12/));
  await assert.rejects(rows({ timestamp: new Date(0) }), siltError("not-found", /as old as 1970/));
  await assert.rejects(rows({ version: -1 }), siltError("usage"));
  const history = await table.history();
  assert.deepEqual(history.map(({ operation }) => operation), [...Array(12).fill("WRITE"), "CREATE TABLE"]);
  assert.deepEqual([history[0].version, history[0].metrics.numOutputRows], [12, "1"]);
});

Deno.test("a checkpoint alone holds files, deletion vectors, positions, domains and recent tombstones", async () => {
  const handle = await newTable({ properties: { ...VECTORS, "delta.checkpointInterval": 3 }, partitionBy: ["v"] });
  const { table, storage, store, files } = handle;
  const domain = (name, removed) => ({ domainMetadata: { domain: name, configuration: "{}", removed } });
  await table.append([{ id: 1, v: "expired" }, { id: 2, v: "recent" }, { id: 3, v: "back" }, { id: 4 }, { id: 5 }]);
  const back = (await files()).find(({ path }) => path.includes("back"));
  await daysAgo(8, () => table.delete({ id: 1 }));
  await table.delete(({ id }) => id <= 4);
  await commitRaw(handle, [
    { txn: { appId: "big", version: 2n ** 63n - 1n } },
    domain("kept", false),
    domain("gone", false),
  ]);
  await commitRaw(handle, [{ add: back }, domain("gone", true), { unknownAction: {} }]);
  await table.append([{ id: 6 }]);
  const removes = actionsOf(actionsIn(await checkpointBatch(handle, 6)), "remove");
  assertSameRows(removes.map((file) => file.partitionValues), [{ v: "recent" }, { v: null }]);

  const expected = await store.log.current();
  for (let version = 0; version < 6; version++) await storage.delete(commitPath(version));
  const fresh = handleOn(storage), { txns, domains, metadata, protocol } = await fresh.store.log.current();
  assert.deepEqual([txns.get("big").version, [...domains.keys()]], [2n ** 63n - 1n, ["kept"]]);
  assert.deepEqual([metadata, protocol], [expected.metadata, expected.protocol]);
  assertSameRows(await fresh.rows({ columns: ["id"] }), [{ id: 3 }, { id: 5 }, { id: 6 }]);
});

Deno.test("opening a table reads its last checkpoint and the commits after it, and no others", async () => {
  const { storage } = await tableAt(22), read = storage.read.bind(storage), paths = [];
  storage.read = (path) => (paths.push(path), read(path));
  await handleOn(storage).table.describe();
  assert.deepEqual(paths, [LAST_CHECKPOINT, checkpointPath(20), commitPath(21), commitPath(22)]);
});

Deno.test("a checkpoint in parts is read only when all its parts are there", async () => {
  const handle = await tableAt(10), { storage } = handle, batch = await checkpointBatch(handle, 10);
  await storage.delete(checkpointPath(10));
  await storage.write(checkpointPath(10, ".0000000001.0000000002"), writeParquet(sliceRows(batch, 0, 5)).bytes);
  assertSameRows(await handleOn(storage).rows(), ids(10));
  await storage.write(checkpointPath(10, ".0000000002.0000000002"), writeParquet(sliceRows(batch, 5, 99)).bytes);
  await storage.delete(commitPath(0));
  assertSameRows(await handleOn(storage).rows(), ids(10));
});

Deno.test("missing or damaged checkpoints and hints are survived, and later ones are written", async () => {
  const emptied = async (handle) => writeParquet(sliceRows(await checkpointBatch(handle, 20), 0, 0)).bytes;
  for (
    const damage of [
      { [LAST_CHECKPOINT]: null },
      { [LAST_CHECKPOINT]: text("{") },
      { [LAST_CHECKPOINT]: text("null") },
      { [LAST_CHECKPOINT]: text('{"version":10,"size":3}') },
      { [LAST_CHECKPOINT]: text('{"version":900,"size":3}') },
      { [checkpointPath(20)]: null },
      { [checkpointPath(20)]: text("") },
      { [checkpointPath(20)]: emptied },
      { [checkpointPath(20)]: text("PAR1"), [checkpointPath(10)]: text("PAR1") },
    ]
  ) {
    const handle = await tableAt(22), { storage } = handle, warnings = [];
    for (const [path, bytes] of Object.entries(damage)) {
      await (bytes ? storage.write(path, bytes === emptied ? await emptied(handle) : bytes) : storage.delete(path));
    }
    const fresh = handleOn(storage, { warn: (line) => warnings.push(line) });
    assertSameRows(await fresh.rows(), ids(22));
    await grow(fresh, 30);
    assert.deepEqual(warnings, []);
    assert.equal(actionsOf(actionsIn(await checkpointBatch(handle, 30)), "add").length, 30);
  }
});

Deno.test("a missing or damaged commit, data file or sole checkpoint is reported by name", async () => {
  for (const cut of [null, 0, 30]) {
    for (const victim of ["commit", "data", "checkpoint"]) {
      const { storage, files } = await tableAt(12);
      const path = { commit: commitPath(11), data: (await files())[0].path, checkpoint: checkpointPath(10) }[victim];
      await storage.delete(commitPath(0));
      await (cut === null ? storage.delete(path) : storage.write(path, (await storage.read(path)).subarray(0, cut)));
      const named = cut === null && victim === "checkpoint" ? commitPath(0) : path;
      await assert.rejects(handleOn(storage).rows(), siltError("damaged", new RegExp(named)));
    }
  }
});

Deno.test("a checkpoint that cannot be written is a warning, and the commit stands", async () => {
  const { storage } = await tableAt(9), create = storage.create.bind(storage), warnings = [];
  storage.create = (path, bytes) =>
    path.includes("checkpoint")
      ? Promise.reject(new SiltError("unavailable", "the disk is full"))
      : create(path, bytes);
  const { table } = handleOn(storage, { warn: (line) => warnings.push(line) });
  assert.equal((await table.append([{ id: 10 }])).version, 10);
  assert.match(warnings.join(), /the disk is full/);
});

Deno.test("clean-up keeps the log from the last expired checkpoint on, and a paused writer cannot commit behind it", async () => {
  const old = await daysAgo(40, () => tableAt(2)), { storage } = old;
  await daysAgo(
    40,
    () => commitRaw(old, [{ commitInfo: { timestamp: Date.now() } }, { txn: { appId: "idle", version: 7 } }]),
  );
  const paused = await old.begin((writer) => writer.append([{ id: 99 }]));
  await daysAgo(40, () => grow(handleOn(storage), 15));
  await grow(handleOn(storage), 20);
  assert.deepEqual((await storage.list("_delta_log")).slice(0, 2).map((name) => `_delta_log/${name}`), [
    checkpointPath(10),
    commitPath(10),
  ]);
  await assert.rejects(paused.commit("WRITE"), siltError("conflict", /no longer in the log/));
  assert.equal((await old.table.append([{ id: 21 }])).version, 21);
  const { rows, store, table } = handleOn(storage);
  assert.equal((await store.log.current()).txns.get("idle").version, 7);
  assert.equal((await rows({ version: 10 })).length, 9);
  await assert.rejects(rows({ version: 9 }), siltError("not-found", /oldest that can be read is 10/));
  assert.equal((await table.history()).length, 12);
});

Deno.test("the log is not cleaned when that is switched off, or when the checkpoint to keep is damaged", async () => {
  for (const enabled of [false, true]) {
    const handle = await daysAgo(40, () => tableAt(15, { properties: { "delta.enableExpiredLogCleanup": enabled } }));
    if (enabled) await handle.storage.write(checkpointPath(10), text("junk"));
    await grow(handleOn(handle.storage), 20);
    assertSameRows(await handle.rows({ version: 2 }), ids(2));
  }
});
