/**
 * The dictionary behind a string or binary column. As in Arrow's dictionary layout, the column holds an index for each
 * row and the bytes are kept apart, so that filtering and sorting move only indices. An entry is one byte string.
 */
import { addInto } from "./kernels.ts";

/**
 * The distinct or repeated byte strings that a string or binary column points into. Entry `i` is four bytes of length
 * at `offsets[i]`, then its bytes up to `offsets[i + 1]`. That is Parquet's PLAIN encoding, so a page becomes a
 * dictionary, and a dictionary a page, with no work for each value.
 */
export interface Dictionary {
  readonly data: Uint8Array;
  readonly offsets: Int32Array;
  /** `distinct`: no entry repeats. `plain`: a writer found a dictionary not worth having. */
  readonly form: "distinct" | "plain" | "unknown";
}

/** The length prefix of an entry. */
export const LENGTH_BYTES = 4;

/** Up to this size, a loop is quicker than making the views that `set` needs. */
const MAX_LOOP_COPY_BYTES = 200;
/** Up to this length, a loop over ASCII text is quicker than a call into the encoder. */
const MAX_LOOP_TEXT_LENGTH = 48;

const encoder = new TextEncoder();
// Without ignoreBOM a value that starts with U+FEFF would lose it.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function dictionarySize(dictionary: Dictionary): number {
  return dictionary.offsets.length - 1;
}

export function entryBytes({ data, offsets }: Dictionary, code: number): Uint8Array {
  return data.subarray(offsets[code] + LENGTH_BYTES, offsets[code + 1]);
}

