/** Order and equality of stored values, without turning them into JavaScript values. */
import { rowRange } from "./batch.ts";
import { compareEntries } from "./byte_pool.ts";
import type { Batch, BytesColumn, Column, FixedColumn, ListColumn, StructColumn } from "./column.ts";
import { type DataType, itemOf } from "./schema.ts";
import { floatsOf } from "./values.ts";

/** Negative, zero or positive, for row `i` of one side against row `j` of the other. */
export type Comparator = (i: number, j: number) => number;

/** Null is below every value, and NaN above, as in Spark. */
export function comparator(type: DataType, a: Column, b: Column): Comparator {
  const compare = presentComparator(type, a, b);
  const validA = a.valid, validB = b.valid;
  if (!validA && !validB) return compare;
  return (i, j) => {
    const hasA = validA ? validA[i] : 1, hasB = validB ? validB[j] : 1;
    return hasA & hasB ? compare(i, j) : hasA - hasB;
  };
}

/** Compares by the first column, then the second, and so on. Both sides have the same fields. */
export function rowComparator(a: Pick<Batch, "fields" | "columns">, b: Pick<Batch, "columns">): Comparator {
  const each = a.fields.map(({ type }, index) => comparator(type, a.columns[index], b.columns[index]));
  if (each.length === 1) return each[0];
  return (i, j) => {
    let result = 0;
    for (let index = 0; result === 0 && index < each.length; index++) result = each[index](i, j);
    return result;
  };
}

/** The rows of `keys` in ascending order. Equal rows keep their order. Null if they are in order already. */
export function sortedRows(keys: Batch): Int32Array | null {
  const compare = rowComparator(keys, keys);
  for (let row = 1; row < keys.length; row++) {
    // An array's sort finds the runs that are in order, which is most of what compaction brings.
    if (compare(row - 1, row) > 0) return Int32Array.from(Array.from(rowRange(0, keys.length)).sort(compare));
  }
  return null;
}

function presentComparator(type: DataType, a: Column, b: Column): Comparator {
  switch (type.kind) {
    case "string":
    case "binary": {
      const { pool: poolA, codes: codesA } = a as BytesColumn, { pool: poolB, codes: codesB } = b as BytesColumn;
      return (i, j) =>
        poolA === poolB && codesA[i] === codesB[j] ? 0 : compareEntries(poolA, codesA[i], poolB, codesB[j]);
    }
    case "float":
    case "double": {
      const x = floatsOf(a as FixedColumn), y = floatsOf(b as FixedColumn);
      return (i, j) => x[i] < y[j] ? -1 : x[i] > y[j] ? 1 : Number(Number.isNaN(x[i])) - Number(Number.isNaN(y[j]));
    }
    case "struct":
      return rowComparator(
        { fields: type.fields, columns: (a as StructColumn).children },
        { columns: (b as StructColumn).children },
      );
    case "array":
    case "map": {
      const x = a as ListColumn, y = b as ListColumn;
      const compare = comparator(itemOf(type).type, x.items, y.items);
      return (i, j) => {
        let p = x.offsets[i], q = y.offsets[j];
        for (; p < x.offsets[i + 1] && q < y.offsets[j + 1]; p++, q++) {
          const result = compare(p, q);
          if (result !== 0) return result;
        }
        return (x.offsets[i + 1] - p) - (y.offsets[j + 1] - q);
      };
    }
    default:
      return integerComparator(a as FixedColumn, b as FixedColumn);
  }
}

/** The top word is signed and the others are not. */
function integerComparator({ words: x, stride }: FixedColumn, { words: y }: FixedColumn): Comparator {
  if (stride === 1) return (i, j) => x[i] - y[j];
  if (stride === 2) return (i, j) => x[2 * i + 1] - y[2 * j + 1] || (x[2 * i] >>> 0) - (y[2 * j] >>> 0);
  return (i, j) => {
    let result = x[4 * i + 3] - y[4 * j + 3];
    for (let word = 2; result === 0 && word >= 0; word--) result = (x[4 * i + word] >>> 0) - (y[4 * j + word] >>> 0);
    return result;
  };
}

/** Sets `changed[row]` wherever a row may differ from the one before. It looks at codes and bits, so it can overstate. */
export function markChanges(column: Column, changed: Uint8Array): void {
  const mark = (words: Int32Array | Uint8Array, stride: number) => {
    for (let row = 1, at = stride; row < column.length; row++) {
      for (const end = at + stride; at < end; at++) if (words[at] !== words[at - stride]) changed[row] = 1;
    }
  };
  if (column.valid) mark(column.valid, 1);
  if (column.shape === "fixed") mark(column.words, column.stride);
  else if (column.shape === "bytes") mark(column.codes, 1);
  else changed.fill(1, 0, column.length);
}
