/**
 * Chooses PLAIN or dictionary encoding for a leaf's values, and gives their bytes.
 *
 * Strings come with the choice made: see lay_out.ts. Integers, dates, timestamps and decimals get a dictionary only
 * where it costs no hash for each value: if they lie in a small range, or come in runs.
 *
 * https://github.com/apache/parquet-format/blob/master/Encodings.md
 */
import { rowRange } from "../batch.ts";
import { dictionarySize } from "../dictionary.ts";
import { type BytesColumn, type Column, type FixedColumn, take } from "../column.ts";
import { isConstant, markChanges } from "../compare.ts";
import { groupRows } from "../groups.ts";
import { findFlaggedRows } from "../kernels.ts";
import { type DataType, field } from "../schema.ts";
import { Encoding, Physical } from "./constants.ts";
import { MAX_DICTIONARY_BYTES } from "./lay_out.ts";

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

// The most digits of a decimal that each integer type holds.
const MAX_INT32_PRECISION = 9;
const MAX_INT64_PRECISION = 18;
/** A decimal in memory, which is the widest value. */
const DECIMAL_BYTES = 16;

export interface DictionaryValues {
  readonly encoding: typeof Encoding.RLE_DICTIONARY;
  /** The dictionary's values. Their bounds are the column's. */
  readonly distinct: Column;
  /** The same values, PLAIN-encoded. */
  readonly dictionaryPage: Uint8Array;
  readonly indices: Int32Array;
}

export interface PlainValues {
  readonly encoding: typeof Encoding.PLAIN;
  readonly column: Column;
  readonly sizeBytes: number;
  encodeRange(start: number, end: number): Uint8Array;
}

export type EncodedValues = DictionaryValues | PlainValues;

export function physicalTypeOf(type: DataType): number {
  switch (type.kind) {
    case "boolean":
      return Physical.BOOLEAN;
    case "long":
    case "timestamp":
    case "timestamp_ntz":
      return Physical.INT64;
    case "float":
      return Physical.FLOAT;
    case "double":
      return Physical.DOUBLE;
    case "string":
    case "binary":
      return Physical.BYTE_ARRAY;
    case "decimal":
      if (type.precision <= MAX_INT32_PRECISION) return Physical.INT32;
      return type.precision <= MAX_INT64_PRECISION ? Physical.INT64 : Physical.FIXED_LEN_BYTE_ARRAY;
    default:
      return Physical.INT32;
  }
}

/** The fewest bytes that hold a signed number of `precision` digits, which is what Spark expects. */
export function decimalBytes(precision: number): number {
  return Math.ceil((precision * Math.log2(10) + 1) / 8);
}

/** Strings must have been through `layOut`. */
export function encodeValues(type: DataType, values: FixedColumn | BytesColumn, hot: boolean): EncodedValues {
  if (values.shape === "bytes") return encodeBytes(values);
  const { words, stride } = values;
  const minRunLength = hot && physicalTypeOf(type) === Physical.INT64 ? MIN_HOT_RUN_LENGTH : MIN_RUN_LENGTH;
  if (canUseDictionary(type) && values.length >= MIN_DICTIONARY_ROWS) {
    const encoded = tryRangeDictionary(type, values) ?? tryRunDictionary(type, values, minRunLength);
    if (encoded) return encoded;
  }
  return {
    encoding: Encoding.PLAIN,
    column: values,
    sizeBytes: words.byteLength,
    encodeRange: (start, end) => encodePlain(type, words.subarray(start * stride, end * stride)),
  };
}

/** Floats are left out because values that compare equal, such as 0 and -0, must keep their own bits. */
function canUseDictionary({ kind }: DataType): boolean {
  return kind !== "boolean" && kind !== "float" && kind !== "double";
}

/** Only booleans and decimals differ from their form in memory. */
export function encodePlain(type: DataType, words: Int32Array): Uint8Array {
  const bytes = new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
  if (type.kind === "boolean") {
    const bits = new Uint8Array(Math.ceil(words.length / 8));
    for (let i = 0; i < words.length; i++) bits[i >> 3] |= words[i] << (i & 7);
    return bits;
  }
  if (type.kind !== "decimal") return bytes;
  // Small decimals are little-endian integers, and large ones big-endian byte strings.
  const large = type.precision > MAX_INT64_PRECISION;
  const integerBytes = type.precision <= MAX_INT32_PRECISION ? 4 : 8;
  const width = large ? decimalBytes(type.precision) : integerBytes;
  const narrow = new Uint8Array(bytes.length / DECIMAL_BYTES * width);
  for (let from = 0, to = 0; to < narrow.length; from += DECIMAL_BYTES, to += width) {
    for (let i = 0; i < width; i++) narrow[to + i] = bytes[from + (large ? width - 1 - i : i)];
  }
  return narrow;
}

/**
 * For small integers such as versions and partitions: the dictionary is their whole range, so an index is a difference.
 */
