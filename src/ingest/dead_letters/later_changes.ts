/**
 * Keeps a dead letter's place in the order of a keyed table's changes.
 *
 * A retry must give what the record would have given had it been usable at once. So it must lose to a later change of
 * its key, and the table alone cannot show that: a deleted key leaves no row, and rows from files or from another table
 * do not say which came first. The key of a dead letter is not known either, until it is retried.
 *
 * So while a keyed table has dead letters, each batch notes its changes in the Delta table `_later_changes`: the key,
 * the order and the place of each. Upserts from Kafka are left out, since their lineage orders them, unless they
 * may keep values (`kept_values.ts`). The notes are committed before the dead letters and the rows. One whose batch
 * then fails does no harm: its change is still to come.
 *
 * A place is the number of the batch, which is the version that it makes of `_later_changes`, and an ordinal in it.
 */
import { takeRows, withColumns } from "../../columnar/batch.ts";
import { batchOf, columnOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, columnNamed } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { type Field, field, fieldNamed } from "../../columnar/schema.ts";
import { type Row, toRows, type Value } from "../../columnar/values.ts";
import type { TableContext } from "../../table/context.ts";
import type { ChangeMark } from "../../table/merge/changes.ts";
import { findMatches } from "../../table/merge/matches.ts";
import { findOrderFields } from "../../table/merge/order.ts";
import { alterTable } from "../../table/schema/alter.ts";
import { Transaction } from "../../table/transaction.ts";
import type { Plan } from "../plan/plan.ts";
import { positionIn, REBUILD_TXN_ID } from "../positions/positions.ts";
import type { Step } from "../write/step.ts";
import { messageKeyOf } from "../write/tombstones.ts";

/** Where a change or a dead letter stands among the changes of its table. */
export interface Place {
  readonly batch: number;
  readonly ordinal: number;
}

/** A change that was noted. `order` has a value for each order column, or null where it had none. */
export interface LaterChange extends Place {
  /** Its record's number, which orders the records of a file that was retried whole. */
  readonly record: number;
  readonly order: readonly Value[];
  /** If it is a delete: the version of the table that it was applied to. */
  readonly deletedAfter: number | null;
  /** Whether it was found by the message key, and not by the table's. */
  readonly isTombstone?: boolean;
  /** Says which columns it left as they were. */
  readonly mark?: ChangeMark;
}

const BATCH = field("batch", "long");
const ORDINAL = field("ordinal", "long");
const RECORD = field("record", "long");
/** A tombstone is noted by this, since it also deletes what a dead letter with its message key would have written. */
const MESSAGE_KEY = field("message_key", "string");
const DELETED_AFTER = field("deleted_after", "long");
/** As JSON: `sent`, `unavailable` and `movesKey` of the change's mark, if it has one. */
const MARK = field("mark", "string");
const NOTE_FIELDS = [BATCH, ORDINAL, RECORD, DELETED_AFTER, MARK];

/** Whether a change may leave some columns of its row as they were. */
export function mayKeepValues({ config: { settings } }: Plan): boolean {
  return Boolean(settings.partialUpdate) || settings.format === "debezium";
}

export interface NoteOptions {
  readonly wanted: (change: number) => boolean;
  readonly placeOf: (tag: number) => Place;
  /** The version that the changes are applied to. */
  readonly tableVersion: number;
}

export class LaterChanges {
  #transaction: Transaction | null = null;

  constructor(private readonly store: TableContext, private readonly plan: Plan) {}

