/**
 * Writes data files for a transaction. None is part of the table until a commit names it.
 *
 * - `write` splits new rows by partition.
 * - `rewrite` copies files without some of their rows (copy-on-write).
 * - `purge` copies files without their deleted rows.
 * - `compact` joins and sorts files.
 *
 * Each sends the Parquet work (encode_tasks.ts) to a worker if it is large enough to repay that, stores the bytes, and
 * returns `add` actions. Rows are hot if the next batches are likely to change them. Their key index and decoded
 * columns can then stay in the table's caches, so that the next merge need not read them back.
 */
import { mapLimited } from "../../async.ts";
import { batchBytes, concatBatches, rowRange, takeRows, trimBatch } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { groupMembers, groupRows } from "../../columnar/groups.ts";
import { physicalName } from "../../columnar/parquet/assemble.ts";
import { type Field, fieldNamed, sameType } from "../../columnar/schema.ts";
import { valueReader } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { type AddFile, type PartitionValues, storedBytes } from "../../log/actions.ts";
import { asStored, partitionKey, partitionText } from "../../log/partition_values.ts";
import { partitionFolder, toLogPath } from "../../log/paths.ts";
import type { TableDefinition } from "../../log/snapshot.ts";
import { deriveForTable } from "../derived/compute.ts";
import { copiedFields, deletedRows, type FileRows, layoutOf, readBytes, type TableView } from "./reader.ts";
import { encodeShared } from "./encode_shared.ts";
import { type EncodedFile, encodeRows, type Encoding, rewriteFiles } from "./encode_tasks.ts";
import type { IndexSpec } from "../merge/key_index.ts";
import { NO_ROWS, union } from "./row_sets.ts";
import { hasIceberg } from "../iceberg/settings.ts";

/** Tags a file that compaction should leave alone. Its size on disk cannot tell, since rows compress unevenly. */
export const FULL_TAG = "silt.full";
const WRITES_AT_ONCE = 16;
/** A small file costs only its sync or its request, and a batch has one for each of its partitions. */
const SMALL_WRITES_AT_ONCE = 64;
/** Sending a file's rows to a worker costs about as much as encoding this many bytes of them. */
const MIN_THREADED_BYTES = 256 << 10;
/** Rows of one partition that are this large are encoded by all threads together. */
const MIN_SHARED_BYTES = 8 << 20;
/** About how much larger a file's rows are in memory than on disk. */
const EXPANSION = 4;

const MIN_FILES_TO_END_THREADS = 4;

/** The most stored bytes of small files that a rewrite joins into one. */
const MAX_JOINED_BYTES = 2 << 20;
/** Files of this stored size take about ten times as much memory to rewrite. */
const LARGE_REWRITE_BYTES = 8 << 20;

/** A file that loses rows this soon after it was written is taken to be one of those that every batch changes. */
const RECENT_MS = 15 * 60_000;

export interface AppendOptions {
  /** The index to keep of each new file. */
  readonly index?: IndexSpec;
  /** Whether the next batches are likely to change these rows. */
  readonly hot?: boolean;
}

export interface CompactOptions {
  readonly sortBy: readonly string[];
  /** Whether to encode in a worker. */
  readonly threaded: boolean;
  /** Whether to remember where each row went, so that other writers may delete rows meanwhile. */
  readonly tracksOrigins?: boolean;
}

/** Files that were joined and sorted. */
export interface Compacted {
  /** Each with the rows that were left out because they are deleted. */
  readonly sources: readonly { readonly file: AddFile; readonly deleted: Int32Array }[];
  /** `origins` is as in `EncodedFile`, and empty unless it was asked for. */
  readonly outputs: readonly { readonly file: AddFile; readonly origins: Int32Array }[];
}

interface RewriteOptions extends AppendOptions, Pick<Encoding, "keepsRows">, Pick<CompactOptions, "tracksOrigins"> {
  readonly sortBy?: readonly string[];
  readonly threaded: boolean;
}

