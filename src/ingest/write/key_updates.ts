/**
 * Carries unchanged values across a key update.
 *
 * Debezium sends such an update as a delete of the old key and a create of the new one, often to different partitions.
 * The create lacks the large values that did not change. They are taken from the old key's last version before it, in
 * the source's order. That version is among the step's changes, in the table, or among the moved rows.
 *
 * The moved rows are a Delta table of their own, `_moved_rows`. A row is put there when the delete of a key update
 * comes without its create. That is committed before the batch. If the batch then fails, the row is still a version
 * that its key once had, and does no harm.
 */
import { concatBatches, rowRange, takeRows } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { type Field, field, fieldNamed } from "../../columnar/schema.ts";
import { asStored } from "../../log/partition_values.ts";
import { movedRowsLocation } from "../../table/companions.ts";
import { createTableContext, type TableContext } from "../../table/context.ts";
import type { Changes } from "../../table/merge/changes.ts";
import { findMatches, readMatches } from "../../table/merge/matches.ts";
import { RowPool } from "../../table/merge/row_pool.ts";
import { compareInSource } from "../../table/merge/source_order.ts";
import { alterTable } from "../../table/schema/alter.ts";
import { transact, Transaction } from "../../table/transaction.ts";

/** `changes`, with the values that their old keys had filled in, and no longer marked as unavailable. */
export async function resolveKeyUpdates(
  transaction: Transaction,
  { changes, key }: { changes: Changes; key: readonly string[] },
): Promise<Changes> {
  const { marks = [], bounds } = changes;
  const creates = [...marks.keys()].filter((at) => marks[at]?.oldKey && bounds[at + 1] > bounds[at]);
  const deletes = [...marks.keys()].filter((at) => marks[at]?.movesKey);
  if (creates.length + deletes.length === 0) return changes;

  const { fields, partitionFields } = transaction.definition;
  const keyFields = key.map((name) => ({ ...fieldNamed(fields, name), nullable: true }));
  const ownKeys = conform(changes.keys, keyFields);
  const oldKeys = concatBatches([
    batchOf(keyFields, creates.map((change) => marks[change]!.oldKey!)),
    takeRows(ownKeys, Int32Array.from(deletes)),
  ]);
  const moved = await openMovedRows(transaction.store);
  const snapshot = await moved.log.latest();
  const stored = concatBatches([
    ...snapshot ? [await readMovedRows(new Transaction(moved, snapshot), { fields, keys: oldKeys })] : [],
    await readKeys(transaction, oldKeys),
  ]);
  const allKeys = concatBatches([ownKeys, conform(stored, keyFields), oldKeys]);
  const { groupOf } = groupRows(asStored(allKeys, partitionFields));
  const oldKeyOf = groupOf.subarray(ownKeys.length + stored.length);
  const versions = new Versions({ changes, stored, groupOf, creates, oldKeyOf });

  const filled = new Set(creates.filter((change) => versions.complete(change)));
  const lonely = deletes.filter((change, at) => !versions.hasCreateFor(change, oldKeyOf[creates.length + at]));
  const removed = lonely.flatMap((change) => versions.findRemovedRow(change) ?? []);
  if (removed.length > 0) await saveMovedRows(moved, versions.pool.take(Int32Array.from(removed)));
  if (filled.size === 0) return changes;
  return {
    ...changes,
    rows: versions.pool.take(rowRange(0, changes.rows.length)),
    marks: marks.map((mark, change) => filled.has(change) ? { copy: mark!.copy } : mark),
  };
}

interface VersionsInput {
  readonly changes: Changes;
  readonly stored: Batch;
  /** The number of the key of each change, then of each stored row. */
  readonly groupOf: Int32Array;
  readonly creates: readonly number[];
  /** For each of `creates`. */
  readonly oldKeyOf: Int32Array;
}

/** The versions of keys. A version is known by its row in the pool. */
class Versions {
  readonly pool: RowPool;
  readonly #byKey = new Map<number, number[]>();
  readonly #changeOfRow = new Map<number, number>();
  readonly #oldKeys: ReadonlyMap<number, number>;
  readonly #createsByOldKey: ReadonlyMap<number, number[]>;
  /** For the changes that have been looked at: whether all their values are known. */
  readonly #isComplete = new Map<number, boolean>();
  /** Of rows of the pool, after which come the changes' keys. */
  readonly #isAfter: (a: number, b: number) => boolean;

