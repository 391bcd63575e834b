import assert from "node:assert/strict";
import { checkSchema } from "../../src/columnar/schema.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { NewColumns, rowFitter } from "../../src/pipelines/typing/fit.ts";
import { MAX_INFERRED_FIELDS } from "../../src/pipelines/typing/misfit.ts";
import { columnName } from "../../src/pipelines/typing/names.ts";
import { forSeeds } from "../support/random.ts";
import { inferred, ingested, inputError, stored, typesOf } from "../support/records.ts";

const fitter = (schema, unknown = "reject") => rowFitter(parseSchema(schema), { unknown });
const column = (...values) => ingested(values.map((value) => `{"v":${value}}\n`).join(""));
const storedAs = (type, v, options) => stored([{ v }], { fields: parseSchema({ v: type }), ...options });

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
    ["binary", "AQI=", Uint8Array.of(1, 2)],
    ["string", { a: [2n ** 60n, new Map([[1, true]])] }, '{"a":[1152921504606846976,{"1":true}]}'],
    ["string", new Date(0), "1970-01-01T00:00:00.000Z"],
    ["map<integer,double>", { 1: "2.5" }, new Map([[1, 2.5]])],
    ["array<struct<a_b:long>>", [{ "A b": "1" }, null], [{ a_b: 1n }, null]],
  ];
  for (const [type, given, v] of cases) assert.deepEqual(storedAs(type, given), { rows: [{ v }], rejects: [] });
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
    ["timestamp", 1700000000, "string"],
    ["binary", "not base64!", "string"],
    ["array<long>", 1, "string"],
    ["array<struct<a:long,b:date>>", [{ a: 0.5 }], "array<struct<a:double,b:date>>"],
  ];
  for (const [type, given, wider] of cases) {
    const [reason] = storedAs(type, given).rejects;
    assert.ok(reason?.endsWith(`--schema with a file such as {"v": "${wider}"}`), `${type}: ${reason}`);
    assert.deepEqual(storedAs(wider, given).rejects, []);
  }
  assert.match(storedAs("struct<p:long>", { p: 2.5 }).rejects[0], /^2.5 does not fit column "v.p" of type long: /);
});

Deno.test("leading zeros are dropped only in a column that the user declared", () => {
  assert.deepEqual(storedAs("long", "007", { declared: parseSchema("v long") }).rows, [{ v: 7n }]);
});

Deno.test("a row that fits is not copied, and one that does not is not changed", () => {
  const fit = fitter("a long, s struct<b: array<double>>");
  const fitting = { a: 1, s: { b: [1.5] } },
    other = { a: 1, S: { b: [1, "2"] }, gone: null },
    before = structuredClone(other);
  assert.equal(fit(fitting), fitting);
  assert.deepEqual([fit(other), other], [{ a: 1, s: { b: [1, 2] } }, before]);
});

Deno.test("a field with no column signals, is refused or is ignored, but only once it has a type", () => {
  const schema = "a long, s struct<b: long>", row = { s: { c: 1 } };
  assert.throws(() => fitter(schema, "signal")(row), NewColumns);
  assert.throws(() => fitter(schema)(row), inputError(/no column "s.c".*--schema-mode/));
  assert.deepEqual(fitter(schema, "ignore")(row), { s: {} });
  assert.deepEqual(fitter(schema, "signal")({ a: 1, w: null, x: [], y: {}, z: [{ q: null }] }), { a: 1 });
  assert.throws(() => fitter(schema, "signal")({ fresh: 1, a: "x" }), inputError(/does not fit/));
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
  assert.throws(() => fitter("a_b long")({ "A b": 1, a_b: 2 }), inputError(/"A b" and "a_b" are both column "a_b"/));
  const fit = fitter("_offset long, _offset_ long, _deleted boolean, s struct<_key: long>");
  assert.deepEqual(fit({ _offset: 1, _deleted: true, s: { _key: 2 } }), {
    _offset_: 1,
    _deleted: true,
    s: { _key: 2 },
  });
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

Deno.test("where kinds conflict the commonest wins, and the rest are refused", async () => {
  const mixed = await column('"n/a"', "1", '{"a":1}', "2");
  assert.deepEqual([mixed.types.v, mixed.rows.length, mixed.rejects.length], ["long", 2, 2]);
  const rounding = await column("9007199254740993", "1", "2.5");
  assert.deepEqual([rounding.rows, rounding.rejects.length], [[{ v: 9007199254740993n }, { v: 1n }], 1]);
});

Deno.test("given columns keep their types and gain nested fields, but not from a row that is refused", () => {
  const schema = { n: "integer not null", l: "array<struct<a:long>>", m: "map<string,struct<a:long>>" };
  const fields = inferred([{ N: 1, L: [{ b: 1.5 }], m: { k: { c: true } }, z: "x" }, { n: "bad", junk: 1 }, 7], {
    schema,
  });
  assert.deepEqual(typesOf(fields), {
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
  const fields = inferred(rows);
  assert.deepEqual(typesOf(fields), { a: "long", b: "timestamp", c: "binary", d: "map<string,double>", s: "string" });
  assert.equal(stored(rows, { fields }).rejects.length, 2);
});

Deno.test("names that are data stop at the limit, with a hint to declare a map", () => {
  const rows = Array.from({ length: MAX_INFERRED_FIELDS + 50 }, (_, index) => ({ by: { [`k${index}`]: index } }));
  const fields = inferred(rows);
  assert.equal(fields[0].type.fields.length, MAX_INFERRED_FIELDS - 1);
  assert.match(stored(rows.slice(-1), { fields }).rejects[0], /map<string,string>/);
  const wide = Object.fromEntries(Array.from({ length: 50_000 }, (_, index) => [`k${index}`, 1]));
  assert.deepEqual(typesOf(inferred([{ a: 1 }, wide, { b: 1 }])), { a: "long", b: "long" });
});

Deno.test("what is nested very deep is kept as JSON text", async () => {
  const { fields, rejects, types } = await column(`${'{"a":['.repeat(90)}1.0${"]}".repeat(90)}`);
  checkSchema(fields);
  assert.deepEqual([rejects, /string>+$/.test(types.v)], [[], true]);
});

Deno.test("any rows give a legal schema, under which each is stored or refused for a conflict", () =>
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
    for (const reason of rejects) assert.match(reason, /does not fit column|are both column/);
  }));
