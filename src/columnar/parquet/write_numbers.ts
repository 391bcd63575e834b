/**
 * Chooses PLAIN or dictionary encoding for a leaf of fixed-width values. Integers, dates, timestamps and decimals get a
 * dictionary only where it costs no hash for each value: if they lie in a small range, or come in runs.
 */
import type { FixedColumn } from "../column.ts";
import type { DataType } from "../schema.ts";
import type { Arena, Span } from "./arena.ts";
import { Physical } from "./constants.ts";
import { groupEntries } from "./entries.ts";
import { type Leaf, loadLiveValues } from "./shred.ts";
import {
  type EncodedValues,
  encodePlain,
  MAX_DICTIONARY_BYTES,
  physicalTypeOf,
  type PlainValues,
} from "./write_values.ts";

/** A column of numbers gets a dictionary if its runs of one value are this long on average. */
const MIN_RUN_LENGTH = 3;
/** Likewise for the longs of a hot file, where snappy takes short runs for much less work. */
const MIN_HOT_RUN_LENGTH = 32;
const SAMPLE_ROWS = 2048;
/** A column whose first rows have this many times the runs that it may have is not looked at further. */
const SAMPLE_EXCESS = 2.7;

/** Integers that span fewer values than this get a dictionary of the whole span. */
const MAX_RANGE = 256;

/** Fewer numbers than this are always PLAIN. */
const MIN_DICTIONARY_ROWS = 16;

interface Numbers extends Span {
  readonly type: DataType;
  /** The 32-bit words in each. */
  readonly stride: number;
}

interface Indexed {
  readonly distinct: Numbers;
  readonly indices: Span;
}

export function encodeNumbers(
  arena: Arena,
  { leaf, column, hot }: { leaf: Leaf; column: FixedColumn; hot: boolean },
): EncodedValues {
  const { type } = leaf;
  const numbers = { ...loadLiveValues(arena, leaf, column), type, stride: column.stride };
  const bounds = numbers.length > 0 ? findBounds(arena, numbers) : null;
  const minRunLength = hot && physicalTypeOf(type) === Physical.INT64 ? MIN_HOT_RUN_LENGTH : MIN_RUN_LENGTH;
  // Floats are left out because values that compare equal, such as 0 and -0, must keep their own bits.
  const mayIndex = type.kind !== "boolean" && !isFloat(type) && numbers.length >= MIN_DICTIONARY_ROWS;
  const indexed = mayIndex ? indexRange(arena, numbers, bounds!) ?? indexRuns(arena, numbers, minRunLength) : null;
  return { plain: asPlain(arena, indexed?.distinct ?? numbers), indices: indexed?.indices ?? null, bounds };
}

function isFloat({ kind }: DataType): boolean {
  return kind === "float" || kind === "double";
}

function asPlain(arena: Arena, { address, length, type, stride }: Numbers): PlainValues {
  return {
    length,
    sizeBytes: 4 * stride * length,
    longs: stride === 2 && !isFloat(type) ? address : undefined,
    encodeRange: (start, end) => encodePlain(type, arena.ints(address + 4 * stride * start, stride * (end - start))),
  };
}

function findBounds(arena: Arena, { address, length, type, stride }: Numbers): FixedColumn {
  const { findFloatExtremes, findIntegerExtremes } = arena.kernels;
  const found = arena.allocate(8);
  (isFloat(type) ? findFloatExtremes : findIntegerExtremes)(address, length, 4 * stride, found);
  const words = new Int32Array(2 * stride);
  arena.ints(found, 2).forEach((row, at) => words.set(arena.ints(address + 4 * stride * row, stride), at * stride));
  return { shape: "fixed", length: 2, valid: null, stride, words };
}

/**
 * For small integers such as versions and partitions: the dictionary is their whole range, so an index is a difference.
 */
function indexRange(arena: Arena, numbers: Numbers, { words }: FixedColumn): Indexed | null {
  const { address, length, stride } = numbers;
  const least = words[0];
  const most = words[stride];
  // A long fits in 32 bits if its high word is the sign of its low word.
  const areSmall = stride === 1 || (stride === 2 && words[1] === least >> 31 && words[3] === most >> 31);
  if (!areSmall || most - least >= Math.min(MAX_RANGE, length / 2)) return null;
  const size = most - least + 1;
  const range = new Int32Array(size * stride);
  for (let index = 0; index < size; index++) {
    range[index * stride] = least + index;
    if (stride === 2) range[index * stride + 1] = (least + index) >> 31;
  }
  const indices = { address: arena.allocate(4 * length), length };
  arena.kernels.subtractFromEach(address, length, 4 * stride, least, indices.address);
  return { distinct: { ...numbers, address: arena.load(range), length: size }, indices };
}

/**
 * Keys and lineage repeat over the rows of a record. Hashing only the first of each run makes their dictionary cheap.
 */
function indexRuns(arena: Arena, numbers: Numbers, minRunLength: number): Indexed | null {
  const { kernels } = arena;
  const { address, length, stride } = numbers;
  const maxRuns = Math.floor(Math.min(length / minRunLength, MAX_DICTIONARY_BYTES / (4 * stride)));
  const starts = arena.allocate(4 * Math.max(SAMPLE_ROWS, maxRuns + 1));
  if (length > SAMPLE_ROWS) {
    const runsPerRow = kernels.findRunStarts(address, SAMPLE_ROWS, 4 * stride, SAMPLE_ROWS, starts) / SAMPLE_ROWS;
    if (runsPerRow > SAMPLE_EXCESS * maxRuns / length) return null;
  }
  const runs = kernels.findRunStarts(address, length, 4 * stride, maxRuns, starts);
  if (runs > maxRuns) return null;
  const entries = { data: address, offsets: arena.countUp(length + 1, 4 * stride), size: length };
  const { firsts, groupOf } = groupEntries(arena, entries, { address: starts, length: runs });
  kernels.expandRuns(starts, runs, groupOf, length);
  const distinct = { ...numbers, address: arena.allocate(4 * stride * firsts.length), length: firsts.length };
  kernels.gather(address, 4 * stride, firsts.address, firsts.length, distinct.address);
  return { distinct, indices: { address: groupOf, length } };
}
