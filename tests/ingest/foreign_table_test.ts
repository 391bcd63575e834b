import assert from "node:assert/strict";
import { ingest } from "../../mod.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";
import { commitRaw, newTable } from "../table/support.ts";

Deno.test("ingest merges into a mapped, row-tracked table, and a value too long for its VARCHAR is a dead letter", async () => {
  using dir = tempDir();
  const handle = await newTable({
    storage: new LocalStorage(dir.path("t")),
    properties: { "delta.columnMapping.mode": "id", "delta.enableRowTracking": "true" },
  });
  await handle.table.append([{ id: 1, v: "old" }, { id: 2, v: "old" }]);
  const { metadata } = await handle.store.log.current();
  const schema = JSON.parse(metadata.schemaString);
  schema.fields[1].metadata.__CHAR_VARCHAR_TYPE_STRING = "varchar(4)";
  await commitRaw(handle, [{ metaData: { ...metadata, schemaString: JSON.stringify(schema) } }]);
  const from = dir.path("in.jsonl");
  Deno.writeTextFileSync(from, '{"id":1,"v":"new","more":true}\n{"id":2,"v":"far too long"}\n');
  Deno.utimeSync(from, 0, 0);

  await ingest({ from, table: dir.path("t"), key: ["id"], workers: 0 });
  assertSameRows(await handle.rows({ columns: ["id", "v", "more"] }), [
    { id: 1, v: "new", more: true },
    { id: 2, v: "old", more: null },
  ]);
  const deadLetters = await rowsOf(dir.path("t_dead_letters"));
  assert.deepEqual(deadLetters.map(({ reason }) => /VARCHAR\(4\)/.test(reason)), [true]);
});
