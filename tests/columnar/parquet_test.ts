import assert from "node:assert/strict";
import { tableFromIPC } from "apache-arrow";
import * as wasm from "parquet-wasm";
import { concatBatches, takeRows } from "../../src/columnar/batch.ts";
import { batchOf } from "../../src/columnar/builder.ts";
import { bytesSource, readFooter } from "../../src/columnar/parquet/footer.ts";
import { withArena } from "../../src/columnar/parquet/arena.ts";
import { decodeHybrid, encodeIndices } from "../../src/columnar/parquet/hybrid.ts";
import { readParquet } from "../../src/columnar/parquet/reader.ts";
import { ByteWriter } from "../../src/columnar/parquet/thrift.ts";
import { writeParquet } from "../../src/columnar/parquet/writer.ts";
import { formatDate, formatDecimal, formatTimestamp, shortestFloat } from "../../src/columnar/scalars.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { SiltError } from "../../src/errors.ts";
import { forSeeds, Random } from "../support/random.ts";
import { siltError } from "../support/tables.ts";
import { parquetRows, randomFields, randomRows } from "./generate.ts";

const fileOf = (fields, rows) => writeParquet(batchOf(fields, rows)).bytes;

function sample(random, count = random.pick([0, 1, 9, 60])) {
  const fields = randomFields(random), rows = randomRows(random, fields, count);
  return { fields, rows, bytes: fileOf(fields, rows) };
}

/** Reads Arrow's buffers, since its getters round timestamps. */
function arrowValue(type, data, row) {
  if (!data.getValid(row)) return null;
  const items = (read) => {
    const { valueOffsets: offsets } = data;
    return Array.from({ length: offsets[row + 1] - offsets[row] }, (_, i) => read(data.children[0], offsets[row] + i));
  };
  const bytes = () => data.values.slice(data.valueOffsets[row], data.valueOffsets[row + 1]);
  switch (type.kind) {
    case "struct":
      return Object.fromEntries(
        type.fields.map((each, i) => [each.name, arrowValue(each.type, data.children[i], row)]),
      );
    case "array":
      return items((child, at) => arrowValue(type.element, child, at));
    case "map":
      return new Map(items(({ children: [k, v] }, at) => [arrowValue(type.key, k, at), arrowValue(type.value, v, at)]));
    case "string":
      return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes());
    case "binary":
      return bytes();
    case "boolean":
      return (data.values[row >> 3] >> (row & 7) & 1) === 1;
    case "float":
      return shortestFloat(data.values[row]);
    case "date":
      return formatDate(data.values[row]);
    case "timestamp":
    case "timestamp_ntz":
      return formatTimestamp(data.values[row]) + (data.type.timezone ? "Z" : "");
    case "decimal": {
      const words = [...data.values.subarray(row * 4, row * 4 + 4)];
      return formatDecimal(
        BigInt.asIntN(128, words.reduceRight((sum, w) => sum << 32n | BigInt(w), 0n)),
        data.type.scale,
      );
    }
    default:
      return data.values[row];
  }
}

function oracleRows(bytes, fields) {
  const { batches } = tableFromIPC(wasm.readParquet(bytes, { batchSize: 1 << 20 }).intoIPCStream());
  return batches.flatMap(({ data }) =>
    Array.from({ length: data.length }, (_, row) => arrowValue({ kind: "struct", fields }, data, row))
  );
}

function rewritten(bytes, codec) {
  const properties = new wasm.WriterPropertiesBuilder().setCompression(codec).setMaxRowGroupSize(25).build();
  return wasm.writeParquet(wasm.readParquet(bytes), properties);
}

Deno.test("random nested rows come back from Parquet as they went in, for silt and for parquet-wasm", () =>
  forSeeds(300, async (random) => {
    const { fields, rows, bytes } = sample(random);
    assert.deepEqual(await parquetRows(bytes, fields), rows);
    assert.deepEqual(oracleRows(bytes, fields), rows);
  }));

