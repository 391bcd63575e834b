import assert from "node:assert/strict";
import { keyRow, messageKey } from "../../src/pipelines/message_key.ts";
import { remove } from "../../src/pipelines/pipeline.ts";
import { compileRecords } from "../../src/pipelines/records.ts";
import { forSeeds } from "../support/random.ts";
import { decoded, ingested, inputError, textOfBytes } from "../support/records.ts";

const lines = (...events) => events.map((each) => JSON.stringify(each)).join("\n");
const debezium = (text, options) => decoded(text, { format: "debezium", ...options });

Deno.test("explode gives a row for each element, and one with null for no elements", async () => {
  const records = lines({ id: 1, "Line Items": [1, 2] }, { id: 2, line_items: [] }, { id: 3 }, { line_items: 5 });
  const { rows, rejects } = await ingested(records, { explode: "line_items" });
  assert.deepEqual(rows.map(Object.values), [[1n, 1n], [1n, 2n], [2n, null], [3n, null]]);
  assert.deepEqual(rejects, ['--explode needs an array in column "line_items", not 5']);
  assert.equal(compileRecords({}), undefined);
});

Deno.test("delete-when compares as text, in JSON and in CSV", async () => {
  const records = lines({ gone: true }, { gone: "true" }, { gone: false }, { gone: null }, {});
  const { removed } = await ingested([records, "id,Gone\n1,TRUE\n"], { deleteWhen: "gone=true" });
  assert.deepEqual(removed, [true, true, false, false, false, true]);
  const exploded = await ingested(lines({ op: "a=b", x: [1, 2] }), { deleteWhen: "op=a=b", explode: "x" });
  assert.deepEqual([exploded.rows, exploded.removed], [[{ op: "a=b", x: 1n }], [true]]);
  for (const deleteWhen of ["gone", "=1", "a=", "a!=1", "a==1"]) {
    assert.throws(() => compileRecords({ deleteWhen }), { kind: "usage", message: /COLUMN=VALUE/ });
  }
});

Deno.test("a message's key gives its key columns back", async () => {
  const [record] = (await decoded('{"Id":9007199254740993,"shop":"a b","none":null}')).records;
  const text = (fields) => textOfBytes(messageKey(record, fields));
  assert.deepEqual([text(["shop"]), text(["id", "shop"])], ["a b", '{"id":9007199254740993,"shop":"a b"}']);
  assert.deepEqual([messageKey(record, ["none"]), messageKey(record, ["id", "other"])], [null, null]);
  assert.deepEqual(keyRow(text(["id", "shop"]), ["ID", "shop"]), { ID: 9007199254740993n, shop: "a b" });
  assert.deepEqual(keyRow("007", ["id"]), { id: "007" });
  assert.deepEqual(keyRow('{"id":1,"other":2}', ["id"]), { id: 1 });
  assert.deepEqual(keyRow('{"schema":{"type":"int32"},"payload":5}', ["id"]), { id: 5 });
  const schema = { type: "struct", fields: [{ field: "day", type: "int32", name: "io.debezium.time.Date" }] };
  assert.deepEqual(keyRow(lines({ schema, payload: { day: 1 } }), ["day"]), { day: "1970-01-02" });
  assert.throws(() => keyRow("7", ["a", "b"]), inputError(/key "7" is not a JSON object with a value for "a", "b"/));
  assert.throws(() => keyRow('{"other":1}', ["id"]), inputError(/"id"/));
});

Deno.test("Debezium events become rows and removals, notices nothing, and the rest dead letters", async () => {
  const { records, rejects } = await debezium(lines(
    { op: "r", before: null, after: { id: 1 } },
    { schema: null, payload: { op: "u", before: { id: 1 }, after: { id: 1, op: "x" } } },
    { op: "d", before: { id: 1 }, after: null },
    { ts_ms: 5 },
    { payload: { status: "END", id: "571:53195832", event_count: 2 } },
    { schema: null, payload: null },
    { op: "t" },
    { op: "m" },
    { op: "d", before: null },
    { id: 1, ts_ms: 5 },
  ));
  assert.deepEqual(records, [{ id: 1 }, { id: 1, op: "x" }, remove({ id: 1 })]);
  assert.equal(rejects.length, 4);
  [/truncated/, /"m" is not one of/, /no row in "before"/, /no "op"/].forEach((cause, i) =>
    assert.match(rejects[i], cause)
  );
});

