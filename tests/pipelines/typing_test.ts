import assert from "node:assert/strict";
import { checkSchema } from "../../src/columnar/schema.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { MAX_INFERRED_FIELDS } from "../../src/pipelines/typing/evidence.ts";
import { columnName } from "../../src/pipelines/typing/names.ts";
import { forSeeds } from "../support/random.ts";
import { ingested, stored, typed } from "../support/records.ts";

const column = (...values) => ingested(values.map((value) => `{"v":${value}}\n`).join(""));
const storedAs = (type, v, options) => stored([{ v }], { schema: { v: type }, ...options });
const declared = [{ name: "v" }];

Deno.test("values of other kinds are converted where nothing is lost", () => {
  const cases = [
    ["long", " -12 ", -12n],
    ["long", "9223372036854775807", 2n ** 63n - 1n],
    ["long", "1,234,567.0", 1234567n],
    ["byte", 127n, 127],
    ["double", 2n ** 60n, 2 ** 60],
    ["double", "-Infinity", -Infinity],
    ["float", 0.1, 0.1],
    ["decimal(5,2)", 1.5, "1.50"],
    ["boolean", "No", false],
    ["date", "20240229", "2024-02-29"],
    ["date", "2024-02-29 00:00:00", "2024-02-29"],
    ["date", new Date(0), "1970-01-01"],
    ["timestamp", "12/31/2024 12:30:01.5 AM +01:00", "2024-12-30T23:30:01.500000Z"],
    ["timestamp", "Mon, 25 Mar 2024 08:00:00 GMT", "2024-03-25T08:00:00.000000Z"],
    ["timestamp", "1969-12-31T23:59:59.123456789Z", "1969-12-31T23:59:59.123456Z"],
    ["struct<n:long>", '{"n": 5}', { n: 5n }],
    ["binary", "AQI=", Uint8Array.of(1, 2)],
    ["string", { a: [2n ** 60n, new Map([[1, true]])] }, '{"a":[1152921504606846976,{"1":true}]}'],
    ["string", new Date(0), "1970-01-01T00:00:00.000Z"],
    ["map<integer,double>", { 1: "2.5" }, new Map([[1, 2.5]])],
    ["array<struct<a_b:long>>", [{ "A b": "1" }, null], [{ a_b: 1n }, null]],
  ];
  for (const [type, given, v] of cases) {
    assert.deepEqual(storedAs(type, given, { declared }), { rows: [{ v }], rejects: [] });
  }
});

Deno.test("a value that does not fit is refused, with a type that it does fit", () => {
  const cases = [
    ["long", 2.5, "double"],
    ["long", 2n ** 64n + 1n, "decimal(38,0)"],
    ["long", "", "string"],
    ["long", "007", "string"],
    ["integer", 2 ** 31, "long"],
    ["double", 2n ** 53n + 1n, "string"],
    ["double", "1e999", "string"],
    ["float", 16777217, "double"],
    ["decimal(5,2)", 1.005, "decimal(38,18)"],
    ["boolean", 1, "string"],
    ["date", "2024-01-01T08:00", "timestamp"],
    ["long", "12E3", "string"],
    ["long", "+100", "string"],
    ["boolean", "no", "string"],
    ["timestamp", "2024-01-01T08:00:00.1234567Z", "timestamp"],
    ["binary", "not base64!", "string"],
    ["array<long>", 1, "string"],
    ["array<struct<a:long,b:date>>", [{ a: 0.5 }], "array<struct<a:double>>"],
  ];
  for (const [type, given, wider] of cases) {
    const [reason] = storedAs(type, given).rejects;
    assert.ok(reason?.endsWith(`--schema with a file such as {"v": "${wider}"}`), `${type}: ${reason}`);
    assert.deepEqual(storedAs(wider, given, { declared }).rejects, []);
  }
  assert.match(storedAs("struct<p:long>", { p: 2.5 }).rejects[0], /^2.5 does not fit column "v.p" of type long: /);
});

Deno.test("leading zeros are dropped only in a column that the user declared", () => {
  assert.deepEqual(storedAs("long", "007", { declared: parseSchema("v long") }).rows, [{ v: 7n }]);
});

