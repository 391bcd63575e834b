/** Has the WebAssembly kernel in `wasm/csv.ts` put a run of ordinary rows on the tape. */
import { MAX_RECORD_BYTES } from "../limits.ts";
import { ROW_WORDS } from "../tape/format.ts";
import type { Tape } from "../tape/tape.ts";
import type { ColumnLayout } from "./column_notation.ts";
import { ColumnFlag, Job, MAX_MARKERS, NONE } from "./kernel_job.ts";
import type { Layout } from "./layout.ts";

/** What one run may add to the tape. The room is made first, since the tape cannot grow while a kernel runs. */
const MAX_RUN_TOKENS = 1 << 15;
const MAX_UNESCAPED_BYTES = 1 << 17;
/** Starting a run costs as much as reading this many rows one by one. After many shorter runs, the kernel takes a rest. */
const SHORT_RUN_ROWS = 16;
const MAX_SHORT_RUNS = 32;
const REST_ROWS = 256;

const encoder = new TextEncoder();

interface RowLayout extends Pick<Layout, "dialect" | "header" | "endsWithDelimiter"> {
  readonly columns: readonly Pick<ColumnLayout, "nullMarkers" | "holdsValues">[];
}

export interface Run {
  /** As `giveRows` takes them. */
  readonly rows: Int32Array;
  readonly sizeBytes: number;
  readonly lines: number;
}

export class RowKernel {
  /** The words of the job, and then its texts. */
  readonly #job: Int32Array;
  readonly #width: number;
  #shortRuns = 0;
  #restingRows = 0;

  /** Whether the kernel reads this dialect. */
  static suits({ dialect }: Pick<Layout, "dialect">): boolean {
    return !dialect.padded && dialect.delimiter.length === 1 && dialect.delimiter < "\x80";
  }

  constructor({ dialect, columns, header, endsWithDelimiter }: RowLayout) {
    const markers = [...new Set(columns.flatMap((column) => column.nullMarkers))];
    const texts = [header?.cells[0], ...Array.from({ length: MAX_MARKERS }, (_, index) => markers[index])]
      .map((text) => text === undefined ? undefined : encoder.encode(text));
    let offset = 4 * (Job.Columns + 2 * columns.length);
    const sizeBytes = texts.reduce((sum, text) => sum + (text?.length ?? 0), offset);
    const job = new Int32Array(Math.ceil(sizeBytes / 4));
    job[Job.Width] = columns.length;
    job[Job.Delimiter] = dialect.delimiter.charCodeAt(0);
    job[Job.Newline] = dialect.newline.charCodeAt(0);
    job[Job.Quote] = dialect.quote?.charCodeAt(0) ?? NONE;
    job[Job.Escape] = dialect.escape?.charCodeAt(0) ?? NONE;
    job[Job.EndsWithDelimiter] = Number(endsWithDelimiter);
    job[Job.SuspectsQuotes] = Number(dialect.strayQuotes !== "trusted" && columns.length > 1);
    for (const [index, text] of texts.entries()) {
      job.set([offset, text?.length ?? NONE], Job.FirstName + 2 * index);
      if (text === undefined) continue;
      new Uint8Array(job.buffer).set(text, offset);
      offset += text.length;
      if (index > 0) job[Job.MarkerLengths] |= 1 << text.length;
    }
    for (const [cell, { nullMarkers, holdsValues }] of columns.entries()) {
      const markerBits = nullMarkers.reduce((bits, marker) => bits | (1 << markers.indexOf(marker)), 0);
      job[Job.Columns + 2 * cell + 1] = markerBits | (holdsValues ? ColumnFlag.HoldsValues : 0);
    }
    this.#job = job;
    this.#width = columns.length;
  }

  /** Counts a row that was read without the kernel, and says whether a run is worth trying after it. */
  passRow(): boolean {
    if (this.#restingRows === 0) return true;
    this.#restingRows--;
    return false;
  }

  /** `head` is the first word of the column's tokens. While it `awaitsNote`, a null marker in it ends a run. */
  setColumn(cell: number, head: number, awaitsNote: boolean): void {
    const at = Job.Columns + 2 * cell;
    this.#job[at] = head;
    this.#job[at + 1] = (this.#job[at + 1] & ~ColumnFlag.AwaitsNote) | (awaitsNote ? ColumnFlag.AwaitsNote : 0);
  }

  /** Writes rows from `start` in the tape's bytes on, as far as they are ordinary and end by `end`. */
  write(tape: Tape, start: number, end: number): Run {
    const { memory } = tape;
    const job = this.#job;
    const rowTokens = this.#width + 1;
    const maxRows = Math.ceil(Math.min((end - start) / this.#width, MAX_RUN_TOKENS / rowTokens));
    const spareBytes = Math.min(end - start, MAX_UNESCAPED_BYTES);
    const spare = tape.reserve(spareBytes);
    tape.reserveTokens(maxRows * rowTokens);
    job[Job.At] = start;
    job[Job.End] = Math.min(end, start + MAX_RECORD_BYTES);
    job[Job.Token] = tape.length;
    job[Job.Spare] = spare;
    job[Job.SpareEnd] = spare + spareBytes;
    job[Job.MaxRows] = maxRows;
    const jobAddress = memory.claimWith(job);
    const rowsAddress = memory.extendScratch(4 * ROW_WORDS * maxRows);
    const count = memory.kernels.writeCsvRows(jobAddress, rowsAddress);
    const done = memory.copyInts(jobAddress, Job.MaxRows);
    const rows = memory.copyInts(rowsAddress, ROW_WORDS * count);
    this.#shortRuns = count < Math.min(SHORT_RUN_ROWS, maxRows) ? this.#shortRuns + 1 : 0;
    if (this.#shortRuns >= MAX_SHORT_RUNS) this.#restingRows = REST_ROWS;
    tape.length = done[Job.Token];
    // Only the part of the spare bytes that was used is kept.
    tape.sizeBytes = spare;
    if (done[Job.Spare] > spare) tape.reserve(done[Job.Spare] - spare);
    return { rows, sizeBytes: done[Job.At] - start, lines: done[Job.Lines] };
  }
}
