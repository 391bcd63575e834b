/**
 * Finds the distinct byte strings of a dictionary. Every string that is written passes through here, so unlike
 * groups.ts it calls no comparator, reads four bytes at a time, and starts with a table that fits the processor's cache.
 *
 * The table uses open addressing with linear probing. A slot is two words: a hash, and the number of a group plus one.
 * An empty slot has 0 for the latter. A large table misses the cache at each probe, so entries are hashed a block at a
 * time, and a loop with no branch reads what their probes will: the processor then waits for many misses at once.
 */
import { type Dictionary, dictionarySize, viewOf } from "./dictionary.ts";

const FIRST_SLOTS = 1 << 10;
const GROWTH = 8;
const BLOCK_ENTRIES = 256;
const MIN_PREFETCHED_GROUPS = 1 << 12;

/** The hashes of the present block. */
const hashes = new Int32Array(BLOCK_ENTRIES + 1);

export interface DistinctEntries {
  /** The first entry with each value. */
  readonly firsts: Int32Array;
  /** For every entry, its place among those. */
  readonly groupOf: Int32Array;
}

export function findDistinctEntries(dictionary: Dictionary): DistinctEntries {
  const size = dictionarySize(dictionary);
  const view = viewOf(dictionary.data);
  const firsts = new Int32Array(size);
  const starts = new Int32Array(size + 1);
  const groupOf = new Int32Array(size);
  // At most half of the slots are ever in use.
  const maxSlots = 2 ** Math.ceil(Math.log2(2 * size + 2));
  let table: Int32Array = new Int32Array(2 * Math.min(FIRST_SLOTS, maxSlots));
  let count = 0;
  for (let start = 0; start < size;) {
    if (count * 8 > table.length && table.length < 2 * maxSlots) {
      table = growTable(table, Math.min(table.length * GROWTH, 2 * maxSlots));
    }
    const end = Math.min(size, start + Math.min(BLOCK_ENTRIES, table.length / 4 - count));
    hashRange(view, dictionary.offsets, start, end);
    if (count >= MIN_PREFETCHED_GROUPS) prefetch(view, table, starts, end - start);
    count = groupRange(view, dictionary.offsets, table, firsts, starts, groupOf, start, end, count);
    start = end;
  }
  return { firsts: firsts.subarray(0, count), groupOf };
}

function hashRange(view: DataView, offsets: Int32Array, start: number, end: number): void {
  for (let entry = start; entry < end; entry++) {
    hashes[entry - start] = hashWords(view, offsets[entry], offsets[entry + 1] - 4);
  }
}

/** What is read is stored after the hashes, or the compiler would drop the reads. */
function prefetch(view: DataView, table: Int32Array, starts: Int32Array, length: number): void {
  const mask = table.length - 2;
  for (let at = 0; at < length; at++) {
    hashes[BLOCK_ENTRIES] ^= view.getInt32(starts[table[(hashes[at] & mask) + 1]], true);
  }
}

/**
 * Returns the new number of groups. `starts` has the offset of each group's first entry, by the number in its slot.
 * It takes bare arrays for the reason that kernels.ts gives.
 */
function groupRange(
  view: DataView,
  offsets: Int32Array,
  table: Int32Array,
  firsts: Int32Array,
  starts: Int32Array,
  groupOf: Int32Array,
  start: number,
  end: number,
  count: number,
): number {
  const mask = table.length - 2;
  for (let entry = start; entry < end; entry++) {
    const from = offsets[entry];
    const last = offsets[entry + 1] - 4;
    const hash = hashes[entry - start];
    let slot = hash & mask;
    while (table[slot + 1] !== 0) {
      if (table[slot] === hash && areWordsEqual(view, from, last, starts[table[slot + 1]])) break;
      slot = (slot + 2) & mask;
    }
    if (table[slot + 1] === 0) {
      firsts[count++] = entry;
      starts[count] = from;
      table[slot] = hash;
      table[slot + 1] = count;
    }
    groupOf[entry] = table[slot + 1] - 1;
  }
  return count;
}

/** `last` is where the entry's last word starts. That word overlaps the one before. */
function hashWords(view: DataView, from: number, last: number): number {
  let hash = 0;
  for (let at = from; at < last; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  hash = Math.imul(hash ^ view.getInt32(last, true), 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca77);
  return hash ^ (hash >>> 13);
}

/** The first word is the length, so an entry of another length differs before its end is passed. */
function areWordsEqual(view: DataView, from: number, last: number, other: number): boolean {
  const distance = other - from;
  for (let at = from; at < last; at += 4) {
    if (view.getInt32(at, true) !== view.getInt32(at + distance, true)) return false;
  }
  return view.getInt32(last, true) === view.getInt32(last + distance, true);
}

function growTable(table: Int32Array, length: number): Int32Array {
  const grown = new Int32Array(length);
  const mask = length - 2;
  for (let from = 0; from < table.length; from += 2) {
    if (table[from + 1] === 0) continue;
    let slot = table[from] & mask;
    while (grown[slot + 1] !== 0) slot = (slot + 2) & mask;
    grown[slot] = table[from];
    grown[slot + 1] = table[from + 1];
  }
  return grown;
}
