/** Collects changes in columns: their rows, and for a change without rows its key and order. */
import { concatBatches, takeRows, withColumns } from "../../columnar/batch.ts";
import { BatchBuilder } from "../../columnar/builder.ts";
import { ensureCapacity } from "../../columnar/dictionary.ts";
import { conform } from "../../columnar/cast.ts";
import { type Column, type FixedColumn, take, trimColumn } from "../../columnar/column.ts";
import { writeSafeLong } from "../../columnar/scalars.ts";
import type { Field } from "../../columnar/schema.ts";
import { type Changes, upserts } from "../../table/merge/changes.ts";
import { LINEAGE_FIELDS, LINEAGE_INDEX } from "../../table/lineage.ts";
import type { RecordContext } from "./record_context.ts";

export class ChangeBuffer {
  length = 0;
  /** The caller appends a change's rows here, or else one row to `deletedKeys`, and then calls `close`. */
  readonly rows: BatchBuilder;
  readonly deletedKeys: BatchBuilder;
  /** For each change: its message, its record's number if that is its `_offset`, and where its rows and deleted key end. */
  #messages = new Int32Array(64);
  #numbers = new Int32Array(64);
  #rowEnds = new Int32Array(65);
  #deletedEnds = new Int32Array(65);

  constructor(
    private readonly context: RecordContext,
    { fields, keyFields }: { fields: readonly Field[]; keyFields: readonly Field[] },
  ) {
    this.rows = new BatchBuilder(fields);
    this.deletedKeys = new BatchBuilder(keyFields.map((each) => ({ ...each, nullable: true })));
  }

  get sizeBytes(): number {
    return this.rows.sizeBytes + this.deletedKeys.sizeBytes + this.length * 16;
  }

  close(): void {
    const { context } = this;
    const change = this.length++;
    if (change === this.#messages.length) {
      this.#messages = ensureCapacity(this.#messages, 2 * change);
      this.#numbers = ensureCapacity(this.#numbers, 2 * change);
      this.#rowEnds = ensureCapacity(this.#rowEnds, 2 * change + 1);
      this.#deletedEnds = ensureCapacity(this.#deletedEnds, 2 * change + 1);
    }
    this.#messages[change] = context.message;
    this.#numbers[change] = context.numbersRecords ? context.record : 0;
    this.#rowEnds[change + 1] = this.rows.length;
    this.#deletedEnds[change + 1] = this.deletedKeys.length;
  }

  /** Forgets the changes from `length` on, and whatever was appended for one that was not closed. */
  truncate(length: number): void {
    this.rows.truncate(this.#rowEnds[length]);
    this.deletedKeys.truncate(this.#deletedEnds[length]);
    this.length = length;
  }

  /** The message of each change. */
  messages(): Int32Array {
    return this.#messages.slice(0, this.length);
  }

  finish(): Changes {
    const { length } = this;
    const { retract, lineage } = this.context.split;
    const retracts = new Uint8Array(length).fill(Number(retract));
    // These are given away while the split goes on, so they must not share the split's dictionaries.
    const origins = lineage.columns.map((column) => trimColumn(take(column, this.#messages.subarray(0, length))));
    origins[LINEAGE_INDEX.offset] = withRecordNumbers(origins[LINEAGE_INDEX.offset] as FixedColumn, this.#numbers);
    const stored = this.rows.finish();
    const deleted = this.deletedKeys.finish();
    if (stored.length === length && deleted.length === 0) {
      return { ...upserts(withColumns(stored, LINEAGE_FIELDS, origins)), retracts };
    }

    const bounds = this.#rowEnds.slice(0, length + 1);
    const changeOf = new Int32Array(stored.length);
    const keyAt = new Int32Array(length);
    for (let change = 0; change < length; change++) {
      for (let row = bounds[change]; row < bounds[change + 1]; row++) changeOf[row] = change;
      keyAt[change] = bounds[change + 1] > bounds[change] ? bounds[change] : stored.length + this.#deletedEnds[change];
    }
    const keys = withColumns(
      takeRows(concatBatches([conform(stored, deleted.fields), deleted]), keyAt),
      LINEAGE_FIELDS,
      origins,
    );
    return {
      keys,
      bounds,
      rows: withColumns(stored, LINEAGE_FIELDS, origins.map((column) => take(column, changeOf))),
      retracts,
    };
  }
}

/** `offsets`, which is ours to change, with each record's number where it has one. */
function withRecordNumbers(offsets: FixedColumn, numbers: Int32Array): Column {
  const { valid, words } = offsets;
  if (!valid) return offsets;
  for (let row = 0; row < valid.length; row++) {
    if (numbers[row] === 0) continue;
    writeSafeLong(words, row, numbers[row]);
    valid[row] = 1;
  }
  return valid.includes(0) ? offsets : { ...offsets, valid: null };
}
