/**
 * The key index of one data file: where each key lies, and the sort key that decides whether a change replaces it. With
 * the index in memory (files/index_cache.ts), a merge finds its rows without reading the file. It is never stored.
 *
 * The unit is a span: neighbouring rows with the same key and sort key, such as the authors of one article. Deleted
 * rows are indexed too, so that an index stays valid when its file gets a new deletion vector.
 */
import { batchBytes, emptyBatch, rowRange } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type Column, concat, copyColumn, heldBytes, take, trimColumn } from "../../columnar/column.ts";
import { isConstant, markChanges } from "../../columnar/compare.ts";
import { hashRows } from "../../columnar/hash.ts";
import { findFlaggedRows } from "../../columnar/kernels.ts";
import { type Field, typeName } from "../../columnar/schema.ts";

export interface IndexSpec {
  readonly key: readonly Field[];
  /** The sort key: the order columns, if any, then the identity columns, if any. */
  readonly sortKey: readonly Field[];
}

export interface KeyIndex {
  readonly spec: IndexSpec;
  /** The key of each span, and its hash. Another writer may have left a key with several spans. */
  readonly keys: Batch;
  readonly hashes: Int32Array;
  /** Span `i` is the rows from `spanStarts[i]` up to `spanStarts[i + 1]`. The last entry is the file's row count. */
  readonly spanStarts: Int32Array;
  /** A row for each span, or a single row where all spans agree. */
  readonly sortKeys: readonly Column[];
  /** With room for the hash table that a search may add. */
  readonly sizeBytes: number;
}

/** One link and at most one bucket (span_table.ts). */
const TABLE_BYTES_PER_SPAN = 8;

/** Equal for two specs if an index built for one serves the other. */
export function indexId({ key, sortKey }: IndexSpec): string {
  return JSON.stringify([key, sortKey].map((fields) => fields.map(({ name, type }) => [name, typeName(type)])));
}

/** `rows` is the whole file, deleted rows included. The index shares no memory with it, unless it `isGivenAway`. */
export function buildIndex(rows: Batch, spec: IndexSpec, { isGivenAway = false } = {}): KeyIndex {
  const keyRows = conform(rows, spec.key);
  const sortKeyRows = conform(rows, spec.sortKey);
  const spanStarts = findSpanStarts([...keyRows.columns, ...sortKeyRows.columns], rows.length);
  const firstRows = spanStarts.subarray(0, -1);
  const takePerSpan = (column: Column) => {
    if (firstRows.length < rows.length || column.shape !== "fixed") return trimColumn(take(column, firstRows));
    return isGivenAway ? column : copyColumn(column);
  };
  const keys = { fields: spec.key, columns: keyRows.columns.map(takePerSpan), length: firstRows.length };
  const hashes = hashRows(keys);
  const sortKeys = sortKeyRows.columns.map((column) =>
    isConstant(column) ? trimColumn(take(column, firstRows.subarray(0, 1))) : takePerSpan(column)
  );
  const sizeBytes = batchBytes(keys) + sortKeys.reduce((sum, column) => sum + heldBytes(column), 0) +
    spanStarts.byteLength + hashes.byteLength + keys.length * TABLE_BYTES_PER_SPAN;
  return { spec, keys, hashes, spanStarts, sortKeys, sizeBytes };
}

/** Row 0, each row that differs from the one before it in any of `columns`, and `length`. */
function findSpanStarts(columns: readonly Column[], length: number): Int32Array {
  const changed = new Uint8Array(length + 1);
  changed[0] = 1;
  changed[length] = 1;
  for (const column of columns) if (changed.includes(0) && !isConstant(column)) markChanges(column, changed);
  return changed.includes(0) ? findFlaggedRows(changed) : rowRange(0, length + 1);
}

/** The sort keys of some spans of one index. As there, a column has a single row where all spans agree. */
export interface SpanSortKeys {
  readonly columns: readonly Column[];
  readonly length: number;
}

export function takeSortKeys({ sortKeys }: KeyIndex, spans: Int32Array): SpanSortKeys {
  const columns = sortKeys.map((column) => column.length === 1 ? column : trimColumn(take(column, spans)));
  return { columns, length: spans.length };
}

/** A row for each span. A merge may match hundreds of files, so single rows are repeated only once they are joined. */
export function joinSortKeys(fields: readonly Field[], parts: readonly SpanSortKeys[]): Batch {
  if (parts.length === 0) return emptyBatch(fields);
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const columns = fields.map((_, at) => {
    const joined = concat(parts.map((part) => part.columns[at]));
    if (joined.length === length) return joined;
    const rows = new Int32Array(length);
    let span = 0;
    let first = 0;
    for (const part of parts) {
      const held = part.columns[at].length;
      for (let each = 0; each < part.length; each++) rows[span++] = held === 1 ? first : first + each;
      first += held;
    }
    return take(joined, rows);
  });
  return { fields, columns, length };
}
