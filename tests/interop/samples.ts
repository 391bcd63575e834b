/** Tables for other engines to read, with values that wrong statistics or wrong escaping would lose. */
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toText } from "../../src/columnar/values.ts";
import { createTable } from "../../src/table/table.ts";
import { FEED, VECTORS } from "../table/support.ts";

/** Each column's type and values, in the form that reading gives back. */
const EDGES = {
  flag: ["boolean", true, false],
  tiny: ["byte", -128, 127],
  small: ["short", -32768, 32767],
  big: ["long", 2n ** 53n + 1n, 2n ** 53n + 3n, -(2n ** 63n) + 1n, 2n ** 63n - 1n, -(2n ** 53n) - 1n],
  single: ["float", 1.1, 0.3, 3.4e38],
  wide: ["double", 0.1, 0, 1e21, 5e-324],
  text: ["string", "z".repeat(40), "z".repeat(32) + "😀", "\uffff", "😀".repeat(40), "", 'q"\\\n', "\ufffd", "é"],
  bytes: ["binary", Uint8Array.of(255, 0), new Uint8Array(0)],
  day: ["date", "0001-01-01", "1969-12-31", "9999-12-31", "2024-02-29"],
  moment: [
    "timestamp",
    "2024-01-01T00:00:00.000001Z",
    "2024-01-01T00:00:00.000999Z",
    "1969-12-31T23:59:59.999500Z",
    "1500-01-01T00:00:00.000000Z",
    "9999-12-31T23:59:59.999999Z",
  ],
  cents: ["decimal(9,2)", "-9999999.99", "0.01", "0.30"],
  exact: ["decimal(18,0)", "999999999999999999", "999999999999999997", "-9007199254740993"],
  huge: [
    "decimal(38,10)",
    "1234567890123456789012345678.0123456789",
    "-0.0000000001",
    "1234567890123456789012345678.0123456788",
  ],
  nested: ["struct<a:long,b:struct<c:string>>", { a: 1n, b: { c: "x" } }, { a: null, b: null }],
  list: ["array<struct<n:integer>>", [{ n: 1 }, null], []],
  pairs: ["map<string,array<long>>", new Map([["k", [1n, null]], ["", null]]), new Map()],
};

/** Values that have no bound, in a table of their own because a file with one gets no bounds at all. */
const UNBOUNDED = {
  single: ["float", 2, NaN, -Infinity, 1],
  wide: ["double", 1, 2, 3, 4, 0.1, NaN, Infinity, 5, -Infinity, 0],
  text: ["string", ..."abcdefghijk", "\u{10FFFF}".repeat(33)],
};

/** The last column is among the first 32 only if the list counts as one. */
const MANY = {
  list: [`array<struct<${Array.from({ length: 40 }, (_, i) => `f${i}:long`)}>>`, []],
  last: ["integer", 1, 2],
};

const LOCAL = {
  local: ["timestamp_ntz", "2024-03-31T02:30:00.000500", "1969-12-31T23:59:59.999999", "2000-01-01T00:00:00.000000"],
};
const FOLDERS = {
  p: ["string", "a/b", "100%", "%2F", "a:b", "a b", " ", "..", "é😀", "a=b", "a+b", "#?&", "x\\y'\"", "*[]{}"],
};
const TYPED_FOLDERS = {
  flag: EDGES.flag,
  big: EDGES.big,
  day: ["date", "1969-12-31", "2024-02-29"],
  moment: EDGES.moment.slice(0, 4),
  cents: ["decimal(9,2)", "12.50", "0.01"],
  wide: ["double", 0.1, -2],
};

