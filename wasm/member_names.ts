// Finds the key of a JSON member from the bytes of its name, with no string made.
//
// An entry stands for one spelling of a name under one parent entry, and is known by its offset in the table. Records
// mostly have their members in the order of the one before, so each entry remembers which came after it and which came
// first within it. The tokenizer tries that one with `matches`, and only otherwise asks `findName`.
//
// The table is a region of the memory: entries end to end, and in its last eighth the buckets of a chained hash table.
import { KIND_BITS } from "../src/formats/tape/token";
import { areSame } from "./bytes";
import { ask, byteAt, bytes } from "./tape";

/** The parent of the outermost names. As a prediction it matches nothing. */
export const ROOT: usize = 0;

/** The offsets of an entry's fields. */
export const enum Entry {
  /** Shifted, as in a token. */
  Key = 0,
  /** The predictions. */
  Next = 4,
  First = 8,
  Parent = 12,
  /** The entry before it in its bucket. */
  Chain = 16,
  /** Of the name with its closing quote. */
  SizeBytes = 20,
  Name = 24,
}

const FNV_PRIME: u32 = 0x01000193;

export let table: usize = 0;
let usedBytes: usize = 0;
let bucketsStart: usize = 0;
let bucketBits: u32 = 0;

@inline
export function placeNames(address: usize): void {
  table = address;
}

/** Forgets all names. `sizeBytes` is a power of two. */
export function clearNames(address: usize, sizeBytes: u32): void {
  table = address;
  bucketsStart = sizeBytes - sizeBytes / 8;
  bucketBits = ctz(sizeBytes / 32);
  memory.fill(table + bucketsStart, 0, sizeBytes / 8);
  memory.fill(table, 0, Entry.Name);
  // No byte of UTF-8 is 0xff.
  store<u32>(table, 1, Entry.SizeBytes);
  store<u8>(table, 0xff, Entry.Name);
  usedBytes = Entry.Name + 4;
}

/** Whether the entry's name and a closing quote are at `start`. */
@inline
export function matches(entry: usize, start: usize): bool {
  return areSame(start, table + entry + Entry.Name, load<i32>(table + entry, Entry.SizeBytes));
}

/**
 * The entry for the valid name from `start` up to its closing quote at `end`, or `ROOT` if the table is full.
 * For a new name it asks for the id of a key, giving the name's offsets.
 */
export function findName(parent: usize, start: usize, end: usize): usize {
  let hash = <u32> parent * FNV_PRIME;
  for (let at = start; at < end; at++) hash = (hash ^ byteAt(at)) * FNV_PRIME;
  // The multiplication carries every bit into the top ones.
  const bucket = table + bucketsStart + 4 * ((hash * 0x9e3779b1) >>> (32 - bucketBits));
  for (let known = load<usize>(bucket); known != ROOT; known = load<usize>(table + known, Entry.Chain)) {
    if (load<usize>(table + known, Entry.Parent) == parent && matches(known, start)) return known;
  }
  const entry = usedBytes;
  const size = end + 1 - start;
  const entryEnd = entry + Entry.Name + ((size + 3) & ~3);
  if (entryEnd > bucketsStart) return ROOT;
  usedBytes = entryEnd;
  const address = table + entry;
  store<i32>(address, ask(0, <i32> (start - bytes), <i32> (end - bytes)) << KIND_BITS, Entry.Key);
  store<usize>(address, ROOT, Entry.Next);
  store<usize>(address, ROOT, Entry.First);
  store<usize>(address, parent, Entry.Parent);
  store<usize>(address, load<usize>(bucket), Entry.Chain);
  store<usize>(address, size, Entry.SizeBytes);
  memory.copy(address + Entry.Name, start, size);
  store<usize>(bucket, entry);
  return entry;
}
