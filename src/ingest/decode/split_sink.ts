/** Takes the records that a format gives, numbers them, runs the pipeline's transform, and buffers what comes out. */
import { allFields, type Field } from "../../columnar/schema.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { RawRecord } from "../../formats/format.ts";
import {
  type Frame,
  type NotationClues,
  type RecordMark,
  ROW_WORDS,
  type TapeSink,
} from "../../formats/tape/format.ts";
import type { Tape } from "../../formats/tape/tape.ts";
import { ValueWriter } from "../../formats/tape/write_value.ts";
import { FolderFields, type FolderRules, hasFolderValues } from "../../pipelines/folder_columns.ts";
import { ExactRowWriter } from "../../pipelines/exact_rows.ts";
import { isRemoval } from "../../pipelines/pipeline.ts";
import { type Outputs, type Reshape, Transformer } from "../../pipelines/transform.ts";
import { identifyColumn, type SplitClues } from "./late_notations.ts";
import type { LoadedPipeline } from "./pipeline_cache.ts";
import { Action, type Failure, type RecordBuffer, STATED, TOMBSTONE } from "./record_buffer.ts";
import type { RecordContext } from "./record_context.ts";
import { addRemarks, noRemarks, type Remarks } from "./remarks.ts";
import type { StatedRows } from "./stated_rows.ts";

export interface SplitSinkOptions {
  readonly pipeline: LoadedPipeline;
  /** The table's columns. */
  readonly known: readonly Field[];
  readonly isKeyed: boolean;
  /** The columns, if the pipeline's rows have exactly these. */
  readonly exactFields?: readonly Field[];
  /** Undefined if a file's folders give its records no fields. */
  readonly folders?: FolderRules;
  /** Those that overturned an earlier pass. */
  readonly clues: SplitClues;
}

/** In place of an offset into the tape, for a record whose bytes are not there. */
const APART = -1;

/** About what the exact rows of one record take while they wait in the buffer. */
const EXACT_RECORD_BYTES = 2048;

export class SplitSink implements TapeSink, Outputs {
  readonly tape: Tape;
  frame: Frame | undefined;
  readonly remarks: Remarks = noRemarks();
  readonly clues: SplitClues;
  /** How many of the message's first records were taken before it grew. */
  takenRecords = 0;
  /** What goes before a format's reason, to name the zip entry that is being read. */
  place = "";
  readonly #writer: ValueWriter;
  readonly #transformer: Transformer;
  readonly #reshape: Reshape | undefined;
  readonly #folders: FolderFields | undefined;
  /** Whether the format marked the present record as deleted. What the transform makes of it is then deleted. */
  #isMarked = false;
  /** The last mark that the format gave, and the record that it is for. */
  #mark: { mark: RecordMark; message: number; record: number } | undefined;

