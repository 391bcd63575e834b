/** Where each key lies in one data file, with the columns that decide whether a change replaces it. */
import { batchBytes, flaggedRows } from "../columnar/batch.ts";
import { conform } from "../columnar/cast.ts";
import { type Batch, type Column, type FixedColumn, heldBytes, take, trimmed } from "../columnar/column.ts";
import { isConstant, markChanges } from "../columnar/compare.ts";
import { groupMembers, groupRows, type KeySet } from "../columnar/groups.ts";
import { type Field, typeName } from "../columnar/schema.ts";

export interface IndexSpec {
  readonly key: readonly Field[];
  /** The order and lineage columns. */
  readonly rank: readonly Field[];
}

/** The unit is a run: neighbouring rows with the same key and rank, such as the authors of one article. */
export interface KeyIndex {
  readonly keys: KeySet;
  /** Run `r` is the rows from `runStarts[r]` up to `runStarts[r + 1]`. The last entry is the file's row count. */
  readonly runStarts: Int32Array;
  /** The runs of each key. Null in the usual case, where key `k` has the one run `k`. */
  readonly runsOfKey: { readonly bounds: Int32Array; readonly members: Int32Array } | null;
  /** A row for each run, or a single row where all runs agree. */
  readonly ranks: readonly Column[];
  readonly sizeBytes: number;
}

export function indexId({ key, rank }: IndexSpec): string {
  return JSON.stringify([key, rank].map((fields) => fields.map(({ name, type }) => [name, typeName(type)])));
}

/** `rows` is the whole file, deleted rows included. The index shares no memory with it. */
export function buildIndex(rows: Batch, spec: IndexSpec): KeyIndex {
  const keyRows = conform(rows, spec.key), rankRows = conform(rows, spec.rank);
  const runStarts = runStartsOf([...keyRows.columns, ...rankRows.columns], rows.length);
  const firsts = runStarts.subarray(0, -1);
  const perRun = (column: Column) =>
    firsts.length === rows.length && column.shape === "fixed" ? copyOf(column) : trimmed(take(column, firsts));
  const { groupOf, ...keys } = groupRows({
    fields: spec.key,
    columns: keyRows.columns.map(perRun),
    length: firsts.length,
  });
  const runsOfKey = keys.hashes.length === firsts.length ? null : groupMembers(groupOf, keys.hashes.length);
  const ranks = rankRows.columns.map((column) =>
    isConstant(column) ? trimmed(take(column, firsts.subarray(0, 1))) : perRun(column)
  );
  const arrays = [runStarts, keys.hashes, keys.slots, runsOfKey?.bounds, runsOfKey?.members];
  const sizeBytes = batchBytes(keys.keys) + ranks.reduce((sum, column) => sum + heldBytes(column), 0) +
    arrays.reduce((sum, array) => sum + (array?.byteLength ?? 0), 0);
  return { keys, runStarts, runsOfKey, ranks, sizeBytes };
}

function copyOf({ length, valid, stride, words }: FixedColumn): Column {
  return { shape: "fixed", length, valid: valid?.slice() ?? null, stride, words: words.slice() };
}

function runStartsOf(columns: readonly Column[], length: number): Int32Array {
  const changed = new Uint8Array(length + 1);
  changed[0] = changed[length] = 1;
  for (const column of columns) if (changed.includes(0) && !isConstant(column)) markChanges(column, changed);
  return flaggedRows(changed);
}

export function ranksOf(index: KeyIndex, runs: Int32Array): Column[] {
  return index.ranks.map((column) => trimmed(take(column, column.length === 1 ? new Int32Array(runs.length) : runs)));
}
