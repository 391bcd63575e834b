/**
 * Finds the cells of one row in UTF-8 bytes, as ranges, and makes no string or object for them. It follows
 * https://www.rfc-editor.org/rfc/rfc4180#section-2 and, as most readers do, takes a quote inside an unquoted cell as
 * text and allows spaces after a closing quote. What to do about a malformed row is left to `RowReader`.
 */
import { Buffer } from "node:buffer";
import { ensureCapacity, viewOf } from "../../columnar/dictionary.ts";
import { MAX_COLUMNS } from "../../columnar/schema.ts";
import type { Dialect } from "./dialect.ts";

export const enum Scan {
  Row,
  /** The bytes end within the row, and more are to come. */
  Unfinished,
  TextAfterQuote,
  UnclosedQuote,
  TooManyCells,
}

/** Flags of a cell. The range of an `ESCAPED` one is not yet its content: see `unescape`. */
export const QUOTED = 1;
export const ESCAPED = 2;

const TAB = 0x09;
const CR = 0x0d;
const SPACE = 0x20;
/** Stands for a character that the dialect does not have. No byte equals it. */
const NO_BYTE = -1;
const EACH_BYTE = 0x01010101;
const HIGH_BITS = 0x80808080 | 0;
/** What follows the escape in the text files of PostgreSQL and MySQL: `\t`, `\n` and `\r`. */
const CONTROL_ESCAPES = new Map([[0x74, TAB], [0x6e, 0x0a], [0x72, CR]]);

const encoder = new TextEncoder();
/** What `Buffer`'s `toString` calls. It takes a third of the time that a `TextDecoder` does, and needs no view. */
const { utf8Slice } = Buffer.prototype as unknown as { utf8Slice(start: number, end: number): string };
const NO_BYTES = new Uint8Array(0);
const NO_VIEW = viewOf(NO_BYTES);

export class Tokenizer {
  bytes: Uint8Array = NO_BYTES;
  view: DataView = NO_VIEW;
  /** Whether the document ends where `bytes` do. */
  isLast = true;

  /** The cells of the row that was last scanned, without their quotes. */
  count = 0;
  starts = new Int32Array(16);
  ends = new Int32Array(16);
  flags = new Uint8Array(16);
  /** Where the next row starts. After a fault, where the faulty cell starts. */
  end = 0;
  /** The line breaks within the row's cells. */
  innerBreaks = 0;

  readonly #delimiterBytes: Uint8Array;
  readonly #delimiter: number;
  readonly #newline: number;
  readonly #quote: number;
  readonly #escape: number;
  /** Whether an unquoted cell simply runs to the next delimiter byte or line break. */
  readonly #isSimple: boolean;

  constructor(readonly dialect: Dialect) {
    this.#delimiterBytes = encoder.encode(dialect.delimiter);
    this.#delimiter = this.#delimiterBytes[0];
    this.#newline = dialect.newline.charCodeAt(0);
    this.#quote = dialect.quote?.charCodeAt(0) ?? NO_BYTE;
    this.#escape = dialect.escape?.charCodeAt(0) ?? NO_BYTE;
    this.#isSimple = this.#delimiterBytes.length === 1 && !dialect.escapesUnquoted;
  }

  reset(bytes: Uint8Array, isLast: boolean): void {
    if (bytes !== this.bytes) this.view = viewOf(bytes);
    this.bytes = bytes;
    this.isLast = isLast;
  }

