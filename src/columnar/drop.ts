/** Drops a few rows of many, as the rewrite of a file does, by copying the long ranges of rows between them. */
import { type Batch, type Column, take, toValidity } from "./column.ts";
import { isConstant } from "./compare.ts";
import { complement } from "./kernels.ts";

/** Pairs of a first row and the row after the last. */
type RowRanges = Int32Array;

/** With ranges shorter than this on average, gathering row by row is quicker. */
const MIN_RANGE_ROWS = 100;

/** `rows` is ascending. */
export function dropRows(batch: Batch, rows: Int32Array): Batch {
  const kept = findRangesBetween(rows, batch.length);
  const length = batch.length - rows.length;
  const rangeCount = kept.length / 2;
  const keptRows = rangeCount * MIN_RANGE_ROWS > length ? complement(rows, batch.length) : null;
  const columns = batch.columns.map((column) => {
    // Where all rows are alike, any `length` of them will do.
    if (isConstant(column)) return keepRanges(column, Int32Array.of(0, length), length);
    return keptRows ? take(column, keptRows) : keepRanges(column, kept, length);
  });
  return { fields: batch.fields, columns, length };
}

function findRangesBetween(rows: Int32Array, length: number): RowRanges {
  const ranges = new Int32Array(2 * rows.length + 2);
  let count = 0;
  for (let i = 0, start = 0; i <= rows.length; i++) {
    const end = i < rows.length ? rows[i] : length;
    if (end > start) {
      ranges[count++] = start;
      ranges[count++] = end;
    }
    start = end + 1;
  }
  return ranges.subarray(0, count);
}

function keepRanges(column: Column, kept: RowRanges, length: number): Column {
  const valid = column.valid && toValidity(copyRanges(column.valid, new Uint8Array(length), kept, 1));
  switch (column.shape) {
    case "fixed": {
      const { stride } = column;
      return {
        shape: "fixed",
        length,
        valid,
        stride,
        words: copyRanges(column.words, new Int32Array(length * stride), kept, stride),
      };
    }
    case "bytes":
      return {
        shape: "bytes",
        length,
        valid,
        indices: copyRanges(column.indices, new Int32Array(length), kept, 1),
        dictionary: column.dictionary,
      };
    case "struct":
      return {
        shape: "struct",
        length,
        valid,
        children: column.children.map((child) => keepRanges(child, kept, length)),
      };
    case "list": {
      const offsets = keepOffsets(column.offsets, kept, length);
      return {
        shape: "list",
        length,
        valid,
        offsets,
        items: keepRanges(column.items, kept.map((row) => column.offsets[row]), offsets[length]),
      };
    }
  }
}

function copyRanges<T extends Uint8Array | Int32Array>(from: T, to: T, kept: RowRanges, stride: number): T {
  for (let i = 0, at = 0; i < kept.length; i += 2) {
    to.set(from.subarray(kept[i] * stride, kept[i + 1] * stride), at);
    at += (kept[i + 1] - kept[i]) * stride;
  }
  return to;
}

function keepOffsets(from: Int32Array, kept: RowRanges, length: number): Int32Array {
  const offsets = new Int32Array(length + 1);
  for (let i = 0, at = 0; i < kept.length; i += 2) {
    const shift = offsets[at] - from[kept[i]];
    for (let row = kept[i]; row < kept[i + 1]; row++, at++) offsets[at + 1] = from[row + 1] + shift;
  }
  return offsets;
}
