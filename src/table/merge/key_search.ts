/**
 * Looks for one batch's keys in the key indexes of many files, in one of two ways:
 *
 * - Scan an index. A one-hash Bloom filter of the keys rules most spans out, and the rest are looked up in the keys'
 *   hash table. The cost follows the size of the file.
 * - Look each key up in a table of the spans of many indexes (span_table.ts). The cost follows the size of the batch.
 *
 * Building a table costs many scans, and files that every merge rewrites are searched only once. So indexes get a table
 * once it would have paid for itself in the searches that they have had.
 */
import { ensureCapacity } from "../../columnar/dictionary.ts";
import { rowComparator } from "../../columnar/compare.ts";
import type { KeySet } from "../../columnar/groups.ts";
import type { KeyIndex } from "./key_index.ts";
import { buildTables, findMembership, type FoundSpans, type SpanTable } from "./span_table.ts";

/** Looking up one key costs about as much as scanning this many spans. */
const SPANS_PER_LOOKUP = 40;
/** Putting a span in a table costs about as much as scanning it this many times. */
export const SCANS_PER_BUILD = 3;
const FILTER_BITS_PER_KEY = 32;
const MIN_FILTER_BITS = 1 << 16;

/** What a table would have saved so far, in scans of the index. */
const forgone = new WeakMap<KeyIndex, number>();

export class KeySearch {
  /** The Bloom filter. It fits in the processor's cache, where the keys' hash table may not. */
  readonly #filter: Int32Array;
  /** A hash's bit in the filter is `hash >>> shift`. */
  readonly #shift: number;
  /** The share of the cost of a scan that a table would save in this search. */
  readonly #saving: number;
  readonly #lookedUp = new Map<SpanTable, FoundSpans[]>();

  /** `cached` has those of the indexes about to be searched that will stay in memory. */
  constructor(private readonly wanted: KeySet, cached: readonly KeyIndex[] = []) {
    const { hashes } = wanted;
    const shift = Math.clz32(Math.max(MIN_FILTER_BITS, hashes.length * FILTER_BITS_PER_KEY) - 1);
    const filter = new Int32Array(2 ** (32 - shift) / 32);
    for (let key = 0; key < hashes.length; key++) {
      const bit = hashes[key] >>> shift;
      filter[bit >> 5] |= 1 << (bit & 31);
    }
    this.#shift = shift;
    this.#filter = filter;
    const outside = cached.filter((index) => !findMembership(index));
    this.#saving = this.#findSaving(countSpans(outside));
    const lasting = outside.filter((index) => (forgone.get(index) ?? 0) >= SCANS_PER_BUILD);
    if (this.#findSaving(countSpans(lasting)) > 0) buildTables(lasting);
  }

  findSpans(index: KeyIndex): FoundSpans {
    forgone.set(index, (forgone.get(index) ?? 0) + this.#saving);
    const membership = findMembership(index);
    // A table that was built for a small batch may be no gain for this one.
    if (!membership || this.#findSaving(membership.table.spanCount) === 0) return this.#scan(index);
    const { table, member } = membership;
    if (!this.#lookedUp.has(table)) this.#lookedUp.set(table, table.lookUp(this.wanted.hashes));
    return this.#keepEqualKeys(index, this.#lookedUp.get(table)![member]);
  }

  #findSaving(spans: number): number {
    return Math.max(0, 1 - this.wanted.hashes.length * SPANS_PER_LOOKUP / Math.max(1, spans));
  }

  #scan(index: KeyIndex): FoundSpans {
    const { keys, hashes, slots } = this.wanted;
    const mask = slots.length - 1;
    const compare = rowComparator(keys, index.keys);
    const spans = filterSpans(index.hashes, this.#filter, this.#shift);
    const keyOf = new Int32Array(spans.length);
    let count = 0;
    for (let at = 0; at < spans.length; at++) {
      const span = spans[at];
      const hash = index.hashes[span];
      // Linear probing. A slot holds a key plus one, or 0 if it is empty.
      for (let slot = hash & mask; slots[slot] !== 0; slot = (slot + 1) & mask) {
        const key = slots[slot] - 1;
        if (hashes[key] !== hash || compare(key, span) !== 0) continue;
        spans[count] = span;
        keyOf[count++] = key;
        break;
      }
    }
    return { spans: spans.subarray(0, count), keyOf: keyOf.subarray(0, count) };
  }

  #keepEqualKeys(index: KeyIndex, found: FoundSpans): FoundSpans {
    if (found.spans.length === 0) return found;
    const compare = rowComparator(this.wanted.keys, index.keys);
    const isEqual = (_: number, at: number) => compare(found.keyOf[at], found.spans[at]) === 0;
    if (found.spans.every(isEqual)) return found;
    return { spans: found.spans.filter(isEqual), keyOf: found.keyOf.filter(isEqual) };
  }
}

function countSpans(indexes: readonly KeyIndex[]): number {
  return indexes.reduce((sum, { hashes }) => sum + hashes.length, 0);
}

let scratch = new Int32Array(0);

/** The spans whose bit is set. */
function filterSpans(hashes: Int32Array, filter: Int32Array, shift: number): Int32Array {
  scratch = ensureCapacity(scratch, hashes.length);
  return scratch.slice(0, listPassing(hashes, filter, shift, scratch));
}

/** Writing every span and advancing by its bit has no branch to mispredict. */
function listPassing(hashes: Int32Array, filter: Int32Array, shift: number, spans: Int32Array): number {
  let count = 0;
  for (let span = 0; span < hashes.length; span++) {
    const bit = hashes[span] >>> shift;
    spans[count] = span;
    count += (filter[bit >> 5] >>> (bit & 31)) & 1;
  }
  return count;
}