  /** Scans the row that starts at `at`. */
  scan(at: number): Scan {
    const { bytes, view } = this;
    const length = bytes.length;
    const { padded } = this.dialect;
    const delimiterLength = this.#delimiterBytes.length;
    this.innerBreaks = 0;
    for (let cell = 0;; cell++) {
      if (cell === this.starts.length && !this.#grow()) return this.#fault(Scan.TooManyCells, at);
      if (padded) at = this.#skipSpaces(at);
      const start = at;
      if (at < length && bytes[at] === this.#quote) {
        at = this.#scanQuoted(cell, at + 1);
        if (at === length) return this.isLast ? this.#fault(Scan.UnclosedQuote, start) : Scan.Unfinished;
        at = this.#skipSpaces(at + 1);
        if (at + delimiterLength > length && !this.isLast && bytes[at] !== this.#newline) return Scan.Unfinished;
        const endsCell = at === length || bytes[at] === this.#newline || this.#isDelimiterAt(at);
        if (!endsCell) return this.#fault(Scan.TextAfterQuote, start);
      } else {
        this.flags[cell] = 0;
        at = this.#isSimple
          ? findEither(view, at, length, this.#delimiter, this.#newline)
          : this.#scanUnquoted(cell, at);
        this.starts[cell] = start;
        this.ends[cell] = padded ? this.#trimEnd(start, at) : at;
      }
      if (at === length || bytes[at] === this.#newline) return this.#finishRow(cell, at);
      at += delimiterLength;
    }
  }

  /** Writes the content of an `ESCAPED` cell, which is no longer than its range, at `to`. Returns where it ends. */
  unescape(cell: number, target: Uint8Array, to: number): number {
    const { bytes } = this;
    const end = this.ends[cell];
    const quote = this.flags[cell] & QUOTED ? this.#quote : NO_BYTE;
    for (let at = this.starts[cell]; at < end; at++) {
      let byte = bytes[at];
      if (byte === quote) at++;
      else if (byte === this.#escape && at + 1 < end) {
        const meant = this.#escapedBy(bytes[at + 1]);
        if (meant !== NO_BYTE) {
          byte = meant;
          at++;
        }
      }
      target[to++] = byte;
    }
    return to;
  }

  text(cell: number): string {
    if (!(this.flags[cell] & ESCAPED)) return this.source(cell);
    const content = new Uint8Array(this.ends[cell] - this.starts[cell]);
    return utf8Slice.call(content, 0, this.unescape(cell, content, 0));
  }

  /** A cell as it was written, without its quotes. */
  source(cell: number): string {
    return utf8Slice.call(this.bytes, this.starts[cell], this.ends[cell]);
  }

  texts(): string[] {
    const texts: string[] = [];
    for (let cell = 0; cell < this.count; cell++) texts.push(this.text(cell));
    return texts;
  }

  /** Whether the row has `width` cells and then a delimiter. */
  hasSpareCell(width: number): boolean {
    return this.count === width + 1 && this.starts[width] === this.ends[width];
  }

  /** Whether every cell of the row is empty or white space. */
  isBlank(): boolean {
    for (let cell = 0; cell < this.count; cell++) {
      if (this.starts[cell] === this.ends[cell]) continue;
      const first = this.bytes[this.starts[cell]];
      if ((first > SPACE && first < 0x80) || this.text(cell).trim() !== "") return false;
    }
    return true;
  }

  #finishRow(cell: number, at: number): Scan {
    if (at === this.bytes.length && !this.isLast) return Scan.Unfinished;
    const end = this.ends[cell];
    if (end === at && end > this.starts[cell] && this.bytes[end - 1] === CR) this.ends[cell]--;
    this.count = cell + 1;
    this.end = Math.min(at + 1, this.bytes.length);
    return Scan.Row;
  }

  #fault(fault: Scan, at: number): Scan {
    this.end = at;
    return fault;
  }

  /** Makes room for more cells, up to the limit and one empty cell after it. */
  #grow(): boolean {
    if (this.starts.length > MAX_COLUMNS) return false;
    const cells = Math.min(2 * this.starts.length, MAX_COLUMNS + 1);
    this.starts = ensureCapacity(this.starts, cells).subarray(0, cells);
    this.ends = ensureCapacity(this.ends, cells);
    this.flags = ensureCapacity(this.flags, cells);
    return true;
  }

  /** Returns the place of the closing quote, or the end of the bytes. */
  #scanQuoted(cell: number, start: number): number {
    const { bytes, view } = this;
    const length = bytes.length;
    let flags = QUOTED;
    let at = start;
    while (at < length) {
      if (this.#escape === NO_BYTE) at = findEither(view, at, length, this.#quote, this.#newline);
      if (at === length) break;
      const byte = bytes[at];
      const isDoubled = byte === this.#quote && at + 1 < length && bytes[at + 1] === byte;
      if (byte === this.#quote && !isDoubled) break;
      if (isDoubled || byte === this.#escape) {
        flags |= ESCAPED;
        at++;
      }
      if (at < length && bytes[at] === this.#newline) this.innerBreaks++;
      at++;
    }
    this.starts[cell] = start;
    this.ends[cell] = at;
    this.flags[cell] = flags;
    return Math.min(at, length);
  }

  /** Finds the end of an unquoted cell where the delimiter has several bytes or may be escaped. */
  #scanUnquoted(cell: number, at: number): number {
    const { bytes } = this;
    const escape = this.dialect.escapesUnquoted ? this.#escape : NO_BYTE;
    for (; at < bytes.length && bytes[at] !== this.#newline && !this.#isDelimiterAt(at); at++) {
      if (bytes[at] !== escape || at + 1 === bytes.length) continue;
      at++;
      if (bytes[at] === this.#newline) this.innerBreaks++;
      // Writers that quote, such as Spark, leave the backslashes of an unquoted \\server\share as they are.
      const isMarkup = bytes[at] === this.#delimiter || bytes[at] === this.#newline || bytes[at] === this.#quote;
      if (isMarkup || this.#quote === NO_BYTE) this.flags[cell] = ESCAPED;
    }
    return at;
  }

  /** The byte that the escape and `byte` stand for, or `NO_BYTE` if they stand for themselves. */
  #escapedBy(byte: number): number {
    if (byte === this.#quote || byte === this.#escape) return byte;
    if (!this.dialect.escapesUnquoted) return NO_BYTE;
    if (byte === this.#delimiter || byte === this.#newline) return byte;
    return this.#quote === NO_BYTE ? CONTROL_ESCAPES.get(byte) ?? NO_BYTE : NO_BYTE;
  }

  #isDelimiterAt(at: number): boolean {
    const delimiter = this.#delimiterBytes;
    for (let i = 0; i < delimiter.length; i++) {
      if (this.bytes[at + i] !== delimiter[i]) return false;
    }
    return true;
  }

  #isSpace(byte: number): boolean {
    return (byte === SPACE || byte === TAB || byte === CR) && byte !== this.#delimiter && byte !== this.#newline;
  }

  #skipSpaces(at: number): number {
    while (at < this.bytes.length && this.#isSpace(this.bytes[at])) at++;
    return at;
  }

  #trimEnd(start: number, end: number): number {
    while (end > start && this.#isSpace(this.bytes[end - 1])) end--;
    return end;
  }
}

/**
 * The place of the first of two bytes from `at` on, or `end`. It tests four bytes at a time: after the XOR a match is
 * a zero byte, and the lowest zero byte of a word is the lowest whose high bit is set by subtracting one from each.
 */
export function findEither(view: DataView, at: number, end: number, first: number, second: number): number {
  const firsts = Math.imul(first, EACH_BYTE);
  const seconds = Math.imul(second, EACH_BYTE);
  for (; at + 4 <= end; at += 4) {
    const word = view.getInt32(at, true);
    const a = word ^ firsts;
    const b = word ^ seconds;
    const matches = (((a - EACH_BYTE) & ~a) | ((b - EACH_BYTE) & ~b)) & HIGH_BITS;
    if (matches !== 0) return at + ((31 - Math.clz32(matches & -matches)) >> 3);
  }
  while (at < end && view.getUint8(at) !== first && view.getUint8(at) !== second) at++;
  return at;
}
