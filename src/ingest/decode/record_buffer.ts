/** The records of a split that have been tokenized and not yet typed, in order, with those that failed among them. */
import { sliceRows, takeRows } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { ensureCapacity } from "../../columnar/dictionary.ts";
import type { RawRecord } from "../../formats/format.ts";
import { type Frame, type RecordMark, ROW_WORDS } from "../../formats/tape/format.ts";
import type { Tape } from "../../formats/tape/tape.ts";
import type { StatedRows } from "./stated_rows.ts";

/** In place of an offset into the tape, for a record that is a row of `RecordBuffer.stated`. */
export const STATED = -2;

/** What is to be done with one of the rows that a record gave. */
export const enum Action {
  Write,
  Remove,
  /** A delete that the format marked. Unlike one that a transform asks for, it may have no order. */
  RemoveMarked,
}

export interface Failure {
  readonly reason: string;
  /** Whether it is the message that is unusable, rather than one record. */
  readonly whole: boolean;
  readonly value: Uint8Array | null;
  readonly path?: string;
  /** Whether the input is of the kind that the pipeline reads, and only damaged. */
  readonly recognized?: boolean;
}

/** A message that has a key and no value. */
export const TOMBSTONE = "tombstone";

/** A record that empties the source table. */
export interface TruncateEntry {
  readonly position: string | undefined;
  readonly value: Uint8Array;
}

type Other = Failure | TruncateEntry | typeof TOMBSTONE;

/** The words of an entry. */
export const enum Entry {
  Message,
  /** From 1 within the message. */
  Number,
  /** The record's bytes on the tape. `Start` is -1 if they are kept apart. If it is `STATED`, `End` is the row. */
  Start,
  End,
  /** Its outputs end here, and begin where those of the entry before end. */
  OutputsEnd,
  /** The index of what frames its bytes on the tape, or gives those that are kept apart. */
  Raw,
  Words,
}

/** It is emptied at about this much input, or this many words of tokens. Until then a message can be undone. */
const FULL_BYTES = 5 << 20;
const FULL_WORDS = 1 << 20;
/** About what a dead letter or a tombstone takes beside its value. */
const OTHER_BYTES = 200;
/** XML is many times the size of its rows, so this much of it is held beyond `FULL_BYTES`, or chunks would be tiny. */
const ARENA_BYTES = 8 << 20;

/** A bare loop, for the reason that columnar/kernels.ts gives. */
function fillEntries(
  entries: Int32Array,
  tokens: Int32Array,
  rows: Int32Array,
  message: number,
  recordsBefore: number,
  outputsBefore: number,
  raw: number,
): void {
  for (let at = 0, row = 0; at < entries.length; at += Entry.Words, row++) {
    tokens[row] = rows[ROW_WORDS * row];
    entries[at + Entry.Message] = message;
    entries[at + Entry.Number] = recordsBefore + row + 1;
    entries[at + Entry.Start] = rows[ROW_WORDS * row + 1];
    entries[at + Entry.End] = rows[ROW_WORDS * row + 2];
    entries[at + Entry.OutputsEnd] = outputsBefore + row + 1;
    entries[at + Entry.Raw] = raw;
  }
}

export class RecordBuffer {
  length = 0;
  entries: Int32Array = new Int32Array(64 * Entry.Words);
  /** By entry, those that are not records. */
  readonly others = new Map<number, Other>();
  /** By output, where the format gave one. */
  readonly marks = new Map<number, RecordMark>();
  /** Where the records came in columns. All the entries are then its rows. */
  stated: StatedRows | undefined;
  /** Where a query has made the outputs: a row for each. */
  selected: Batch | undefined;
  outputCount = 0;
  tokens: Int32Array = new Int32Array(64);
  actions: Uint8Array = new Uint8Array(64);
  #raws: (Frame | RawRecord | undefined)[] = [undefined];
  #keptBytes = 0;
  /** Where `holdRaw` puts its copies, and how much of that is in use. */
  #arena: Uint8Array | undefined;
  #arenaBytes = 0;
  /** Where the message began, or -1 if that was before `clear`. */
  #messageStart = -1;

  constructor(readonly tape: Tape) {}

  get isFull(): boolean {
    return this.tape.sizeBytes + this.#keptBytes >= FULL_BYTES || this.tape.length >= FULL_WORDS;
  }

