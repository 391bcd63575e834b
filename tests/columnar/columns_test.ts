import assert from "node:assert/strict";
import { concatBatches } from "../../src/columnar/batch.ts";
import { BatchBuilder, batchOf } from "../../src/columnar/builder.ts";
import { conform, onlyAddsFields } from "../../src/columnar/cast.ts";
import { groupRows } from "../../src/columnar/groups.ts";
import { formatDate, formatTimestamp, parseDate, parseTimestamp } from "../../src/columnar/scalars.ts";
import { checkSchema, createFieldIndex, field, indexOfField, sameType, typeName } from "../../src/columnar/schema.ts";
import { schemaToJson } from "../../src/columnar/schema_json.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { sortBatch, sortBatches } from "../../src/columnar/sort.ts";
import { toJson, toRows } from "../../src/columnar/values.ts";
import { forSeeds } from "../support/random.ts";
import { jsonRows, siltError } from "../support/tables.ts";
import { randomFields, randomRows } from "./generate.ts";

const column = (type, values) => batchOf(parseSchema({ v: type }), values.map((v) => ({ v })));
const valuesOf = (batch) => toRows(batch).map(({ v }) => v);

Deno.test("each type takes its other spellings, and gives back one", () => {
  for (
    const [type, given, stored] of [
      ["long", 5, 5n],
      ["integer", -5n, -5],
      ["double", 2n ** 60n, 2 ** 60],
      ["decimal(5,2)", 1.5, "1.50"],
      ["decimal(5,2)", "-.1e1", "-1.00"],
      ["decimal(2,2)", "0.0100", "0.01"],
      ["date", new Date("2024-02-29"), "2024-02-29"],
      ["timestamp", "2024-01-01 01:30+02:00", "2023-12-31T23:30:00.000000Z"],
      ["timestamp", new Date(-1), "1969-12-31T23:59:59.999000Z"],
      ["timestamp_ntz", "2024-01-01T00:00:00.123456000", "2024-01-01T00:00:00.123456"],
      ["map<string,long>", { a: 1 }, new Map([["a", 1n]])],
    ]
  ) assert.deepEqual(valuesOf(column(type, [given])), [stored]);
});

