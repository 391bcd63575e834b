/**
 * Gathers typed rows into changes.
 *
 * A change is a key, an order and any number of rows. Without a key each row is a change of its own. With one, the
 * rows of a record that share a key and an order are one change, and a removal is a change with no rows.
 */
import { freeBuffers } from "../../buffers.ts";
import { takeRows, withColumns } from "../../columnar/batch.ts";
import {
  type Batch,
  type Column,
  type FixedColumn,
  isNull,
  repeatRow,
  take,
  trimColumn,
} from "../../columnar/column.ts";
import { compareEntries } from "../../columnar/dictionary.ts";
import { indexOfField } from "../../columnar/schema.ts";
import { rowReader, toJson } from "../../columnar/values.ts";
import { deriveColumns } from "../../table/derived/compute.ts";
import { DELETED_COLUMN, isLineage, LINEAGE_FIELDS, LINEAGE_INDEX, SOURCE_POSITION } from "../../table/lineage.ts";
import { type Changes, upserts } from "../../table/merge/changes.ts";
import type { ResolvedSettings } from "../plan/settings.ts";
import { Action, Entry } from "./record_buffer.ts";
import { listComparedColumns } from "./row_checks.ts";
import type { Split } from "./split.ts";

export interface ChangeOptions {
  readonly split: Split;
  readonly settings: ResolvedSettings;
  /** One for each typed row. */
  readonly actions: Uint8Array;
}

export class ChangeBuilder {
  length = 0;
  /** For each change: its message, its record's number, the typed row that has its key, and where its rows end. */
  readonly #messages: Int32Array;
  readonly #numbers: Int32Array;
  readonly #keyRows: Int32Array;
  readonly #bounds: Int32Array;
  /** The typed rows that are to be stored, in the order of their changes. */
  readonly #stored: Int32Array;
  #storedCount = 0;
  #simpleCount = 0;
  #isReordered = false;
  /** The key, order and position columns of the typed rows. */
  readonly #compared: Batch;
  #message = 0;
  #number = 0;

  constructor(private readonly typed: Batch, private readonly options: ChangeOptions) {
    const { length } = typed;
    this.#messages = new Int32Array(length);
    this.#numbers = new Int32Array(length);
    this.#keyRows = new Int32Array(length);
    this.#bounds = new Int32Array(length + 1);
    this.#stored = new Int32Array(length);
    const names = new Set([...listComparedColumns(options.settings), SOURCE_POSITION]);
    const indexes = [...names].map((name) => indexOfField(typed.fields, name));
    const present = indexes.filter((index) => index >= 0);
    const fields = present.map((index) => ({ ...typed.fields[index], nullable: true }));
    this.#compared = { fields, columns: present.map((index) => typed.columns[index]), length };
  }

  /** The record's typed rows are those from `start` up to `end`. */
  addRecord(message: number, number: number, start: number, end: number): void {
    const { actions, settings } = this.options;
    this.#message = message;
    this.#number = number;
    for (let row = start; row < end;) {
      let runEnd = row + 1;
      if (settings.key.length > 0 && actions[row] === Action.Write) {
        while (runEnd < end && actions[runEnd] === Action.Write) runEnd++;
      }
      if (runEnd === row + 1 || this.#shareKey(row, runEnd)) {
        for (let each = row; each < runEnd; each++) this.#addRow(each);
        this.#close(row);
      } else this.#addGroups(row, runEnd);
      row = runEnd;
    }
  }

  /** The typed row that has a change's key. */
  keyRowOf(change: number): number {
    return this.#keyRows[change];
  }

