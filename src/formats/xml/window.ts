import { Buffer } from "node:buffer";

/** Zeros after the content. They stop every scan, also one that reads a word at a time. */
const PADDING_BYTES = 8;
const FIRST_BYTES = 1 << 16;
const MAX_SPARE_BYTES = 1 << 22;

/** The buffer of the last document that ended. A stream of small messages would otherwise allocate one for each. */
let spare: Buffer | null = null;

/** The part of a document that is still needed, and the line and column that reading has reached. */
export class Window {
  /** Three views of the same memory. A Buffer makes a string twice as fast as a TextDecoder does. */
  #buffer: Buffer = spare ?? Buffer.alloc(FIRST_BYTES);
  words: DataView = new DataView(this.#buffer.buffer);
  bytes: Uint8Array = new Uint8Array(this.#buffer.buffer);
  /** Where the content ends and the zeros start. */
  end = 0;
  /** The line that is being read. */
  line = 1;
  /** Where that line would start if each of its characters so far were one byte. It may lie before the window. */
  #lineStart = 0;

  constructor() {
    spare = null;
  }

  hasRoomFor(lengthBytes: number): boolean {
    return this.end + lengthBytes + PADDING_BYTES <= this.bytes.length;
  }

  append(chunk: Uint8Array): void {
    if (!this.hasRoomFor(chunk.length)) {
      const grown = new Uint8Array(2 * (this.end + chunk.length + PADDING_BYTES));
      grown.set(this.bytes.subarray(0, this.end));
      this.bytes = grown;
      this.words = new DataView(grown.buffer);
      this.#buffer = Buffer.from(grown.buffer);
    }
    this.bytes.set(chunk, this.end);
    this.end += chunk.length;
    // Writes the eight zeros of the padding.
    this.words.setFloat64(this.end, 0);
  }

  text(start: number, end: number): string {
    return this.#buffer.toString("utf8", start, end);
  }

  /** Moves the content that starts at `from` down to `to`. */
  slide(from: number, to: number): void {
    this.bytes.copyWithin(to, from, this.end + PADDING_BYTES);
    this.end -= from - to;
    this.#lineStart -= from - to;
  }

  /** Gives the buffer to the next document. */
  release(): void {
    if (this.bytes.length <= MAX_SPARE_BYTES) spare = this.#buffer;
  }

  startLine(at: number): void {
    this.line++;
    this.#lineStart = at;
  }

  /** Counts the lines and characters of bytes that have just been read. UTF-8's continuation bytes take no column. */
  count(start: number, end: number): void {
    for (let at = start; at < end; at++) {
      if (this.bytes[at] === 0x0a) this.startLine(at + 1);
      else if ((this.bytes[at] & 0xc0) === 0x80) this.#lineStart++;
    }
  }

  /** In characters, from 1. All before `at` has been counted, and nothing after it. */
  columnOf(at: number): number {
    return at - this.#lineStart + 1;
  }
}

export function placeOf(line: number, column: number): string {
  return `line ${line}, column ${column}`;
}
