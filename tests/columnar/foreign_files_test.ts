import assert from "node:assert/strict";
import { rebaseDays } from "../../src/columnar/parquet/calendar.ts";
import { formatDate } from "../../src/columnar/scalars.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { testWith } from "../support/needs.ts";
import { python } from "../support/python.ts";
import { siltError, tempDir } from "../support/tables.ts";
import { parquetRows } from "./generate.ts";

const spark = (version, more = {}) => ({ "org.apache.spark.version": version, ...more });
const legacy = (zone) => spark("3.5.0", { "org.apache.spark.legacyDateTime": "", "org.apache.spark.timeZone": zone });
const INT96 = { use_deprecated_int96_timestamps: true };
const DELTA = { use_dictionary: false, column_encoding: "DELTA_BINARY_PACKED" };
const JULIAN_YEAR_1 = "pa.array([-719164 * 86400 * 10**6 + 5], pa.timestamp('us', 'UTC'))";
const EXTREMES = [-(2n ** 63n), 2n ** 63n - 1n, 0n, -1n, 2n ** 32n, -(2n ** 63n)];

/** A pyarrow array, the type to read it as, the values or the refusal, and how the file is written. */
const CASES = [
  ["pa.array([4294967295], pa.uint32())", "long", [4294967295n]],
  ["pa.array([4294967295], pa.uint32())", "double", [4294967295]],
  ["pa.array([4294967295], pa.uint32())", "integer", /unsigned value that does not fit integer/],
  ["pa.array([2**64 - 1], pa.uint64())", "decimal(20,0)", ["18446744073709551615"]],
  ["pa.array([2**63], pa.uint64())", "long", /unsigned value/],
  ["pa.array([2**63 - 1], pa.uint64())", "long", [2n ** 63n - 1n]],
  ["pa.array([255], pa.uint8())", "short", [255]],
  ["pa.array([255], pa.uint8())", "byte", /does not fit byte/],
  ["pa.array([-7], pa.int32())", "double", [-7]],
  ["pa.array([-7], pa.int32())", "decimal(12,2)", ["-7.00"]],
  ["pa.array([1], pa.date32())", "timestamp_ntz", ["1970-01-02T00:00:00.000000"]],
  ["pa.array([1], pa.date32())", "long", /INT32 annotated as DATE/],
  ["pa.array([1], pa.time64('us'))", "timestamp", /annotated as TIME/],
  ["pa.array([1000], pa.decimal128(9, 2))", "string", /annotated as DECIMAL/],
  ["pa.array([1000], pa.decimal128(9, 2))", "long", /annotated as DECIMAL/, { store_decimal_as_integer: true }],
  ["pa.array([1000], pa.decimal128(9, 2))", "decimal(4,2)", /does not fit decimal/],
  ["pa.array([1], pa.float32()).cast(pa.float16())", "binary", /annotated as FLOAT16/],
  ["pa.array([b'0123456789abcdef'], pa.uuid())", "string", /annotated as UUID/],
  [`pa.array([${EXTREMES}])`, "long", EXTREMES, DELTA],
  ["pa.array([-2**31, 2**31 - 1, 0], pa.int32())", "integer", [-(2 ** 31), 2 ** 31 - 1, 0], DELTA],
  ["pa.array([253402214400], pa.timestamp('s'))", "timestamp", ["9999-12-31T00:00:00.000000Z"], {
    ...INT96,
    compression: "brotli",
  }],
  ["pa.array([-719164, 0], pa.date32())", "date", ["0001-01-01", "1970-01-01"], { keys: legacy("Asia/Tokyo") }],
  ["pa.array([-719164], pa.date32())", "date", ["0001-01-01"], { keys: spark("2.4.8") }],
  ["pa.array([-719162], pa.date32())", "date", ["0001-01-01"], { keys: spark("3.0.1") }],
  [JULIAN_YEAR_1, "timestamp", ["0001-01-01T00:00:00.000005Z"], { keys: legacy("UTC") }],
  [JULIAN_YEAR_1, "timestamp", /legacyDateTime.*Asia\/Tokyo/, { keys: legacy("Asia/Tokyo") }],
  [JULIAN_YEAR_1, "timestamp", /legacy calendar.*unknown time zone/, { ...INT96, keys: spark("3.0.1") }],
  [JULIAN_YEAR_1, "timestamp", ["0000-12-30T00:00:00.000005Z"], { ...INT96, keys: legacy("UTC") }],
];

const WRITE = `
import json, sys, pyarrow as pa, pyarrow.parquet as pq
for index, (array, options) in enumerate(json.loads(sys.argv[2])):
    table = pa.table({"c": eval(array)}, metadata=options.pop("keys", None))
    pq.write_table(table, f"{sys.argv[1]}/{index}", **options)
`;

testWith(
  ["python"],
  "each annotation and calendar of another writer's file is honoured or refused by name",
  async () => {
    using dir = tempDir();
    await python(WRITE, dir.path(), JSON.stringify(CASES.map(([array, , , options = {}]) => [array, options])));
    for (const [index, [array, type, expected]] of CASES.entries()) {
      const rows = parquetRows(Deno.readFileSync(dir.path(String(index))), parseSchema({ c: type }));
      if (expected instanceof RegExp) await assert.rejects(rows, siltError("unsupported", expected), array);
      else assert.deepEqual((await rows).map(({ c }) => c), expected, array);
    }
  },
);

Deno.test("every Julian date keeps its year, month and day", () => {
  let days = -719_164;
  for (let year = 1; year < 1582; year++) {
    for (const [month, length] of [31, year % 4 === 0 ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31].entries()) {
      for (const day of [1, length]) {
        const expected = new Date(0).setUTCFullYear(year, month, day) / 86_400_000;
        assert.equal(rebaseDays(days + day - 1), expected, formatDate(expected));
      }
      days += length;
    }
  }
});

Deno.test("an encrypted file is refused by name", async () => {
  const bytes = new TextEncoder().encode("PARE............PARE");
  await assert.rejects(parquetRows(bytes, parseSchema("c long")), siltError("unsupported", /encryption/));
});
