/** Looks for one batch's keys in the indexes of many files. */
import { grown } from "../../columnar/byte_pool.ts";
import { rowComparator } from "../../columnar/compare.ts";
import type { KeySet } from "../../columnar/groups.ts";
import type { KeyIndex } from "./key_index.ts";

/** Runs of a file in ascending order, and for each the index of its key in the set that was looked for. */
export interface FoundRuns {
  readonly runs: Int32Array;
  readonly keyOf: Int32Array;
}

/** The runs of an index, chained by hash. Both arrays hold a run plus one, and 0 ends a chain. */
interface RunTable {
  readonly heads: Int32Array;
  readonly links: Int32Array;
}

/** Looking up one key costs about as much as passing over this many runs. */
const RUNS_PER_LOOKUP = 16;
const FILTER_BITS_PER_KEY = 8;

/** Made when first needed, since most indexes of a table that is being rewritten are searched only once. */
const tables = new WeakMap<KeyIndex, RunTable>();

export class KeySearch {
  /** A bit for the top bits of each key's hash. It fits in the processor's cache, where the keys' own table may not. */
  readonly #filter: Int32Array;
  readonly #shift: number;

  constructor(private readonly wanted: KeySet) {
    const { hashes } = wanted;
    const shift = this.#shift = Math.clz32(Math.max(1 << 16, hashes.length * FILTER_BITS_PER_KEY) - 1);
    const filter = this.#filter = new Int32Array(2 ** (27 - shift));
    for (let key = 0; key < hashes.length; key++) filter[hashes[key] >>> shift >> 5] |= 1 << (hashes[key] >>> shift);
  }

  /** Once a large file has its table, the cost follows the keys and their runs, not the file's size. */
  runsIn(index: KeyIndex): FoundRuns {
    const large = index.hashes.length > this.wanted.hashes.length * RUNS_PER_LOOKUP;
    return large ? this.#lookUp(index) : this.#scan(index);
  }

  #scan(index: KeyIndex): FoundRuns {
    const { keys, hashes, slots } = this.wanted;
    const mask = slots.length - 1;
    const compare = rowComparator(keys, index.keys);
    const runs = passing(index.hashes, this.#filter, this.#shift);
    const keyOf = new Int32Array(runs.length);
    let count = 0;
    for (let at = 0; at < runs.length; at++) {
      const run = runs[at];
      const hash = index.hashes[run];
      for (let slot = hash & mask; slots[slot] !== 0; slot = slot + 1 & mask) {
        const key = slots[slot] - 1;
        if (hashes[key] !== hash || compare(key, run) !== 0) continue;
        runs[count] = run;
        keyOf[count++] = key;
        break;
      }
    }
    return { runs: runs.subarray(0, count), keyOf: keyOf.subarray(0, count) };
  }

  #lookUp(index: KeyIndex): FoundRuns {
    if (!tables.has(index)) tables.set(index, chained(index.hashes));
    const { heads, links } = tables.get(index)!;
    const { keys, hashes } = this.wanted;
    const compare = rowComparator(keys, index.keys);
    // A run and its key in one number, so that a numeric sort puts the pairs in the file's order.
    const width = hashes.length;
    const pairs: number[] = [];
    for (let key = 0; key < width; key++) {
      for (let run = heads[hashes[key] & heads.length - 1] - 1; run >= 0; run = links[run] - 1) {
        if (index.hashes[run] === hashes[key] && compare(key, run) === 0) pairs.push(run * width + key);
      }
    }
    const sorted = new Float64Array(pairs).sort();
    const runs = new Int32Array(sorted.length);
    const keyOf = new Int32Array(sorted.length);
    for (let at = 0; at < sorted.length; at++) {
      runs[at] = Math.floor(sorted[at] / width);
      keyOf[at] = sorted[at] - runs[at] * width;
    }
    return { runs, keyOf };
  }
}

let candidates = new Int32Array(0);

/** The runs whose bit is set. Writing every run and advancing by its bit has no branch to mispredict. */
function passing(hashes: Int32Array, filter: Int32Array, shift: number): Int32Array {
  const runs = candidates = grown(candidates, hashes.length);
  let count = 0;
  for (let run = 0; run < hashes.length; run++) {
    const bit = hashes[run] >>> shift;
    runs[count] = run;
    count += filter[bit >> 5] >>> bit & 1;
  }
  return runs.slice(0, count);
}

function chained(hashes: Int32Array): RunTable {
  const heads = new Int32Array(2 ** Math.ceil(Math.log2(hashes.length)));
  const links = new Int32Array(hashes.length);
  for (let run = 0; run < hashes.length; run++) {
    const slot = hashes[run] & heads.length - 1;
    links[run] = heads[slot];
    heads[slot] = run + 1;
  }
  return { heads, links };
}