/** Where new files go: the folder of the partition `values`, under `folder`. */
interface Destination {
  readonly values: PartitionValues;
  readonly folder: string;
}

export function isRecent(file: AddFile): boolean {
  return Date.now() - file.modificationTime < RECENT_MS;
}

export class FileWriter {
  /** The storage paths of all that has been written, or begun. */
  readonly written = new Set<string>();
  readonly #origins = new WeakMap<AddFile, Int32Array>();

  constructor(readonly view: TableView) {}

  async put(path: string, bytes: Uint8Array): Promise<void> {
    this.written.add(path);
    await this.view.store.storage.write(path, bytes, { isUnlisted: true });
  }

  /** Writes rows into their partitions. Several batches, which must have the same fields, are taken as one. */
  async write(
    rows: Batch | readonly Batch[],
    { index, hot = false, folder = "" }: AppendOptions & { folder?: string } = {},
  ): Promise<AddFile[]> {
    const { store: { workers }, definition } = this.view;
    const parts = [rows].flat().filter(({ length }) => length > 0)
      .map((part) => asStored(deriveForTable(part, definition), definition.partitionFields));
    if (parts.length === 0) return [];
    const totalBytes = parts.reduce((sum, part) => sum + batchBytes(part), 0);
    const keepsRows = hot && !definition.settings.deletionVectors;
    const encoding = { ...this.#chooseEncoding(parts[0].fields, { index, folder }), hot, keepsRows };
    const useThreads = workers.suits(totalBytes / EXPANSION);
    const suitsSharing = (sizeBytes: number) => useThreads && !keepsRows && sizeBytes >= MIN_SHARED_BYTES;
    if (definition.partitionFields.length === 0 && suitsSharing(totalBytes)) {
      const encoded = encodeShared(workers, { parts, sizeBytes: totalBytes, encoding });
      return await this.#storeFiles(encoded, { values: {}, folder });
    }
    const batch = concatBatches(parts);
    const atOnce = totalBytes < MIN_SHARED_BYTES ? SMALL_WRITES_AT_ONCE : WRITES_AT_ONCE;
    const files = await mapLimited(this.#splitByPartition(batch), atOnce, ({ values, members }) => {
      const sizeBytes = totalBytes * members.length / batch.length;
      const threaded = useThreads && sizeBytes >= MIN_THREADED_BYTES;
      const isWhole = members.length === batch.length;
      if (suitsSharing(sizeBytes)) {
        const input = { parts: [isWhole ? batch : takeRows(batch, members)], sizeBytes, encoding };
        return this.#storeFiles(encodeShared(workers, input), { values, folder });
      }
      // A worker takes what it is sent, now or when the rows are rewritten, so it gets a copy of just its own rows.
      const waits = index !== undefined && this.#awaitsCompaction(sizeBytes);
      const own = threaded || keepsRows || waits || !isWhole ? takeRows(batch, members) : batch;
      const input = {
        rows: threaded ? trimBatch(own) : own,
        sizeBytes,
        encoding: { ...encoding, keepsRows: keepsRows || waits },
      };
      const encoded = workers.run(encodeRows, { input, threaded, isBrief: sizeBytes < MIN_SHARED_BYTES });
      return this.#storeFiles(encoded, { values, folder });
    });
    return files.flat();
  }

  /**
   * Writes each file again without the given rows, and without those that its deletion vector deletes. With `index`, which
   * a merge gives, the new files' indexes and rows are kept for the next one.
   */
  async rewrite(targets: readonly Required<FileRows>[], index?: IndexSpec): Promise<AddFile[]> {
    const { store: { workers }, definition } = this.view;
    // Each thread must compile this code for itself, which a merge of a few files does not repay.
    const totalBytes = storedBytes(targets.map(({ file }) => file));
    const threaded = workers.suits(totalBytes / 2);
    // Two more than there are threads keeps them busy while files are read and synced. Tiny files cost only syncs.
    const atOnce = targets.every(({ file }) => file.size < MIN_THREADED_BYTES) ? WRITES_AT_ONCE : workers.count + 2;
    const groupBytes = Math.min(MAX_JOINED_BYTES, threaded ? totalBytes / workers.count : Infinity);
    const groups = groupSmallFiles(definition, targets, groupBytes);
    const written = await mapLimited(groups, atOnce, (group) => {
      const hot = group.some(({ file }) => isRecent(file));
      return this.#rewriteGroup(group, { index, hot, threaded, keepsRows: index !== undefined });
    });
    return written.flat();
  }

