/**
 * Groups equal rows with a hash table, and finds the keys that two tables share.
 *
 * The table uses open addressing with linear probing. Its size is a power of two. A slot holds the number of a group
 * plus one, so that 0 means empty.
 */
import { takeRows } from "./batch.ts";
import type { Batch } from "./column.ts";
import { type Comparator, rowComparator } from "./compare.ts";
import { hashRows } from "./hash.ts";
import { takeWords } from "./kernels.ts";

/** Distinct keys in a hash table. */
export interface KeySet {
  readonly keys: Batch;
  readonly hashes: Int32Array;
  readonly slots: Int32Array;
}

/** The distinct rows of `batch` in order of first appearance, and which of them each row is. Null equals null. */
export function groupRows(batch: Batch): KeySet & { readonly groupOf: Int32Array } {
  const hashes = hashRows(batch);
  const { firsts, groupOf, slots } = groupHashes(hashes, rowComparator(batch, batch));
  if (firsts.length === batch.length) return { keys: batch, hashes, slots, groupOf };
  const kept = takeWords(hashes, 1, firsts);
  return {
    keys: takeRows(batch, firsts),
    hashes: kept,
    // A table that was sized for many more rows than there are keys is not worth keeping.
    slots: firsts.length * 2 < batch.length ? buildSlots(kept) : slots,
    groupOf,
  };
}

export interface Grouping {
  /** The first member of each group. */
  readonly firsts: Int32Array;
  /** The group of each member. */
  readonly groupOf: Int32Array;
  readonly slots: Int32Array;
}

/** Groups anything that has hashes and can be compared. */
export function groupHashes(hashes: Int32Array, compare: Comparator): Grouping {
  const slots = allocateSlots(hashes.length);
  const firsts = new Int32Array(hashes.length);
  const groupOf = new Int32Array(hashes.length);
  const count = fillGroups(hashes, compare, slots, firsts, groupOf);
  return { firsts: firsts.subarray(0, count), groupOf, slots };
}

/** Returns the number of groups. It takes bare arrays for the reason that kernels.ts gives. */
function fillGroups(
  hashes: Int32Array,
  compare: Comparator,
  slots: Int32Array,
  firsts: Int32Array,
  groupOf: Int32Array,
): number {
  const mask = slots.length - 1;
  let count = 0;
  for (let row = 0; row < hashes.length; row++) {
    let slot = hashes[row] & mask;
    for (; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const first = firsts[slots[slot] - 1];
      if (hashes[first] === hashes[row] && compare(first, row) === 0) break;
    }
    if (slots[slot] === 0) {
      firsts[count] = row;
      slots[slot] = ++count;
    }
    groupOf[row] = slots[slot] - 1;
  }
  return count;
}

/** An empty table that `count` keys fill to at most two thirds. */
function allocateSlots(count: number): Int32Array {
  return new Int32Array(2 ** Math.ceil(Math.log2(count * 1.5 + 2)));
}

/** A table of keys that are known to be distinct. */
function buildSlots(hashes: Int32Array): Int32Array {
  const slots = allocateSlots(hashes.length);
  const mask = slots.length - 1;
  for (let index = 0; index < hashes.length; index++) {
    let slot = hashes[index] & mask;
    while (slots[slot] !== 0) slot = (slot + 1) & mask;
    slots[slot] = index + 1;
  }
  return slots;
}

/** Calls `found` for each key that both sets hold. The smaller is looked up in the larger, so it sets the cost. */
export function forEachShared(a: KeySet, b: KeySet, found: (inA: number, inB: number) => void): void {
  if (a.hashes.length > b.hashes.length) return forEachShared(b, a, (inB, inA) => found(inA, inB));
  const compare = rowComparator(a.keys, b.keys);
  const { slots, hashes } = b;
  const mask = slots.length - 1;
  for (let index = 0; index < a.hashes.length; index++) {
    const hash = a.hashes[index];
    for (let slot = hash & mask; slots[slot] !== 0; slot = (slot + 1) & mask) {
      const other = slots[slot] - 1;
      if (hashes[other] !== hash || compare(index, other) !== 0) continue;
      found(index, other);
      break;
    }
  }
}

/** The members of each group, in their order: those of group `g` are `members[bounds[g]]` up to `bounds[g + 1]`. */
export function groupMembers(groupOf: Int32Array, groups: number): { bounds: Int32Array; members: Int32Array } {
  const bounds = new Int32Array(groups + 1);
  for (let i = 0; i < groupOf.length; i++) bounds[groupOf[i] + 1]++;
  for (let group = 0; group < groups; group++) bounds[group + 1] += bounds[group];
  const next = bounds.slice(0, groups);
  const members = new Int32Array(groupOf.length);
  for (let i = 0; i < groupOf.length; i++) members[next[groupOf[i]]++] = i;
  return { bounds, members };
}
