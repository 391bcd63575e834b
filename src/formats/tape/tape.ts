/**
 * The tape: what every format makes of its input, and what columns are built from. No object or string is made for a
 * value on the way. The idea is simdjson's: https://simdjson.org/api/0.4.0/md_doc_tape.html
 *
 * - A token is one value, as three words: its kind and key, `start` and `end`. It is known by the index of the first.
 * - A scalar's `start` and `end` are offsets into `bytes`, a copy of the input. So its text is kept as it was written
 *   until the type of its column is known.
 * - The parts of an object or array follow it, in order, and its `end` is the token after the last of them.
 * - A key is what a member of an object is called, with whatever else the input says of it.
 *
 * Bytes and words lie in the memory of a WebAssembly instance, whose kernels do the work that every value needs.
 */
import { Buffer } from "node:buffer";
import { viewOf } from "../../columnar/dictionary.ts";
import { type Key, Keys } from "./keys.ts";
import { KernelMemory } from "./memory.ts";
import { ABSENT, Kind, KIND_BITS, KIND_MASK, NO_KEY, TOKEN_WORDS, ValueClass } from "./token.ts";

export { ABSENT, Kind, KIND_BITS, KIND_MASK, NO_KEY, TOKEN_WORDS };

/** Zeros after each load. They stop a scanner, which may also read a word at a time, with no check of bounds. */
const PADDING_BYTES = 8;
/** Input whose names are data would otherwise fill the table of keys for ever. */
const MAX_KEPT_KEYS = 50_000;

/** What `Buffer`'s `toString` calls. It takes a third of the time that a `TextDecoder` does, and needs no view. */
const { utf8Slice } = Buffer.prototype as unknown as { utf8Slice(start: number, end: number): string };

