import assert from "node:assert/strict";
import { batchOf } from "../../src/columnar/builder.ts";
import { writeParquet } from "../../src/columnar/parquet/writer.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { deltalake } from "../support/delta_reader.ts";
import { testWith } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { jsonRows, tempDir } from "../support/tables.ts";
import { parquetRows, randomFields, randomRows } from "./generate.ts";

const FLAT = `b boolean, i integer, l long, f float, d double, s string, y binary, day date, t timestamp,
  small decimal(7,2), medium decimal(15,3), large decimal(30,5)`;

const REWRITE = `
import pyarrow.parquet as pq
result = []
for job in input:
    table = pq.read_table(job["from"], page_checksum_verification=True)
    pq.write_table(table, job["to"], **job["options"])
    result.append(arrow_rows(table))
`;

/** pyarrow reads each of our files, and writes it again with the case's options for us to read. */
async function exchange(cases) {
  using dir = tempDir();
  const jobs = cases.map(({ fields, rows, options }, index) => {
    Deno.writeFileSync(dir.path(`${index}.ours`), writeParquet(batchOf(fields, rows)).bytes);
    return { from: dir.path(`${index}.ours`), to: dir.path(`${index}.theirs`), options };
  });
  const seen = await deltalake(REWRITE, jobs);
  for (const [index, { fields, rows, options }] of cases.entries()) {
    const what = `case ${index}, ${JSON.stringify(options)}`;
    assert.deepEqual(seen[index], jsonRows(rows), `pyarrow read other rows in ${what}`);
    assert.deepEqual(
      await parquetRows(Deno.readFileSync(jobs[index].to), fields),
      rows,
      `silt read other rows in ${what}`,
    );
  }
}

testWith(["python"], "pyarrow reads our files, and we read its own in every codec, encoding and page version", () => {
  const random = new Random(7), cases = [];
  const add = (fields, count, options) => cases.push({ fields, rows: randomRows(random, fields, count), options });
  const flat = parseSchema(FLAT);
  for (const data_page_version of ["1.0", "2.0"]) {
    const pages = { data_page_version, row_group_size: 70, data_page_size: 64, write_batch_size: 16 };
    for (const compression of ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]) {
      for (const use_dictionary of [true, false]) {
        for (const fields of [flat, randomFields(random), randomFields(random)]) {
          add(fields, 150, { ...pages, compression, use_dictionary });
        }
      }
    }
    const encodings = [
      { i: "DELTA_BINARY_PACKED", l: "DELTA_BINARY_PACKED", t: "DELTA_BINARY_PACKED" },
      { s: "DELTA_BYTE_ARRAY", y: "DELTA_LENGTH_BYTE_ARRAY", large: "DELTA_BYTE_ARRAY" },
      { f: "BYTE_STREAM_SPLIT", d: "BYTE_STREAM_SPLIT", l: "BYTE_STREAM_SPLIT" },
      { b: "RLE" },
    ];
    for (const column_encoding of encodings) add(flat, 150, { ...pages, use_dictionary: false, column_encoding });
    add(flat, 150, { ...pages, dictionary_pagesize_limit: 100, write_page_checksum: true, write_page_index: true });
    add(flat, 150, { ...pages, store_decimal_as_integer: true });
    add(flat, 150, { ...pages, use_deprecated_int96_timestamps: true });
    add(flat, 150, { ...pages, version: "1.0", coerce_timestamps: "us" });
    add(flat, 0, pages);
    for (let i = 0; i < 5; i++) add(randomFields(random), 150, { ...pages, use_compliant_nested_type: false });
  }
  return exchange(cases);
});

testWith(["python"], "milliseconds, nanoseconds and a column with no type are read as the table's types", async () => {
  using dir = tempDir();
  await deltalake(
    `
import pyarrow.parquet as pq
columns = {"ms": pa.array([-1, 1500], pa.timestamp("ms")), "ns": pa.array([-1, 1500], pa.timestamp("ns")), "none": pa.nulls(2)}
pq.write_table(pa.table(columns), input)`,
    dir.path("file"),
  );
  assert.deepEqual(
    await parquetRows(Deno.readFileSync(dir.path("file")), parseSchema("ms timestamp, ns timestamp, none string")),
    [
      { ms: "1969-12-31T23:59:59.999000Z", ns: "1969-12-31T23:59:59.999999Z", none: null },
      { ms: "1970-01-01T00:00:01.500000Z", ns: "1970-01-01T00:00:00.000001Z", none: null },
    ],
  );
});