  /**
   * Adds the first of `entries`, as far as each has one row and writes it, and returns how many those are. It is for a
   * builder that is still empty. `firstOutput` is the output that the first typed row was made of.
   */
  addSimpleRecords(entries: Int32Array, firstOutput: number): number {
    const { actions, split } = this.options;
    if (split.retract) return 0;
    const row = copySimpleRecords(entries, actions, firstOutput, this.#messages, this.#numbers);
    const counting = countUpTo(row);
    this.#bounds.set(counting);
    this.#keyRows.set(counting.subarray(0, row));
    this.#stored.set(counting.subarray(0, row));
    this.#storedCount = row;
    this.#simpleCount = row;
    this.length = row;
    return row;
  }

  finish(): { changes: Changes; messages: Int32Array } {
    const { length } = this;
    const { retract, lineage, content } = this.options.split;
    const messages = this.#messages.subarray(0, length);
    const retracts = new Uint8Array(length).fill(Number(retract));
    const origins = lineage.columns.map((column) => takeOrigins(column, messages));
    if (content.kind !== "rows") {
      origins[LINEAGE_INDEX.offset] = withRecordNumbers(origins[LINEAGE_INDEX.offset] as FixedColumn, this.#numbers);
    }
    const typed = this.options.settings.softDelete ? this.#withDeletedFlags() : this.typed;
    const isEveryRow = this.#storedCount === typed.length && !this.#isReordered;
    const stored = isEveryRow ? typed : takeRows(typed, this.#stored.subarray(0, this.#storedCount));
    const bounds = this.#bounds.subarray(0, length + 1);
    if (isOneEach(bounds, this.#simpleCount)) {
      freeBuffers([this.#numbers, this.#keyRows, this.#stored, bounds]);
      return { changes: { ...upserts(this.#withLineage(stored, origins)), retracts }, messages };
    }
    const changeOf = new Int32Array(stored.length);
    for (let change = 0; change < length; change++) changeOf.fill(change, bounds[change], bounds[change + 1]);
    const keys = withColumns(takeRows(this.#compared, this.#keyRows.subarray(0, length)), LINEAGE_FIELDS, origins);
    const rows = this.#withLineage(stored, origins.map((column) => take(column, changeOf)));
    return { changes: { keys, bounds, rows, retracts }, messages };
  }

  /** With the columns that are derived from lineage, such as that of `day(_timestamp)`. */
  #withLineage(stored: Batch, origins: readonly Column[]): Batch {
    const derived = this.options.settings.derived?.filter(({ source }) => isLineage(source)) ?? [];
    // A time that no partition can have leaves a null here, and the write then refuses it.
    const options = { keepsGiven: () => false, reject() {} };
    return deriveColumns(withColumns(stored, LINEAGE_FIELDS, origins), derived, options);
  }

  #addGroups(start: number, end: number): void {
    const read = rowReader(this.#compared);
    const rows = Array.from({ length: end - start }, (_, index) => start + index);
    this.#isReordered = true;
    for (const group of Map.groupBy(rows, (row) => toJson(read(row))).values()) {
      for (const row of group) this.#addRow(row);
      this.#close(group[0]);
    }
  }

  #shareKey(start: number, end: number): boolean {
    for (const column of this.#compared.columns) {
      for (let row = start + 1; row < end; row++) if (!isSurelySame(column, start, row)) return false;
    }
    return true;
  }

  #addRow(row: number): void {
    const { actions, settings: { key, softDelete }, split: { retract } } = this.options;
    // A soft delete stores a row for a key that is removed or retracted. A retracted removal takes that row away.
    const isStored = actions[row] === Action.Write
      ? !retract || softDelete || key.length === 0
      : softDelete && !retract;
    if (isStored) this.#stored[this.#storedCount++] = row;
  }

  #close(keyRow: number): void {
    const change = this.length++;
    this.#messages[change] = this.#message;
    this.#numbers[change] = this.#number;
    this.#keyRows[change] = keyRow;
    this.#bounds[change + 1] = this.#storedCount;
  }

  #withDeletedFlags(): Batch {
    const { typed, options: { actions, split } } = this;
    const index = indexOfField(typed.fields, DELETED_COLUMN);
    const given = typed.columns[index] as FixedColumn;
    const words = given.words.map((flag, row) => Number(flag !== 0 || split.retract || actions[row] !== Action.Write));
    return { ...typed, columns: typed.columns.with(index, { ...given, words, valid: null }) };
  }
}

/** A lineage column for `messages`, which are in order. It is given away, so it shares no dictionary with the split. */
function takeOrigins(column: Column, messages: Int32Array): Column {
  const { length } = messages;
  const isOneMessage = length > 1 && messages[0] === messages[length - 1];
  if (isOneMessage) return repeatRow(trimColumn(take(column, messages.subarray(0, 1))), length);
  return trimColumn(take(column, messages));
}

/** Returns how many it has copied. A bare loop, for the reason that columnar/kernels.ts gives. */
function copySimpleRecords(
  entries: Int32Array,
  actions: Uint8Array,
  firstOutput: number,
  messages: Int32Array,
  numbers: Int32Array,
): number {
  let row = 0;
  for (let at = 0; at < entries.length; at += Entry.Words, row++) {
    if (entries[at + Entry.OutputsEnd] !== firstOutput + row + 1 || actions[row] !== Action.Write) break;
    messages[row] = entries[at + Entry.Message];
    numbers[row] = entries[at + Entry.Number];
  }
  return row;
}

let naturals = new Int32Array(0);

/** From 0 to `last`, inclusive. It is shared, and not to be changed. */
function countUpTo(last: number): Int32Array {
  if (last >= naturals.length) naturals = new Int32Array(2 * last + 1).map((_, index) => index);
  return naturals.subarray(0, last + 1);
}

function isOneEach(bounds: Int32Array, from: number): boolean {
  for (let change = from; change < bounds.length; change++) if (bounds[change] !== change) return false;
  return true;
}

function isSurelySame(column: Column, a: number, b: number): boolean {
  if (isNull(column, a) || isNull(column, b)) return false;
  if (column.shape === "bytes") {
    const { dictionary, indices } = column;
    return indices[a] === indices[b] || compareEntries(dictionary, indices[a], dictionary, indices[b]) === 0;
  }
  if (column.shape !== "fixed") return false;
  const { words, stride } = column;
  for (let word = 0; word < stride; word++) if (words[a * stride + word] !== words[b * stride + word]) return false;
  return true;
}

/** `offsets`, which is ours to change, with the record's number where the message has no offset, as a file has none. */
export function withRecordNumbers(offsets: FixedColumn, numbers: Int32Array): Column {
  const { valid, words } = offsets;
  if (!valid) return offsets;
  fillNullOffsets(words, valid, numbers);
  return valid.includes(0) ? offsets : { ...offsets, valid: null };
}

/** A record's number fits in the low word. */
function fillNullOffsets(words: Int32Array, valid: Uint8Array, numbers: Int32Array): void {
  for (let row = 0; row < valid.length; row++) {
    if (valid[row] === 1 || numbers[row] === 0) continue;
    words[2 * row] = numbers[row];
    words[2 * row + 1] = 0;
    valid[row] = 1;
  }
}
