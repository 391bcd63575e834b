/**
 * Finds the stored rows of a set of keys: the read side of every keyed write.
 *
 * 1. Skip the files whose partition values or statistics rule all the keys out.
 * 2. Get each other file's key index: from the cache, or by reading only its key and sort key columns.
 * 3. Search the index (key_search.ts), and drop the spans whose rows are all deleted.
 * 4. Record the search in the transaction's read set, so that a concurrent write of these keys is a conflict.
 *
 * `findMatches` gives row numbers and sort keys. `readMatches` reads the rows, for the callers that need them.
 */
import { mapLimited } from "../../async.ts";
import { concatBatches, emptyBatch, rowsWhere, trimBatch } from "../../columnar/batch.ts";
import { type Batch, concatWords } from "../../columnar/column.ts";
import type { KeySet } from "../../columnar/groups.ts";
import { takeWords } from "../../columnar/kernels.ts";
import type { Field } from "../../columnar/schema.ts";
import type { AddFile } from "../../log/actions.ts";
import { mayHoldAny } from "../../log/skipping.ts";
import type { TableDefinition } from "../../log/snapshot.ts";
import { deletedRows, type FileRows, physicalBatches, readRows, type TableView } from "../files/reader.ts";
import { buildIndex, indexId, type IndexSpec, joinSortKeys, type KeyIndex, takeSortKeys } from "./key_index.ts";
import { KeySearch } from "./key_search.ts";
import type { FoundSpans } from "./span_table.ts";
import { lowerBound } from "../files/row_sets.ts";
import type { RowsRead } from "../row_conflicts.ts";
import type { Transaction } from "../transaction.ts";

const FILES_AT_ONCE = 4;
const LIGHT_FILES_AT_ONCE = 32;
const LIGHT_FILE_BYTES = 256 << 10;
/**
 * A transaction that has looked for this many keys is a bulk load, whose steps take much memory themselves. Its read set
 * then holds the ranges of further keys rather than the keys, and the index cache grows less.
 */
const BULK_KEYS = 1 << 20;

const searchedKeys = new WeakMap<Transaction, number>();

/** The spans of one file that have a wanted key and a live row, in the file's order. */
export interface FileMatch {
  readonly file: AddFile;
  /** For each span, the index of its key in the set that was looked for. */
  readonly keyOf: Int32Array;
  /** The live rows of the spans that `wanted` accepts, each with its key's index. */
  rows(wanted: (key: number) => boolean): Required<FileRows> & { readonly keyOf: Int32Array };
}

export interface Matches {
  readonly files: readonly FileMatch[];
  /** For each span, file after file: the index of its key, and its sort key. */
  readonly keyOf: Int32Array;
  readonly sortKeys: Batch;
  /** Whether statistics left any file to look into. If none, as in a load of rising keys, indexing is not worth it. */
  readonly searched: boolean;
}

/** The transaction then conflicts only with writers that touch these very keys or, without deletion vectors, their files. */
export async function findMatches(
  transaction: Transaction,
  { keys, spec }: { keys: KeySet; spec: IndexSpec },
): Promise<Matches> {
  const { store, definition } = transaction;
  const keysSoFar = (searchedKeys.get(transaction) ?? 0) + keys.hashes.length;
  searchedKeys.set(transaction, keysSoFar);
  const isBulk = keysSoFar > BULK_KEYS;
  const live = transaction.files();
  store.cache.retain(live);
  store.cache.isSparing = isBulk;
  store.rowCache.retain(live);
  store.rowCache.age();
  // A later step may change the schema, but another writer's files have the one that holds now.
  const view: TableView = { store, definition, files: () => live };
  const mayMatch = createRangeTest(definition, spec.key, keys);
  const id = indexId(spec);
  const candidates = live.filter(mayMatch);
  const keySearch = new KeySearch(keys, candidates.flatMap((file) => store.cache.index(file, id) ?? []));
  const searchFile = async (file: AddFile) => {
    const index = store.cache.index(file, id) ?? await readIndex(view, file, spec);
    const found = keySearch.findSpans(index);
    if (found.spans.length === 0) return null;
    const deleted = await deletedRows(store, file);
    const { spans, keyOf } = dropDeletedSpans(found, index, deleted);
    if (spans.length === 0) return null;
    // Copied out, so that an index which the cache had no room for is not kept alive by the match.
    const starts = takeWords(index.spanStarts, 1, spans);
    const ends = takeWords(index.spanStarts.subarray(1), 1, spans);
    return { file, keyOf, sortKeys: takeSortKeys(index, spans), starts, ends, deleted };
  };
  // Only a large file that has to be read takes memory. For the rest, the time goes in waiting for the store.
  const isLight = (file: AddFile) => file.size < LIGHT_FILE_BYTES || store.cache.index(file, id) !== undefined;
  const atOnce = candidates.every(isLight) ? LIGHT_FILES_AT_ONCE : FILES_AT_ONCE;
  const found = (await mapLimited(candidates, atOnce, searchFile)).filter((spans) => spans !== null);
  const holdsAnyKey = async (file: AddFile) => mayMatch(file) && await searchFile(file) !== null;
  transaction.dependOn(isBulk ? mayMatch : holdsAnyKey);
  for (const spans of found) transaction.dependOnRows(spans);
  return {
    files: found.map(createMatch),
    keyOf: concatWords(found.map(({ keyOf }) => keyOf)),
    sortKeys: joinSortKeys(spec.sortKey, found.map(({ sortKeys }) => sortKeys)),
    searched: candidates.length > 0,
  };
}

