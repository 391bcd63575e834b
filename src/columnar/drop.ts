/** Drops a few rows of many by copying the long stretches between them, which is what rewriting a file comes to. */
import { type Batch, type Column, take, validOf } from "./column.ts";
import { isConstant } from "./compare.ts";
import { complement } from "./kernels.ts";

/** Pairs of a start and an end. */
type Stretches = Int32Array;

/** With stretches shorter than this on average, gathering row by row is quicker. */
const MIN_STRETCH_ROWS = 100;

/** `rows` is ascending. */
export function dropRows(batch: Batch, rows: Int32Array): Batch {
  const kept = stretchesBetween(rows, batch.length);
  const length = batch.length - rows.length;
  const members = kept.length / 2 * MIN_STRETCH_ROWS > length ? complement(rows, batch.length) : null;
  const whole = Int32Array.of(0, length);
  const columns = batch.columns.map((column) =>
    isConstant(column) ? keep(column, whole, length) : members ? take(column, members) : keep(column, kept, length)
  );
  return { fields: batch.fields, columns, length };
}

function stretchesBetween(rows: Int32Array, length: number): Stretches {
  const stretches = new Int32Array(2 * rows.length + 2);
  let count = 0;
  for (let i = 0, start = 0; i <= rows.length; i++) {
    const end = i < rows.length ? rows[i] : length;
    if (end > start) stretches[count++] = start, stretches[count++] = end;
    start = end + 1;
  }
  return stretches.subarray(0, count);
}

function keep(column: Column, kept: Stretches, length: number): Column {
  const valid = column.valid && validOf(copied(column.valid, new Uint8Array(length), kept, 1));
  switch (column.shape) {
    case "fixed": {
      const { stride } = column;
      return {
        shape: "fixed",
        length,
        valid,
        stride,
        words: copied(column.words, new Int32Array(length * stride), kept, stride),
      };
    }
    case "bytes":
      return {
        shape: "bytes",
        length,
        valid,
        codes: copied(column.codes, new Int32Array(length), kept, 1),
        pool: column.pool,
      };
    case "struct":
      return { shape: "struct", length, valid, children: column.children.map((child) => keep(child, kept, length)) };
    case "list": {
      const offsets = keptOffsets(column.offsets, kept, length);
      return {
        shape: "list",
        length,
        valid,
        offsets,
        items: keep(column.items, kept.map((row) => column.offsets[row]), offsets[length]),
      };
    }
  }
}

function copied<T extends Uint8Array | Int32Array>(from: T, to: T, kept: Stretches, stride: number): T {
  for (let i = 0, at = 0; i < kept.length; at += (kept[i + 1] - kept[i]) * stride, i += 2) {
    to.set(from.subarray(kept[i] * stride, kept[i + 1] * stride), at);
  }
  return to;
}

function keptOffsets(from: Int32Array, kept: Stretches, length: number): Int32Array {
  const offsets = new Int32Array(length + 1);
  for (let i = 0, at = 0; i < kept.length; i += 2) {
    const shift = offsets[at] - from[kept[i]];
    for (let row = kept[i]; row < kept[i + 1];) offsets[++at] = from[++row] + shift;
  }
  return offsets;
}
