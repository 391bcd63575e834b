import assert from "node:assert/strict";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { pathToFileURL } from "node:url";
import { actionsOf } from "../../src/log/actions.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { compactIfDue } from "../../src/table/maintenance/optimize.ts";
import { UNREAD } from "../../src/table/maintenance/restore.ts";
import { Random } from "../support/random.ts";
import { assertSameRows, siltError, tempDir } from "../support/tables.ts";
import { actionsAt, commitRaw, CountingStorage, DAY_MS, daysAgo, handleOn, newTable, VECTORS } from "./support.ts";

const range = (count, from = 0) => Array.from({ length: count }, (_, i) => ({ id: from + i, v: "a" }));
const EVERYTHING = { dryRun: false, retainMs: 0, force: true };

Deno.test("optimize joins files, sorts by key and purges deletion vectors, once", async () => {
  const handle = await newTable({ properties: { ...VECTORS, "silt.key": '["id"]' } }), { table, files, rows } = handle;
  for (const from of [20, 0, 10]) await table.append(range(10, from).reverse());
  await table.delete({ id: 29 });
  assert.deepEqual(await table.optimize(), { version: 5, filesRemoved: 3, filesAdded: 1 });
  assert.deepEqual(await rows(), range(29));
  assert.equal((await files())[0].deletionVector, undefined);
  assert.ok((await actionsAt(handle, 5)).every(({ add, remove }) => !(add ?? remove)?.dataChange));
  assert.deepEqual(await table.optimize(), { version: 5, filesRemoved: 0, filesAdded: 0 });
});

Deno.test("small batches over 50 partitions stay at a few hundred files, and rows are seldom copied", async () => {
  const { table, store, rows } = await newTable({ partitionBy: ["v"] }), random = new Random(1);
  let most = 0, copied = 0;
  for (let batch = 0; batch < 200; batch++) {
    await table.append(range(20, batch * 20).map(({ id }) => ({ id, v: `p${random.below(50)}` })));
    const snapshot = await store.log.current(), compacted = await compactIfDue(store, snapshot);
    most = Math.max(most, snapshot.files.size);
    for (const [key, file] of compacted?.files ?? []) {
      if (!snapshot.files.has(key)) copied += JSON.parse(file.stats).numRecords;
    }
  }
  assert.ok(most < 400, `${most} files`);
  assert.ok(copied < 4000 * 12, `${copied} rows copied`);
  assert.equal(new Set((await rows()).map(({ id }) => id)).size, 4000);
});

Deno.test("a few larger files do not make every batch compact its partition", async () => {
  const { table, store } = await newTable({ partitionBy: ["v"] });
  const append = (count, first) => table.append(range(count, first).map(({ id }) => ({ id, v: `p${id % 25}` })));
  for (let load = 0; load < 4; load++) await append(25_000, load * 25_000);
  const compactedAfter = [];
  for (let batch = 1; batch <= 6; batch++) {
    await append(25, 100_000 + batch * 25);
    if (await compactIfDue(store, await store.log.current())) compactedAfter.push(batch);
  }
  assert.deepEqual(compactedAfter, [6]);
});

Deno.test("upkeep purges a file once much of it is deleted, unless it is switched off", async () => {
  for (const auto of ["true", "false"]) {
    const { table, store, files } = await newTable({
      properties: { ...VECTORS, "delta.autoOptimize.autoCompact": auto },
    });
    await table.append(range(20_000));
    await table.delete(({ id }) => id % 2 === 0);
    await compactIfDue(store, await store.log.current());
    assert.equal((await files())[0].deletionVector?.cardinality, auto === "true" ? undefined : 10_000);
  }
});

Deno.test("vacuum deletes old orphans and replaced files, and keeps what a retained version needs", async () => {
  const handle = await daysAgo(
    20,
    () => newTable({ partitionBy: ["v"], properties: { ...VECTORS, "delta.checkpointInterval": 2 } }),
  );
  const { table, storage, paths, rows } = handle, junk = new Uint8Array(1);
  const orphans = [`_delta_log/.${crypto.randomUUID()}.tmp`, "v=x/part-orphan.parquet"];
  await daysAgo(20, async () => {
    const foreign = ["notes.txt", "_private/a.parquet", "inner/_delta_log/0.json", "inner/part-0.parquet"];
    for (const path of [...orphans, ...foreign]) await storage.write(path, junk);
    await table.append(range(5).map(({ id }) => ({ id, v: "é %/" })));
    await table.delete({ id: 0 });
  });
  const [firstVector] = (await paths()).filter((path) => path.endsWith(".bin"));
  await daysAgo(10, () => table.delete({ id: 1 }));
  await daysAgo(1, () => table.optimize());
  await storage.write("v=x/part-being-written.parquet", junk);
  const before = await paths();

  assert.deepEqual((await table.vacuum()).files, [...orphans, firstVector].sort());
  assert.deepEqual((await table.vacuum({ retainMs: 15 * DAY_MS })).files, orphans);
  await assert.rejects(table.vacuum({ dryRun: false, retainMs: DAY_MS }), siltError("usage", /168 hours/));
  assert.deepEqual(await paths(), before);
  const { files } = await table.vacuum({ dryRun: false });
  assert.deepEqual(await paths(), before.filter((path) => !files.includes(path)));
  assert.equal((await handleOn(storage).rows({ version: 3 })).length, 3);
  await assert.rejects(handleOn(storage).rows({ version: 2 }), siltError("damaged", /deletion_vector_.*missing/));
  assert.equal((await table.vacuum(EVERYTHING)).files.length, 3);
  assert.equal((await rows()).length, 3);
  await assert.rejects(table.restore({ version: 3 }), siltError("not-found", /vacuumed/));
});

