import assert from "node:assert/strict";
import { decodeCommit, encodeCommit } from "../../src/log/actions.ts";
import { commitPath } from "../../src/log/paths.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { createTableContext } from "../../src/table/context.ts";
import { create, createTableHandle } from "../../src/table/table.ts";
import { createTableWriter } from "../../src/table/writer.ts";
import { Transaction } from "../../src/table/transaction.ts";

export const VECTORS = { "delta.enableDeletionVectors": "true" };
export const FEED = { "delta.enableChangeDataFeed": "true" };
export const DAY_MS = 86_400_000;

/** Notes the Parquet data files that are read, and how many of their bytes. */
export class CountingStorage extends MemoryStorage {
  dataReads = new Set<string>();
  dataBytes = 0;

  override async read(path, range) {
    const bytes = await super.read(path, range);
    if (/part-.*parquet$/.test(path)) this.dataReads.add(path), this.dataBytes += bytes.length;
    return bytes;
  }

  resetCounts() {
    this.dataReads.clear();
    this.dataBytes = 0;
  }
}

/** A new handle on a table, with empty caches, as another process or a restart would have. */
export function handleOn(storage, options = {}) {
  // A restore looks for dead letters beside the table.
  const openStorage = (location) => new MemoryStorage(location);
  const store = createTableContext(storage, { openStorage, ...options }), table = createTableHandle(store);
  return {
    storage,
    store,
    table,
    rows: (scan = {}) => Array.fromAsync(table.scan(scan)),
    files: async () => [...(await store.log.current()).files.values()],
    paths: async () => (await storage.walk("")).map(({ path }) => path).sort(),
    /** A transaction in which `steps(writer, transaction)` has run, and that is not yet committed. */
    async begin(steps) {
      const transaction = new Transaction(store, await store.log.latest());
      await steps(createTableWriter(transaction), transaction);
      return transaction;
    },
  };
}

export async function newTable({ schema = "id integer, v string", storage = new CountingStorage(), ...shape } = {}) {
  const handle = handleOn(storage);
  await create(handle.store, { schema, ...shape });
  return handle;
}

/** Commits actions as another engine might, with no checks. */
export async function commitRaw({ store, storage }, actions) {
  const { version } = await store.log.current();
  assert.ok(await storage.create(commitPath(version + 1), encodeCommit(actions)));
}

export async function actionsAt({ storage }, version) {
  return decodeCommit(await storage.read(commitPath(version)), "");
}

/** Runs `work` with the clock set back, so that its commits and its files in memory look that old. */
export async function daysAgo(days, work) {
  const { now } = Date;
  Date.now = () => now() - days * DAY_MS;
  try {
    return await work();
  } finally {
    Date.now = now;
  }
}
