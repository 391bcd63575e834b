/**
 * Decides which of a retry's changes come too late. One is superseded if a later change of its key would have replaced
 * it, which any later change does unless its order is lower. Later changes are found in three places:
 *
 * 1. The notes that ingest keeps (`later_changes.ts`).
 * 2. The table's history, for what other programs wrote or deleted, and for dead letters of format version 1, which
 *    have no place. It is used as far as it has not been cleaned up.
 * 3. The lineage of the stored row. Between Kafka messages that is left to the merge.
 */
import { takeRows } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { canWiden, conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { type Field, fieldNamed, findField, sameType } from "../../columnar/schema.ts";
import { type Row, toJson, toRows, type Value } from "../../columnar/values.ts";
import { isKind } from "../../errors.ts";
import { versionAt } from "../../log/history.ts";
import { asStored } from "../../log/partition_values.ts";
import { converterTo } from "../../pipelines/typing/scalars.ts";
import { sourceTypeOfPosition } from "../../sources/registry.ts";
import { createTableContext, type TableContext } from "../../table/context.ts";
import { findMatches, readMatches } from "../../table/merge/matches.ts";
import { findOrderFields } from "../../table/merge/order.ts";
import { Precedence } from "../../table/merge/precedence.ts";
import { Transaction } from "../../table/transaction.ts";
import type { Plan } from "../plan/plan.ts";
import { parsePositionId, positionIn, txnIdOf } from "../positions/positions.ts";
import type { LaterChange, LaterChanges, Place } from "./later_changes.ts";

export interface SupersededRequest {
  readonly plan: Plan;
  readonly laterChanges: LaterChanges;
  /** The key, order and lineage of each change. */
  readonly keys: Batch;
  /** The dead letter that each change came from. */
  readonly parents: readonly Row[];
  /** Told of a dead letter whose key may have been deleted since, with nothing left to show it. */
  readonly onUnknown: () => void;
}

/** Dead letters of format version 1 are before everything that was noted. */
export function placeOfDeadLetter({ batch, ordinal }: Row): Place {
  return { batch: Number(batch ?? -1), ordinal: Number(ordinal) };
}

/** A `tombstoned` change still replaces what its key has, and is then deleted by a later tombstone of its message key. */
export type Verdict = "current" | "superseded" | "tombstoned";

export async function findSuperseded(transaction: Transaction, request: SupersededRequest): Promise<Verdict[]> {
  const { plan, laterChanges, keys, parents, onUnknown } = request;
  const { orderBy, history, keep } = plan.config.settings;
  // A history has a place for every late change, and where the first row is kept, no later change replaces anything.
  if (history || keep === "first") return parents.map(() => "current");
  const orderFields = findOrderFields(keys.fields, orderBy).map((each) => ({ ...each, nullable: true }));
  const orderOf = (row: Row) => orderFields.map(({ name }) => row[name]);
  const noted = await laterChanges.find(keys);
  // What the retry itself has staged is no later change, so this reads the table as it was committed.
  const { store, base, definition: { fields } } = transaction;
  const now = await storedRows(new Transaction(store, base), { plan, keys, fields });
  const then = await rowsWhenFailed(transaction, request, "before");
  const justAfter = now.every((rows) => rows.length > 0) ? [] : await rowsWhenFailed(transaction, request, "after");

  return toRows(keys).map((change, at) => {
    const parent = parents[at];
    const place = { ...placeOfDeadLetter(parent), record: Number(change._offset) };
    const following = noted[at].filter((each) => isAfter(each, place));
    const otherwise = following.some(({ isTombstone }) => isTombstone) ? "tombstoned" : "current";
    const later: (readonly Value[])[] = following.filter(({ isTombstone }) => !isTombstone).map(({ order }) => order);
    const [stored] = now[at];
    const before = then[at];
    if (stored) {
      const isUnchanged = before?.some((row) => isSameRow(row, stored));
      if (!isUnchanged && isNewer(transaction, { plan, stored, parent, change })) later.push(orderOf(stored));
    } else if (
      !noted[at].some(({ deletedAfter }) => deletedAfter !== null && deletedAfter >= Number(parent.table_version))
    ) {
      // Nothing that ingest did explains where the key went.
      if (before?.length || justAfter[at]?.length) later.push([]);
      else if (parent.batch === null && later.length === 0) onUnknown();
    }
    if (later.length === 0) return otherwise;
    if (orderFields.length === 0) return "superseded";
    const orders = [orderOf(change), ...later].map((order) =>
      Object.fromEntries(orderFields.map(({ name }, at) => [name, order[at]]))
    );
    const precedence = new Precedence(batchOf(orderFields, orders), "again");
    return later.some((_, index) => precedence.compareOrder(index + 1, 0) >= 0) ? "superseded" : otherwise;
  });
}

function isAfter(a: LaterChange, b: Place & { record: number }): boolean {
  return (a.batch - b.batch || a.ordinal - b.ordinal || a.record - b.record) > 0;
}

/** The table may have gained columns in between. */
function isSameRow(before: Row, now: Row): boolean {
  return Object.keys(before).every((name) => toJson(before[name]) === toJson(now[name] ?? null));
}

/** For a stored row that was written after the dead letter's batch began: whether the notes may lack it, and it is later. */
function isNewer(
  { base }: Transaction,
  { plan, stored, parent, change }: { plan: Plan; stored: Row; parent: Row; change: Row },
): boolean {
  if (stored._source === null) return true;
  if (parent.batch !== null || (stored._partition !== null && change._partition !== null)) return false;
  if (stored._offset === null || stored._partition !== null || change._partition !== null) return true;
  // Both are from files. Without a place, the time when each file was taken must tell.
  const { positionName } = sourceTypeOfPosition(parsePositionId(parent.position_id as string)!.name)!;
  // From an upstream table, which gives files in name order.
  if (!positionName) {
    return stored._source === change._source ? stored._offset > change._offset! : stored._source > change._source!;
  }
  const txnIdOfFile = (row: Row) => txnIdOf(plan.job.appId, positionName(row._source as string, null));
  if (stored._source === change._source) {
    const isOldContent = (positionIn(base, txnIdOfFile(change)) ?? Number(parent.position)) !== Number(parent.position);
    return isOldContent || stored._offset! > change._offset!;
  }
  const [storedMs, changeMs] = [stored, change].map((row) => base!.txns.get(txnIdOfFile(row))?.lastUpdated ?? 0);
  return storedMs === changeMs ? stored._source > change._source! : storedMs > changeMs;
}

/** For each of `keys`, the rows that its key has in `view`. They get the types of `fields`, which may be wider. */
async function storedRows(
  view: Transaction,
  { plan, keys, fields }: { plan: Plan; keys: Batch; fields: readonly Field[] },
): Promise<Row[][]> {
  const key = plan.config.settings.key.map((name) => fieldNamed(view.definition.fields, name));
  const distinct = groupRows(asStored(narrowKeys(keys, key), view.definition.partitionFields));
  const { rows, keyOf } = await readMatches(
    view,
    await findMatches(view, { keys: distinct, spec: { key, sortKey: [] } }),
  );
  const widened = rows.fields.map((each) => {
    const type = findField(fields, each.name)?.type;
    return type && canWiden(each.type, type) ? { ...each, type } : each;
  });
  const byKey = Map.groupBy(toRows(conform(rows, widened)), (_, row) => keyOf[row]);
  return Array.from(distinct.groupOf, (group) => byKey.get(group) ?? []);
}

/** Keys in the types that they had before a widening. A value that had no such form is null, as no stored key is. */
function narrowKeys(keys: Batch, fields: readonly Field[]): Batch {
  const columns = fields.map((stored) => {
    const present = fieldNamed(keys.fields, stored.name);
    const given = conform(keys, [present]);
    if (sameType(present.type, stored.type)) return given.columns[0];
    const { name } = present;
    const convert = converterTo(stored.type, { isDeclared: true });
    const target = [{ ...stored, name, nullable: true }];
    const narrowed = toRows(given).map((row) => {
      const value = convert(row[name], { decimalMark: "." }, false) ?? null;
      const [back] = toRows(conform(batchOf(target, [{ [name]: value }]), [{ ...present, nullable: true }]));
      // The text "007" is not the key that was stored as 7.
      return { [name]: toJson(back[name]) === toJson(row[name]) ? value : null };
    });
    return batchOf(target, narrowed).columns[0];
  });
  return { fields, columns, length: keys.length };
}

/** For each change, the rows that its key had just before or after its dead letter's batch. Undefined if that cannot be read. */
async function rowsWhenFailed(
  { store, definition: { fields } }: Transaction,
  request: SupersededRequest,
  side: "before" | "after",
): Promise<(Row[] | undefined)[]> {
  const { plan, keys, parents } = request;
  // Caches of its own, since old versions would evict what the merge is about to need.
  const history = createTableContext(store.storage, { workers: store.workers });
  const result = new Array<Row[] | undefined>(keys.length);
  const whenOf = (parent: Row) => parent.table_version === null ? parent.failed_at : Number(parent.table_version);
  for (const [when, members] of Map.groupBy(parents.keys(), (at) => whenOf(parents[at]))) {
    try {
      const before = typeof when === "number" ? when : await versionBefore(history, Date.parse(when as string));
      const version = side === "before" ? before : before + 1;
      const chosen = takeRows(keys, Int32Array.from(members));
      const table = version < 0 ? null : await history.log.at(version);
      const rows = table?.files.size
        ? await storedRows(new Transaction(history, table), { plan, keys: chosen, fields })
        : [];
      for (const [index, at] of members.entries()) result[at] = rows[index] ?? [];
    } catch (error) {
      // The version has been cleaned up or vacuumed, or a rebuild has changed its types.
      if (!(["not-found", "damaged", "input"] as const).some((kind) => isKind(error, kind))) throw error;
    }
  }
  return result;
}

/** -1 if the table was created later. */
async function versionBefore({ log }: TableContext, timeMs: number): Promise<number> {
  const { createdTime = 0 } = (await log.current()).metadata;
  const first = await log.readCommit(0);
  return createdTime > timeMs || (first && await log.timeOf(first) >= timeMs) ? -1 : await versionAt(log, timeMs - 1);
}
