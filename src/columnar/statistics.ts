/** Finds a column's least and greatest value, for the statistics in Parquet footers and in Delta's log. */
import { type Dictionary, LENGTH_BYTES, viewOf } from "./dictionary.ts";
import type { Column } from "./column.ts";
import { type Comparator, comparator } from "./compare.ts";
import type { DataType } from "./schema.ts";
import { floatsOf } from "./values.ts";

// The places of the two rows in the array that a scan updates.
const MIN = 0;
const MAX = 1;

/** Flipping this bit makes a signed comparison order unsigned words. */
const SIGN_BIT = 1 << 31;

/** Rows that hold a column's least and greatest value. */
export interface Extremes {
  readonly minRow: number;
  readonly maxRow: number;
}

/** Null if every row is null. NaN is the greatest value. */
export function findExtremes(type: DataType, column: Column): Extremes | null {
  const first = column.valid ? column.valid.indexOf(1) : 0;
  if (first < 0 || column.length === 0) return null;
  const rows = Int32Array.of(first, first);
  if (column.shape === "bytes") scanBytes(column.dictionary, column.indices, column.valid, rows);
  else if (column.shape === "fixed" && column.valid === null && column.stride <= 2 && type.kind !== "float") {
    if (type.kind === "double") scanDoubles(floatsOf(column) as Float64Array, rows);
    else scanIntegers(column.words, column.stride, rows);
  } else scanWithComparator(comparator(type, column, column), column, rows);
  return { minRow: rows[MIN], maxRow: rows[MAX] };
}

// Each of the loops below starts from the first row that has a value, and keeps the two rows in `rows`.

function scanWithComparator(compare: Comparator, { valid, length }: Column, rows: Int32Array): void {
  for (let row = rows[MIN] + 1; row < length; row++) {
    if (valid?.[row] === 0) continue;
    if (compare(row, rows[MIN]) < 0) rows[MIN] = row;
    else if (compare(row, rows[MAX]) > 0) rows[MAX] = row;
  }
}

/** Every written integer passes through here, so the bounds stay in locals and no comparator is called. */
function scanIntegers(words: Int32Array, stride: number, rows: Int32Array): void {
  const top = stride - 1;
  let minHigh = words[top];
  let minLow = words[0] ^ SIGN_BIT;
  let maxHigh = minHigh;
  let maxLow = minLow;
  for (let row = 1, at = stride; at < words.length; row++, at += stride) {
    const high = words[at + top];
    const low = words[at] ^ SIGN_BIT;
    if (high < minHigh || (high === minHigh && low < minLow)) {
      rows[MIN] = row;
      minHigh = high;
      minLow = low;
    } else if (high > maxHigh || (high === maxHigh && low > maxLow)) {
      rows[MAX] = row;
      maxHigh = high;
      maxLow = low;
    }
  }
}

function scanDoubles(values: Float64Array, rows: Int32Array): void {
  let min = values[0];
  let max = min;
  for (let row = 1; row < values.length; row++) {
    const value = values[row];
    if (value >= min && value <= max) continue;
    if (value < min || Number.isNaN(min)) {
      rows[MIN] = row;
      min = value;
    } else if (value > max || Number.isNaN(value)) {
      rows[MAX] = row;
      max = value;
    }
  }
}

/** Most values are ruled out by their first four bytes, without a call to compare the rest. */
function scanBytes(dictionary: Dictionary, indices: Int32Array, valid: Uint8Array | null, rows: Int32Array): void {
  const { offsets } = dictionary;
  const view = viewOf(dictionary.data);
  let minPrefix = readPrefix(view, offsets[indices[rows[MIN]]], offsets[indices[rows[MIN]] + 1]);
  let maxPrefix = minPrefix;
  for (let row = rows[MIN]; row < indices.length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    const code = indices[row];
    const prefix = readPrefix(view, offsets[code], offsets[code + 1]);
    // The greatest comes first, since times and ids mostly rise, and a new greatest value cannot be the least.
    if (prefix > maxPrefix || (prefix === maxPrefix && compareWords(view, offsets, code, indices[rows[MAX]]) > 0)) {
      rows[MAX] = row;
      maxPrefix = prefix;
    } else if (
      prefix < minPrefix || (prefix === minPrefix && compareWords(view, offsets, code, indices[rows[MIN]]) < 0)
    ) {
      rows[MIN] = row;
      minPrefix = prefix;
    }
  }
}

/** The order of two entries' bytes. It skips a long common start, as times and URLs have, four bytes at a time. */
function compareWords(view: DataView, offsets: Int32Array, a: number, b: number): number {
  const distance = offsets[b] - offsets[a];
  const longerBy = offsets[a + 1] - (offsets[b + 1] - distance);
  const end = offsets[a + 1] - Math.max(0, longerBy);
  let at = offsets[a] + LENGTH_BYTES;
  while (at + 4 <= end && view.getInt32(at, true) === view.getInt32(at + distance, true)) at += 4;
  while (at < end && view.getUint8(at) === view.getUint8(at + distance)) at++;
  return at < end ? view.getUint8(at) - view.getUint8(at + distance) : longerBy;
}

/** The first four bytes of an entry, padded with zeros, as a signed number that sorts as they do. */
function readPrefix(view: DataView, start: number, end: number): number {
  const size = end - start - LENGTH_BYTES;
  if (size >= 4) return view.getInt32(start + LENGTH_BYTES) ^ SIGN_BIT;
  if (size === 0) return SIGN_BIT;
  // A short value is read together with the end of its length, which the shift drops.
  return (view.getInt32(end - 4) << (32 - 8 * size)) ^ SIGN_BIT;
}