/** Whether a file's partition values and statistics allow any of the keys. The test does not hold on to them. */
function createRangeTest(
  table: TableDefinition,
  fields: readonly Field[],
  { keys }: KeySet,
): (file: AddFile) => boolean {
  const tests: ((file: AddFile) => boolean)[] = [];
  for (const [at, field] of fields.entries()) tests.push(mayHoldAny(table, field, keys.columns[at]));
  return (file) => tests.every((test) => test(file));
}

async function readIndex(view: TableView, file: AddFile, spec: IndexSpec): Promise<KeyIndex> {
  const fields = [...new Set([...spec.key, ...spec.sortKey])];
  const batches = await Array.fromAsync(physicalBatches(view, file, fields));
  const index = buildIndex(batches.length > 0 ? concatBatches(batches) : emptyBatch(fields), spec, {
    isGivenAway: true,
  });
  view.store.cache.keepIndex(file, index);
  return index;
}

function dropDeletedSpans(found: FoundSpans, { spanStarts }: KeyIndex, deleted: Int32Array): FoundSpans {
  if (deleted.length === 0) return found;
  const { spans, keyOf } = found;
  const live = rowsWhere(spans.length, (at) => {
    const first = spanStarts[spans[at]];
    const last = spanStarts[spans[at] + 1] - 1;
    // `deleted` ascends, so it has all of the span's rows exactly if it has `last` that many places after `first`.
    return deleted[lowerBound(deleted, first) + (last - first)] !== last;
  });
  if (live.length === spans.length) return found;
  return { spans: takeWords(spans, 1, live), keyOf: takeWords(keyOf, 1, live) };
}

/** Span `i` is the rows from `starts[i]` up to `ends[i]`, without those in `deleted`. */
type MatchedSpans = Pick<FileMatch, "keyOf"> & RowsRead;

function createMatch({ file, keyOf, starts, ends, deleted }: MatchedSpans): FileMatch {
  const rows: FileMatch["rows"] = (wanted) => {
    let capacity = 0;
    for (let span = 0; span < starts.length; span++) capacity += ends[span] - starts[span];
    const numbers = new Int32Array(capacity);
    const keyOfRow = new Int32Array(capacity);
    let count = 0;
    for (let span = 0; span < starts.length; span++) {
      const key = keyOf[span];
      if (!wanted(key)) continue;
      // A span of one row is live, or it would not have matched.
      let nextDeleted = ends[span] - starts[span] === 1 ? deleted.length : lowerBound(deleted, starts[span]);
      for (let row = starts[span]; row < ends[span]; row++) {
        if (nextDeleted < deleted.length && deleted[nextDeleted] === row) {
          nextDeleted++;
          continue;
        }
        numbers[count] = row;
        keyOfRow[count] = key;
        count++;
      }
    }
    return { file, rows: numbers.subarray(0, count), keyOf: keyOfRow.subarray(0, count) };
  };
  return { file, keyOf, rows };
}

export interface MatchedRows {
  /** All columns of the rows, file after file. */
  readonly rows: Batch;
  readonly keyOf: Int32Array;
  /** Where the rows that `chosen` accepts lie. */
  locate(chosen: (row: number) => boolean): Required<FileRows>[];
}

/** Reads the stored rows of the keys that `wanted` accepts. */
export async function readMatches(
  view: TableView,
  { files }: Matches,
  wanted: (key: number) => boolean = () => true,
): Promise<MatchedRows> {
  const targets = files.map((match) => match.rows(wanted)).filter(({ rows }) => rows.length > 0);
  const batches = [emptyBatch(view.definition.fields)];
  for await (const batch of readRows(view, targets)) batches.push(trimBatch(batch));
  return {
    rows: concatBatches(batches),
    keyOf: concatWords(targets.map(({ keyOf }) => keyOf)),
    locate(chosen) {
      let next = 0;
      return targets.map(({ file, rows }) => ({ file, rows: rows.filter(() => chosen(next++)) }));
    },
  };
}