export class Tape {
  readonly memory: KernelMemory = new KernelMemory(() => this.#renewViews());
  readonly #bytesRegion = this.memory.addRegion();
  readonly #wordsRegion = this.memory.addRegion();
  /** All three are replaced when the memory grows, so a caller reads them again after adding anything to the tape. */
  bytes!: Uint8Array;
  view!: DataView;
  words!: Int32Array;
  /** How much of `bytes` is in use. */
  sizeBytes = 0;
  /** The next token. Setting it back forgets the tokens from there on. */
  length: number = TOKEN_WORDS;
  values: unknown[] = [];
  keys: Keys = new Keys();

  constructor() {
    this.memory.growRegion(this.#bytesRegion, 1 << 12);
    this.reserveTokens(1 << 8).fill(0);
  }

  #renewViews(): void {
    const { bytes: { buffer }, kernels } = this.memory;
    this.bytes = new Uint8Array(buffer, this.#bytesRegion.address, this.#bytesRegion.sizeBytes);
    this.view = viewOf(this.bytes);
    this.words = new Int32Array(buffer, this.#wordsRegion.address, this.#wordsRegion.sizeBytes / 4);
    kernels.placeTape(this.#bytesRegion.address, this.#wordsRegion.address);
  }

  /** Copies input from elsewhere to the end of `bytes`, and returns where it starts. Zeros follow it. */
  load(input: Uint8Array): number {
    const start = this.reserve(input.length);
    this.bytes.set(input, start);
    return start;
  }

  /** Sets aside part of `bytes` for the caller to fill, and returns where it starts. */
  reserve(sizeBytes: number): number {
    const start = this.sizeBytes;
    const end = start + sizeBytes;
    this.sizeBytes = end + PADDING_BYTES;
    this.memory.growRegion(this.#bytesRegion, this.sizeBytes);
    this.view.setFloat64(end, 0);
    return start;
  }

  /** Makes room for this many more tokens, for a caller that writes `words` and `length` itself. */
  reserveTokens(count: number): Int32Array {
    this.memory.growRegion(this.#wordsRegion, 4 * (this.length + count * TOKEN_WORDS));
    return this.words;
  }

  add(kind: Kind, key: number, start: number, end: number): number {
    const token = this.length;
    const words = token + TOKEN_WORDS > this.words.length ? this.reserveTokens(1) : this.words;
    words[token] = kind | (key << KIND_BITS);
    words[token + 1] = start;
    words[token + 2] = end;
    this.length = token + TOKEN_WORDS;
    return token;
  }

  /** Starts an object, array or map. The tokens that are added until `close` are its parts. */
  open(kind: Kind, key: number = NO_KEY): number {
    return this.add(kind, key, 0, 0);
  }

  close(token: number): void {
    this.words[token + 2] = this.length;
  }

  /** Adds a value that is on the tape already, with its parts, under another key. */
  copy(token: number, key: number): number {
    const copy = this.length;
    const size = this.next(token) - token;
    const words = this.reserveTokens(size / TOKEN_WORDS);
    for (let at = 0; at < size; at += TOKEN_WORDS) {
      const isContainer = (words[token + at] & KIND_MASK) >= Kind.Object;
      words[copy + at] = words[token + at];
      words[copy + at + 1] = words[token + at + 1];
      words[copy + at + 2] = words[token + at + 2] + (isContainer ? copy - token : 0);
    }
    this.length += size;
    this.setKey(copy, key);
    return copy;
  }

  kindOf(token: number): Kind {
    return this.words[token] & KIND_MASK;
  }

  keyIdOf(token: number): number {
    return this.words[token] >> KIND_BITS;
  }

  keyOf(token: number): Key {
    return this.keys.all[this.words[token] >> KIND_BITS];
  }

  setKey(token: number, key: number): void {
    this.words[token] = this.kindOf(token) | (key << KIND_BITS);
  }

  /** The token after this one and all its parts. */
  next(token: number): number {
    return (this.words[token] & KIND_MASK) >= Kind.Object ? this.words[token + 2] : token + TOKEN_WORDS;
  }

  /** The members of an object, the elements of an array, or the keys and values of a map. */
  partsOf(token: number): number[] {
    const parts: number[] = [];
    for (let part = token + TOKEN_WORDS, end = this.next(token); part < end; part = this.next(part)) parts.push(part);
    return parts;
  }

  /** The last member with this name, or `ABSENT`, as also for a value that is not an object. */
  memberOf(token: number, name: string): number {
    if (this.kindOf(token) !== Kind.Object) return ABSENT;
    let found = ABSENT;
    for (let member = token + TOKEN_WORDS, end = this.next(token); member < end; member = this.next(member)) {
      if (this.keyOf(member).name === name) found = member;
    }
    return found;
  }

  addValue(value: unknown, key: number): number {
    return this.add(Kind.Value, key, this.values.push(value) - 1, classOf(value));
  }

  /** A scalar's bytes as they were written. */
  sourceOf(token: number): string {
    return this.textAt(this.words[token + 1], this.words[token + 2]);
  }

  textAt(start: number, end: number): string {
    return utf8Slice.call(this.bytes, start, end);
  }

  /** For a short run of bytes, this is much quicker than a check for UTF-8 outside the kernels. */
  isAscii(start: number, end: number): boolean {
    return this.memory.kernels.isAscii(start, end) !== 0;
  }

  /** Whether these bytes, from elsewhere, are also at `start`. */
  hasBytesAt(start: number, expected: Uint8Array): boolean {
    if (start + expected.length > this.sizeBytes) return false;
    const { memory } = this;
    const copy = memory.claimScratch(expected.length);
    memory.bytes.set(expected, copy);
    return memory.kernels.hasBytesAt(start, copy, expected.length) !== 0;
  }

  /** Forgets all tokens and bytes, and perhaps the keys, but keeps the memory. */
  clear(): void {
    this.sizeBytes = 0;
    this.length = TOKEN_WORDS;
    this.values = [];
    if (this.keys.all.length > MAX_KEPT_KEYS) this.keys = new Keys();
  }
}

function classOf(value: unknown): ValueClass {
  if (typeof value === "string") return ValueClass.String;
  return Number.isSafeInteger(value) ? ValueClass.SafeInteger : ValueClass.Other;
}