/** Two rows to a file, so that each value is a bound of some file. `lookups` has a filter for every value. */
async function sample(location, { columns, partitionBy, properties }) {
  const entries = Object.entries(columns);
  const schema = { id: "integer", ...Object.fromEntries(entries.map(([name, [type]]) => [name, type])) };
  const table = await createTable(location, {
    schema,
    partitionBy,
    properties: { ...properties, "delta.checkpointInterval": 9 },
  });
  const rowAt = (id) => ({
    id,
    ...Object.fromEntries(entries.map(([name, [, ...values]]) => [name, values[id] ?? null])),
  });
  const rows = Array.from({ length: 14 }, (_, id) => rowAt(id));
  const doomed = (id) => ({ ...rows[id], id: -1 });
  for (let id = 0; id < rows.length; id += 2) await table.append([rows[id], doomed(id), rows[id + 1]]);
  await table.delete({ id: -1 });
  const last = rowAt(rows.length);
  await table.append([{ ...last, ..."p" in columns && { p: "" } }]);
  const lookups = parseSchema(schema).filter(({ type }) => !/struct|array|map|binary/.test(type.kind)).flatMap((
    { name },
  ) =>
    [...new Set(rows.map((row) => row[name]))].slice(0, name === "id" ? 1 : Infinity).map((value) => ({
      column: name,
      type: schema[name],
      value,
      text: value === null ? null : toText(value),
    }))
  );
  // Version 8 is read from commits alone, and version 9 from its checkpoint.
  return { location, table, lookups, versions: { 8: rows, 9: [...rows, last] } };
}

export async function samples(dir) {
  return {
    plain: await sample(dir.path("plain"), { columns: EDGES }),
    vectors: await sample(dir.path("vectors"), { columns: { ...EDGES, ...LOCAL }, properties: VECTORS }),
    unbounded: await sample(dir.path("unbounded"), { columns: { ...UNBOUNDED, ...MANY } }),
    folders: await sample(dir.path("folders"), { columns: FOLDERS, partitionBy: ["p"] }),
    markedFolders: await sample(dir.path("marked"), {
      columns: { ...FOLDERS, ...LOCAL },
      partitionBy: ["p", "local"],
      properties: VECTORS,
    }),
    typedFolders: await sample(dir.path("typed"), { columns: TYPED_FOLDERS, partitionBy: Object.keys(TYPED_FOLDERS) }),
  };
}

/** What another engine is asked: plain data. */
export function requestFor({ location, lookups, versions }) {
  return {
    location,
    versions: Object.keys(versions).map(Number),
    lookups: lookups.map(({ value: _, ...rest }) => rest),
  };
}

/** The ids that each lookup must find, by its description, so that a failure shows which went wrong. */
export function idsByLookup(lookups, idsOf) {
  return Object.fromEntries(
    lookups.map((lookup, index) => [`${lookup.column} = ${lookup.text}`, idsOf(lookup, index).toSorted()]),
  );
}

export function expectedIds(lookups, rows) {
  return idsByLookup(
    lookups,
    ({ column, value }) => rows.filter((row) => Object.is(row[column], value)).map(({ id }) => id),
  );
}

/** A table with a change feed after every kind of write, and the changes that its feed must hold. */
export async function changeFeedSample(location, properties) {
  const table = await createTable(location, {
    schema: "id integer, v string, p string",
    partitionBy: ["p"],
    properties: { ...FEED, ...properties },
  });
  const row = (id, v, p = "a b") => ({ id, v, p });
  await table.append([row(1, "one"), row(2, "two"), row(3, "three"), row(4, "four"), row(5, "five")]);
  await table.upsert([row(1, "uno"), row(2, "dos", "c/d"), row(3, "three"), row(6, "six")], { key: ["id"] });
  await table.optimize();
  const { version } = await table.delete({ id: 3 });
  await table.restore({ version: version - 1 });
  await table.delete({ id: 4 });
  await table.overwrite([row(7, "seven")]);
  const at = (_commit_version, _change_type, ...rows) =>
    rows.map((each) => ({ ...each, _change_type, _commit_version }));
  // A restore that swaps whole files needs no change files, so the rows that it keeps are deleted and inserted.
  const swapped = properties ? [] : [row(1, "uno"), row(4, "four"), row(5, "five"), row(6, "six")];
  return [
    ...at(1, "insert", row(1, "one"), row(2, "two"), row(3, "three"), row(4, "four"), row(5, "five")),
    ...at(2, "update_preimage", row(1, "one"), row(2, "two")),
    ...at(2, "update_postimage", row(1, "uno"), row(2, "dos", "c/d")),
    ...at(2, "insert", row(6, "six")),
    ...at(4, "delete", row(3, "three")),
    ...at(5, "delete", ...swapped),
    ...at(5, "insert", row(3, "three"), ...swapped),
    ...at(6, "delete", row(4, "four")),
    ...at(7, "delete", row(1, "uno"), row(2, "dos", "c/d"), row(3, "three"), row(5, "five"), row(6, "six")),
    ...at(7, "insert", row(7, "seven")),
  ];
}
