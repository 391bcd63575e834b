import assert from "node:assert/strict";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { actionsOf } from "../../src/log/actions.ts";
import { actionsIn, checkpointBatches } from "../../src/log/checkpoint_reader.ts";
import { V2_FIELDS } from "../../src/log/checkpoint_schema.ts";
import { readVector } from "../../src/log/deletion_vectors.ts";
import { listLog } from "../../src/log/listing.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { copiedFields, readRows, viewOf } from "../../src/table/files/reader.ts";
import { alterTable } from "../../src/table/schema/alter.ts";
import { iterateRows } from "../../src/table/writer.ts";
import { Random } from "../support/random.ts";
import { assertSameRows, siltError, tempDir } from "../support/tables.ts";
import { actionsAt, commitRaw, DAY_MS, daysAgo, handleOn, newTable, VECTORS } from "../table/support.ts";

const TRACKED = { "delta.enableRowTracking": "true" };
const EVERY_COMMIT = { "delta.checkpointInterval": "1" };
const writerFeatures = (...names) => ({ minReaderVersion: 1, minWriterVersion: 7, writerFeatures: names });

/** Changes the table as another engine might. */
async function alterRaw(handle, { properties = {}, editFields = () => {}, actions = [] }) {
  const { metadata } = await handle.store.log.current();
  const schema = JSON.parse(metadata.schemaString);
  editFields(schema.fields);
  const configuration = { ...metadata.configuration, ...properties };
  await commitRaw(handle, [
    { metaData: { ...metadata, configuration, schemaString: JSON.stringify(schema) } },
    ...actions,
  ]);
}

async function alter({ begin }, change) {
  await (await begin((_, transaction) => alterTable(transaction, change))).commit("ALTER");
}

/** Each row's stable id and commit version, by its column `id`, read with empty caches. */
async function trackingOf({ storage }) {
  const { store } = handleOn(storage);
  const snapshot = await store.log.current();
  const view = viewOf(store, snapshot);
  const [rowId, version] = snapshot.rowTrackingFields.map(({ name }) => name);
  const rows = iterateRows(readRows(view, view.files().map((file) => ({ file })), copiedFields(snapshot)));
  return new Map((await Array.fromAsync(rows)).map((row) => [Number(row.id), [row[rowId], Number(row[version])]]));
}

for (const [mode, properties] of [["rewriting", TRACKED], ["with deletion vectors", { ...TRACKED, ...VECTORS }]]) {
  Deno.test(`a row keeps its id for life, and its commit version until it changes, ${mode}`, async () => {
    const random = new Random(3);
    const handle = await newTable({ properties });
    const { table } = handle;
    const everUsed = new Set();
    let before = new Map();
    for (let step = 0; step < 30; step++) {
      const ids = step % 7 < 5 && step !== 17 ? [...new Set([0, 1, 2].map(() => random.below(10)))] : [];
      const rows = ids.map((id) => ({ id, v: `step ${step}` }));
      if (step === 17) await alter(handle, { fields: parseSchema("id long, v string") });
      else if (step % 7 === 5) await table.delete({ id: random.below(10) });
      else if (step % 7 === 6) await table.optimize();
      else if (step % 7 < 4) await table.upsert(rows, { key: ["id"] });
      else await table.merge(rows, { on: ["id"], whenMatched: [{ update: true }], whenNotMatched: [{ insert: true }] });
      const { version } = await table.describe();
      const after = await trackingOf(handle);
      for (const [id, [rowId, commitVersion]] of after) {
        if (before.has(id)) assert.equal(rowId, before.get(id)[0], `step ${step}`);
        else assert.ok(typeof rowId === "bigint" && !everUsed.has(rowId));
        assert.equal(commitVersion, ids.includes(id) ? version : before.get(id)[1], `step ${step}`);
        everUsed.add(rowId);
      }
      before = after;
    }
  });
}

Deno.test("a writer that loses a race takes row ids and a timestamp after the winner's, whatever its clock", async () => {
  const handle = await newTable({ properties: { ...TRACKED, "delta.enableInCommitTimestamps": "true" } });
  const slow = await handle.begin((writer) => writer.append([{ id: 3 }]));
  await daysAgo(-1, () => handleOn(handle.storage).table.append([{ id: 1 }, { id: 2 }]));
  await slow.commit("WRITE");
  assert.deepEqual([...await trackingOf(handle)], [[1, [0n, 1]], [2, [1n, 1]], [3, [2n, 2]]]);
  const [[winner], [loser]] = [await actionsAt(handle, 1), await actionsAt(handle, 2)];
  assert.equal(loser.commitInfo.inCommitTimestamp, winner.commitInfo.inCommitTimestamp + 1);
});

