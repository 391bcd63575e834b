/** Zeros after the content. They stop every scan, also one that reads a word at a time. */
const PADDING_BYTES = 8;
const FIRST_BYTES = 1 << 16;
const MAX_SPARE_BYTES = 1 << 22;

/** The buffer of the last document that ended. A stream of small messages would otherwise allocate one for each. */
let spare: DataView<ArrayBuffer> | null = null;

/** The part of a document that is still needed, and the line and column at which it lies. */
export class Window {
  words: DataView<ArrayBuffer>;
  bytes: Uint8Array;
  /** Where the content ends and the zeros start. */
  end = 0;
  /** `#line` and `#column` are those of this place. Lines are counted late, to keep that out of the hot loops. */
  #counted = 0;
  #line = 1;
  #column = 1;

  constructor() {
    this.words = spare ?? new DataView(new ArrayBuffer(FIRST_BYTES));
    this.bytes = new Uint8Array(this.words.buffer);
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
    }
    this.bytes.set(chunk, this.end);
    this.end += chunk.length;
    this.words.setFloat64(this.end, 0);
  }

  /** Moves the content that starts at `from` down to `to`. The caller has counted lines up to `from`. */
  slide(from: number, to: number): void {
    this.bytes.copyWithin(to, from, this.end + PADDING_BYTES);
    this.end -= from - to;
    this.#counted -= from - to;
  }

  /** Gives the buffer to the next document. */
  release(): void {
    if (this.bytes.length <= MAX_SPARE_BYTES) spare = this.words;
  }

  /** The line and column of `at`, which is not before any place that was counted earlier. */
  placeOf(at: number): string {
    this.countTo(at);
    return `line ${this.#line}, column ${this.#column}`;
  }

  countTo(at: number): void {
    if (at <= this.#counted) return;
    const lineFeeds = this.#count(at, 0xff, 0x0a);
    if (lineFeeds > 0) {
      this.#line += lineFeeds;
      this.#column = 1;
      this.#counted = this.bytes.lastIndexOf(0x0a, at - 1) + 1;
    }
    const continuationBytes = this.#count(at, 0xc0, 0x80);
    this.#column += at - this.#counted - continuationBytes;
    this.#counted = at;
  }

  /** Hot: every byte of a large document passes here, so it counts those with `byte & mask === value` four at a time. */
  #count(end: number, mask: number, value: number): number {
    const { bytes, words } = this;
    const masks = Math.imul(mask, 0x01010101);
    const values = Math.imul(value, 0x01010101);
    let count = 0;
    let at = this.#counted;
    for (; at + 4 <= end; at += 4) {
      const differs = (words.getInt32(at, true) & masks) ^ values;
      // The top bit of each byte that is zero, and then the sum of those bits.
      const matches = ~(((differs & 0x7f7f7f7f) + 0x7f7f7f7f) | differs | 0x7f7f7f7f);
      count += Math.imul(matches >>> 7, 0x01010101) >>> 24;
    }
    for (; at < end; at++) if ((bytes[at] & mask) === value) count++;
    return count;
  }
}
