/**
 * Reads the rows of a document one after another, so that a stray quote costs only its own line.
 *
 * To a tokenizer, a quote that opens a cell by mistake swallows all lines up to the next quote. It shows in one of
 * these ways: text follows that next quote, there is no next quote, or the swallowed lines look like rows themselves.
 * The row then ends with the line on which the stray is, and reading goes on from the line after it.
 */
import { MAX_COLUMNS } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { MAX_RECORD_BYTES, RECORD_TOO_LARGE } from "../limits.ts";
import { isValue } from "../notation.ts";
import type { Dialect } from "./dialect.ts";
import { findEither, QUOTED, Scan, Tokenizer } from "./tokenizer.ts";

const QUOTE_ADVICE = "if quotes are text, give --quote none, and if a backslash escapes them, --escape '\\'";
export const TOO_MANY_CELLS = `the row has more than the limit of ${MAX_COLUMNS} cells`;
const PROBLEMS = {
  [Scan.TextAfterQuote]: `text follows the closing quote of a cell, or a quote is not closed: ${QUOTE_ADVICE}`,
  [Scan.UnclosedQuote]: `a quote is never closed: ${QUOTE_ADVICE}`,
  [Scan.TooManyCells]: TOO_MANY_CELLS,
};
const SWALLOWS_ROWS = `a quote is not closed on its line, and the lines below are rows of their own: ${QUOTE_ADVICE}`;

export class RowReader {
  /** The cells of the current row, unless it has a `problem`. */
  cells: Tokenizer;
  problem: string | undefined = undefined;
  /** Where the current row lies, with its line break. */
  start = 0;
  end = 0;
  /** The number of the line on which it starts, and of the line after it. */
  line = 0;
  nextLine: number;
  /** How many lines had a stray quote, and how many of those were read with their quotes as text. */
  strays = 0;
  straysAsText = 0;
  /** How many rows were kept whole, though each of their lines looks like a row. */
  doubtfulRows = 0;

  readonly #quoted: Tokenizer;
  /** Reads a line with its quotes as text. */
  readonly #literal: Tokenizer;
  readonly #width: number | undefined;
  readonly #newline: number;

  /** `width` is the number of cells in a sound row, if that is known. */
  constructor(readonly dialect: Dialect, { width, line = 1 }: { width?: number; line?: number } = {}) {
    this.#quoted = new Tokenizer(dialect);
    this.#literal = new Tokenizer({ ...dialect, quote: null, escape: null, escapesUnquoted: false });
    this.#width = width;
    this.#newline = dialect.newline.charCodeAt(0);
    this.cells = this.#quoted;
    this.nextLine = line;
  }

  /** `bytes` start with a row. `isLast` says that they end the document. */
  reset(bytes: Uint8Array, isLast: boolean): this {
    this.#quoted.reset(bytes, isLast);
    this.start = 0;
    this.end = 0;
    return this;
  }

  /** Moves to the next row. False if there is no whole one: the bytes from `end` on are then still to be read. */
  next(): boolean {
    const tokenizer = this.#quoted;
    const start = this.end;
    if (start === tokenizer.bytes.length) return false;
    const scan = tokenizer.scan(start);
    this.start = start;
    this.cells = tokenizer;
    this.problem = undefined;
    if (scan === Scan.Row && tokenizer.innerBreaks === 0 && tokenizer.end - start <= MAX_RECORD_BYTES) {
      return this.#accept(tokenizer.end, 1);
    }
    return this.#readUnusual(scan);
  }

  /** Passes over rows that were read elsewhere. */
  skip(sizeBytes: number, lines: number): void {
    this.end += sizeBytes;
    this.nextLine += lines;
  }

