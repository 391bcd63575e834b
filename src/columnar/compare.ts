/** Order and equality of stored values, without turning them into JavaScript values. */
import { Buffer } from "node:buffer";
import { rowRange } from "./batch.ts";
import { compareEntries } from "./dictionary.ts";
import type { Batch, BytesColumn, Column, FixedColumn, ListColumn, StructColumn } from "./column.ts";
import { readSafeLong } from "./scalars.ts";
import { type DataType, itemOf } from "./schema.ts";
import { floatsOf } from "./values.ts";

/** Negative, zero or positive, for row `i` of one side against row `j` of the other. */
export type Comparator = (i: number, j: number) => number;

/** Null is below every value, and NaN above, as in Spark. */
export function comparator(type: DataType, a: Column, b: Column): Comparator {
  const compare = nonNullComparator(type, a, b);
  const validA = a.valid;
  const validB = b.valid;
  if (!validA && !validB) return compare;
  return (i, j) => {
    const hasA = validA ? validA[i] : 1;
    const hasB = validB ? validB[j] : 1;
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
export function sortIndices(keys: Batch): Int32Array | null {
  const compare = rowComparator(keys, keys);
  let row = 1;
  while (row < keys.length && compare(row - 1, row) <= 0) row++;
  if (row >= keys.length) return null;
  // An array's sort finds the runs that are in order, which is most of what compaction brings.
  return trySortIntegers(keys) ?? Int32Array.from(Array.from(rowRange(0, keys.length)).sort(compare));
}

/**
 * The usual key is one integer. If it fits in a double together with its row number, a native sort needs no comparator.
 */
function trySortIntegers({ fields, columns: [column], length }: Batch): Int32Array | null {
  const isOneInteger = fields.length === 1 && ["integer", "long"].includes(fields[0].type.kind);
  if (!isOneInteger || column.shape !== "fixed" || column.valid) return null;
  const packed = new Float64Array(length);
  const { words, stride } = column;
  for (let row = 0; row < length; row++) {
    const value = stride === 1 ? words[row] : readSafeLong(words, row);
    if (value < 0 || (value + 1) * length > Number.MAX_SAFE_INTEGER) return null;
    packed[row] = value * length + row;
  }
  packed.sort();
  const rows = new Int32Array(length);
  for (let at = 0; at < length; at++) rows[at] = packed[at] % length;
  return rows;
}

function nonNullComparator(type: DataType, a: Column, b: Column): Comparator {
  switch (type.kind) {
    case "string":
    case "binary": {
      const { dictionary: dictionaryA, indices: indicesA } = a as BytesColumn;
      const { dictionary: dictionaryB, indices: indicesB } = b as BytesColumn;
      return (i, j) =>
        dictionaryA === dictionaryB && indicesA[i] === indicesB[j]
          ? 0
          : compareEntries(dictionaryA, indicesA[i], dictionaryB, indicesB[j]);
    }
    case "float":
    case "double": {
      const x = floatsOf(a as FixedColumn);
      const y = floatsOf(b as FixedColumn);
      return (i, j) => {
        if (x[i] < y[j]) return -1;
        if (x[i] > y[j]) return 1;
        return Number(Number.isNaN(x[i])) - Number(Number.isNaN(y[j]));
      };
    }
    case "struct":
      return rowComparator(
        { fields: type.fields, columns: (a as StructColumn).children },
        { columns: (b as StructColumn).children },
      );
    case "array":
    case "map": {
      const x = a as ListColumn;
      const y = b as ListColumn;
      const compare = comparator(itemOf(type).type, x.items, y.items);
      return (i, j) => {
        let itemX = x.offsets[i];
        let itemY = y.offsets[j];
        for (; itemX < x.offsets[i + 1] && itemY < y.offsets[j + 1]; itemX++, itemY++) {
          const result = compare(itemX, itemY);
          if (result !== 0) return result;
        }
        return (x.offsets[i + 1] - itemX) - (y.offsets[j + 1] - itemY);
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

/**
 * Sets `changed[row]` wherever a row may differ from the one before. It looks at indices and bits, so it can overstate.
 */
export function markChanges(column: Column, changed: Uint8Array): void {
  const { valid } = column;
  if (valid) {
    for (let row = 1; row < valid.length; row++) changed[row] |= valid[row] ^ valid[row - 1];
  }
  if (column.shape === "bytes") markWordChanges(column.indices, changed);
  else if (column.shape !== "fixed" || column.stride > 2) changed.fill(1, 0, column.length);
  else if (column.stride === 1) markWordChanges(column.words, changed);
  else markPairChanges(column.words, changed);
}

/** `(x | -x) >>> 31` is 1 unless x is 0. Runs of random length would mispredict a branch. */
function markWordChanges(words: Int32Array, changed: Uint8Array): void {
  for (let row = 1; row < words.length; row++) {
    const x = words[row] ^ words[row - 1];
    changed[row] |= (x | (0 - x)) >>> 31;
  }
}

function markPairChanges(words: Int32Array, changed: Uint8Array): void {
  for (let at = 2; at < words.length; at += 2) {
    const x = (words[at] ^ words[at - 2]) | (words[at + 1] ^ words[at - 1]);
    changed[at >> 1] |= (x | (0 - x)) >>> 31;
  }
}

/** Whether all rows have one value. It looks at indices and bits, so it may miss that they do. */
export function isConstant(column: Column): boolean {
  if (column.valid?.includes(0)) return !column.valid.includes(1);
  if (column.shape !== "fixed" && column.shape !== "bytes") return false;
  const [words, rowBytes] = column.shape === "fixed" ? [column.words, column.stride * 4] : [column.indices, 4];
  return repeatsEvery(new Uint8Array(words.buffer, words.byteOffset, words.byteLength), rowBytes);
}

/** Whether the bytes are one pattern of `step` bytes, repeated: one native comparison with themselves, shifted. */
export function repeatsEvery(bytes: Uint8Array, step: number): boolean {
  return Buffer.compare(bytes.subarray(step), bytes.subarray(0, -step)) === 0;
}