  /** The number of the batch that is being written. Asking for it makes `commit` use it up. */
  async batchNumber(): Promise<number> {
    return ((await this.#open()).base?.version ?? -1) + 1;
  }

  /** Notes the tombstones of a step, and the changes that `wanted` accepts. */
  async note(
    { changes, tags, tombstones }: Step,
    { wanted, placeOf, tableVersion }: NoteOptions,
  ): Promise<void> {
    const chosen = Int32Array.from(tags.keys().filter((change) => changes.retracts[change] === 0 && wanted(change)));
    if (chosen.length + tombstones.length === 0) return;
    const keys = takeRows(changes.keys, chosen);
    const renamed = this.#keyAndOrder(keys);
    const transaction = await this.#openWith(renamed.fields);
    const places = Array.from(chosen, (change) => placeOf(tags[change]));
    await transaction.append(withColumns(renamed, NOTE_FIELDS, [
      columnOf(BATCH, places.map(({ batch }) => batch)),
      columnOf(ORDINAL, places.map(({ ordinal }) => ordinal)),
      columnNamed(keys, "_offset"),
      columnOf(
        DELETED_AFTER,
        Array.from(chosen, (at) => changes.bounds[at + 1] > changes.bounds[at] ? null : tableVersion),
      ),
      columnOf(MARK, Array.from(chosen, (at) => encodeMark(changes.marks?.[at]))),
    ]));
    const rows = tombstones.map(({ tag, lineage }) => ({
      ...placeOf(tag),
      deleted_after: tableVersion,
      message_key: messageKeyOf(lineage),
    }));
    await transaction.append(batchOf([BATCH, ORDINAL, DELETED_AFTER, MESSAGE_KEY], rows));
  }

  /** For each row of `keys`, which has key, order and lineage columns: what has been noted of its key. */
  async find(keys: Batch): Promise<LaterChange[][]> {
    if (!(await this.#open()).base) return Array.from({ length: keys.length }, () => []);
    const renamed = this.#keyAndOrder(keys);
    const transaction = await this.#openWith(renamed.fields);
    const stored = (fields: readonly Field[]) =>
      fields.map(({ name }) => fieldNamed(transaction.definition.fields, name));
    const keyCount = this.plan.config.settings.key.length;
    const order = stored(renamed.fields.slice(keyCount));
    const search = async (wanted: Batch) => {
      const distinct = groupRows(wanted);
      const spec = { key: wanted.fields, sortKey: [...order, ...stored(NOTE_FIELDS)] };
      const byKey = Array.from({ length: distinct.keys.length }, (): LaterChange[] => []);
      const { keyOf, sortKeys } = await findMatches(transaction, { keys: distinct, spec });
      toRows(sortKeys).forEach((row, span) => byKey[keyOf[span]].push(asLaterChange(row, order)));
      return Array.from(distinct.groupOf, (key) => byKey[key]);
    };
    const byKey = await search(conform(renamed, stored(renamed.fields.slice(0, keyCount))));
    const messageKeys = toRows(keys).map((row) => ({ message_key: row._key === null ? "" : messageKeyOf(row) }));
    const byMessageKey = await search(batchOf(stored([MESSAGE_KEY]), messageKeys));
    return byKey.map((found, row) => [...found, ...byMessageKey[row].map((each) => ({ ...each, isTombstone: true }))]);
  }

  /** Forgets every note, for a table that has no dead letters left. */
  async clear(): Promise<void> {
    if (await this.store.log.latest()) (await this.#open()).clear();
  }

  /** Forgets every note, for a rebuild, which gives all changes and dead letters new places. */
  async restart(): Promise<void> {
    const transaction = await this.#open();
    transaction.clear();
    transaction.setPosition(REBUILD_TXN_ID, await this.batchNumber());
  }

  /** A dead letter from before this batch is there only if a rebuild was cut short between its commits. */
  async firstBatch(): Promise<number> {
    return positionIn(await this.store.log.latest(), REBUILD_TXN_ID) ?? -1;
  }

  /** Whether a retry needs to know of every change, even of those that lineage orders. */
  get needsAll(): boolean {
    return mayKeepValues(this.plan);
  }

  get hasWork(): boolean {
    return this.#transaction !== null;
  }

  /** Gives a function that undoes what follows. */
  savepoint(): () => Promise<void> {
    const rollBack = this.#transaction?.savepoint();
    return async () => {
      if (rollBack) return rollBack();
      await this.abort();
      this.#transaction = null;
    };
  }

  async commit(): Promise<void> {
    const transaction = this.#transaction;
    if (!transaction) return;
    if (!transaction.isDefined) transaction.define({ fields: [...NOTE_FIELDS, MESSAGE_KEY] });
    // A commit with nothing in it would make no version, and the next batch would get the same number.
    transaction.setPosition(`silt:batch:${this.plan.job.appId}`, 0);
    await transaction.commit("LATER CHANGES");
  }

  async abort(): Promise<void> {
    await this.#transaction?.abort();
  }

  async #open(): Promise<Transaction> {
    this.#transaction ??= new Transaction(this.store, await this.store.log.latest());
    return this.#transaction;
  }

  /** Its key and order columns follow the table's when those get wider. */
  async #openWith(keyAndOrder: readonly Field[]): Promise<Transaction> {
    const transaction = await this.#open();
    const fields = [...NOTE_FIELDS, MESSAGE_KEY, ...keyAndOrder];
    if (transaction.isDefined) await alterTable(transaction, { fields });
    else transaction.define({ fields });
    return transaction;
  }

  /** Under names that cannot collide with the columns above: `key_0`, `key_1`, and so on, then `order`, `order_1`... */
  #keyAndOrder(keys: Batch): Batch {
    const { key, orderBy } = this.plan.config.settings;
    const order = findOrderFields(keys.fields, orderBy).map(({ name }) => name);
    const names = [...key, ...order];
    const noted = [...key.map((_, at) => `key_${at}`), ...order.map((_, at) => at === 0 ? "order" : `order_${at}`)];
    const fields = names.map((name, at) => field(noted[at], fieldNamed(keys.fields, name).type));
    return { fields, columns: names.map((name) => columnNamed(keys, name)), length: keys.length };
  }
}

function encodeMark(mark: ChangeMark | undefined): string | null {
  return mark ? JSON.stringify({ sent: mark.sent, unavailable: mark.unavailable, movesKey: mark.movesKey }) : null;
}

function asLaterChange(row: Row, order: readonly Field[]): LaterChange {
  return {
    batch: Number(row.batch),
    ordinal: Number(row.ordinal),
    record: Number(row.record),
    order: order.map(({ name }) => row[name]),
    deletedAfter: row.deleted_after === null ? null : Number(row.deleted_after),
    mark: row.mark ? JSON.parse(row.mark as string) : undefined,
  };
}