  #accept(end: number, lines: number): true {
    this.end = end;
    this.line = this.nextLine;
    this.nextLine += lines;
    return true;
  }

  #readUnusual(scan: Scan): boolean {
    const tokenizer = this.#quoted;
    const reach = scan === Scan.Unfinished ? tokenizer.bytes.length : tokenizer.end;
    if (reach - this.start > MAX_RECORD_BYTES) {
      const secondLine = this.#endOfLine(this.start);
      if (secondLine > 0 && this.#fitsAlone(secondLine)) return this.#endAtStray(this.start, SWALLOWS_ROWS);
      throw new SiltError("input", `line ${this.nextLine}: ${RECORD_TOO_LARGE}, or a quote is never closed`);
    }
    if (scan === Scan.Unfinished) return false;
    if (scan !== Scan.Row) return this.#endAtStray(tokenizer.end, PROBLEMS[scan]);
    if (this.#swallowsRows()) return this.#endAtStray(this.start, SWALLOWS_ROWS);
    return this.#accept(tokenizer.end, 1 + tokenizer.innerBreaks);
  }

  /** Ends the row with the line that holds `at`. */
  #endAtStray(at: number, problem: string): boolean {
    const end = this.#endOfLine(at);
    const { bytes } = this.#quoted;
    if ((end < 0 ? bytes.length : end) - this.start > MAX_RECORD_BYTES) {
      throw new SiltError("input", `line ${this.nextLine}: ${RECORD_TOO_LARGE}`);
    }
    if (end < 0) return false;
    const lines = 1 + countLines(bytes.subarray(this.start, at), this.dialect);
    this.strays++;
    if (this.dialect.strayQuotes === "text" && lines === 1 && this.#fitsAlone(this.start)) {
      this.cells = this.#literal;
      this.straysAsText++;
    } else this.problem = problem;
    return this.#accept(end, lines);
  }

  /** Where the line after the one that holds `at` starts, or -1 if that is yet to come. */
  #endOfLine(at: number): number {
    const { bytes, view, isLast } = this.#quoted;
    const found = findEither(view, at, bytes.length, this.#newline, this.#newline);
    if (found < bytes.length) return found + 1;
    return isLast ? found : -1;
  }

  /** Scans the line at `start` with its quotes as text, and says whether it then has the cells of a row. */
  #fitsAlone(start: number): boolean {
    this.#literal.reset(this.#quoted.bytes, this.#quoted.isLast);
    return this.#literal.scan(start) === Scan.Row && this.#literal.count === (this.#width ?? this.#literal.count);
  }

  /** Whether a well-formed row of several lines is rather several rows, between two stray quotes. */
  #swallowsRows(): boolean {
    const { count, end, innerBreaks } = this.#quoted;
    if (this.#width === undefined || this.#width < 2 || this.dialect.quote === null) return false;
    if (count === this.#width) return this.dialect.strayQuotes !== "trusted" && this.#isEachLineARow();
    if (this.#quoted.hasSpareCell(this.#width)) return false;
    // The row is unusable as it is. Its last line says nothing, since that ends as a row does in either reading.
    let start = this.start;
    for (let line = 0; line < innerBreaks && start < end; line++, start = this.#endOfLine(start)) {
      if (this.#fitsAlone(start)) return true;
    }
    return false;
  }

  /** The row is sound by RFC 4180, so it takes strong evidence to break it up. */
  #isEachLineARow(): boolean {
    const { bytes, count, end, flags } = this.#quoted;
    if (!this.#fitsAlone(this.start)) return false;
    const quote = this.dialect.quote!.charCodeAt(0);
    if (bytes.subarray(this.start, end).filter((byte) => byte === quote).length !== 2) return false;
    let valueColumns = Array.from({ length: count }, (_, column) => column);
    for (let start = this.start; start < end; start = this.#literal.end) {
      if (!this.#fitsAlone(start)) return false;
      valueColumns = valueColumns.filter((column) => isValue(this.#literal.text(column)));
    }
    // Text seldom holds tabs. With another delimiter, the first line must also go on past the quote as a row does.
    const quotedColumn = flags.findIndex((each) => (each & QUOTED) !== 0);
    const areRows = this.dialect.strayQuotes === "text"
      ? valueColumns.length > 0 || count > 2
      : valueColumns.some((column) => column > quotedColumn);
    if (!areRows && valueColumns.length > 0) this.doubtfulRows++;
    return areRows;
  }
}

/** The line breaks in `bytes`. */
export function countLines(bytes: Uint8Array, { newline }: Pick<Dialect, "newline">): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const byte = newline.charCodeAt(0);
  let lines = 0;
  for (let at = findEither(view, 0, bytes.length, byte, byte); at < bytes.length; lines++) {
    at = findEither(view, at + 1, bytes.length, byte, byte);
  }
  return lines;
}