Deno.test("a value that would be rounded or cut is refused, with its column", () => {
  for (
    const [type, ...values] of [
      ["byte", 128, -129, 1.5, "1"],
      ["integer", 2 ** 31, NaN],
      ["long", 2 ** 53, 2n ** 63n, 0.5],
      ["float", 1e39],
      ["double", 2n ** 53n + 1n],
      ["decimal(4,2)", "100", "0.001", "", "1e9999", true],
      ["string", 1, "\ud800"],
      ["date", "2023-02-29", new Date(1), new Date(NaN)],
      ["timestamp", "2024-01-01T24:00", "2024-01-01T00:00:00.0000001", 5],
      ["array<long>", "x", ["x"]],
      ["struct<a:long>", [], new Date(), { b: 1 }],
      ["long not null", null, undefined],
    ]
  ) {
    for (const value of values) {
      assert.throws(() => column(type, [value]), siltError("input", /"v/), `${type} ${value}`);
    }
  }
});

Deno.test("a refused row leaves nothing behind in the builder", () =>
  forSeeds(50, (random) => {
    const fields = [...randomFields(random), ...parseSchema("last byte")];
    const rows = randomRows(random, fields, 40), builder = new BatchBuilder(fields);
    const kept = rows.filter((row) => {
      if (random.chance(0.5)) return builder.append(row), true;
      assert.throws(() => builder.append({ ...row, last: 999 }), siltError("input"));
    });
    assert.deepEqual(toRows(builder.finish()), kept);
  }));

Deno.test("dates and timestamps agree with Date, and reach beyond it", () =>
  forSeeds(500, (random) => {
    const days = random.below(2e8) - 1e8, ms = days * 86_400_000 + random.below(86_400_000);
    assert.equal(formatDate(days), new Date(ms).toISOString().split("T")[0]);
    assert.equal(parseTimestamp(new Date(ms).toISOString()), BigInt(ms) * 1000n);
    const far = random.below(2 ** 32) | 0, micros = BigInt(far) << 32n;
    assert.equal(parseDate(formatDate(far)), far);
    assert.equal(parseTimestamp(formatTimestamp(micros)), micros);
  }));

Deno.test("JSON keeps every digit of a long", () => {
  const row = { l: 2n ** 63n - 1n, n: NaN, b: Uint8Array.of(255), m: new Map([[1n, [null]]]) };
  assert.equal(toJson(row), '{"l":9223372036854775807,"n":"NaN","b":"/w==","m":{"1":[null]}}');
});

Deno.test("a column is widened only where every value survives", () => {
  const cast = (from, to, value) => valuesOf(conform(column(from, [value, null]), parseSchema({ v: to })));
  for (
    const [from, to, value, expected] of [
      ["integer", "long", -1, -1n],
      ["long", "double", 3n, 3],
      ["long", "decimal(21,2)", -(2n ** 63n), "-9223372036854775808.00"],
      ["decimal(3,1)", "decimal(5,2)", "12.5", "12.50"],
      ["date", "timestamp", "2024-01-02", "2024-01-02T00:00:00.000000Z"],
      ["array<long>", "string", [1n], "[1]"],
      [
        "map<string,struct<a:integer>>",
        "map<string,struct<b:date,a:long>>",
        { k: { a: 1 } },
        new Map([["k", { b: null, a: 1n }]]),
      ],
    ]
  ) assert.deepEqual(cast(from, to, value), [expected, null]);
  for (
    const [from, to, value] of [["long", "integer", 1], ["string", "long", "1"], ["long", "double", 2n ** 53n + 1n]]
  ) {
    assert.throws(() => cast(from, to, value), siltError("input", /"v"/));
  }
  assert.ok(onlyAddsFields(parseSchema("s struct<a:long>"), parseSchema("x date, s struct<a:long,b:long>")));
  assert.ok(!onlyAddsFields(parseSchema("s array<integer>"), parseSchema("s array<long>")));
});

Deno.test("a schema survives its text and its JSON form", () =>
  forSeeds(100, (random) => {
    const fields = randomFields(random), names = (list) => list.map(({ name, type }) => `${name} ${typeName(type)}`);
    assert.deepEqual(parseSchema(schemaToJson(fields)), fields);
    assert.deepEqual(names(parseSchema(names(fields).join(", "))), names(fields));
  }));

Deno.test("Spark's spelling of a schema is understood", () => {
  assert.deepEqual(
    parseSchema("id BIGINT NOT NULL, `a-b` ARRAY<STRUCT<x: INT>>, d DECIMAL"),
    parseSchema('{"id": "long not null", "a-b": "array<struct<x:integer>>", "d": "decimal(10,0)"}'),
  );
});

Deno.test("a wrong schema is refused with its place", () => {
  for (
    const [spec, message] of [
      ["id lng", /column "id".*found "lng"/],
      ["id array<long", /expected ">"/],
      ["id decimal(39,0)", /precision/],
      [`id ${"array<".repeat(10_000)}`, /64 levels/],
      [
        `{"fields":[{"name":"id","type":${'{"type":"array","elementType":'.repeat(20_000)}"long"${
          "}".repeat(20_000)
        }}]}`,
        /64/,
      ],
      ["{", /not valid JSON/],
      [{ id: 1 }, /must be text/],
      [{}, /empty/],
      ["id long, ID long", /twice/],
      [{ "a b": "long" }, /space/],
    ]
  ) assert.throws(() => checkSchema(parseSchema(spec)), siltError("usage", message));
});

Deno.test("rows are grouped exactly when their values are equal", () =>
  forSeeds(100, (random) => {
    const fields = randomFields(random), rows = randomRows(random, fields, 40);
    const texts = jsonRows([...rows, ...rows]).map((row) => JSON.stringify(row)), distinct = [...new Set(texts)];
    const { groupOf } = groupRows(concatBatches([batchOf(fields, rows), batchOf(fields, rows)]));
    assert.deepEqual([...groupOf], texts.map((text) => distinct.indexOf(text)));
  }));

Deno.test("values sort as in Spark: null first, NaN last, strings by code point", () => {
  for (
    const [type, ...values] of [
      ["double", null, -Infinity, -1, 0, Infinity, NaN],
      ["long", null, -(2n ** 63n), -1n, 2n ** 31n, 2n ** 32n, 2n ** 63n - 1n],
      ["decimal(38,0)", String(-(2n ** 100n)), "-1", String(2n ** 63n), String(2n ** 64n)],
      ["string", null, "", "a", "ab", "é", "\uffff", "😀"],
    ]
  ) assert.deepEqual(valuesOf(sortBatch(column(type, values.toReversed()), ["v"])), values);
});

Deno.test("a sort that spills to disk is stable and loses nothing", () =>
  forSeeds(8, async (random) => {
    const fields = parseSchema("k integer, n integer, tags array<string>"), keys = random.pick([2, 20, 5000]);
    const rows = random.list(random.seed * 90, (n) => ({ k: random.below(keys), n, tags: [`t${n}`] }));
    async function* batches() {
      for (let at = 0; at < rows.length; at += 50) yield batchOf(fields, rows.slice(at, at + 50));
    }
    const result = await Array.fromAsync(sortBatches(batches(), { by: ["k"], runBytes: random.pick([1000, 5000]) }));
    assert.deepEqual(result.flatMap(toRows), rows.toSorted((a, b) => a.k - b.k));
  }));

Deno.test("two types are the same exactly if their names are", () =>
  forSeeds(100, (random) => {
    const types = [...randomFields(random), ...randomFields(random)].map(({ type }) => type);
    for (const a of types) {
      for (const b of structuredClone(types)) assert.equal(sameType(a, b), typeName(a) === typeName(b));
    }
  }));

Deno.test("among very many fields a name finds the field that a scan finds", () =>
  forSeeds(20, (random) => {
    const randomName = () => `${"cC"[random.below(2)]}${random.below(150)}`;
    const fields = random.list(100, () => field(randomName(), "long"));
    const indexOf = createFieldIndex(fields);
    for (const name of random.list(100, randomName)) assert.equal(indexOf(name, -1), indexOfField(fields, name));
  }));
