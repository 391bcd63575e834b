import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { zstdDecompressSync } from "node:zlib";
import { takeRows } from "../../src/columnar/batch.ts";
import { batchOf } from "../../src/columnar/builder.ts";
import { columnNamed, countNulls } from "../../src/columnar/column.ts";
import { dictionarySize } from "../../src/columnar/dictionary.ts";
import { comparator } from "../../src/columnar/compare.ts";
import { dropRows } from "../../src/columnar/drop.ts";
import { withArena } from "../../src/columnar/parquet/arena.ts";
import { storeAsZstd, tryZstdForLongs } from "../../src/columnar/parquet/compression.ts";
import { writeParquet } from "../../src/columnar/parquet/writer.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { findExtremes } from "../../src/columnar/statistics.ts";
import { forSeeds } from "../support/random.ts";
import { parquetRows, randomFields, randomRows } from "./generate.ts";

const stored = (batch) => writeParquet(batch, { keepsRows: true }).columns;

Deno.test("the columns that a write gives back can lose rows and be written again, time after time", () =>
  forSeeds(60, async (random) => {
    const fields = randomFields(random);
    let rows = randomRows(random, fields, random.pick([3, 40, 400])), batch = batchOf(fields, rows);
    for (let round = 0; round < 3; round++) {
      const { bytes, columns } = writeParquet(batch, { hot: random.chance(0.5), keepsRows: true });
      assert.deepEqual(await parquetRows(bytes, fields), rows);
      const share = random.pick([0.004, 0.1, 0.9]), dropped = rows.map(() => random.chance(share));
      batch = dropRows({ ...batch, columns }, Int32Array.from(dropped.keys()).filter((row) => dropped[row]));
      rows = rows.filter((_, row) => !dropped[row]);
    }
  }));

Deno.test("a long column gets a dictionary if its values repeat, however far apart", () => {
  const layoutOf = (valueOf) => {
    const rows = Array.from({ length: 40_000 }, (_, n) => ({ v: `value ${valueOf(n)}` }));
    const [{ dictionary }] = stored(batchOf(parseSchema("v string"), rows));
    return [dictionary.form, dictionarySize(dictionary)];
  };
  assert.deepEqual(layoutOf((n) => n), ["plain", 40_000]);
  assert.deepEqual(layoutOf((n) => n % 20_000), ["distinct", 20_000]);
  assert.deepEqual(layoutOf((n) => n >> 1), ["distinct", 20_000]);
  assert.deepEqual(layoutOf((n) => n < 20_000 ? n : n % 3), ["distinct", 20_000]);
});

Deno.test("long values that many rows share are not copied for each of them", () => {
  const fields = parseSchema("v string"), poolBytes = (batch) => stored(batch)[0].dictionary.data.length;
  const many = batchOf(fields, Array.from({ length: 34 }, (_, n) => ({ v: String(n).padEnd(1 << 20) })));
  assert.ok(poolBytes(takeRows(many, Int32Array.from({ length: 3400 }, (_, row) => row % 34))) < 35 << 20);
  // Nearly all values are unique, and the dictionary is marked as plain.
  const mixed = batchOf(fields, Array.from({ length: 20_000 }, (_, n) => ({ v: String(n).padEnd(n === 0 ? 1e6 : 0) })));
  const picks = Int32Array.from({ length: 20_100 }, (_, row) => row < 20_000 ? row : 0);
  assert.ok(poolBytes(takeRows({ ...mixed, columns: stored(mixed) }, picks)) < 2e6);
});

Deno.test("no value lies outside a column's extremes", () =>
  forSeeds(300, (random) => {
    const fields = randomFields(random, 3);
    const { columns, length } = batchOf(fields, randomRows(random, fields, random.pick([1, 5, 50])));
    for (const [index, column] of columns.entries()) {
      const { type } = fields[index], found = findExtremes(type, column), compare = comparator(type, column, column);
      const present = random.list(length, (row) => row).filter((row) => column.valid?.[row] !== 0);
      assert.equal(found === null, present.length === 0);
      if (found) assert.ok(present.includes(found.minRow) && present.includes(found.maxRow));
      for (const row of present) assert.ok(compare(found.minRow, row) <= 0 && compare(found.maxRow, row) >= 0);
    }
  }));

Deno.test("the bounds that a file states are its columns' extremes", () =>
  forSeeds(300, (random) => {
    const fields = randomFields(random, 3);
    const batch = batchOf(fields, randomRows(random, fields, random.pick([1, 5, 50])));
    for (const { path, type, bounds, nulls } of writeParquet(batch).leaves) {
      if (path.length > 1 || type.kind === "binary") continue;
      const column = columnNamed(batch, path[0]), found = findExtremes(type, column);
      assert.equal(nulls, countNulls(column));
      assert.equal(bounds === null, found === null);
      const compare = found && comparator(type, column, bounds);
      if (found) assert.ok(compare(found.minRow, 0) === 0 && compare(found.maxRow, 1) === 0, type.kind);
    }
  }));

Deno.test("longs that are written as zstd directly come back from the library", async () => {
  let written = 0;
  await forSeeds(60, (random) => {
    const maxStep = random.pick([1, 2, 300, 70_000, 2 ** 30, 2 ** 38]), jumps = random.pick([0, 0.0005, 0.02]);
    const sign = random.pick([1n, -1n]);
    let value = random.pick([0n, -40_000n, 1_735_689_600_000_000n, 2n ** 63n - 5000n]);
    const longs = BigInt64Array.from({ length: random.pick([8192, 16_385, 16_386, 70_001]) }, () => {
      if (random.chance(jumps)) value = -3n * value;
      return value = BigInt.asIntN(64, value + sign * BigInt(1 + random.below(maxStep)));
    });
    const bytes = new Uint8Array(longs.buffer), levels = new Uint8Array(random.pick([0, 7, 140_000])).fill(5);
    const frame = withArena((arena) => {
      return tryZstdForLongs(arena, levels, { address: arena.load(bytes), length: longs.length });
    });
    if (!frame) return;
    written++;
    assert.ok(zstdDecompressSync(frame).equals(Buffer.concat([levels, bytes])));
  });
  assert.ok(written > 30, `${written} were written`);
});

Deno.test("longs with a pattern that only the library finds are left to it", () => {
  const longs = BigInt64Array.from({ length: 20_000 }, (_, row) => BigInt(row % 7) << 20n);
  withArena((arena) => {
    const span = { address: arena.load(new Uint8Array(longs.buffer)), length: longs.length };
    assert.equal(tryZstdForLongs(arena, new Uint8Array(0), span), null);
  });
});

Deno.test("a page that is stored as it is comes back from zstd, in one block or several", () => {
  for (const length of [0, 1, 300, 128 << 10, (128 << 10) + 1, 400_000]) {
    const bytes = new Uint8Array(length).map((_, at) => at * 7 + (at >> 9));
    assert.equal(zstdDecompressSync(storeAsZstd(bytes)).compare(bytes), 0, `${length} bytes`);
  }
});
