/**
 * An optimistic transaction: any number of steps on one base snapshot, which become one Delta commit.
 *
 * 1. Each step writes its data files at once, and stages `add` and `remove` actions in memory. A step that reads the
 *    table records what it read with `dependOn`. That is the read set.
 * 2. `commit` purges the files with an interim vector (files/interim_vectors.ts), turns what is staged into actions, and
 *    writes change data files if the table needs them.
 * 3. `claimNextVersion` (log/commit.ts) writes the actions to the log. It gets past other writers' commits by itself,
 *    unless they touch the read set, the same files or the same positions. That is a conflict. With deletion vectors,
 *    merges and auto compaction conflict by row rather than by file (row_conflicts.ts).
 * 4. Files that no commit names are deleted. After a conflict, `transact` does all the work again on a newer snapshot.
 */
import { backoffMs, mapLimited, sleep } from "../async.ts";
import { concatBatches } from "../columnar/batch.ts";
import { conform, onlyAddsFields } from "../columnar/cast.ts";
import type { Batch } from "../columnar/column.ts";
import { fieldNamed } from "../columnar/schema.ts";
import { isKind, SiltError } from "../errors.ts";
import { type Action, type AddFile, type ChangeFile, fileKey, removalOf, type Txn } from "../log/actions.ts";
import { claimNextVersion } from "../log/commit.ts";
import { storagePaths } from "../log/deletion_vectors.ts";
import { checkWritable } from "../log/features.ts";
import { withoutConstraints } from "../log/row_rules.ts";
import { physicalRows } from "../log/skipping.ts";
import type { Snapshot, TableDefinition } from "../log/snapshot.ts";
import { writeChangeFeed } from "./change_feed/writer.ts";
import { alterDefinition, type TableAlteration } from "./schema/metadata.ts";
import { copiedFields, type FileRows, readRows, type TableView, viewOf } from "./files/reader.ts";
import { type AppendOptions, type CompactOptions, FileWriter } from "./files/writer.ts";
import type { IndexSpec } from "./merge/key_index.ts";
import { maintainLog } from "./maintenance/log_maintenance.ts";
import { inheritRowIds } from "./files/row_ids.ts";
import { dropCachesIfRemapped } from "./schema/remapping.ts";
import { checkZoneIsUtc, enforceRules } from "./schema/row_rules.ts";
import { fitLengths } from "./schema/lengths.ts";
import { InterimVectors } from "./files/interim_vectors.ts";
import { sizeRemovals, writeDeletionVectors } from "./files/row_removal.ts";
import { RowConflicts, type RowsRead } from "./row_conflicts.ts";
import { StagedFiles } from "./staged_files.ts";
import type { TableContext } from "./context.ts";
import { followCommit } from "./iceberg/follow.ts";

export interface CommitOptions {
  /** Recorded in the history, as text. */
  readonly parameters?: Readonly<Record<string, string | undefined>>;
  readonly metrics?: Readonly<Record<string, number>>;
  /** False if rows only moved between files. */
  readonly dataChange?: boolean;
}

const FILES_AT_ONCE = 16;
const MAX_ATTEMPTS = 30;

const matchesAnyFile = () => true;

/** Changes to a table that become one commit. Each step sees the steps before it. */
export class Transaction implements TableView {
  /** The columns by which the change feed and row tracking tell an update from a delete and an insert. */
  changeKey: readonly string[] = [];

  #definition: TableDefinition | null;
  #rows = { added: 0, removed: 0, copied: 0 };
  readonly #staged: StagedFiles;
  readonly #positions = new Map<string, Txn["version"]>();
  readonly #readFiles = new Set<string>();
  readonly #readTests: ((file: AddFile) => boolean | Promise<boolean>)[] = [];
  readonly #writer = new FileWriter(this);
  readonly #interim = new InterimVectors(this.#writer);
  readonly #rowConflicts = new RowConflicts(this.#writer);
  /** Whether some file lost only part of its rows, which a reader of the change feed cannot work out alone. */
  #needsChangeFiles = false;
  /** With row tracking: the keys and ids of the rows just removed, for the rows that the next append replaces them with. */
  #replaced: Promise<Batch> | null = null;

  /**
   * A null `base` creates the table, which `define` must then describe. `changing` names the properties that the first
   * step sets or unsets: a constraint among them need not be one that silt can evaluate.
   */
  constructor(readonly store: TableContext, readonly base: Snapshot | null, changing: readonly string[] = []) {
    if (base) {
      checkWritable({ ...base, properties: withoutConstraints(base.properties, changing) }, store.storage.location);
      dropCachesIfRemapped(store, base);
    }
    this.#definition = base;
    this.#staged = new StagedFiles(base?.files);
  }

