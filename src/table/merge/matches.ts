/** Finds the stored rows of a set of keys, reading only key and rank columns, and those only once for each file. */
import { mapLimited } from "../../async.ts";
import { concatBatches, emptyBatch, rowsWhere, trimBatch } from "../../columnar/batch.ts";
import { type Batch, concatWords } from "../../columnar/column.ts";
import type { KeySet } from "../../columnar/groups.ts";
import { takeWords } from "../../columnar/kernels.ts";
import type { AddFile } from "../../log/actions.ts";
import { mayHoldAny } from "../../log/skipping.ts";
import { deletedRows, type FileRows, physicalBatches, readRows, type TableView } from "../files/reader.ts";
import { buildIndex, indexId, type IndexSpec, type KeyIndex, ranksOf } from "./key_index.ts";
import { KeySearch } from "./key_search.ts";
import { lowerBound } from "../files/row_sets.ts";
import type { Transaction } from "../transaction.ts";

const FILES_AT_ONCE = 4;

/** The runs of one file that have a wanted key and a live row, in the file's order. */
export interface FileMatch {
  readonly file: AddFile;
  /** For each run, the index of its key in the set that was looked for. */
  readonly keyOf: Int32Array;
  /** For each run, its rank columns. */
  readonly ranks: Batch;
  /** The live rows of the runs that `wanted` accepts, each with its key's index. */
  rows(wanted: (key: number) => boolean): Required<FileRows> & { readonly keyOf: Int32Array };
}

export interface Matches {
  readonly files: readonly FileMatch[];
  /** Whether statistics left any file to look into. If none, as in a load of rising keys, indexing is not worth it. */
  readonly searched: boolean;
}

/** The transaction then conflicts only with writers that touch these very keys, or the files that hold them. */
export async function findMatches(
  transaction: Transaction,
  { keys, spec }: { keys: KeySet; spec: IndexSpec },
): Promise<Matches> {
  const { store, definition } = transaction;
  const live = transaction.files();
  store.cache.retain(live);
  store.recentRows.age();
  // A later step may change the schema, but another writer's files have the one that holds now.
  const view: TableView = { store, definition, files: () => live };
  const tests = spec.key.map((field, index) => mayHoldAny(definition, field, keys.keys.columns[index]));
  const mayMatch = (file: AddFile) => tests.every((test) => test(file));
  const id = indexId(spec);
  const wanted = new KeySearch(keys);
  const search = async (file: AddFile) => {
    const index = store.cache.index(file, id) ?? await readIndex(view, file, spec);
    return await matchFile(view, { file, index, wanted, spec });
  };
  const candidates = live.filter(mayMatch);
  const files = (await mapLimited(candidates, FILES_AT_ONCE, search)).filter((match) => match !== null);
  transaction.dependOn(async (file) => mayMatch(file) && await search(file) !== null, files.map(({ file }) => file));
  return { files, searched: candidates.length > 0 };
}

async function readIndex(view: TableView, file: AddFile, spec: IndexSpec): Promise<KeyIndex> {
  const fields = [...new Set([...spec.key, ...spec.rank])];
  const batches = await Array.fromAsync(physicalBatches(view, file, fields));
  const index = buildIndex(batches.length > 0 ? concatBatches(batches) : emptyBatch(fields), spec);
  view.store.cache.keepIndex(file, index);
  return index;
}

async function matchFile(
  view: TableView,
  { file, index, wanted, spec }: { file: AddFile; index: KeyIndex; wanted: KeySearch; spec: IndexSpec },
): Promise<FileMatch | null> {
  const { runStarts } = index;
  let { runs, keyOf } = wanted.runsIn(index);
  if (runs.length === 0) return null;
  const deleted = await deletedRows(view.store, file);
  if (deleted.length > 0) {
    const live = rowsWhere(runs.length, (at) => {
      const start = runStarts[runs[at]];
      const end = runStarts[runs[at] + 1];
      return deleted[lowerBound(deleted, start) + end - start - 1] !== end - 1;
    });
    if (live.length === 0) return null;
    runs = takeWords(runs, 1, live), keyOf = takeWords(keyOf, 1, live);
  }
  // Copied out, so that an index which the cache had no room for is not kept alive by the match.
  const starts = takeWords(runStarts, 1, runs);
  const ends = takeWords(runStarts.subarray(1), 1, runs);
  const ranks = { fields: spec.rank, columns: ranksOf(index, runs), length: runs.length };
  return liveMatch({ file, keyOf, ranks }, { starts, ends, deleted });
}

function liveMatch(
  match: Omit<FileMatch, "rows">,
  { starts, ends, deleted }: { starts: Int32Array; ends: Int32Array; deleted: Int32Array },
): FileMatch {
  const rows: FileMatch["rows"] = (wanted) => {
    let most = 0;
    let count = 0;
    for (let run = 0; run < starts.length; run++) most += ends[run] - starts[run];
    const numbers = new Int32Array(most);
    const keys = new Int32Array(most);
    for (let run = 0; run < starts.length; run++) {
      const key = match.keyOf[run];
      if (!wanted(key)) continue;
      for (let row = starts[run], next = lowerBound(deleted, row); row < ends[run]; row++) {
        if (next < deleted.length && deleted[next] === row) next++;
        else numbers[count] = row, keys[count++] = key;
      }
    }
    return { file: match.file, rows: numbers.subarray(0, count), keyOf: keys.subarray(0, count) };
  };
  return { ...match, rows };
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