  /**
   * Writes a large batch's own files again, without the rows that their deletion vectors delete. The full ones go one at
   * a time on this thread, in the memory that the batch has just freed. On workers they would nearly double its peak.
   */
  async purge(files: readonly AddFile[], index?: IndexSpec): Promise<AddFile[]> {
    const targets = files.map((file) => ({ file, rows: NO_ROWS }));
    const isFull = ({ file }: FileRows) => file.tags?.[FULL_TAG] !== undefined;
    const written = await this.rewrite(targets.filter((target) => !isFull(target)), index);
    const full = targets.filter(isFull);
    // Idle threads keep the memory that decoding took. Starting them again costs less than one such file.
    if (full.length >= MIN_FILES_TO_END_THREADS) await this.view.store.workers.close();
    for (const target of full) {
      written.push(...await this.#rewriteGroup([target], { index, threaded: false }));
    }
    return written;
  }

  /** Joins files of one partition, which are all read at once, and sorts their live rows. */
  async compact(files: readonly AddFile[], options: CompactOptions): Promise<Compacted> {
    const { store: { cache }, definition: { fields } } = this.view;
    const isCurrent = ({ name, type }: Field) => fields.some((each) => each.name === name && sameType(each.type, type));
    const index = files.map((file) => cache.indexSpec(file))
      .findLast((spec) => spec && [...spec.key, ...spec.sortKey].every(isCurrent));
    const keepsRows = index !== undefined && this.#awaitsCompaction(storedBytes(files));
    const sources = await mapLimited(files, WRITES_AT_ONCE, async (file) => {
      return { file, deleted: await deletedRows(this.view.store, file) };
    });
    const group = files.map((file) => ({ file, rows: NO_ROWS }));
    const written = await this.#rewriteGroup(group, { ...options, index, keepsRows });
    return { sources, outputs: written.map((file) => ({ file, origins: this.#origins.get(file) ?? NO_ROWS })) };
  }

  async #rewriteGroup(
    group: readonly Required<FileRows>[],
    { index, hot, keepsRows, sortBy = [], threaded, tracksOrigins }: RewriteOptions,
  ): Promise<AddFile[]> {
    const { view } = this;
    const { store, definition } = view;
    const encoding = this.#chooseEncoding(copiedFields(definition), { index });
    const needed = [...encoding.fields, ...index?.key ?? [], ...index?.sortKey ?? []].map(({ name }) => name);
    const names = new Set([...needed, ...sortBy.map((name) => fieldNamed(definition.fields, name).name)]);
    const wanted = copiedFields(definition).filter(({ name }) => names.has(name));
    const files = await mapLimited(group, SMALL_WRITES_AT_ONCE, async ({ file, rows }) => ({
      layout: layoutOf(view, file, wanted),
      drop: union(await deletedRows(store, file), rows),
      content: store.rowCache.take(file, encoding.fields) ?? await readBytes(store, file),
    }));
    const values = Object.fromEntries([...files[0].layout.partition].map(([name, text]) => [name, text || null]));
    const input = { files, sortBy, tracksOrigins, encoding: { ...encoding, hot, keepsRows } };
    const isLarge = storedBytes(group.map(({ file }) => file)) >= LARGE_REWRITE_BYTES;
    const written = store.workers.run(rewriteFiles, { input, threaded, isLarge });
    return await this.#storeFiles(written, { values, folder: "" });
  }

  /** Whether to keep a new file's rows for compaction: opening a small file costs more than joining its rows. */
  #awaitsCompaction(sizeBytes: number): boolean {
    const { store: { rowCache }, definition: { settings } } = this.view;
    return settings.deletionVectors && settings.autoCompact && sizeBytes < MIN_THREADED_BYTES && rowCache.hasRoomToWait;
  }

  #chooseEncoding(fields: Batch["fields"], { index, folder }: { index?: IndexSpec; folder?: string }): Encoding {
    const { partitionFields, mapping, statsColumns } = this.view.definition;
    // Iceberg's spec wants every column in a data file, and Delta's allows it. Change data files are Delta's alone.
    const storesAll = hasIceberg(this.view.definition) && !folder;
    const stored = fields.filter((each) => storesAll || !partitionFields.some(({ name }) => name === each.name));
    const statsPaths = new Set(statsColumns.map(({ path }) => JSON.stringify(path)));
    return { fields: stored, mapping, statsPaths, index };
  }

  #splitByPartition(batch: Batch): { values: PartitionValues; members: Int32Array }[] {
    const { partitionFields } = this.view.definition;
    if (partitionFields.length === 0) return [{ values: {}, members: rowRange(0, batch.length) }];
    const { keys, groupOf } = groupRows(conform(batch, partitionFields));
    const { bounds, members } = groupMembers(groupOf, keys.length);
    const readers = partitionFields.map(({ type }, index) => valueReader(type, keys.columns[index]));
    return Array.from({ length: keys.length }, (_, group) => {
      const values = Object.fromEntries(partitionFields.map(({ name, type, nullable }, index) => {
        const text = partitionText(type, readers[index](group));
        if (text === null && !nullable) {
          throw new SiltError("input", `partition column "${name}" cannot be null or empty`);
        }
        return [name, text];
      }));
      return { values, members: members.subarray(bounds[group], bounds[group + 1]) };
    });
  }

  async #storeFiles(
    encoded: AsyncIterable<EncodedFile>,
    { values, folder }: Destination,
  ): Promise<AddFile[]> {
    const { partitionFields, mapping } = this.view.definition;
    const names = partitionFields.map((each) => physicalName(each, mapping));
    const partitionValues = Object.fromEntries(partitionFields.map(({ name }, at) => [names[at], values[name]]));
    const prefix = folder + partitionFolder(names, partitionValues);
    const files: AddFile[] = [];
    // All are taken first, so that the thread is free for the next task while these are synced.
    for (const { bytes, stats, full, index, rows, origins } of await Array.fromAsync(encoded)) {
      const path = `${prefix}part-${crypto.randomUUID()}.parquet`;
      await this.put(path, bytes);
      const file: AddFile = {
        path: toLogPath(path),
        partitionValues,
        size: bytes.length,
        modificationTime: Date.now(),
        dataChange: true,
        stats,
        tags: full ? { [FULL_TAG]: "true" } : undefined,
      };
      if (index) this.view.store.cache.keepIndex(file, index);
      if (rows) this.view.store.rowCache.keep(file, rows, { awaitsCompaction: this.#awaitsCompaction(file.size) });
      if (origins) this.#origins.set(file, origins);
      files.push(file);
    }
    return files;
  }
}

/**
 * Groups a partition's small files, up to `groupBytes` together, largest group first. Each file costs a few
 * milliseconds whatever its size, and they are being written again anyway. A larger one stays alone, since joining it
 * would mean hashing its strings again.
 */
function groupSmallFiles<T extends FileRows>(table: TableDefinition, targets: readonly T[], groupBytes: number): T[][] {
  const groups: { targets: T[]; bytes: number }[] = [];
  const open = new Map<string, typeof groups[number]>();
  for (const target of targets) {
    const { size, path } = target.file;
    const key = size < groupBytes / 2 ? partitionKey(table, target.file) : path;
    let group = open.get(key);
    if (!group || group.bytes + size > groupBytes) {
      group = { targets: [], bytes: 0 };
      groups.push(group);
      open.set(key, group);
    }
    group.targets.push(target);
    group.bytes += size;
  }
  return groups.sort((a, b) => b.bytes - a.bytes).map((group) => group.targets);
}
