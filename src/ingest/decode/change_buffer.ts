/** Collects changes in columns: their rows, and for a change without rows its key and order. */
import { concatBatches, takeRows, withColumns } from "../../columnar/batch.ts";
import { BatchBuilder } from "../../columnar/builder.ts";
import { grown } from "../../columnar/byte_pool.ts";
import { conform } from "../../columnar/cast.ts";
import { type Column, type FixedColumn, take, trimmed } from "../../columnar/column.ts";
import { writeSafeLong } from "../../columnar/scalars.ts";
import type { Field } from "../../columnar/schema.ts";
import { type Changes, upserts } from "../../table/merge/changes.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import type { Cursor } from "./record_context.ts";

export class ChangeList {
  length = 0;
  /** The caller appends a change's rows here, or else one row to `bareHeads`, and then calls `close`. */
  readonly rows: BatchBuilder;
  readonly bareHeads: BatchBuilder;
  /** For each change: its message, its record's number if that is its `_offset`, and where its rows and bare head end. */
  #messages = new Int32Array(64);
  #numbers = new Int32Array(64);
  #rowEnds = new Int32Array(65);
  #bareEnds = new Int32Array(65);

  constructor(
    private readonly cursor: Cursor,
    { fields, headFields }: { fields: readonly Field[]; headFields: readonly Field[] },
  ) {
    this.rows = new BatchBuilder(fields);
    this.bareHeads = new BatchBuilder(headFields.map((each) => ({ ...each, nullable: true })));
  }

  get sizeBytes(): number {
    return this.rows.sizeBytes + this.bareHeads.sizeBytes + this.length * 16;
  }

  close(): void {
    const { cursor } = this;
    const change = this.length++;
    if (change === this.#messages.length) {
      this.#messages = grown(this.#messages, 2 * change);
      this.#numbers = grown(this.#numbers, 2 * change);
      this.#rowEnds = grown(this.#rowEnds, 2 * change + 1);
      this.#bareEnds = grown(this.#bareEnds, 2 * change + 1);
    }
    this.#messages[change] = cursor.message;
    this.#numbers[change] = cursor.numbersRecords ? cursor.record : 0;
    this.#rowEnds[change + 1] = this.rows.length;
    this.#bareEnds[change + 1] = this.bareHeads.length;
  }

  /** Forgets the changes from `length` on, and whatever was appended for one that was not closed. */
  truncate(length: number): void {
    this.rows.truncate(this.#rowEnds[length]);
    this.bareHeads.truncate(this.#bareEnds[length]);
    this.length = length;
  }

  finish(): Changes {
    const { length } = this;
    const { retract, lineage } = this.cursor.job;
    const retracts = new Uint8Array(length).fill(Number(retract));
    // These are given away while the job goes on, so they must not share the job's pools.
    const origins = lineage.columns.map((column) => trimmed(take(column, this.#messages.subarray(0, length))));
    origins[2] = numbered(origins[2] as FixedColumn, this.#numbers);
    const stored = this.rows.finish();
    const bare = this.bareHeads.finish();
    if (stored.length === length && bare.length === 0) {
      return { ...upserts(withColumns(stored, LINEAGE_FIELDS, origins)), retracts };
    }

    const bounds = this.#rowEnds.slice(0, length + 1);
    const changeOf = new Int32Array(stored.length);
    const headAt = new Int32Array(length);
    for (let change = 0; change < length; change++) {
      for (let row = bounds[change]; row < bounds[change + 1]; row++) changeOf[row] = change;
      headAt[change] = bounds[change + 1] > bounds[change] ? bounds[change] : stored.length + this.#bareEnds[change];
    }
    const heads = withColumns(
      takeRows(concatBatches([conform(stored, bare.fields), bare]), headAt),
      LINEAGE_FIELDS,
      origins,
    );
    return {
      heads,
      bounds,
      rows: withColumns(stored, LINEAGE_FIELDS, origins.map((column) => take(column, changeOf))),
      retracts,
    };
  }
}

/** `offsets`, which is ours to change, with each record's number where it has one. */
function numbered(offsets: FixedColumn, numbers: Int32Array): Column {
  const { valid, words } = offsets;
  if (!valid) return offsets;
  for (let row = 0; row < valid.length; row++) {
    if (numbers[row] === 0) continue;
    writeSafeLong(words, row, numbers[row]);
    valid[row] = 1;
  }
  return valid.includes(0) ? offsets : { ...offsets, valid: null };
}
