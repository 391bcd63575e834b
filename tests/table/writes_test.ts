import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { batchOf } from "../../src/columnar/builder.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { actionsOf } from "../../src/log/actions.ts";
import { deleteCopies } from "../../src/table/merge/delete.ts";
import { diffFiles } from "../../src/table/change_feed/diff.ts";
import { readRows, viewOf } from "../../src/table/files/reader.ts";
import { alterTable } from "../../src/table/schema/alter.ts";
import { createTable, openTable } from "../../src/table/table.ts";
import { iterateRows } from "../../src/table/writer.ts";
import { assertSameRows, rowsOf, siltError, tempDir } from "../support/tables.ts";
import { actionsAt, FEED, handleOn, newTable, VECTORS } from "./support.ts";

const ABC = [{ id: 1, v: "a" }, { id: 2, v: "b" }, { id: 3, v: null }];

function testBothModes(name, check) {
  for (const [mode, properties] of [["rewriting", {}], ["with deletion vectors", VECTORS]]) {
    Deno.test(`${name}, ${mode}`, async () => {
      const handle = await newTable({ properties });
      await handle.table.append(ABC);
      await check(handle);
    });
  }
}

Deno.test("a table is created once, described, and read by a new handle", async () => {
  using dir = tempDir();
  const shape = { schema: { id: "integer not null", v: "string" }, partitionBy: ["v"], properties: { owner: "me" } };
  await assert.rejects(openTable(dir.path("t")), siltError("not-found", /no Delta table/));
  await (await createTable(dir.path("t"), shape)).append(ABC);
  await assert.rejects(createTable(dir.path("t"), shape), siltError("refused", /already/));
  assert.deepEqual(await (await openTable(dir.path("t"))).describe(), { version: 1, ...shape });
  assertSameRows(await rowsOf(dir.path("t")), ABC);
  assert.equal((await rowsOf(dir.path("t"), { limit: 2 })).length, 2);
  assert.deepEqual(await rowsOf(dir.path("t"), { columns: ["ID"], where: { v: "b" } }), [{ id: 2 }]);
});

Deno.test("a wrong definition creates nothing", async () => {
  using dir = tempDir();
  for (
    const [shape, message] of [
      [{ partitionBy: ["nope"] }, /no column "nope"/],
      [{ partitionBy: ["id", "ID"] }, /twice/],
      [{ partitionBy: ["tags"] }, /cannot name a folder/],
      [{ schema: "id long", partitionBy: ["id"] }, /every column/],
      [{ properties: { "delta.appendOnly": "yes" } }, /true or false/],
      [{ properties: { "delta.logRetentionDuration": "soon" } }, /interval/],
      [{ schema: "id long, _change_type string", properties: FEED }, /_change_type/],
    ]
  ) {
    const options = { schema: "id long, tags array<string>", ...shape };
    await assert.rejects(createTable(dir.path("t"), options), siltError("usage", message));
  }
  assert.ok(!existsSync(dir.path("t")));
});

Deno.test("a write with one bad row is refused whole, and leaves no file", async () => {
  const { table, paths, begin } = await newTable({
    schema: "id integer not null, v string not null",
    partitionBy: ["v"],
  });
  const before = await paths(), good = { id: 1, v: "a" };
  await assert.rejects(table.append([good, { v: "b" }]), siltError("input", /row 2: column "id" cannot be null/));
  await assert.rejects(table.append([good, { id: 2, v: "" }]), siltError("input", /"v" cannot be null or empty/));
  await assert.rejects(table.append([good, { id: 2, v: "é".repeat(200) }]), siltError("input", /too long/));
  await assert.rejects(
    table.merge([{ v: "a" }], { on: ["v"], whenNotMatched: [{ insert: true }] }),
    siltError("input"),
  );
  const lacking = batchOf(parseSchema("v string"), [{ v: "a" }]);
  await assert.rejects(
    begin((_, transaction) => transaction.append(lacking)),
    siltError("input", /"id" cannot be null/),
  );
  assert.deepEqual(await paths(), before);
});

testBothModes("delete takes values or a function, and overwrite replaces all", async ({ table, rows }) => {
  assert.equal((await table.delete({ v: "nothing" })).version, 1);
  assert.deepEqual(await table.delete({ v: null }), { version: 2, rowsAdded: 0, rowsRemoved: 1 });
  await table.delete(({ id }) => id !== 2);
  assertSameRows(await rows(), [ABC[1]]);
  assert.deepEqual(await table.overwrite([ABC[0]]), { version: 4, rowsAdded: 1, rowsRemoved: 1 });
  for (const condition of [{}, undefined, { id: undefined }, { id: "x" }]) {
    await assert.rejects(table.delete(condition), siltError("usage"));
  }
  await assert.rejects(table.upsert(ABC, { key: ["v"] }), siltError("input", /"v" is null/));
  assertSameRows(await rows(), [ABC[0]]);
});

