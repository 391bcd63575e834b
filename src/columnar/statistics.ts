import { compareEntries, LENGTH_BYTES } from "./byte_pool.ts";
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

/** Most values are ruled out by their first two bytes, without a call to compare the rest. */
function bytesExtremes({ pool, codes, valid, length }: BytesColumn, first: number): Extremes {
  const { data, offsets } = pool;
  let minRow = first, maxRow = first, minLead = 0x10000, maxLead = -1;
  for (let row = first; row < length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    const code = codes[row], at = offsets[code] + LENGTH_BYTES, size = offsets[code + 1] - at;
    const lead = (size > 0 ? data[at] << 8 : 0) | (size > 1 ? data[at + 1] : 0);
    if (lead <= minLead && (lead < minLead || compareEntries(pool, code, pool, codes[minRow]) < 0)) {
      minRow = row, minLead = lead;
    }
    if (lead >= maxLead && (lead > maxLead || compareEntries(pool, code, pool, codes[maxRow]) > 0)) {
      maxRow = row, maxLead = lead;
    }
  }
  return { minRow, maxRow };
}