Deno.test("the order comes from the envelope unless the row has it", async () => {
  const event = lines({ op: "d", before: { id: 1, ts_us: 9 }, ts_ms: 2, ts_us: 3, source: { ts_ms: 4, txId: 5 } });
  const cases = {
    ts_ms: { ts_ms: 2 },
    "source.ts_ms": { source_ts_ms: 4 },
    source_txId: { source_txId: 5 },
    ts_us: {},
    x: {},
  };
  for (const [orderBy, added] of Object.entries(cases)) {
    assert.deepEqual((await debezium(event, { orderBy })).records, [remove({ id: 1, ts_us: 9, ...added })]);
  }
});

const COLUMNS = [
  [{ field: "id", type: "int32" }, 1, "integer", 1],
  [{ field: "note", type: "string" }, null, "string", null],
  [{ field: "born", type: "int32", name: "io.debezium.time.Date" }, -1, "date", "1969-12-31"],
  [
    { field: "at", type: "int64", name: "io.debezium.time.MicroTimestamp" },
    -1,
    "timestamp",
    "1969-12-31T23:59:59.999999Z",
  ],
  [
    { field: "zoned", type: "string", name: "io.debezium.time.ZonedTimestamp" },
    "2024-01-01T01:00:00+01:00",
    "timestamp",
    "2024-01-01T00:00:00.000000Z",
  ],
  [
    {
      field: "price",
      type: "bytes",
      name: "org.apache.kafka.connect.data.Decimal",
      parameters: { scale: "2", "connect.decimal.precision": "10" },
    },
    "z8c=",
    "decimal(10,2)",
    "-123.45",
  ],
  [
    { field: "rate", type: "struct", name: "io.debezium.data.VariableScaleDecimal" },
    { scale: 3, value: "MDk=" },
    "string",
    "12.345",
  ],
  [{ field: "blobs", type: "array", items: { type: "bytes" } }, ["AQ=="], "array<binary>", [Uint8Array.of(1)]],
];
const byField = (index) => Object.fromEntries(COLUMNS.map((each) => [each[0].field, each[index]]));
const WITH_SCHEMA = {
  schema: { type: "struct", fields: [{ field: "after", type: "struct", fields: COLUMNS.map(([schema]) => schema) }] },
  payload: { op: "c", after: byField(1) },
};

Deno.test("an embedded schema gives the columns their types and logical values", async () => {
  const { types, rows } = await ingested(lines(WITH_SCHEMA), { format: "debezium", message: true });
  assert.deepEqual({ types, rows }, { types: byField(2), rows: [byField(3)] });
});

Deno.test("an event with any value in any place is a row or a dead letter", () =>
  forSeeds(500, async (random) => {
    const odd = () => random.pick([null, 1.5, 1e30, "x", "", [], [[1]], {}, { toString: 1 }, true, "map", "struct"]);
    const text = JSON.stringify(WITH_SCHEMA, (name, value) => name && random.chance(0.04) ? odd() : value);
    const { rows, rejects } = await ingested(text, { format: "debezium" });
    assert.equal(rows.length + rejects.length, JSON.parse(text).payload === null ? 0 : 1);
  }));

Deno.test("a schema is told from one that differs in a single byte, and is read wherever it stands", async () => {
  const event = (scale) => lines(WITH_SCHEMA).replace('"scale":"2"', `"scale":"${scale}"`);
  const reversed = lines({ payload: WITH_SCHEMA.payload, schema: WITH_SCHEMA.schema });
  const messages = [event(2), event(3), event(2), event(3), reversed, event(2).slice(0, -1)];
  const { rows, rejects } = await ingested(messages, { format: "debezium", message: true });
  assert.deepEqual(rows.map(({ price }) => price), ["-123.450", "-12.345", "-123.450", "-12.345", "-123.450"]);
  assert.match(rejects.join(), /^line 1: invalid JSON/);
});

Deno.test("stated types survive a transform that passes values on, and not one that converts them", async () => {
  const through = (transform) => ingested(lines(WITH_SCHEMA), { format: "debezium", transform });
  assert.deepEqual((await through((row) => row)).types, byField(2));
  const { types } = await through(({ born, price, at }) => ({ day: born, price: Number(price), at: at.slice(0, 4) }));
  assert.deepEqual(types, { day: "date", price: "double", at: "string" });
});