  constructor(
    readonly context: RecordContext,
    readonly buffer: RecordBuffer,
    private readonly options: SplitSinkOptions,
  ) {
    const { tape } = buffer;
    const { transform, reshape } = options.pipeline;
    const keepsDigits = allFields(options.known).some(({ type }) => type.kind === "decimal");
    this.tape = tape;
    this.clues = structuredClone(options.clues);
    this.#writer = new ValueWriter(tape);
    this.#transformer = new Transformer(tape, {
      transform,
      origin: context,
      keepsDigits,
      exactRows: options.exactFields && new ExactRowWriter(tape, options.exactFields),
    });
    this.#reshape = transform
      ? this.#transformer.reshape
      : reshape?.(tape, (flag) => this.remarks.foundFields.add(flag));
    this.#folders = options.folders && new FolderFields(tape, options.folders);
  }

  row(token: number, start: number, end: number): void {
    if (++this.context.record <= this.takenRecords) return;
    if (this.#reshape || this.#hasFolderFields()) return this.#take(token, start, end, this.frame);
    this.buffer.addOutput(token, Action.Write, this.#presentMark());
    this.buffer.closeEntry(this.context, start, end, this.frame);
  }

  rows(rows: Int32Array): void {
    if (!this.#reshape && !this.#mark && !this.#hasFolderFields() && this.context.record >= this.takenRecords) {
      this.buffer.addRows(this.context, rows, this.frame);
      this.context.record += rows.length / ROW_WORDS;
      return;
    }
    for (let at = 0; at < rows.length; at += ROW_WORDS) this.row(rows[at], rows[at + 1], rows[at + 2]);
  }

  removal(token: number, start: number, end: number): void {
    if (++this.context.record <= this.takenRecords) return;
    this.#isMarked = true;
    this.#take(token, start, end, this.frame);
    this.#isMarked = false;
  }

  record(value: unknown, raw: RawRecord): void {
    if (++this.context.record <= this.takenRecords) return;
    // The record may yet fail when it is typed, and by then `raw` is no longer valid. Exact rows cannot.
    const bytes = this.options.exactFields ? undefined : this.buffer.holdRaw(raw);
    if (!bytes) this.buffer.keep(EXACT_RECORD_BYTES);
    this.#isMarked = isRemoval(value);
    try {
      const record = isRemoval(value) ? value.row : value;
      if (this.options.pipeline.reshape || this.#hasFolderFields()) this.#addOutputs(this.#writer.write(record));
      else this.#transformer.reshapeValue(record, this);
      this.buffer.closeEntry(this.context, APART, APART, bytes && (() => bytes));
    } catch (error) {
      this.fail({ reason: reasonOf(error), whole: false, value: bytes ?? raw() });
    }
    this.#isMarked = false;
  }

  /** Takes the rows from `start` on, until `end` or until the buffer is full, and returns where it stopped. */
  statedRows(rows: StatedRows, start: number, end: number): number {
    const { buffer, context } = this;
    buffer.stated = rows;
    if (this.#hasFolderFields()) this.#folders!.giveWayTo(rows.passed?.fields ?? []);
    let row = start;
    do {
      context.record++;
      buffer.keep(rows.rowBytes);
      this.#take(rows.writeRecord(this.#writer, row), STATED, row, undefined);
    } while (++row < end && !buffer.isFull);
    return row;
  }

  reject(reason: string, raw: RawRecord): void {
    if (++this.context.record <= this.takenRecords) return;
    this.fail({ reason: this.place + reason, whole: false, value: raw() });
  }

  /** A dead letter keeps only its archive's path, so a retry could not give it the values of an entry's folders. */
  warnOfEntryFolders(entry: string): void {
    if (!this.#folders || !hasFolderValues(entry)) return;
    this.note("warning", "folders such as country=DE/ give no columns inside a zip archive: unpack it to get them");
  }

  fail(failure: Failure): void {
    this.buffer.addOther(this.context, failure);
  }

  tombstone(): void {
    // Without a key there is nothing to delete.
    if (!this.options.isKeyed) return;
    if (this.context.key === null) throw new SiltError("input", "a tombstone with no key cannot say what to delete");
    this.buffer.addOther(this.context, TOMBSTONE);
  }

  mark(mark: RecordMark): void {
    const { message, record } = this.context;
    this.#mark = { mark, message, record: record + 1 };
  }

  truncate(position: string | undefined, start: number, end: number): void {
    if (++this.context.record <= this.takenRecords) return;
    const value = this.buffer.readRaw(start, end, this.frame);
    if (this.options.isKeyed) return this.buffer.addOther(this.context, { position, value });
    this.fail({ reason: "the source table was truncated, which needs a pipeline with a key", whole: false, value });
  }

  messageKey(): string | null | undefined {
    return this.context.partition === null ? undefined : this.context.key;
  }

  header(name: string): Uint8Array | null | undefined {
    const headers = this.context.rawHeaders as { key: string; value: Uint8Array | null }[] | null;
    return headers?.findLast(({ key }) => key === name)?.value;
  }

  cluesOf(column: string): NotationClues {
    const id = identifyColumn(column, { message: this.context.message, place: this.place });
    if (!this.clues.has(id)) this.clues.set(id, { affecting: new Set() });
    return this.clues.get(id)!;
  }

  skip(lines: number): void {
    if (this.context.record >= this.takenRecords) this.remarks.skippedLines += lines;
  }

  note(level: "guess" | "warning", text: string): void {
    addRemarks(this.remarks, level === "guess" ? { guesses: [text] } : { warnings: [text] });
  }

  add(token: number, isRemoved: boolean): void {
    const action = this.#isMarked ? Action.RemoveMarked : isRemoved ? Action.Remove : Action.Write;
    if (action !== Action.Write && !this.options.isKeyed) {
      throw new SiltError("input", "remove() needs a pipeline with a key");
    }
    this.buffer.addOutput(token, action, this.#presentMark());
  }

  listUnavailable(): readonly string[] | undefined {
    return this.#presentMark()?.unavailable;
  }

  setUnavailable(unavailable: readonly string[]): void {
    this.#mark!.mark = { ...this.#mark!.mark, unavailable };
  }

  #presentMark(): RecordMark | undefined {
    const last = this.#mark;
    return last && last.record === this.context.record && last.message === this.context.message ? last.mark : undefined;
  }

  #hasFolderFields(): boolean {
    return this.#folders?.enter(this.context) ?? false;
  }

  #addOutputs(given: number): void {
    const record = this.#hasFolderFields() ? this.#folders!.addTo(given) : given;
    if (this.#reshape) this.#reshape(record, this);
    else this.add(record, false);
  }

  #take(token: number, start: number, end: number, raw: Frame | RawRecord | undefined): void {
    const { buffer, context } = this;
    try {
      this.#addOutputs(token);
      buffer.closeEntry(context, start, end, raw);
    } catch (error) {
      this.fail({ reason: reasonOf(error), whole: false, value: buffer.readRaw(start, end, raw) });
    }
  }
}

/** Only bad input becomes a dead letter. Any other error stops the batch. */
export function reasonOf(error: unknown): string {
  if (isKind(error, "input")) return messageOf(error);
  throw error;
}