  /** The bytes of a record that is not on the tape. They are valid until `clear`. */
  holdRaw(raw: RawRecord): Uint8Array {
    const bytes = raw(this.#copyToArena);
    if (bytes.buffer !== this.#arena?.buffer) this.keep(bytes.length);
    return bytes;
  }

  readonly #copyToArena = (bytes: Uint8Array): Uint8Array => {
    const start = this.#arenaBytes;
    if (start + bytes.length > ARENA_BYTES) return bytes.slice();
    this.#arena ??= new Uint8Array(ARENA_BYTES);
    this.#arena.set(bytes, start);
    this.#arenaBytes += bytes.length;
    return this.#arena.subarray(start, this.#arenaBytes);
  };

  /** Counts memory that an entry holds on to apart from the tape. */
  keep(sizeBytes: number): void {
    this.#keptBytes += sizeBytes;
  }

  /** Adds an output to the entry that is closed next. */
  addOutput(token: number, action: Action, mark?: RecordMark): void {
    const output = this.outputCount++;
    if (mark) this.marks.set(output, mark);
    // An output that was undone may have left one.
    else if (this.marks.size > 0) this.marks.delete(output);
    if (output === this.tokens.length) {
      this.tokens = ensureCapacity(this.tokens, output + 1);
      this.actions = ensureCapacity(this.actions, output + 1);
    }
    this.tokens[output] = token;
    this.actions[output] = action;
  }

  closeEntry(place: { message: number; record: number }, start: number, end: number, raw?: Frame | RawRecord): void {
    const at = this.length * Entry.Words;
    if (at + Entry.Words > this.entries.length) this.entries = ensureCapacity(this.entries, at + Entry.Words);
    const { entries } = this;
    entries[at + Entry.Message] = place.message;
    entries[at + Entry.Number] = place.record;
    entries[at + Entry.Start] = start;
    entries[at + Entry.End] = end;
    entries[at + Entry.OutputsEnd] = this.outputCount;
    this.#setRaw(raw);
    entries[at + Entry.Raw] = this.#raws.length - 1;
    this.length++;
  }

  /** Adds entries that each write their own token. `before` is the place of the record before the first. */
  addRows(before: { message: number; record: number }, rows: Int32Array, frame: Frame | undefined): void {
    const count = rows.length / ROW_WORDS;
    const { length, outputCount } = this;
    this.entries = ensureCapacity(this.entries, (length + count) * Entry.Words);
    this.tokens = ensureCapacity(this.tokens, outputCount + count);
    this.actions = ensureCapacity(this.actions, this.tokens.length);
    this.actions.fill(Action.Write, outputCount, outputCount + count);
    this.#setRaw(frame);
    this.length += count;
    this.outputCount += count;
    const entries = this.entries.subarray(length * Entry.Words, this.length * Entry.Words);
    const tokens = this.tokens.subarray(outputCount);
    fillEntries(entries, tokens, rows, before.message, before.record, outputCount, this.#raws.length - 1);
  }

  /** Makes `raw` the last of `#raws`. */
  #setRaw(raw: Frame | RawRecord | undefined): void {
    if (this.#raws[this.#raws.length - 1] !== raw) this.#raws.push(raw);
  }

  /** It takes the place of any outputs that were added for the entry. */
  addOther(place: { message: number; record: number }, other: Other): void {
    this.outputCount = this.firstOutputOf(this.length);
    this.others.set(this.length, other);
    this.keep(OTHER_BYTES + (other === TOMBSTONE ? 0 : other.value?.length ?? 0));
    this.closeEntry(place, -1, -1);
  }

  firstOutputOf(entry: number): number {
    return entry === 0 ? 0 : this.entries[(entry - 1) * Entry.Words + Entry.OutputsEnd];
  }

  /** The columns that did not go on the tape, with a row for each output of the entries from `start` up to `end`. */
  takePassed(start: number, end: number): Batch | undefined {
    if (this.selected) return sliceRows(this.selected, this.firstOutputOf(start), this.firstOutputOf(end));
    const passed = this.stated?.passed;
    if (!passed) return undefined;
    const { entries } = this;
    const firstOutput = this.firstOutputOf(start);
    const rows = new Int32Array(this.firstOutputOf(end) - firstOutput);
    for (let at = start * Entry.Words, output = 0; at < end * Entry.Words; at += Entry.Words) {
      while (output < entries[at + Entry.OutputsEnd] - firstOutput) rows[output++] = entries[at + Entry.End];
    }
    return takeRows(passed, rows);
  }

  /** The record as a document of its own. */
  rawOf(entry: number): Uint8Array {
    const at = entry * Entry.Words;
    const { entries } = this;
    return this.readRaw(entries[at + Entry.Start], entries[at + Entry.End], this.#raws[entries[at + Entry.Raw]]);
  }

  readRaw(start: number, end: number, raw: Frame | RawRecord | undefined): Uint8Array {
    if (start === STATED) return this.stated!.encodeRow(end);
    if (start < 0) return (raw as RawRecord)();
    const bytes = this.tape.bytes.slice(start, end);
    return (raw as Frame | undefined)?.(bytes) ?? bytes;
  }

  beginMessage(): void {
    this.#messageStart = this.length;
  }

  /** Drops all since `beginMessage`. False if some of it has already gone out. */
  undoMessage(): boolean {
    if (this.#messageStart < 0) return false;
    for (let entry = this.#messageStart; entry < this.length; entry++) this.others.delete(entry);
    this.length = this.#messageStart;
    this.outputCount = this.firstOutputOf(this.length);
    return true;
  }

  clear(): void {
    // A message that has given nothing so far can still be undone.
    this.#messageStart = this.#messageStart === this.length ? 0 : -1;
    this.length = 0;
    this.outputCount = 0;
    this.stated = undefined;
    this.selected = undefined;
    this.others.clear();
    this.marks.clear();
    this.#raws = [undefined];
    this.#keptBytes = 0;
    this.#arenaBytes = 0;
    this.tape.clear();
  }
}
