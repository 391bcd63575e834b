/** Where each key lies in one data file, with the columns that decide whether a change replaces it. */
import { batchBytes } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type Column, type FixedColumn, heldBytes, take, trimmed } from "../../columnar/column.ts";
import { isConstant, markChanges } from "../../columnar/compare.ts";
import { hashRows } from "../../columnar/hash.ts";
import { flaggedRows } from "../../columnar/kernels.ts";
import { type Field, typeName } from "../../columnar/schema.ts";

export interface IndexSpec {
  readonly key: readonly Field[];
  /** The order and lineage columns. */
  readonly rank: readonly Field[];
}

/** The unit is a run: neighbouring rows with the same key and rank, such as the authors of one article. */
export interface KeyIndex {
  readonly spec: IndexSpec;
  /** The key of each run, and its hash. Another writer may have left a key with several runs. */
  readonly keys: Batch;
  readonly hashes: Int32Array;
  /** Run `r` is the rows from `runStarts[r]` up to `runStarts[r + 1]`. The last entry is the file's row count. */
  readonly runStarts: Int32Array;
  /** A row for each run, or a single row where all runs agree. */
  readonly ranks: readonly Column[];
  /** With room for the hash table that a search may add. */
  readonly sizeBytes: number;
}

/** At most two slots and one link for each run. */
const TABLE_BYTES_PER_RUN = 12;

export function indexId({ key, rank }: IndexSpec): string {
  return JSON.stringify([key, rank].map((fields) => fields.map(({ name, type }) => [name, typeName(type)])));
}

/** `rows` is the whole file, deleted rows included. The index shares no memory with it. */
export function buildIndex(rows: Batch, spec: IndexSpec): KeyIndex {
  const keyRows = conform(rows, spec.key);
  const rankRows = conform(rows, spec.rank);
  const runStarts = runStartsOf([...keyRows.columns, ...rankRows.columns], rows.length);
  const firsts = runStarts.subarray(0, -1);
  const perRun = (column: Column) =>
    firsts.length === rows.length && column.shape === "fixed" ? copyOf(column) : trimmed(take(column, firsts));
  const keys = { fields: spec.key, columns: keyRows.columns.map(perRun), length: firsts.length };
  const hashes = hashRows(keys);
  const ranks = rankRows.columns.map((column) =>
    isConstant(column) ? trimmed(take(column, firsts.subarray(0, 1))) : perRun(column)
  );
  const sizeBytes = batchBytes(keys) + ranks.reduce((sum, column) => sum + heldBytes(column), 0) +
    runStarts.byteLength + hashes.byteLength + keys.length * TABLE_BYTES_PER_RUN;
  return { spec, keys, hashes, runStarts, ranks, sizeBytes };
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
