/** Compaction: joins small files, sorts by key, and drops the rows that deletion vectors mark. */
import { mapLimited } from "../../async.ts";
import { concatBatches, gathered } from "../../columnar/batch.ts";
import { sortedRows } from "../../columnar/compare.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { sortBatches } from "../../columnar/sort.ts";
import { type AddFile, fileKey, storedBytes } from "../../log/actions.ts";
import { physicalRows } from "../../log/skipping.ts";
import type { Snapshot, TableDefinition } from "../../log/snapshot.ts";
import { storedKey } from "../schema/metadata.ts";
import { readRows, type TableView, viewOf } from "../files/reader.ts";
import { MAX_FILE_BYTES, MAX_FILE_ROWS } from "../files/encode_tasks.ts";
import { FULL_TAG } from "../files/writer.ts";
import { identityFields } from "../lineage.ts";
import type { TableStore } from "../context.ts";
import { transact, Transaction } from "../transaction.ts";

/** What a compaction did. */
export interface OptimizeResult {
  /** The table's version afterwards. */
  readonly version: number;
  /** Files that were replaced. They stay in storage until a vacuum. */
  readonly filesRemoved: number;
  /** Files that replace them. */
  readonly filesAdded: number;
}

/** A partition is compacted once it has this many small files, and the table once that saves this many files. */
const PARTITION_SMALL_FILES = 6;
const WORTHWHILE_FILES = 24;
/** A file is purged once this share of its rows, and at least this many, are marked as deleted. */
const PURGE_SHARE = 0.5;
const PURGE_ROWS = 10_000;
/** The stored bytes in one step between batches, and in one commit of `optimize`. */
const STEP_BYTES = 64 << 20;
const STEP_FILES = 2000;
const COMMIT_BYTES = 1 << 30;
/** Groups smaller than this are rewritten several at a time, since their cost is that of syncing. */
const TINY_GROUP_BYTES = 1 << 20;

/** The files of one partition that are written again together. */
type Group = readonly AddFile[];

function isSmall(file: AddFile): boolean {
  return !file.tags?.[FULL_TAG] && file.size < MAX_FILE_BYTES / 2 && (physicalRows(file) ?? 0) < MAX_FILE_ROWS / 2;
}

function needsPurge(file: AddFile): boolean {
  const marked = file.deletionVector?.cardinality ?? 0;
  return marked >= PURGE_ROWS && marked >= (physicalRows(file) ?? 0) * PURGE_SHARE;
}

function partitionsOf({ files, partitionFields }: Snapshot): AddFile[][] {
  const name = (file: AddFile) =>
    JSON.stringify(partitionFields.map((each) => file.partitionValues?.[each.name] || null));
  return [...Map.groupBy(files.values(), name).values()];
}

/**
 * What is due now, in one bounded step. A file is joined only to files that together come near its size, so a row is
 * rewritten a number of times that grows with the logarithm of its partition, not with the number of batches.
 */
export function dueForCompaction(snapshot: Snapshot): Group[] {
  const groups = partitionsOf(snapshot).map((files) => {
    const small = files.filter(isSmall).sort((a, b) => a.size - b.size);
    let count = 0;
    let bytes = 0;
    if (small.length >= PARTITION_SMALL_FILES) {
      const fits = () => count < STEP_FILES && (count < 2 || (small[count].size <= bytes && bytes < STEP_BYTES / 2));
      while (count < small.length && fits()) bytes += small[count++].size;
    }
    const chosen = new Set([...small.slice(0, count), ...files.filter(needsPurge).slice(0, 1)]);
    return files.filter((file) => chosen.has(file));
  }).filter((group) => group.length > 0).sort((a, b) => b.length - a.length);
  const files = groups.flat();
  if (files.length - groups.length < WORTHWHILE_FILES && !files.some(needsPurge)) return [];
  let bytes = 0;
  let count = 0;
  return groups.filter((group, index) =>
    ((bytes += storedBytes(group)) <= STEP_BYTES && (count += group.length) <= STEP_FILES) || index === 0
  );
}

