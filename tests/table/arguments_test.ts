import assert from "node:assert/strict";
import { createTable, ingest, openTable } from "../../mod.ts";
import { siltError, tempDir } from "../support/tables.ts";

const ONE = [{ id: 1 }];
const matched = (clause) => (table) => table.merge(ONE, { on: ["id"], whenMatched: [clause] });
const unmatched = (clause) => (table) => table.merge([{ id: 9 }], { on: ["id"], whenNotMatched: [clause] });

const WRITE_SLIPS = [
  [(table) => table.delete(async (row) => await row.id === 2n), /condition's result is a promise/],
  [(table) => table.delete(() => Promise.reject(new Error("late"))), /is a promise/],
  [(table) => table.delete({ id: 1 }, { dryRun: true }), /delete takes only condition/],
  [(table) => table.overwrite(ONE, { where: { id: 1 } }), /overwrite takes only rows/],
  [(table) => table.overwrite(""), /rows must be a list of rows, not a string/],
  [(table) => table.append(Promise.resolve(ONE)), /not a promise/],
  [(table) => table.append([Promise.resolve({ id: 5 })]), /a row to write is a promise/],
  [(table) => table.upsert(ONE, { key: ["id"], orderby: "id" }), /"orderby"; did you mean orderBy\?/],
  [(table) => table.upsert(ONE, { key: "id" }), /options.key must be a list, not a string/],
  [matched({ condition: () => false, delete: true }), /whenMatched\[0\] has the unknown option "condition"/],
  [matched({ if: false, delete: true }), /if must be a function/],
  [matched({ delete: () => false }), /delete must be true or false, not a function/],
  [matched({ if: () => Promise.resolve(false), delete: true }), /`if` is a promise/],
  [matched({ update: () => Promise.resolve({ id: 7 }) }), /`update` is a promise/],
  [matched({ update: () => {} }), /`update` must be an object, not undefined/],
  [unmatched({ if: () => Promise.resolve(false), insert: true }), /`if` is a promise/],
  [unmatched({ insert: () => Promise.resolve({ id: 7 }) }), /`insert` is a promise/],
  [(table) => Array.fromAsync(table.scan({ where: () => false })), /where must be an object, not a function/],
  [(table) => Array.fromAsync(table.scan({ colums: ["id"] })), /did you mean columns\?/],
];

async function tableOfTwo(dir) {
  const table = await createTable(dir.path("t"), { schema: "id long" });
  await table.append([{ id: 1 }, { id: 2 }]);
  return table;
}

Deno.test("a slip in a call to a table is refused, and nothing is written", async () => {
  using dir = tempDir();
  const table = await tableOfTwo(dir);
  for (
    const [call, message] of [
      ...WRITE_SLIPS,
      [() => table.vacuum({ dryRun: "false" }), /dryRun must be true or false/],
      [() => table.vacuum({ retainHours: 0 }), /unknown option "retainHours"/],
      [() => table.optimize({ zOrderBy: ["id"] }), /optimize takes no arguments/],
      [() => table.history(3), /must be an object, not a number/],
      [() => table.describe({ verison: 0 }), /did you mean version\?/],
      [() => table.restore({ version: "0" }), /version must be a number/],
      [() => openTable(table.location, { version: 0 }), /openTable takes only location/],
      [() => createTable(dir.path("u"), { schema: "a long", partitionedBy: ["a"] }), /did you mean partitionBy\?/],
      [() => ingest({ from: dir.path(), table: table.location, keys: ["id"] }), /did you mean key\?/],
      [() => ingest({ from: dir.path(), table: table.location, rebuild: "no" }), /rebuild must be true or false/],
    ]
  ) await assert.rejects(call(table), siltError("usage", message));
  assert.equal((await table.describe()).version, 1);
});

Deno.test("a slip in a hook fails its batch", async () => {
  using dir = tempDir();
  const table = await tableOfTwo(dir);
  const from = dir.path("in.json");
  Deno.writeTextFileSync(from, '{"id":3}\n');
  Deno.utimeSync(from, 0, 0);
  for (const [call, message] of WRITE_SLIPS) {
    const pipeline = { forEachBatch: (batch) => call(batch.table) };
    await assert.rejects(ingest({ from, table: table.location, pipeline, workers: 0 }), message);
  }
  assert.equal((await table.describe()).version, 1);
});

Deno.test("the library's own results serve as options, and a condition that gives null does not hold", async () => {
  using dir = tempDir();
  const table = await tableOfTwo(dir);
  const [copy] = await Promise.all([table.location].map(openTable));
  await createTable(dir.path("u"), await copy.describe());
  const result = await matched({ if: () => null, delete: true })(table);
  assert.equal((await Array.fromAsync(table.scan(result))).length, 2);
});