  constructor(private readonly input: VersionsInput) {
    const { changes, stored, groupOf, creates, oldKeyOf } = input;
    const pool = new RowPool(changes, stored);
    this.pool = pool;
    this.#isAfter = compareInSource([pool.rows, changes.keys], { fields: stored.fields, arrival: "again" });
    this.#oldKeys = new Map(creates.map((change, at) => [change, oldKeyOf[at]]));
    this.#createsByOldKey = Map.groupBy(creates, (_, at) => oldKeyOf[at]);
    for (const key of oldKeyOf) this.#byKey.set(key, []);
    const add = (key: number, row: number) => pool.isSoftDeleted(row) || this.#byKey.get(key)?.push(row);
    for (let row = 0; row < stored.length; row++) add(groupOf[changes.keys.length + row], pool.firstStored + row);
    for (let change = 0; change < changes.keys.length; change++) {
      const row = changes.bounds[change];
      if (changes.bounds[change + 1] === row) continue;
      add(groupOf[change], row);
      this.#changeOfRow.set(row, change);
    }
    // The lists are in the order of arrival, which stays where the source's order cannot be told.
    for (const rows of this.#byKey.values()) {
      rows.sort((a, b) => Number(this.#isAfter(a, b)) - Number(this.#isAfter(b, a)));
    }
  }

  /** Fills in what a create lacks from its old key. False if that has no version before it, or one that lacks values. */
  complete(change: number): boolean {
    if (this.#isComplete.has(change)) return this.#isComplete.get(change)!;
    // Set first, so that two keys which swap at one instant cannot wait for each other.
    this.#isComplete.set(change, false);
    const lender = this.#findLast(this.#oldKeys.get(change)!, this.input.changes.bounds[change]);
    if (lender === undefined) return false;
    this.pool.fill(change, [lender]);
    this.#isComplete.set(change, true);
    return true;
  }

  /** The row that a delete removes, if all its values are known. */
  findRemovedRow(change: number): number | undefined {
    return this.#findLast(this.input.groupOf[change], this.pool.rows.length + change);
  }

  hasCreateFor(change: number, key: number): boolean {
    const { bounds } = this.input.changes;
    const creates = this.#createsByOldKey.get(key) ?? [];
    return creates.some((create) => this.#isAfter(bounds[create], this.pool.rows.length + change));
  }

  /** A key's last version before `limit`, with what it lacks filled in from those before it. */
  #findLast(key: number, limit: number): number | undefined {
    let last: number | undefined;
    for (const row of this.#byKey.get(key)!) {
      if (row === limit || !this.#isAfter(limit, row)) break;
      const change = this.#changeOfRow.get(row);
      const isKnown = change === undefined || (this.#oldKeys.has(change) && this.complete(change)) ||
        this.pool.fill(change, last === undefined ? [] : [last]) === undefined;
      last = isKnown ? row : undefined;
    }
    return last;
  }
}

async function openMovedRows({ storage, openStorage, workers }: TableContext): Promise<TableContext> {
  return createTableContext(await openStorage!(movedRowsLocation(storage.location)), { workers });
}

async function readKeys(view: Transaction, wanted: Batch): Promise<Batch> {
  const keys = groupRows(asStored(wanted, view.definition.partitionFields));
  const matches = await findMatches(view, { keys, spec: { key: wanted.fields, sortKey: [] } });
  return (await readMatches(view, matches)).rows;
}

/** The table's columns may have widened since the rows were moved, so they are read as if they had followed. */
async function readMovedRows(
  view: Transaction,
  { fields, keys }: { fields: readonly Field[]; keys: Batch },
): Promise<Batch> {
  try {
    await alterTable(view, { fields: plainFields(fields) });
    return conform(await readKeys(view, keys), fields);
  } finally {
    await view.abort();
  }
}

function plainFields(fields: readonly Field[]): Field[] {
  return fields.map(({ name, type }) => field(name, type));
}

async function saveMovedRows(store: TableContext, rows: Batch): Promise<void> {
  const fields = plainFields(rows.fields);
  await transact(store, async (transaction) => {
    if (transaction.isDefined) await alterTable(transaction, { fields });
    else transaction.define({ fields });
    await transaction.append({ ...rows, fields });
    await transaction.commit("MOVED ROWS");
  });
}
