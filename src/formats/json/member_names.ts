/**
 * Finds the key of a JSON member from the bytes of its name, with no string made.
 *
 * An entry stands for one spelling of a name under one parent entry. Records mostly have their members in the order of
 * the one before, so each entry remembers which came after it and which came first within it. The tokenizer tries that
 * one with `matches`, and only otherwise asks `find`.
 */
import { ensureCapacity } from "../../columnar/dictionary.ts";
import type { Tape } from "../tape/tape.ts";

/** The parent of the outermost names. As a prediction it matches nothing. */
export const ROOT = 0;

/** The words of an entry. */
export const enum Entry {
  Key,
  /** The predictions. */
  Next,
  First,
  Parent,
  /** Of the name with its closing quote. */
  SizeBytes,
  /** The name follows, four bytes to a word, padded with zeros. */
  Name,
}

const FNV_PRIME = 0x01000193;
/** A hash within this stays a small integer to V8. */
const HASH_MASK = 0x3fffffff;

export class MemberNames {
  /** Entries, end to end. An entry is known by the index of its first word. */
  entries: Int32Array = new Int32Array(256);
  #length: number = Entry.Name + 1;
  readonly #byHash = new Map<number, number>();

  constructor(private readonly tape: Tape) {
    // No byte of UTF-8 is 0xff.
    this.entries[ROOT + Entry.SizeBytes] = 1;
    this.entries[ROOT + Entry.Name] = 0xff;
  }

  /** The entry for the name from `start` up to its closing quote at `end`, which must be a valid JSON string. */
  find(parent: number, start: number, end: number): number {
    const { bytes, view } = this.tape;
    let hash = parent;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], FNV_PRIME);
    for (hash &= HASH_MASK;; hash++) {
      const entry = this.#byHash.get(hash);
      if (entry === undefined) break;
      if (this.entries[entry + Entry.Parent] === parent && matches(this.entries, entry, view, start)) return entry;
    }
    const entry = this.#add(parent, start, end);
    this.#byHash.set(hash, entry);
    return entry;
  }

  #add(parent: number, start: number, end: number): number {
    const { tape } = this;
    const sizeBytes = end + 1 - start;
    const entry = this.#length;
    this.#length += Entry.Name + Math.ceil(sizeBytes / 4);
    this.entries = ensureCapacity(this.entries, this.#length);
    const text = tape.textAt(start, end);
    this.entries[entry + Entry.Key] = tape.keys.add({ name: text.includes("\\") ? JSON.parse(`"${text}"`) : text });
    this.entries[entry + Entry.Parent] = parent;
    this.entries[entry + Entry.SizeBytes] = sizeBytes;
    new Uint8Array(this.entries.buffer).set(tape.bytes.subarray(start, end + 1), 4 * (entry + Entry.Name));
    return entry;
  }
}

/** Whether the entry's name and a closing quote are at `start`. */
export function matches(entries: Int32Array, entry: number, view: DataView, start: number): boolean {
  let left = entries[entry + Entry.SizeBytes];
  let word = entry + Entry.Name;
  let at = start;
  for (; left > 4; left -= 4, at += 4, word++) {
    if (view.getInt32(at, true) !== entries[word]) return false;
  }
  // The shift drops the bytes that follow the name.
  return (view.getInt32(at, true) ^ entries[word]) << (32 - 8 * left) === 0;
}
