import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { upserts } from "../../src/table/merge/changes.ts";
import { mergeChanges } from "../../src/table/merge/upsert.ts";
import { assertSameRows } from "../support/tables.ts";
import { actionsAt, FEED, handleOn, newTable } from "./support.ts";

const rowsOf = (v, ...ids) => ids.map((id) => ({ id, v }));

function upsert(transaction, rows) {
  return mergeChanges(transaction, upserts(batchOf(transaction.definition.fields, rows)), { key: ["id"] });
}

for (const [mode, properties] of [["a plain table", {}], ["a table with a change feed", FEED]]) {
  Deno.test(`a file that later steps take rows from is rewritten once, in ${mode}`, async () => {
    const handle = await newTable({ properties });
    const transaction = await handle.begin(async (_, transaction) => {
      await upsert(transaction, rowsOf("a", 1, 2, 3, 4, 5));
      await upsert(transaction, rowsOf("b", 1));
      const undo = transaction.savepoint();
      await upsert(transaction, rowsOf("undone", 4));
      undo();
      await upsert(transaction, rowsOf("c", 2));
      await upsert(transaction, rowsOf("d", 3));
    });
    const { version } = await transaction.commit("MERGE");

    assert.equal(transaction.rowsCopied, 2);
    const expected = [...rowsOf("b", 1), ...rowsOf("c", 2), ...rowsOf("d", 3), ...rowsOf("a", 4, 5)];
    assertSameRows(await handleOn(handle.storage).rows(), expected);
    assert.doesNotMatch(JSON.stringify(await actionsAt(handle, version)), /deletionVector/);
    const stored = (await handle.paths()).filter((path) => !path.startsWith("_"));
    assert.deepEqual(stored, (await handle.files()).map(({ path }) => path).sort());
  });
}