for (const mode of ["name", "id"]) {
  Deno.test(`under column mapping by ${mode}, a column that is dropped and added again is a new one`, async () => {
    using dir = tempDir();
    const handle = await newTable({
      storage: new LocalStorage(dir.path("t")),
      schema: "id integer, `the part` string, v string",
      partitionBy: ["the part"],
      properties: { "delta.columnMapping.mode": mode },
    });
    const { table, rows, files } = handle;
    // The second upsert leaves the rows of the file that it rewrites in the cache.
    for (const ids of [[1, 2, 3], [3]]) {
      await table.upsert(ids.map((id) => ({ id, "the part": "a", v: ids.length > 1 ? "old" : null })), { key: ["id"] });
    }
    assert.doesNotMatch(JSON.stringify(await files()), /the part|\\"id\\"/);
    await alterRaw(handle, { editFields: (fields) => fields.pop() });
    await alter(handle, { fields: parseSchema("id integer, `the part` string, v string") });
    await table.upsert([{ id: 2, "the part": "a", v: "new" }], { key: ["id"] });
    assertSameRows(await rows({ columns: ["id", "v"] }), [{ id: 1, v: null }, { id: 2, v: "new" }, { id: 3, v: null }]);
    await table.restore({ version: 1 });
    assertSameRows(await rows({ where: { "the part": "a", id: 1 } }), [{ id: 1, "the part": "a", v: "old" }]);
    assert.equal((await table.describe()).properties["delta.columnMapping.maxColumnId"], "4");
  });
}

Deno.test("a checkpoint with statistics only as structs gives them back exactly, and follows the V2 spec", async () => {
  const handle = await newTable({
    schema: "id long, s struct<at:timestamp, price:decimal(30,2)>, v string, day date",
    partitionBy: ["day"],
    properties: {
      ...EVERY_COMMIT,
      "delta.checkpointPolicy": "v2",
      "delta.checkpoint.writeStatsAsStruct": "true",
      "delta.checkpoint.writeStatsAsJson": "false",
      "delta.dataSkippingStatsColumns": "ID, `s`",
    },
  });
  const s = { at: "2024-01-01T00:00:00Z", price: "12345678901234567890.12" };
  await handle.table.append([{ id: 2n ** 62n + 1n, s, v: "secret", day: "2024-02-29" }]);
  const bounds = '{"id":4611686018427387905,"s":{"at":"2024-01-01T00:00:00.000000Z","price":12345678901234567890.12}}';
  assert.equal(
    (await handleOn(handle.storage).files())[0].stats,
    `{"numRecords":1,"minValues":${bounds},"maxValues":${bounds},"nullCount":{"id":0,"s":{"at":0,"price":0}}}`,
  );
  const [checkpoint] = (await listLog(handle.storage)).checkpoints;
  const fields = [
    ...V2_FIELDS,
    ...parseSchema({ add: "struct<stats:string, partitionValues_parsed:struct<day:date>>" }),
  ];
  const [batch] = await Array.fromAsync(checkpointBatches(handle.storage, { ...checkpoint, fields }));
  assert.deepEqual(actionsIn(batch), [
    { checkpointMetadata: { version: 1 } },
    { add: { partitionValues_parsed: { day: "2024-02-29" } } },
  ]);
});

Deno.test("a clustered table gets statistics for its clustering columns, and cannot be partitioned", async () => {
  const handle = await newTable({ properties: { "delta.dataSkippingNumIndexedCols": "0" } });
  await commitRaw(handle, [{ protocol: writerFeatures("clustering", "domainMetadata") }]);
  const configuration = '{"clusteringColumns":[["v"]]}';
  await commitRaw(handle, [{ domainMetadata: { domain: "delta.clustering", configuration, removed: false } }]);
  const { version } = await handle.table.append([{ id: 1, v: "a" }]);
  assert.deepEqual(JSON.parse(actionsOf(await actionsAt(handle, version), "add")[0].stats).minValues, { v: "a" });
  await assert.rejects(alter(handle, { partitionBy: ["id"] }), siltError("usage", /clustering/));
});

Deno.test("clean-up spares what a vacuum's retention needs, and passes protected checkpoints only all at once", async () => {
  const handle = await daysAgo(90, async () => {
    const old = await newTable({ properties: EVERY_COMMIT });
    for (const id of [1, 2]) await old.table.append([{ id }]);
    await old.storage.write("_delta_log/_sidecars/unused.parquet", new Uint8Array(1));
    return old;
  });
  const expired = async (options) => (await handle.table.vacuum(options)).logFiles;
  const protect = (version) =>
    alterRaw(handle, {
      properties: { "delta.requireCheckpointProtectionBeforeVersion": String(version) },
      actions: [{ protocol: writerFeatures("checkpointProtection") }],
    });
  assert.equal(await expired({ retainMs: 100 * DAY_MS }), 0);
  await protect(3);
  assert.equal(await expired(), 0);
  await protect(2);
  // Two commits, the checkpoint of the second, and the sidecar.
  assert.equal(await expired(), 4);
});