Deno.test("a number is a time only in the unit that --epoch gives", async () => {
  assert.match(storedAs("timestamp", 1700000000).rejects[0], /such as --epoch v=ms$/);
  const counts = { s: "-1.5", ms: "-1500", us: '"-1500000"', ns: "-1499999001" };
  for (const [unit, count] of Object.entries(counts)) {
    const { rows } = await ingested(`{"v":${count}}\n{"v":"2024-01-01"}`, { epoch: { v: unit } });
    assert.deepEqual(rows, [{ v: "1969-12-31T23:59:58.500000Z" }, { v: "2024-01-01T00:00:00.000000Z" }]);
  }
  assert.match((await ingested('{"v":1714564805123}', { epoch: { v: "s" } })).rejects[0], /does not fit/);
});

Deno.test("a field with no column is refused or ignored, but only once it has a type", () => {
  const schema = "a long, s struct<b: long>";
  assert.match(stored([{ s: { c: 1 } }], { schema }).rejects[0], /no column "s.c".*--schema-mode/);
  assert.deepEqual(stored([{ s: { c: 1 } }], { schema, unknown: "ignore" }).rows, [{ a: null, s: { b: null } }]);
  const untyped = { a: 1, w: null, x: [], y: {}, z: [{ q: null }] };
  assert.deepEqual(stored([untyped], { schema }).rows, [{ a: 1n, s: null }]);
});

Deno.test("names become legal, stay clear of silt's own, and never overwrite each other", () => {
  const names = {
    " Unit price (€) ": "Unit_price__€_",
    _Offset: "_Offset_",
    _deleted: "_deleted_",
    "": "_",
    "a\tb": "a_b",
  };
  for (const [given, name] of Object.entries(names)) {
    assert.deepEqual([columnName(given), columnName(name)], [name, name]);
  }
  assert.match(
    stored([{ "A b": 1, a_b: 2 }], { schema: "a_b long" }).rejects[0],
    /"A b" and "a_b" are both one column/,
  );
  const schema = "_offset_ long, _deleted boolean, s struct<_key: long>";
  assert.deepEqual(stored([{ _offset: 1, _deleted: true, s: { _key: 2 } }], { schema }).rows, [
    { _offset_: 1n, _deleted: true, s: { _key: 2n } },
  ]);
});

Deno.test("names that collide in one record get a column each, and keep it when they come alone", () => {
  const { fields, rows } = typed([{ e: "trade", E: 1, E_2: true }, { E: 2 }]);
  assert.deepEqual(rows, [{ e: "trade", E_3: 1n, E_2: true }, { e: null, E_3: 2n, E_2: null }]);
  assert.deepEqual(typed([{ E: 3 }], { fields }).rows, [{ e: null, E_3: 3n, E_2: null }]);
  assert.deepEqual(typed([{ E: 3, e: "x" }], { schema: "e string" }).rows, [{ e: "x", E_2: 3n }]);
});

Deno.test("fields named as the properties of all objects are ordinary", async () => {
  const line = '{"a b":1,"__proto__":{"constructor":"x"},"toString":2,"constructor":{"__proto__":3}}';
  const { rows } = await ingested(line);
  assert.equal(JSON.stringify(rows[0], (_, v) => typeof v === "bigint" ? Number(v) : v), line.replace(" ", "_"));
});

Deno.test("inference sets no traps", async () => {
  const cases = [
    [["1", "9223372036854775807"], "long"],
    [["11114.0"], "double"],
    [["1e3"], "double"],
    [["1", "2.5"], "double"],
    [["18446744073709551615", "1"], "decimal(38,0)"],
    [['"007"', '"2024-01-01"'], "string"],
    [["null", "[]", "[null,true]"], "array<boolean>"],
    [["{}", '{"a":null,"b":1}', '{"A":"x","c":[]}'], "struct<a:string,b:long>"],
    [["null", "{}", '{"a":[]}'], undefined],
  ];
  for (const [values, type] of cases) {
    const { types, rejects } = await column(...values);
    assert.deepEqual([types.v, rejects], [type, []], values.join());
  }
});

Deno.test("a new column of several kinds is text as it was written, and loses no record", async () => {
  const valuesOf = async (...values) => (await column(...values)).rows.map(({ v }) => v);
  assert.deepEqual(await valuesOf('"n/a"', "1.50", '{"a": 1.0}', "true"), ["n/a", "1.50", '{"a":1.0}', "true"]);
  assert.deepEqual(await valuesOf("9007199254740993", "2.5"), ["9007199254740993", "2.5"]);
  assert.deepEqual(await valuesOf("[]", '{"a":1}'), [{ a: null }, { a: 1n }]);
  assert.deepEqual(await valuesOf("1", "NaN", "-Infinity"), [1, NaN, -Infinity]);
});

