import { compareEntries, poolSize } from "./byte_pool.ts";
import type { BytesColumn, Column, FixedColumn } from "./column.ts";
import { comparator } from "./compare.ts";
import type { DataType } from "./schema.ts";

/** Rows that hold a column's least and greatest value. */
export interface Extremes {
  readonly minRow: number;
  readonly maxRow: number;
}

/** Null if every row is null. NaN is the greatest value. */
export function extremes(type: DataType, column: Column): Extremes | null {
  const first = column.valid ? column.valid.indexOf(1) : 0;
  if (first < 0 || column.length === 0) return null;
  if (column.shape === "bytes") return bytesExtremes(column, first);
  if (column.shape === "fixed" && column.stride <= 2 && type.kind !== "float" && type.kind !== "double") {
    return integerExtremes(column, first);
  }
  const compare = comparator(type, column, column);
  let minRow = first, maxRow = first;
  for (let row = first + 1; row < column.length; row++) {
    if (column.valid?.[row] === 0) continue;
    if (compare(row, minRow) < 0) minRow = row;
    else if (compare(row, maxRow) > 0) maxRow = row;
  }
  return { minRow, maxRow };
}

/** Every written integer passes through here, so the bounds stay in locals and no comparator is called. */
function integerExtremes({ words, stride, valid, length }: FixedColumn, first: number): Extremes {
  const top = stride - 1;
  let minRow = first, maxRow = first;
  let minHigh = words[first * stride + top], minLow = words[first * stride] >>> 0, maxHigh = minHigh, maxLow = minLow;
  for (let row = first + 1; row < length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    const high = words[row * stride + top], low = words[row * stride] >>> 0;
    if (high < minHigh || high === minHigh && low < minLow) {
      minRow = row, minHigh = high, minLow = low;
    } else if (high > maxHigh || high === maxHigh && low > maxLow) {
      maxRow = row, maxHigh = high, maxLow = low;
    }
  }
  return { minRow, maxRow };
}

/** Each pool entry is compared once, however many rows share it. */
function bytesExtremes({ pool, codes, valid, length }: BytesColumn, first: number): Extremes {
  const seen = new Uint8Array(poolSize(pool));
  let minRow = first, maxRow = first;
  for (let row = first; row < length; row++) {
    const code = codes[row];
    if (seen[code] !== 0 || valid !== null && valid[row] === 0) continue;
    seen[code] = 1;
    if (compareEntries(pool, code, pool, codes[minRow]) < 0) minRow = row;
    else if (compareEntries(pool, code, pool, codes[maxRow]) > 0) maxRow = row;
  }
  return { minRow, maxRow };
}