export function entryText(dictionary: Dictionary, code: number): string {
  return decoder.decode(entryBytes(dictionary, code));
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Unsigned byte order, which for UTF-8 is code point order. JavaScript's `<` differs from it above U+FFFF. */
export function compareEntries(a: Dictionary, codeA: number, b: Dictionary, codeB: number): number {
  const dataA = a.data;
  const dataB = b.data;
  const endA = a.offsets[codeA + 1];
  const endB = b.offsets[codeB + 1];
  let i = a.offsets[codeA] + LENGTH_BYTES;
  let j = b.offsets[codeB] + LENGTH_BYTES;
  for (; i < endA && j < endB; i++, j++) {
    if (dataA[i] !== dataB[j]) return dataA[i] - dataB[j];
  }
  return (endA - i) - (endB - j);
}

/**
 * A dictionary of the given entries, in that order. Neighbours are copied together: a rewrite keeps long runs of them.
 */
export function gatherEntries(
  { data, offsets }: Dictionary,
  indices: Int32Array,
  form: Dictionary["form"],
): Dictionary {
  const starts = gatherOffsets(offsets, indices);
  const copy = new Uint8Array(starts[indices.length]);
  copyEntries(viewOf(data), offsets, indices, viewOf(copy));
  return { data: copy, offsets: starts, form };
}

/** The offsets that the ranges at `indices` have once they lie end to end. */
export function gatherOffsets(offsets: Int32Array, indices: Int32Array): Int32Array {
  const starts = new Int32Array(indices.length + 1);
  for (let i = 0, size = 0; i < indices.length; i++) {
    size += offsets[indices[i] + 1] - offsets[indices[i]];
    starts[i + 1] = size;
  }
  return starts;
}

function copyEntries(from: DataView, offsets: Int32Array, indices: Int32Array, to: DataView): void {
  for (let i = 0, at = 0; i < indices.length;) {
    const start = offsets[indices[i]];
    let next = indices[i++] + 1;
    for (; i < indices.length && indices[i] === next; i++) next++;
    copyBytes(from, start, offsets[next] - start, to, at);
    at += offsets[next] - start;
  }
}

/** Copies a word at a time. The last word overlaps the one before, so no bytes are left over. */
function copyBytes(from: DataView, start: number, length: number, to: DataView, at: number): void {
  if (length > MAX_LOOP_COPY_BYTES) {
    new Uint8Array(to.buffer, to.byteOffset + at).set(new Uint8Array(from.buffer, from.byteOffset + start, length));
  } else if (length < 4) {
    for (let i = 0; i < length; i++) to.setUint8(at + i, from.getUint8(start + i));
  } else {
    const last = length - 4;
    for (let i = 0; i < last; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
    to.setInt32(at + last, from.getInt32(start + last, true), true);
  }
}

export function concatDictionaries(dictionaries: readonly Dictionary[]): Dictionary {
  if (dictionaries.length === 1) return dictionaries[0];
  const data = new Uint8Array(
    dictionaries.reduce((sum, dictionary) => sum + dictionary.offsets[dictionarySize(dictionary)], 0),
  );
  const offsets = new Int32Array(dictionaries.reduce((sum, dictionary) => sum + dictionarySize(dictionary), 1));
  let entry = 0;
  for (const dictionary of dictionaries) {
    const base = offsets[entry];
    const size = dictionarySize(dictionary);
    data.set(dictionary.data.subarray(0, dictionary.offsets[size]), base);
    addInto(dictionary.offsets, base, offsets.subarray(entry));
    entry += size;
  }
  return { data, offsets, form: "unknown" };
}

/** The index at which each dictionary's entries start once `concatDictionaries` has joined them. */
export function findFirstIndices(dictionaries: Iterable<Dictionary>): Map<Dictionary, number> {
  const firstIndices = new Map<Dictionary, number>();
  let entries = 0;
  for (const dictionary of dictionaries) {
    firstIndices.set(dictionary, entries);
    entries += dictionarySize(dictionary);
  }
  return firstIndices;
}

/** The array itself if it has `needed` elements, or else a copy that is at least twice as long. */
export function ensureCapacity<T extends Uint8Array | Int32Array | Float64Array>(array: T, needed: number): T {
  if (needed <= array.length) return array;
  const larger = new (array.constructor as new (length: number) => T)(Math.max(needed, array.length * 2));
  larger.set(array);
  return larger;
}

export class DictionaryBuilder {
  #data: Uint8Array;
  #view: DataView;
  #offsets: Int32Array;
  #size = 0;

  /** `room` is the expected number of bytes, or memory to write them into. */
  constructor(room: number | Uint8Array = 64, expectedEntries = 15) {
    this.#offsets = new Int32Array(expectedEntries + 1);
    this.#data = typeof room === "number" ? new Uint8Array(room) : room;
    this.#view = viewOf(this.#data);
  }

  get sizeBytes(): number {
    return this.#offsets[this.#size];
  }

  /** Returns the new entry's index, or -1 if `text` has half a surrogate pair, which UTF-8 cannot hold. */
  addText(text: string): number {
    const start = this.#reserve(text.length);
    if (text.length <= MAX_LOOP_TEXT_LENGTH) {
      // Most text is short and ASCII. Any other is written again below.
      const data = this.#data;
      let bits = 0;
      for (let i = 0; i < text.length; i++) {
        const unit = text.charCodeAt(i);
        data[start + i] = unit;
        bits |= unit;
      }
      if (bits < 0x80) return this.#finishEntry(start, text.length);
    }
    if (!text.isWellFormed()) return -1;
    // A UTF-16 unit takes at most three bytes.
    this.#reserve(text.length * 3);
    return this.#finishEntry(start, encoder.encodeInto(text, this.#data.subarray(start)).written);
  }

  addBytes(bytes: Uint8Array): number {
    const start = this.#reserve(bytes.length);
    this.#data.set(bytes, start);
    return this.#finishEntry(start, bytes.length);
  }

  addRange(from: DataView, start: number, end: number): number {
    const at = this.#reserve(end - start);
    copyBytes(from, start, end - start, this.#view, at);
    return this.#finishEntry(at, end - start);
  }

  finish(): Dictionary {
    const offsets = this.#offsets.subarray(0, this.#size + 1);
    return { data: this.#data.subarray(0, this.sizeBytes), offsets, form: "unknown" };
  }

  /** Makes room for the next entry, and returns where its bytes go. */
  #reserve(bytes: number): number {
    const start = this.#offsets[this.#size] + LENGTH_BYTES;
    if (start + bytes > this.#data.length) {
      this.#data = ensureCapacity(this.#data, start + bytes);
      this.#view = viewOf(this.#data);
    }
    return start;
  }

  /** Writes the length before the bytes at `start`, and returns the index of the entry. */
  #finishEntry(start: number, length: number): number {
    this.#view.setInt32(start - LENGTH_BYTES, length, true);
    if (this.#size + 2 > this.#offsets.length) this.#offsets = ensureCapacity(this.#offsets, this.#size + 2);
    this.#offsets[++this.#size] = start + length;
    return this.#size - 1;
  }
}
