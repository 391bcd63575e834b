/**
 * Looks for one batch's keys in the key indexes of many files. For each file it takes the cheaper of two ways:
 *
 * - Scan, if the file has few spans for the number of keys. A one-hash Bloom filter of the keys rules most spans out,
 *   and the rest are looked up in the keys' hash table.
 * - Look up, if the file is much larger. Each key is looked up in a hash table of the file's spans, which is built once
 *   and lives as long as the index.
 */
import { ensureCapacity } from "../../columnar/dictionary.ts";
import { rowComparator } from "../../columnar/compare.ts";
import type { KeySet } from "../../columnar/groups.ts";
import type { KeyIndex } from "./key_index.ts";

/** Spans of a file in ascending order, and for each the index of its key in the set that was looked for. */
export interface FoundSpans {
  readonly spans: Int32Array;
  readonly keyOf: Int32Array;
}

/** The spans of an index, chained by hash. Both arrays hold a span plus one, and 0 ends a chain. */
interface SpanTable {
  readonly buckets: Int32Array;
  readonly links: Int32Array;
}

/** Looking up one key costs about as much as scanning this many spans. */
const SPANS_PER_LOOKUP = 16;
const FILTER_BITS_PER_KEY = 8;
const MIN_FILTER_BITS = 1 << 16;

/** Made when first needed, since most indexes of a table that is being rewritten are searched only once. */
const tables = new WeakMap<KeyIndex, SpanTable>();

export class KeySearch {
  /** The Bloom filter. It fits in the processor's cache, where the keys' hash table may not. */
  readonly #filter: Int32Array;
  /** A hash's bit in the filter is `hash >>> shift`. */
  readonly #shift: number;

  constructor(private readonly wanted: KeySet) {
    const { hashes } = wanted;
    const shift = Math.clz32(Math.max(MIN_FILTER_BITS, hashes.length * FILTER_BITS_PER_KEY) - 1);
    const filter = new Int32Array(2 ** (32 - shift) / 32);
    for (let key = 0; key < hashes.length; key++) {
      const bit = hashes[key] >>> shift;
      filter[bit >> 5] |= 1 << (bit & 31);
    }
    this.#shift = shift;
    this.#filter = filter;
  }

  /** Once a large file has its table, the cost follows the keys and their spans, not the file's size. */
  findSpans(index: KeyIndex): FoundSpans {
    const large = index.hashes.length > this.wanted.hashes.length * SPANS_PER_LOOKUP;
    return large ? this.#lookUp(index) : this.#scan(index);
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

  #lookUp(index: KeyIndex): FoundSpans {
    if (!tables.has(index)) tables.set(index, buildSpanTable(index.hashes));
    const { buckets, links } = tables.get(index)!;
    const { keys, hashes } = this.wanted;
    const compare = rowComparator(keys, index.keys);
    // A span and its key in one number, so that a numeric sort puts the pairs in the file's order.
    const keyCount = hashes.length;
    const pairs: number[] = [];
    for (let key = 0; key < keyCount; key++) {
      const bucket = hashes[key] & (buckets.length - 1);
      for (let span = buckets[bucket] - 1; span >= 0; span = links[span] - 1) {
        if (index.hashes[span] === hashes[key] && compare(key, span) === 0) pairs.push(span * keyCount + key);
      }
    }
    const sorted = new Float64Array(pairs).sort();
    const spans = new Int32Array(sorted.length);
    const keyOf = new Int32Array(sorted.length);
    for (let at = 0; at < sorted.length; at++) {
      spans[at] = Math.floor(sorted[at] / keyCount);
      keyOf[at] = sorted[at] - spans[at] * keyCount;
    }
    return { spans, keyOf };
  }
}

let scratch = new Int32Array(0);

/** The spans whose bit is set. Writing every span and advancing by its bit has no branch to mispredict. */
function filterSpans(hashes: Int32Array, filter: Int32Array, shift: number): Int32Array {
  scratch = ensureCapacity(scratch, hashes.length);
  const spans = scratch;
  let count = 0;
  for (let span = 0; span < hashes.length; span++) {
    const bit = hashes[span] >>> shift;
    spans[count] = span;
    count += (filter[bit >> 5] >>> (bit & 31)) & 1;
  }
  return spans.slice(0, count);
}

function buildSpanTable(hashes: Int32Array): SpanTable {
  const buckets = new Int32Array(2 ** Math.ceil(Math.log2(hashes.length)));
  const links = new Int32Array(hashes.length);
  for (let span = 0; span < hashes.length; span++) {
    const slot = hashes[span] & (buckets.length - 1);
    links[span] = buckets[slot];
    buckets[slot] = span + 1;
  }
  return { buckets, links };
}