Deno.test("nested rows that are nearly all null come back from Parquet, for parquet-wasm too", () =>
  forSeeds(60, async (random) => {
    const inner = randomFields(random);
    const fields = [{ name: "rare", type: { kind: "struct", fields: inner }, nullable: true, metadata: {} }];
    const present = randomRows(random, inner, 12);
    const rows = random.list(31 + random.below(300), () => ({ rare: present[random.below(150)] ?? null }));
    const bytes = fileOf(fields, rows);
    assert.deepEqual(await parquetRows(bytes, fields), rows);
    assert.deepEqual(oracleRows(bytes, fields), rows);
  }));

Deno.test("columns read from parquet-wasm's row groups can be joined, picked from and written again", () =>
  forSeeds(100, async (random) => {
    const { fields, rows, bytes } = sample(random, 60);
    const batches = await Array.fromAsync(readParquet(rewritten(bytes, wasm.Compression.SNAPPY), { name: "", fields }));
    assert.equal(batches.length, 3);
    const picks = random.list(random.below(80), () => random.below(60));
    const again = writeParquet(takeRows(concatBatches(batches), Int32Array.from(picks))).bytes;
    assert.deepEqual(oracleRows(again, fields), picks.map((row) => rows[row]));
  }));

Deno.test("columns that fill several pages are read whole", async () => {
  const fields = parseSchema("id long, flag boolean, text string, word string, list array<integer>");
  const rows = Array.from({ length: 140_000 }, (_, i) => ({
    id: i % 1001 === 0 ? null : BigInt(i),
    flag: i % 7 === 0 ? null : i % 3 === 0,
    text: `text number ${i}`,
    word: `w${i % 300}`,
    list: i % 5 === 0 ? null : [i, null, 3].slice(i % 4),
  }));
  const bytes = fileOf(fields, rows);
  const text = (list) => list.map((row) => Object.values(row).map(String).join("|")).join("\n");
  assert.ok(text(await parquetRows(bytes, fields)) === text(rows), "silt reads other rows");
  assert.ok(text(oracleRows(bytes, fields)) === text(rows), "parquet-wasm reads other rows");
});

Deno.test("a column or a nested field that the file lacks is null, and names match in any case", async () => {
  const bytes = fileOf(parseSchema("Id integer, s struct<a:long>, l array<struct<a:long>>"), [
    { Id: 1, s: { a: 1 }, l: [{ a: 1 }, null] },
    { Id: 2, s: null, l: null },
  ]);
  assert.deepEqual(
    await parquetRows(bytes, parseSchema("id long, x date, s struct<b:string>, l array<struct<b:long>>")),
    [
      { id: 1n, x: null, s: { b: null }, l: [{ b: null }, null] },
      { id: 2n, x: null, s: null, l: null },
    ],
  );
  await assert.rejects(parquetRows(bytes, parseSchema("id string")), siltError("unsupported", /the.parquet.*"Id"/));
});

Deno.test("only the bytes of the wanted columns are fetched", async () => {
  const random = new Random(1), fields = parseSchema("id integer, noise binary");
  const noise = () => Uint8Array.from(random.list(500, () => random.below(256)));
  const bytes = fileOf(fields, random.list(1000, (id) => ({ id, noise: noise() })));
  let fetched = 0;
  const read = (start, end) => (fetched += end - start, Promise.resolve(bytes.subarray(start, end)));
  assert.equal((await parquetRows({ sizeBytes: bytes.length, read }, [fields[0]]))[999].id, 999);
  assert.ok(fetched < bytes.length / 10, `${fetched} of ${bytes.length} bytes`);
  const failing = { sizeBytes: 100, read: () => Promise.reject(new SiltError("unavailable", "no answer")) };
  await assert.rejects(parquetRows(failing, fields), siltError("unavailable", /^no answer$/));
});

Deno.test("a changed byte in a page of ours is caught by its checksum", async () => {
  const fields = parseSchema("text string"), bytes = fileOf(fields, [{ text: "b" }, { text: "middle" }, { text: "z" }]);
  bytes[new TextDecoder("latin1").decode(bytes).indexOf("middle")] ^= 1;
  await assert.rejects(parquetRows(bytes, fields), siltError("damaged", /the.parquet.*checksum/));
});

