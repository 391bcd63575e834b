/**
 * Keeps the stable ids of a table with row tracking (log/row_tracking.ts) when rows move to another file.
 *
 * - A copied row keeps its id and its commit version. Both hidden columns are read with it, and written back.
 * - An updated row keeps only its id, which it takes from the removed row that had its key.
 *
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#writer-requirements-for-row-tracking
 */
import { concatBatches, withColumns } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type FixedColumn, isNull, toValidity } from "../../columnar/column.ts";
import { groupMembers, groupRows } from "../../columnar/groups.ts";
import { writeSafeLong } from "../../columnar/scalars.ts";

/** What a hidden column holds where it is null: `first` in the file's first row, and `step` more in each next one. */
export interface GeneratedValues {
  readonly first: number;
  readonly step: number;
}

/** Fills in the nulls of a hidden column, whose first row has the number `firstRow` in its file. */
export function materialize(column: FixedColumn, { first, step }: GeneratedValues, firstRow: number): FixedColumn {
  if (!column.valid) return column;
  const words = new Int32Array(2 * column.length);
  words.set(column.words);
  for (let row = 0; row < column.length; row++) {
    if (isNull(column, row)) writeSafeLong(words, row, first + step * (firstRow + row));
  }
  return { ...column, valid: null, words };
}

/**
 * `rows` with a row id column. `removed` has key columns and then that column, and each of its ids goes to at most one
 * row with the same key. The other rows get null, and so a fresh id.
 */
export function inheritRowIds(rows: Batch, removed: Batch): Batch {
  const key = removed.fields.slice(0, -1);
  const ids = removed.columns.at(-1) as FixedColumn;
  const { groupOf, hashes } = groupRows(concatBatches([conform(removed, key), conform(rows, key)]));
  const { bounds, members } = groupMembers(groupOf.subarray(0, removed.length), hashes.length);
  const nextMember = bounds.slice();
  const valid = new Uint8Array(rows.length);
  const words = new Int32Array(2 * rows.length);
  for (let row = 0; row < rows.length; row++) {
    const group = groupOf[removed.length + row];
    if (nextMember[group] === bounds[group + 1]) continue;
    const old = members[nextMember[group]++];
    valid[row] = Number(!isNull(ids, old));
    words.set(ids.words.subarray(2 * old, 2 * old + 2), 2 * row);
  }
  const column = { ...ids, length: rows.length, valid: toValidity(valid), words };
  return withColumns(rows, removed.fields.slice(-1), [column]);
}