testBothModes(
  "a general merge takes the first clause that holds, and null matches nothing",
  async ({ table, rows }) => {
    const sources = [{ v: "a", op: "add", id: 10 }, { v: "b", op: "drop" }, { v: null, id: 4 }, { v: "z", op: "drop" }];
    const result = await table.merge(sources, {
      on: ["v"],
      whenMatched: [{ if: (_, { op }) => op === "drop", delete: true }, { update: (t, s) => ({ id: t.id + s.id }) }],
      whenNotMatched: [{ if: ({ op }) => op !== "drop", insert: true }],
    });
    assert.deepEqual(result, { version: 2, rowsAdded: 2, rowsRemoved: 2 });
    assertSameRows(await rows(), [{ id: 11, v: "a" }, { id: 3, v: null }, { id: 4, v: null }]);
    const update = { on: ["id"], whenMatched: [{ update: true }] };
    assert.equal((await table.merge([{ id: 11, v: "a" }], update)).version, 2);
    await assert.rejects(
      table.merge([{ id: 3, v: "x" }, { id: 3, v: "y" }], update),
      siltError("input", /2 source rows/),
    );
    await assert.rejects(table.merge([], { on: ["id"], whenMatched: [{}] }), siltError("usage"));
  },
);

testBothModes("each step of a transaction sees the ones before, and they are one commit", async (handle) => {
  const transaction = await handle.begin(async (writer, transaction) => {
    await writer.append([ABC[0], ABC[0], { id: 4, v: "d" }]);
    await writer.upsert([{ id: 4, v: "e" }, { id: 2, v: "f" }], { key: ["id"] });
    await writer.delete({ v: null });
    await deleteCopies(transaction, batchOf(transaction.definition.fields, [ABC[0], ABC[0], { id: 4, v: "d" }]));
  });
  assert.equal((await transaction.commit("WRITE")).version, 2);
  assertSameRows(await handleOn(handle.storage).rows(), [ABC[0], { id: 2, v: "f" }, { id: 4, v: "e" }]);
  const unused = (await handle.table.vacuum({ retainMs: 0 })).files;
  const first = actionsOf(await actionsAt(handle, 1), "add").map(({ path }) => path);
  assert.deepEqual(unused.filter((path) => !first.includes(path)), []);
});

testBothModes("a commit's files give just the rows that it deleted and inserted", async (handle) => {
  await handle.table.upsert([{ id: 2, v: "new" }], { key: ["id"] });
  const [before, after] = [await handle.store.log.at(1), await handle.store.log.at(2)].map((each) =>
    viewOf(handle.store, each)
  );
  const { deleted, inserted } = await diffFiles({ before, after, removed: before.files(), added: after.files() });
  assert.deepEqual(await Array.fromAsync(iterateRows(readRows(before, deleted))), [ABC[1]]);
  assert.deepEqual(await Array.fromAsync(iterateRows(readRows(after, inserted))), [{ id: 2, v: "new" }]);
});

testBothModes("a new column rewrites nothing, and a new type or partitioning rewrites all", async (handle) => {
  const change = async (shape) =>
    (await handle.begin((_, transaction) => alterTable(transaction, shape))).commit("CHANGE");
  await handle.table.delete({ id: 2 });
  const before = await handle.files();
  await change({ fields: parseSchema("id integer, v string, extra date") });
  assert.deepEqual(await handle.files(), before);
  await assert.rejects(change({ fields: parseSchema("id integer, v long") }), siltError("input", /"v" cannot change/));
  await change({ fields: parseSchema("id string, v string, extra date"), partitionBy: ["v"] });
  assertSameRows(await handleOn(handle.storage).rows(), [{ id: "1", v: "a", extra: null }, {
    id: "3",
    v: null,
    extra: null,
  }]);
  assertSameRows(await handle.rows({ version: 1 }), ABC);
});

Deno.test("a table with a change feed can go back to a schema that its rows do not fit", async () => {
  const { table, begin, rows } = await newTable({ properties: { ...FEED, ...VECTORS } });
  await table.append(ABC);
  await table.delete({ id: 2 });
  await (await begin((_, transaction) => alterTable(transaction, { fields: parseSchema("id string, v string") })))
    .commit(
      "CHANGE",
    );
  await table.restore({ version: 2 });
  assertSameRows(await rows(), [ABC[0], ABC[2]]);
});

Deno.test("an append-only table takes new rows and compaction, and refuses the rest", async () => {
  const { table, paths, rows } = await newTable({ properties: { "delta.appendOnly": "true" } });
  await table.append(ABC.slice(1));
  await table.upsert([{ id: 1, v: "old" }, ABC[0], ABC[1]], { key: ["id"] });
  assert.equal((await table.optimize()).filesRemoved, 2);
  const before = await paths(), refused = siltError("refused", /delta.appendOnly/);
  await assert.rejects(table.upsert([{ id: 1, v: "x" }], { key: ["id"] }), refused);
  await assert.rejects(table.delete({ id: 1 }), refused);
  await assert.rejects(table.overwrite(ABC), refused);
  await assert.rejects(table.restore({ version: 1 }), refused);
  assert.deepEqual(await paths(), before);
  assertSameRows(await rows(), ABC);
});
