import { compareEntries, LENGTH_BYTES, type Pool, viewOf } from "./byte_pool.ts";
import type { Column } from "./column.ts";
import { type Comparator, comparator } from "./compare.ts";
import type { DataType } from "./schema.ts";
import { floatsOf } from "./values.ts";

/** Rows that hold a column's least and greatest value. */
export interface Extremes {
  readonly minRow: number;
  readonly maxRow: number;
}

/** Null if every row is null. NaN is the greatest value. */
export function extremes(type: DataType, column: Column): Extremes | null {
  const first = column.valid ? column.valid.indexOf(1) : 0;
  if (first < 0 || column.length === 0) return null;
  const rows = Int32Array.of(first, first);
  if (column.shape === "bytes") bytesExtremes(column.pool, column.codes, column.valid, rows);
  else if (column.shape === "fixed" && column.valid === null && column.stride <= 2 && type.kind !== "float") {
    if (type.kind === "double") doubleExtremes(floatsOf(column) as Float64Array, rows);
    else integerExtremes(column.words, column.stride, rows);
  } else anyExtremes(comparator(type, column, column), column, rows);
  return { minRow: rows[0], maxRow: rows[1] };
}

// Each of the loops below starts from the first row that has a value, and keeps the two rows in `rows`.

function anyExtremes(compare: Comparator, { valid, length }: Column, rows: Int32Array): void {
  for (let row = rows[0] + 1; row < length; row++) {
    if (valid?.[row] === 0) continue;
    if (compare(row, rows[0]) < 0) rows[0] = row;
    else if (compare(row, rows[1]) > 0) rows[1] = row;
  }
}

/** Every written integer passes through here, so the bounds stay in locals and no comparator is called. */
function integerExtremes(words: Int32Array, stride: number, rows: Int32Array): void {
  const top = stride - 1;
  // Flipping the sign bit makes signed comparison order the unsigned low words.
  let minHigh = words[top];
  let minLow = words[0] ^ 1 << 31;
  let maxHigh = minHigh;
  let maxLow = minLow;
  for (let row = 1, at = stride; at < words.length; row++, at += stride) {
    const high = words[at + top];
    const low = words[at] ^ 1 << 31;
    if (high < minHigh || (high === minHigh && low < minLow)) rows[0] = row, minHigh = high, minLow = low;
    else if (high > maxHigh || (high === maxHigh && low > maxLow)) rows[1] = row, maxHigh = high, maxLow = low;
  }
}

function doubleExtremes(values: Float64Array, rows: Int32Array): void {
  let min = values[0];
  let max = min;
  for (let row = 1; row < values.length; row++) {
    const value = values[row];
    if (value >= min && value <= max) continue;
    if (value < min || Number.isNaN(min)) rows[0] = row, min = value;
    else if (value > max || Number.isNaN(value)) rows[1] = row, max = value;
  }
}

/** Most values are ruled out by their first four bytes, without a call to compare the rest. */
function bytesExtremes(pool: Pool, codes: Int32Array, valid: Uint8Array | null, rows: Int32Array): void {
  const { offsets } = pool;
  const view = viewOf(pool.data);
  let minLead = leadOf(view, offsets[codes[rows[0]]], offsets[codes[rows[0]] + 1]);
  let maxLead = minLead;
  for (let row = rows[0]; row < codes.length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    const code = codes[row];
    const lead = leadOf(view, offsets[code], offsets[code + 1]);
    if (lead <= minLead && (lead < minLead || compareEntries(pool, code, pool, codes[rows[0]]) < 0)) {
      rows[0] = row, minLead = lead;
    }
    if (lead >= maxLead && (lead > maxLead || compareEntries(pool, code, pool, codes[rows[1]]) > 0)) {
      rows[1] = row, maxLead = lead;
    }
  }
}

/** The first four bytes of an entry, padded with zeros, as a signed number that sorts as they do. */
function leadOf(view: DataView, start: number, end: number): number {
  const size = end - start - LENGTH_BYTES;
  // A short value is read together with the end of its length, which the shift drops.
  const lead = size >= 4
    ? view.getInt32(start + LENGTH_BYTES)
    : size === 0
    ? 0
    : view.getInt32(end - 4) << 32 - 8 * size;
  return lead ^ 1 << 31;
}