function tryRangeDictionary(type: DataType, values: FixedColumn): EncodedValues | null {
  const { words, stride, length } = values;
  if (stride > 2) return null;
  const bounds = Int32Array.of(words[0], words[0]);
  if (!widenBounds(isConstant(values) ? words.subarray(0, stride) : words, stride, bounds)) return null;
  const [least, most] = bounds;
  const size = most - least + 1;
  if (size - 1 >= length / 2) return null;
  const indices = size > 1 ? subtractFromEach(words, stride, least) : new Int32Array(length);
  const range = new Int32Array(size * stride);
  for (let index = 0; index < size; index++) {
    range[index * stride] = least + index;
    // A long's high word is the sign of its low word.
    if (stride === 2) range[index * stride + 1] = (least + index) >> 31;
  }
  return {
    encoding: Encoding.RLE_DICTIONARY,
    distinct: { shape: "fixed", length: size, valid: null, stride, words: range },
    dictionaryPage: encodePlain(type, range),
    indices,
  };
}

/** Widens `bounds` to hold every value. False as soon as they span too many, or one is beyond 32 bits. */
function widenBounds(words: Int32Array, stride: number, bounds: Int32Array): boolean {
  let least = bounds[0];
  let most = bounds[1];
  for (let at = 0; at < words.length; at += stride) {
    const word = words[at];
    if (stride === 2 && words[at + 1] !== word >> 31) return false;
    if (word >= least && word <= most) continue;
    least = Math.min(least, word);
    most = Math.max(most, word);
    bounds[0] = least;
    bounds[1] = most;
    if (most - least >= MAX_RANGE) return false;
  }
  return true;
}

function subtractFromEach(words: Int32Array, stride: number, least: number): Int32Array {
  const indices = new Int32Array(words.length / stride);
  for (let row = 0; row < indices.length; row++) indices[row] = words[row * stride] - least;
  return indices;
}

/**
 * Keys and lineage repeat over the rows of a record. Hashing only the first of each run makes their dictionary cheap.
 */
function tryRunDictionary(type: DataType, values: FixedColumn, minRunLength: number): EncodedValues | null {
  const maxRuns = Math.min(Math.floor(values.length / minRunLength), MAX_DICTIONARY_BYTES / DECIMAL_BYTES);
  const starts = findRunStarts(values, maxRuns);
  if (!starts) return null;
  const runs = { fields: [field("", type)], columns: [take(values, starts)], length: starts.length };
  // Offsets, times and sorted keys rise from run to run, and so are distinct with no hashing at all.
  const { keys, groupOf } = isRising(runs.columns[0] as FixedColumn)
    ? { keys: runs, groupOf: rowRange(0, runs.length) }
    : groupRows(runs);
  const indices = expandRuns(groupOf, starts, values.length);
  const distinct = keys.columns[0] as FixedColumn;
  return { encoding: Encoding.RLE_DICTIONARY, distinct, dictionaryPage: encodePlain(type, distinct.words), indices };
}

/** Whether each integer is above the one before. It does not look at decimals. */
function isRising({ words, stride }: FixedColumn): boolean {
  if (stride > 2) return false;
  const top = stride - 1;
  for (let at = stride; at < words.length; at += stride) {
    const high = words[at + top];
    const highBefore = words[at - 1];
    if (high < highBefore || (high === highBefore && words[at] >>> 0 <= words[at - stride] >>> 0)) return false;
  }
  return true;
}

function expandRuns(values: Int32Array, starts: Int32Array, length: number): Int32Array {
  const spread = new Int32Array(length);
  for (let run = 0; run < starts.length; run++) {
    const end = run + 1 < starts.length ? starts[run + 1] : length;
    const value = values[run];
    for (let row = starts[run]; row < end; row++) spread[row] = value;
  }
  return spread;
}

/** Null if there are more than `limit` runs. */
function findRunStarts(values: FixedColumn, limit: number): Int32Array | null {
  const findStartsInFirst = (length: number) => {
    const changed = new Uint8Array(length);
    changed[0] = 1;
    markChanges({ ...values, length, words: values.words.subarray(0, length * values.stride) }, changed);
    return findFlaggedRows(changed);
  };
  if (values.length > SAMPLE_ROWS) {
    const runsPerRow = findStartsInFirst(SAMPLE_ROWS).length / SAMPLE_ROWS;
    if (runsPerRow > SAMPLE_EXCESS * limit / values.length) return null;
  }
  const starts = findStartsInFirst(values.length);
  return starts.length > limit ? null : starts;
}

function encodeBytes(values: BytesColumn): EncodedValues {
  const { dictionary } = values;
  const { data, offsets } = dictionary;
  if (dictionary.form === "plain") {
    return {
      encoding: Encoding.PLAIN,
      column: values,
      sizeBytes: data.length,
      encodeRange: (start, end) => data.subarray(offsets[start], offsets[end]),
    };
  }
  const size = dictionarySize(dictionary);
  return {
    encoding: Encoding.RLE_DICTIONARY,
    distinct: { shape: "bytes", length: size, valid: null, indices: rowRange(0, size), dictionary },
    dictionaryPage: data.subarray(0, offsets[size]),
    indices: values.indices,
  };
}