Deno.test("an inferred long becomes a double, unless it is declared or a key, or has a value that would be rounded", () => {
  const typeAfter = (values, options) => typed(values.map((v) => ({ v })), { schema: "v long", ...options }).types.v;
  assert.equal(typeAfter([1, 2.5]), "double");
  for (const options of [{ declared }, { key: ["v"] }]) assert.equal(typeAfter([2.5], options), "long");
  assert.equal(typeAfter([2n ** 53n + 1n, 2.5]), "long");
});

Deno.test("given columns keep their types and gain nested fields, but not from a row that is refused", () => {
  const schema = { n: "integer not null", l: "array<struct<a:long>>", m: "map<string,struct<a:long>>" };
  const rows = [{ N: 1, L: [{ b: 1.5 }], m: { k: { c: true } }, z: "x" }, { n: "bad", junk: 1 }, 7];
  const { fields, types } = typed(rows, { schema });
  assert.deepEqual(types, {
    n: "integer",
    l: "array<struct<a:long,b:double>>",
    m: "map<string,struct<a:long,c:boolean>>",
    z: "string",
  });
  assert.deepEqual(fields.map((each) => each.nullable), [false, true, true, true]);
});

Deno.test("a transform's values give their own types, and one that holds itself is refused", () => {
  const cycle = { list: [] };
  cycle.list.push(cycle, cycle);
  const rows = [{ a: 1n, b: new Date(0), c: Uint8Array.of(1), d: new Map([["k", 0.5]]), s: "x" }, { s: cycle }, cycle];
  const { types, rejects } = typed(rows);
  assert.deepEqual(types, { a: "long", b: "timestamp", c: "binary", d: "map<string,double>", s: "string" });
  assert.equal(rejects.length, 2);
});

Deno.test("a decimal that a transform passes on keeps its digits", async () => {
  const line = '{"a":1.234567890123456789,"b":1.234567890123456788}';
  const { rows } = await ingested(line, { schema: "a decimal(38,18), b decimal(38,18)", transform: (row) => row });
  assert.deepEqual(rows, [{ a: "1.234567890123456789", b: "1.234567890123456788" }]);
});

Deno.test("names that are data become a map, and a record with too many of its own adds none", () => {
  const rows = Array.from({ length: MAX_INFERRED_FIELDS + 50 }, (_, index) => ({ by: { [`k${index}`]: index } }));
  const all = typed(rows);
  assert.deepEqual([all.types, all.rows[7]], [{ by: "map<string,long>" }, { by: new Map([["k7", 7n]]) }]);
  const { fields } = typed(rows.slice(0, 1500));
  assert.equal(fields[0].type.fields.length, 1500);
  assert.deepEqual(typed(rows.slice(1500), { fields }).types, all.types);
  const wide = Object.fromEntries(Array.from({ length: 50_000 }, (_, index) => [`k${index}`, 1]));
  assert.deepEqual(typed([{ a: 1 }, wide, { b: 1 }]).types, { a: "long", b: "long" });
});

Deno.test("what is nested very deep is kept as JSON text", async () => {
  const { fields, rejects, types } = await column(`${'{"a":['.repeat(90)}1.0${"]}".repeat(90)}`);
  checkSchema(fields);
  assert.deepEqual([rejects, /string>+$/.test(types.v)], [[], true]);
});

Deno.test("any rows give a legal schema, under which each is stored", () =>
  forSeeds(400, async (random) => {
    const names = ["a", "A", "b c", "b_c", "_key", "__proto__", "", "x.y"];
    const object = (depth) => `{${random.list(random.below(4), () => `"${random.pick(names)}":${value(depth)}`)}}`;
    const value = (depth) =>
      depth > 2 || random.chance(0.5)
        ? random.pick(["null", "1", "1.0", "-2.5", "9007199254740993", "1e400", "true", '"x"', '"12"', "[]", "{}"])
        : random.chance(0.5)
        ? object(depth + 1)
        : `[${random.list(random.below(3), () => value(depth + 1))}]`;
    const { fields, rejects } = await ingested(random.list(1 + random.below(6), () => object(0)).join("\n"));
    if (fields.length > 0) checkSchema(fields);
    assert.deepEqual(rejects, []);
  }));
