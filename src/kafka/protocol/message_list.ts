/**
 * A batch of Kafka messages, as numbers that point into the fetched bytes. An object for each message, with two views
 * for its key and value, would keep the garbage collector busy.
 *
 * A block is the decompressed records of one record batch. Message number `row` lies in `blocks[row]`, and has four
 * numbers in `#ranges`: the start and length of its key in that block, and then those of its value.
 */
import { DictionaryBuilder, ensureCapacity } from "../../columnar/dictionary.ts";
import { type BytesColumn, toValidity } from "../../columnar/column.ts";

export interface Header {
  readonly key: string;
  readonly value: Uint8Array | null;
}

/** One Kafka record. */
export interface Message {
  /** The topic. */
  readonly source: string;
  readonly partition: number;
  readonly offset: number;
  readonly key: Uint8Array | null;
  readonly timestampMs: number | null;
  readonly headers: readonly Header[];
  /** Null is a tombstone. */
  readonly value: Uint8Array | null;
}

/** The decompressed records of one record batch. */
export interface Block {
  readonly source: string;
  readonly partition: number;
  readonly view: DataView;
}

/** Where one message lies in its block. A length of -1 stands for null. */
export interface MessagePlace {
  readonly block: Block;
  readonly offset: number;
  readonly timestampMs: number | null;
  readonly keyAt: number;
  readonly keyLength: number;
  readonly valueAt: number;
  readonly valueLength: number;
  readonly headers: readonly Header[];
}

export const NO_HEADERS: readonly Header[] = Object.freeze([]);
/** Where each field's start lies among a message's four numbers in `#ranges`. Its length follows. */
const FIELD_AT = { key: 0, value: 2 };

export class MessageList implements Iterable<Message> {
  /** The block of each message. Many messages share one. */
  readonly blocks: Block[] = [];
  #ranges = new Int32Array(0);
  #offsets = new Float64Array(0);
  /** NaN stands for null. */
  #timestampsMs = new Float64Array(0);
  readonly #headers = new Map<number, readonly Header[]>();

  get length(): number {
    return this.blocks.length;
  }

  add(place: MessagePlace): void {
    const row = this.blocks.push(place.block) - 1;
    if (row === this.#offsets.length) {
      this.#offsets = ensureCapacity(this.#offsets, row + 64);
      this.#timestampsMs = ensureCapacity(this.#timestampsMs, row + 64);
      this.#ranges = ensureCapacity(this.#ranges, 4 * this.#offsets.length);
    }
    const ranges = this.#ranges;
    ranges[4 * row] = place.keyAt;
    ranges[4 * row + 1] = place.keyLength;
    ranges[4 * row + 2] = place.valueAt;
    ranges[4 * row + 3] = place.valueLength;
    this.#offsets[row] = place.offset;
    this.#timestampsMs[row] = place.timestampMs ?? NaN;
    if (place.headers.length > 0) this.#headers.set(row, place.headers);
  }

  get offsets(): Float64Array {
    return this.#offsets.subarray(0, this.length);
  }

  /** NaN where a message has none. */
  get timestampsMs(): Float64Array {
    return this.#timestampsMs.subarray(0, this.length);
  }

  get hasHeaders(): boolean {
    return this.#headers.size > 0;
  }

  headers(row: number): readonly Header[] {
    return this.#headers.get(row) ?? NO_HEADERS;
  }

  /** The size of the keys or the values of the messages from `start` up to `end`. */
  sizeBytes(field: "key" | "value", start: number, end: number): number {
    const ranges = this.#ranges;
    let bytes = 0;
    for (let at = 4 * start + FIELD_AT[field] + 1; at < 4 * end; at += 4) bytes += Math.max(0, ranges[at]);
    return bytes;
  }

  valueLength(row: number): number {
    return Math.max(0, this.#ranges[4 * row + FIELD_AT.value + 1]);
  }

  /** A copy of those keys or values. */
  column(field: "key" | "value", start: number, end: number): BytesColumn {
    const length = end - start;
    const ranges = this.#ranges;
    const { blocks } = this;
    const dictionary = new DictionaryBuilder(this.sizeBytes(field, start, end) + 4 * length, length);
    const indices = new Int32Array(length);
    const valid = new Uint8Array(length);
    for (let row = 0, at = 4 * start + FIELD_AT[field]; row < length; row++, at += 4) {
      if (ranges[at + 1] < 0) continue;
      indices[row] = dictionary.addRange(blocks[start + row].view, ranges[at], ranges[at] + ranges[at + 1]);
      valid[row] = 1;
    }
    return { shape: "bytes", length, valid: toValidity(valid), indices, dictionary: dictionary.finish() };
  }

  /** As an object, for the rare work that looks at messages one by one. */
  get(row: number): Message {
    const { source, partition, view } = this.blocks[row];
    const bytes = (field: "key" | "value") => {
      const at = 4 * row + FIELD_AT[field];
      const length = this.#ranges[at + 1];
      return length < 0 ? null : new Uint8Array(view.buffer, view.byteOffset + this.#ranges[at], length);
    };
    const time = this.#timestampsMs[row];
    const timestampMs = Number.isNaN(time) ? null : time;
    const offset = this.#offsets[row];
    const headers = this.headers(row);
    return { source, partition, offset, key: bytes("key"), timestampMs, headers, value: bytes("value") };
  }

  *[Symbol.iterator](): Iterator<Message> {
    for (let row = 0; row < this.length; row++) yield this.get(row);
  }
}