Deno.test("damaged Parquet gives an error that names the file, or sound columns, and never a huge allocation", async () => {
  const codecs = ["SNAPPY", "ZSTD", "GZIP", "UNCOMPRESSED", "BROTLI", "ours"];
  const { Uint8Array: Bytes, Int32Array: Words } = globalThis;
  let largest = 0, refused = 0;
  const watched = (Kind) =>
    new Proxy(Kind, {
      construct(_, args) {
        if (typeof args[0] === "number" && args[0] > largest) largest = args[0];
        return new Kind(...args);
      },
    });
  Object.assign(globalThis, { Uint8Array: watched(Bytes), Int32Array: watched(Words) });
  try {
    await forSeeds(50, async (random) => {
      const { fields, bytes } = sample(random, 30);
      const codec = codecs[random.seed % codecs.length];
      const file = codec === "ours" ? bytes : rewritten(bytes, wasm.Compression[codec]);
      for (let round = 0; round < 100; round++) {
        try {
          for await (const batch of readParquet(random.damaged(file), { name: "the.parquet", fields })) {
            for (const column of batch.columns) assert.equal(column.length, batch.length);
            assert.equal(toRows(batch).length, batch.length);
          }
        } catch (error) {
          if (!(error instanceof SiltError) || !/^cannot read the.parquet: .+$/.test(error.message)) throw error;
          refused++;
        }
        assert.ok(largest < 1 << 24, `an array of ${largest} was made`);
      }
    });
  } finally {
    Object.assign(globalThis, { Uint8Array: Bytes, Int32Array: Words });
  }
  assert.ok(refused > 2000);
});

function encodeHybrid(values, width, out) {
  withArena((arena) => encodeIndices(arena, { address: arena.load(values), length: values.length, width }, out));
}

Deno.test("the hybrid encoding keeps any mix of runs and single values, at every width", () =>
  forSeeds(480, (random) => {
    const width = 1 + random.seed % 24;
    const runs = random.list(
      random.below(30),
      () => Array(random.pick([1, 1, 1, 7, 8, 9, 70])).fill(random.below(2 ** width)),
    );
    const values = Int32Array.from(runs.flat()), out = new ByteWriter(1), decoded = new Int32Array(values.length);
    encodeHybrid(values, width, out);
    decodeHybrid(out.written(), width, decoded);
    assert.deepEqual(decoded, values);
  }));

Deno.test("the hybrid encoding gives the bytes of the format's own example", () => {
  const out = new ByteWriter(1);
  encodeHybrid(Int32Array.of(0, 1, 2, 3, 4, 5, 6, 7, ...Array(100).fill(5)), 3, out);
  assert.deepEqual([...out.written()], [3, 0b10001000, 0b11000110, 0b11111010, 200, 1, 5]);
});

Deno.test("longs in a hot file are snappy that parquet-wasm reads, whichever of their bytes repeat", () =>
  forSeeds(6, async (random) => {
    const fields = parseSchema("n long"), bits = [7, 15, 23, 33, 64, 64][random.seed];
    const long = () =>
      BigInt.asIntN(bits, BigInt(random.below(2 ** 32)) << 32n | BigInt(random.below(2 ** 32))) * 1000n % 2n ** 63n;
    const rows = random.list(
      3000,
      (n) => ({ n: random.seed === 5 && random.chance(0.3) ? null : n % 50 < 2 ? 5n : long() + BigInt(n) }),
    );
    const { bytes } = writeParquet(batchOf(fields, rows), { hot: true });
    assert.equal((await readFooter(bytesSource(bytes))).rowGroups[0].chunks[0].codec, 1);
    assert.deepEqual([...tableFromIPC(wasm.readParquet(bytes).intoIPCStream()).getChild("n")], rows.map(({ n }) => n));
    assert.deepEqual((await Array.fromAsync(readParquet(bytes, { name: "hot", fields }))).flatMap(toRows), rows);
  }));