Deno.test("vacuum keeps a live file that a file system lists in another case or Unicode form", async () => {
  const storage = new CountingStorage(), walk = storage.walk.bind(storage);
  storage.walk = async (...args) =>
    (await walk(...args)).map((file) => ({ ...file, path: file.path.replace("v=é", "v=É").normalize("NFD") }));
  const { table } = await newTable({ storage, partitionBy: ["v"] });
  await table.append([{ id: 1, v: "É" }, { id: 2, v: "é" }]);
  assert.deepEqual((await table.vacuum(EVERYTHING)).files, []);
});

Deno.test("vacuum keeps a live file that the log names by another absolute path", async () => {
  using dir = tempDir();
  const handle = await newTable({ storage: new LocalStorage(dir.path("real")) });
  await handle.table.append(range(2));
  const [file] = await handle.files();
  await commitRaw(handle, [{ remove: { path: file.path } }, {
    add: { ...file, path: pathToFileURL(dir.path("real", file.path)).href },
  }]);
  Deno.symlinkSync(dir.path("real"), dir.path("link"));
  const { table, rows } = handleOn(new LocalStorage(dir.path("link")));
  assert.deepEqual((await table.vacuum(EVERYTHING)).files, []);
  assertSameRows(await rows(), range(2));
});

Deno.test("restore brings back rows and positions, and fences a writer that is running", async () => {
  const handle = await newTable({ properties: VECTORS }), { table, begin, rows, store } = handle;
  const batch = (list, positions) =>
    begin((writer, transaction) => {
      for (const [appId, version] of Object.entries(positions)) transaction.setPosition(appId, version);
      return writer.upsert(list, { key: ["id"] });
    });
  await (await batch(range(3), { a: 5, idle: 1 })).commit("MERGE");
  await (await batch([{ id: 0, v: "changed" }], { a: 9, later: 3 })).commit("MERGE");
  const running = await batch(range(1, 50), { idle: 2 });
  assert.deepEqual(await table.restore({ version: 1 }), { version: 3 });
  assertSameRows(await rows(), range(3));
  assert.deepEqual((await table.history({ limit: 1 }))[0].positions, { a: 5, idle: 1, later: UNREAD });
  await assert.rejects(running.commit("MERGE"), siltError("conflict", /position idle/));
  assert.deepEqual(await table.restore({ version: 1 }), { version: 3 });
  await table.restore({ version: 2 });
  assert.equal((await store.log.current()).txns.get("later").version, 3);
  assert.equal(actionsOf(await actionsAt(handle, 4), "add").length, 2);
  assertSameRows(await rows(), range(3).with(0, { id: 0, v: "changed" }));
});

Deno.test("compaction keeps partitions apart, however the key and the log spell their column", async () => {
  const handle = await newTable({ partitionBy: ["v"], properties: { "silt.key": '["V","id"]' } });
  const stored = [1, 2, 3, 4].map((id) => ({ id, v: "ab"[id % 2] }));
  for (const row of stored) await handle.table.append([row]);
  await commitRaw(handle, [{ metaData: { ...(await handle.store.log.current()).metadata, partitionColumns: ["V"] } }]);
  assert.equal((await handle.table.optimize()).filesAdded, 2);
  assertSameRows(await handle.rows(), stored);
});

Deno.test("compaction passes over a cached index of a column that has since got another type", async () => {
  const { table, begin, rows } = await newTable({ schema: "id integer" });
  const addColumn = async (type) =>
    (await begin((_, transaction) => transaction.define({ fields: parseSchema(`id integer, seq ${type}`) })))
      .commit("ADD COLUMNS");
  const { version } = await table.append([{ id: 1 }, { id: 3 }]);
  await addColumn("long");
  await table.upsert([{ id: 2, seq: 1 }], { key: ["id"], orderBy: "seq" });
  await table.restore({ version });
  await addColumn("string");
  await table.append([{ id: 4, seq: "x" }]);
  assert.equal((await table.optimize()).filesAdded, 1);
  assertSameRows(await rows(), [{ id: 1, seq: null }, { id: 3, seq: null }, { id: 4, seq: "x" }]);
});