Deno.test("a float that became a double is found by its value, and a change that is not a widening is refused", async () => {
  const handle = await newTable({ schema: "f float", properties: { "delta.enableTypeWidening": "true" } });
  await handle.table.append([{ f: 1.1 }]);
  const retype = (toType) =>
    alterRaw(handle, {
      editFields: ([f]) =>
        Object.assign(f, { type: toType, metadata: { "delta.typeChanges": [{ fromType: "float", toType }] } }),
    });
  await retype("double");
  assert.deepEqual(await handle.rows({ where: { f: Math.fround(1.1) } }), [{ f: Math.fround(1.1) }]);
  await retype("long");
  await assert.rejects(handle.rows(), siltError("unsupported", /from float to long/));
});

Deno.test("VARCHAR and CHAR are kept to at any depth, as Spark keeps to them", async () => {
  const handle = await newTable({ schema: "v string, s struct<string:string, codes:array<string>>" });
  await alterRaw(handle, {
    editFields([v, s]) {
      v.metadata.__CHAR_VARCHAR_TYPE_STRING = "varchar(2)";
      s.metadata.__CHAR_VARCHAR_TYPE_STRING = "struct<string:string,codes:array<char(3)>>";
    },
  });
  await handle.table.append([{ v: "😀😀  ", s: { string: "any length", codes: ["a", null] } }]);
  assert.deepEqual(await handle.rows(), [{ v: "😀😀", s: { string: "any length", codes: ["a  ", null] } }]);
  await assert.rejects(handle.table.append([{ v: "abc" }]), siltError("input", /"v" of type VARCHAR\(2\)/));
  await assert.rejects(handle.table.append([{ s: { codes: ["abcd"] } }]), siltError("input", /CHAR\(3\)/));
});

Deno.test("a property that cannot be parsed stops only what depends on it, and an unknown one cannot be set", async () => {
  const handle = await newTable();
  const { table, rows } = handle;
  await alterRaw(handle, { properties: { "delta.deletedFileRetentionDuration": "1 month", "delta.theirOwn": "x" } });
  await alter(handle, { fields: parseSchema("id integer, v string, more long") });
  await table.append([{ id: 1 }]);
  await assert.rejects(table.vacuum(), siltError("usage", /deletedFileRetentionDuration/));
  await alterRaw(handle, { properties: { "delta.appendOnly": "yes" } });
  await assert.rejects(table.delete({ id: 1 }), siltError("usage", /appendOnly/));
  assert.equal((await rows()).length, 1);
  await assert.rejects(
    newTable({ properties: { "delta.enableDeletionVector": "true" } }),
    siltError("usage", /did you mean delta.enableDeletionVectors\?/),
  );
});

Deno.test("a feature that needs a migration is not switched on for a table that exists", async () => {
  for (
    const properties of [TRACKED, { "delta.columnMapping.mode": "id" }, { "delta.enableInCommitTimestamps": "true" }]
  ) {
    await assert.rejects(alter(await newTable(), { properties }), siltError("unsupported", /only on a new table/));
    const handle = await newTable();
    await alterRaw(handle, { properties });
    await assert.rejects(alter(handle, { fields: parseSchema("id long") }), siltError("unsupported", /protocol lacks/));
  }
});

Deno.test("an inline deletion vector may end in a short Z85 group, but not in one that overflows", async () => {
  const read = (tail) =>
    readVector(new MemoryStorage(), {
      storageType: "i",
      pathOrInlineDv: `^Bg9^0rr910000000000iXQKl0rr91000005c8Xg${tail}`,
      sizeInBytes: 34,
      cardinality: 1,
    });
  // Row 2 is the bytes 2 and 0, which as a big-endian number is 6 * 85 + 2.
  assert.deepEqual([...await read("##062")], [2]);
  await assert.rejects(read("$$$$$"), siltError("damaged", /Z85/));
});

Deno.test("Hadoop's checksum of _last_checkpoint goes when the hint is replaced", async () => {
  using dir = tempDir();
  const { table, storage } = await newTable({ storage: new LocalStorage(dir.path("t")), properties: EVERY_COMMIT });
  await storage.write("_delta_log/._last_checkpoint.crc", new Uint8Array(12));
  await table.append([{ id: 1 }]);
  assert.equal(await storage.stat("_delta_log/._last_checkpoint.crc"), null);
});