  get rowsAdded(): number {
    return this.#rows.added;
  }

  get rowsRemoved(): number {
    return this.#rows.removed;
  }

  /** Rows that were only written again: they shared a file with a removed row, or the table was altered. */
  get rowsCopied(): number {
    return this.#rows.copied;
  }

  /** False until a new table has been given a schema. */
  get isDefined(): boolean {
    return this.#definition !== null;
  }

  get definition(): TableDefinition {
    if (this.#definition) return this.#definition;
    throw new SiltError("not-found", `there is no Delta table at ${this.store.storage.location}`);
  }

  /** Sets the schema, partitioning or properties. The caller must replace any file that they make unreadable. */
  define(change: TableAlteration): void {
    const before = this.#definition;
    this.#definition = alterDefinition(before, change, this.store.storage.location);
    // Another writer's new files would have the old types or folders.
    if (before && this.#definition !== before) this.dependOn(matchesAnyFile);
  }

  files(): AddFile[] {
    return this.#staged.listLive();
  }

  /** Makes the commit fail if another writer changes one of `files`, or adds a file that passes `test`. */
  dependOn(test: (file: AddFile) => boolean | Promise<boolean>, files: readonly AddFile[] = []): void {
    // A commit that creates the table conflicts with any other, so it need not hold on to the test.
    this.#readTests.push(this.base ? test : matchesAnyFile);
    for (const file of files) {
      this.#readFiles.add(fileKey(file));
      this.#rowConflicts.untrack(file);
    }
  }

  /** Makes the commit fail if another writer removes one of these rows, or without deletion vectors changes the file. */
  dependOnRows(read: RowsRead): void {
    const { file } = read;
    // A file that an earlier step wrote is out of other writers' reach. One that it marked is among the removed.
    if (this.#staged.isAdded(file) && !this.#rowConflicts.tracks(file)) return;
    if (!this.base?.settings.deletionVectors || !this.#rowConflicts.noteRead(read)) this.#readFiles.add(fileKey(file));
  }

  /** The version of a `txn` as this transaction would leave it. */
  positionOf(appId: string): Txn["version"] | undefined {
    return this.#positions.get(appId) ?? this.base?.txns.get(appId)?.version;
  }

  /** The commit fails if another writer sets the same position first. */
  setPosition(appId: string, version: Txn["version"]): void {
    this.#positions.set(appId, version);
  }

  /** Several batches are taken as one. */
  async append(rows: Batch | readonly Batch[], options?: AppendOptions): Promise<void> {
    const replaced = this.#replaced;
    this.#replaced = null;
    const { definition } = this;
    const fitted = [rows].flat().map((part) => {
      return enforceRules(definition, fitLengths(conform(part, definition.fields)), { generated: "replace" });
    });
    const hot = options?.hot && !this.#isFirstLoad;
    await this.#writeRows(replaced ? inheritRowIds(concatBatches(fitted), await replaced) : fitted, {
      ...options,
      hot,
    });
    for (const { length } of fitted) this.#rows.added += length;
  }

  /** Appends rows, read with `copiedFields`, of files that this transaction removes. They count as copied, not added. */
  async appendCopies(rows: Batch): Promise<void> {
    await this.#writeRows(conform(rows, copiedFields(this.definition)));
    this.#rows.copied += rows.length;
  }

  /** Replaces files of one partition, few enough to read at once, with sorted ones. */
  async compact(files: readonly AddFile[], options: CompactOptions): Promise<void> {
    const compacted = await this.#writer.compact(files, options);
    if (options.tracksOrigins) this.#rowConflicts.noteCompaction(compacted);
    for (const { file } of compacted.outputs) this.addFile(file);
    for (const file of files) this.removeFile(file);
  }

  addFile(file: AddFile): void {
    this.#needsChangeFiles ||= Boolean(file.deletionVector);
    this.#staged.add(file);
  }

  removeFile(file: AddFile): void {
    this.#needsChangeFiles ||= Boolean(file.deletionVector);
    this.#staged.remove(file);
  }

  /** Removes every row. */
  clear(): void {
    const files = this.files();
    this.dependOn(matchesAnyFile, files);
    for (const file of files) {
      this.#rows.removed += Math.max(0, (physicalRows(file) ?? 0) - (file.deletionVector?.cardinality ?? 0));
      this.removeFile(file);
    }
  }

  /** Removes live rows: with deletion vectors if the table has them, and otherwise by rewriting their files. */
  async removeRows(targets: readonly Required<FileRows>[], index?: IndexSpec): Promise<void> {
    const touched = targets.filter(({ rows }) => rows.length > 0);
    if (touched.length === 0) return;
    this.#checkNotAppendOnly(touched.some(({ file }) => !this.#staged.isAdded(file)));
    if (this.definition.rowTrackingFields.length > 0 && this.changeKey.length > 0) {
      // Set before the first await, since a merge starts its append while this is still running.
      this.#replaced = this.#readRowIds(touched);
      await this.#replaced;
    }
    const sized = await sizeRemovals(this, touched);
    const partial = sized.filter(({ left }) => left > 0);
    const { deletionVectors } = this.definition.settings;
    const getsVector = ({ file }: FileRows) => deletionVectors || this.#staged.isAdded(file);
    const toRewrite = partial.filter((target) => !getsVector(target));
    const marked = await writeDeletionVectors(this.#writer, partial.filter(getsVector));
    const rewritten = await this.#writer.rewrite(toRewrite, index);
    for (const { file, rows } of sized) {
      this.removeFile(file);
      this.#rows.removed += rows.length;
    }
    for (const { left } of toRewrite) this.#rows.copied += left;
    if (!deletionVectors) this.#interim.note(marked, this.#isFirstLoad ? undefined : index);
    for (const file of [...marked, ...rewritten]) this.addFile(file);
    this.#needsChangeFiles = true;
  }

  /** Returns a function that undoes every step taken after this call. Their files are deleted at the end. */
  savepoint(): () => void {
    const rows = { ...this.#rows };
    const definition = this.#definition;
    const restoreFiles = this.#staged.savepoint();
    return () => {
      this.#rows = { ...rows };
      this.#replaced = null;
      this.#definition = definition;
      restoreFiles();
    };
  }

  get isEmpty(): boolean {
    return this.#staged.isEmpty && this.#positions.size === 0 && this.#definition === this.base;
  }

  /** Throws a `conflict` error if another writer made this work wrong. Commits nothing if nothing changed. */
  async commit(operation: string, options: CommitOptions = {}): Promise<Snapshot> {
    const { store, base } = this;
    if (base && this.isEmpty) {
      await this.abort();
      await followCommit(store, { snapshot: base });
      return base;
    }
    if (base && this.rowsAdded > 0) await checkZoneIsUtc(viewOf(store, base));
    await this.#purgeInterimVectors();
    const actions = await this.#buildActions(options.dataChange ?? true);
    const info = this.#buildCommitInfo(operation, options);
    const wouldRead = async (file: AddFile) => {
      for (const test of this.#readTests) if (await test(file)) return true;
      return false;
    };
    // A put may land even if it reports failure, so what it names must not be deleted by `abort`.
    const { written } = this.#writer;
    let named: string[] = [];
    let lastPut: readonly Action[] = actions;
    const protectFiles = (actions: readonly Action[]) => {
      lastPut = actions;
      for (const path of named) written.add(path);
      named = this.#listPaths(actions).filter((path) => written.delete(path));
    };
    const outcome = await claimNextVersion(store.log, {
      base,
      definition: this.definition,
      info,
      actions,
      reads: { files: this.#readFiles, wouldRead },
      rows: this.#rowConflicts,
      onPut: protectFiles,
    });
    if ("conflict" in outcome) {
      protectFiles([]);
      await this.abort();
      throw new SiltError("conflict", `cannot commit to ${store.storage.location}: ${outcome.conflict}`);
    }
    // What is left are the files that a later step of this transaction, or a rebase, replaced.
    await this.abort();
    await followCommit(store, { snapshot: outcome.committed, actions: lastPut });
    await maintainLog(store, outcome.committed);
    return outcome.committed;
  }

  /** Deletes the files that were written for nothing. Any that remain are orphans, which vacuum removes. */
  async abort(): Promise<void> {
    const paths = [...this.#writer.written];
    this.#writer.written.clear();
    await mapLimited(paths, FILES_AT_ONCE, (path) => this.store.storage.delete(path)).catch(() => {});
  }

  /** Keys that repeat within a first load are no sign that more merges will follow, so its rows are not cached. */
  get #isFirstLoad(): boolean {
    return !this.base?.files.size;
  }

  async #purgeInterimVectors(): Promise<void> {
    const { purged, successors } = await this.#interim.purge(this.#staged.added);
    for (const file of purged) this.removeFile(file);
    for (const file of successors) {
      this.addFile(file);
      this.#rows.copied += physicalRows(file) ?? 0;
    }
  }

  async #writeRows(rows: Batch | readonly Batch[], options?: AppendOptions): Promise<void> {
    for (const file of await this.#writer.write(rows, options)) this.addFile(file);
  }

  /** https://github.com/delta-io/delta/blob/master/PROTOCOL.md#commit-provenance-information */
  #buildCommitInfo(
    operation: string,
    { parameters = {}, metrics, dataChange = true }: CommitOptions,
  ): Record<string, unknown> {
    const rows = { numOutputRows: this.rowsAdded, numDeletedRows: this.rowsRemoved, numCopiedRows: this.rowsCopied };
    const { added, removed } = this.#staged;
    const files = { numAddedFiles: added.length, numRemovedFiles: removed.length };
    const counts = { ...(dataChange ? rows : {}), ...files, ...metrics };
    return {
      operation,
      operationParameters: parameters,
      operationMetrics: Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, String(count)])),
      readVersion: this.base?.version,
      isolationLevel: "Serializable",
      isBlindAppend: this.#readTests.length === 0 && removed.length === 0,
      engineInfo: "silt",
      tags: this.definition.rowTrackingFields.length > 0 ? { "delta.rowTracking.preserved": "true" } : undefined,
    };
  }

  async #buildActions(dataChange: boolean): Promise<Action[]> {
    const { base, definition } = this;
    const { added, removed } = this.#staged;
    this.#checkNotAppendOnly(dataChange && removed.length > 0);
    const nowMs = Date.now();
    const changeFiles = dataChange ? await this.#writeChangeFiles(removed, added) : [];
    return [
      ...definition.protocol === base?.protocol ? [] : [{ protocol: definition.protocol }],
      ...definition === base ? [] : [{ metaData: definition.metadata }],
      ...Array.from(this.#positions, ([appId, version]) => ({ txn: { appId, version, lastUpdated: nowMs } })),
      ...removed.map((file) => ({ remove: removalOf(file, { dataChange, nowMs }) })),
      // The same object goes into the next snapshot where it can, since caches know files by it.
      ...added.map((file) => ({ add: file.dataChange === dataChange ? file : { ...file, dataChange } })),
      ...changeFiles.map((cdc) => ({ cdc })),
    ];
  }

  async #writeChangeFiles(removed: readonly AddFile[], added: readonly AddFile[]): Promise<ChangeFile[]> {
    const { base, definition, store } = this;
    if (!base || !this.#needsChangeFiles || !definition.settings.changeDataFeed) return [];
    // Old rows may not fit a changed type, and no reader follows the feed across such a change.
    if (!onlyAddsFields(base.fields, definition.fields)) return [];
    const changes = { before: viewOf(store, base), after: this, removed, added };
    return await writeChangeFeed(changes, { writer: this.#writer, key: this.changeKey });
  }

  /** The storage paths of the data, change data and deletion vector files that `actions` add. */
  #listPaths(actions: readonly Action[]): string[] {
    return actions.flatMap(({ add, cdc }) => {
      const file = add ?? cdc;
      return file ? storagePaths(file, this.store.storage.location) : [];
    });
  }

  async #readRowIds(targets: readonly FileRows[]): Promise<Batch> {
    const { fields, rowTrackingFields: [rowId] } = this.definition;
    const wanted = [...this.changeKey.map((name) => fieldNamed(fields, name)), rowId];
    return concatBatches(await Array.fromAsync(readRows(this, targets, wanted)));
  }

  #checkNotAppendOnly(removesRows: boolean): void {
    if (!removesRows || !this.base?.settings.appendOnly) return;
    throw new SiltError(
      "refused",
      `cannot change or delete rows of ${this.store.storage.location}: it has delta.appendOnly=true`,
    );
  }
}

/** Runs `work`, which ends with a commit, on the newest version, and again on a newer one after each conflict. */
export async function transact<T>(
  store: TableContext,
  work: (transaction: Transaction) => Promise<T>,
  changing?: readonly string[],
): Promise<T> {
  for (let attempt = 0;; attempt++) {
    const transaction = new Transaction(store, await store.log.latest(), changing);
    try {
      return await work(transaction);
    } catch (error) {
      if (!isKind(error, "conflict") || attempt + 1 >= MAX_ATTEMPTS) throw error;
    } finally {
      await transaction.abort();
    }
    await sleep(backoffMs(attempt, { baseMs: 5, maxMs: 500 }));
  }
}