/** One step of the upkeep that ingest does between batches. Null if nothing is due. */
export async function compactIfDue(
  store: TableStore,
  snapshot: Snapshot,
): Promise<Snapshot | null> {
  const groups = snapshot.settings.autoCompact ? dueForCompaction(snapshot) : [];
  if (groups.length === 0) return null;
  const transaction = new Transaction(store, snapshot);
  try {
    return await compact(transaction, groups, { auto: true });
  } finally {
    await transaction.abort();
  }
}

/** Leaves each partition with sorted files, at most one of them small, and no deletion vectors. */
export async function optimize(
  store: TableStore,
  onProgress?: (doneBytes: number, totalBytes: number) => void,
): Promise<OptimizeResult> {
  const start = await store.log.current();
  const view = viewOf(store, new Transaction(store, start).base!);
  const pending: Group[] = [];
  for (const files of partitionsOf(start)) {
    const untidy = new Set<AddFile>();
    for (const file of files) if (file.deletionVector || !await isSorted(view, file)) untidy.add(file);
    const group = files.filter((file) => untidy.has(file) || isSmall(file));
    if (group.length > 1 || untidy.size > 0) pending.push(group);
  }
  const totalBytes = storedBytes(pending.flat());
  const result = { version: start.version, filesRemoved: 0, filesAdded: 0 };
  for (let doneBytes = 0; pending.length > 0;) {
    let count = 1;
    let bytes = storedBytes(pending[0]);
    while (count < pending.length && bytes < COMMIT_BYTES) bytes += storedBytes(pending[count++]);
    const planned = pending.splice(0, count);
    await transact(store, async (transaction) => {
      // Another writer may have replaced some of the files since they were chosen.
      const groups = planned.map((group) => group.filter((file) => transaction.base?.files.has(fileKey(file))));
      let stepBytes = 0;
      const onGroup = (group: Group) => onProgress?.(doneBytes + (stepBytes += storedBytes(group)), totalBytes);
      const { version } = await compact(transaction, groups, { onGroup });
      const removed = groups.flat().length;
      result.version = version;
      result.filesRemoved += removed;
      result.filesAdded += transaction.files().length - transaction.base!.files.size + removed;
    });
    doneBytes += bytes;
  }
  return result;
}

/** A table without a key keeps its rows in the order of their source, which suits a later replay. */
function sortColumns(definition: TableDefinition): string[] {
  const key = storedKey(definition);
  return key.length > 0 ? key : identityFields(definition.fields).map(({ name }) => name);
}

async function isSorted(view: TableView, file: AddFile): Promise<boolean> {
  const fields = storedKey(view.definition).map((name) => fieldNamed(view.definition.fields, name));
  const batches = fields.length > 0 ? await Array.fromAsync(readRows(view, [{ file }], fields)) : [];
  return batches.length === 0 || sortedRows(concatBatches(batches)) === null;
}

async function compact(
  transaction: Transaction,
  groups: readonly Group[],
  { auto = false, onGroup }: { auto?: boolean; onGroup?: (group: Group) => void },
): Promise<Snapshot> {
  const sortBy = sortColumns(transaction.definition);
  const { workers } = transaction.store;
  const tiny = groups.every((group) => storedBytes(group) < TINY_GROUP_BYTES);
  const threaded = workers.suits(storedBytes(groups.flat()) / 2);
  await mapLimited(groups.filter((group) => group.length > 0), tiny ? 8 : 2, async (group) => {
    if (storedBytes(group) <= STEP_BYTES) await transaction.compact(group, { sortBy, threaded });
    else await compactInPieces(transaction, group, sortBy);
    onGroup?.(group);
  });
  return await transaction.commit("OPTIMIZE", { dataChange: false, parameters: { auto: String(auto) } });
}

async function compactInPieces(transaction: Transaction, group: Group, by: readonly string[]): Promise<void> {
  const sorted = sortBatches(readRows(transaction, group.map((file) => ({ file }))), { by });
  for await (const rows of gathered(sorted, MAX_FILE_BYTES)) await transaction.append(rows);
  for (const file of group) transaction.removeFile(file);
}
