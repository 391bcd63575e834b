/** Chooses how a leaf's values are stored, and gives their bytes. */
import { rowRange } from "../batch.ts";
import { poolSize } from "../byte_pool.ts";
import { type BytesColumn, type Column, type FixedColumn, take } from "../column.ts";
import { isConstant, markChanges } from "../compare.ts";
import { groupRows } from "../groups.ts";
import { flaggedRows } from "../kernels.ts";
import { type DataType, field } from "../schema.ts";
import { Physical } from "./constants.ts";
import { MAX_DICTIONARY_BYTES } from "./lay_out.ts";

/** A column of numbers gets a dictionary if its runs of one value are this long on average. */
const MIN_RUN_LENGTH = 3;
/** Likewise for the longs of a hot file, where snappy takes short runs for much less work. */
const MIN_HOT_RUN_LENGTH = 32;
const SAMPLE_ROWS = 2048;
/** A column whose first rows have this many times the runs that it may have is not looked at further. */
const SAMPLE_EXCESS = 2.7;

/** Integers that span fewer values than this get a dictionary of the whole span. */
const MAX_SPAN = 256;

export type EncodedValues =
  & (
    | { readonly dictionary: Uint8Array; readonly codes: Int32Array }
    | { readonly sizeBytes: number; plain(start: number, end: number): Uint8Array }
  )
  /** The dictionary's values, or else all of them. Their bounds are the column's. */
  & { readonly distinct: Column };

export function physicalType(type: DataType): number {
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
      return type.precision <= 9
        ? Physical.INT32
        : type.precision <= 18
        ? Physical.INT64
        : Physical.FIXED_LEN_BYTE_ARRAY;
    default:
      return Physical.INT32;
  }
}

/** The fewest bytes that hold a signed number of `precision` digits, which is what Spark expects. */
export function decimalBytes(precision: number): number {
  return Math.ceil((precision * Math.log2(10) + 1) / 8);
}

/** Strings must have been through `laidOut`. */
export function encodeValues(type: DataType, values: FixedColumn | BytesColumn, hot: boolean): EncodedValues {
  if (values.shape === "bytes") return encodeBytes(values);
  const { words, stride } = values;
  const minRunLength = hot && physicalType(type) === Physical.INT64 ? MIN_HOT_RUN_LENGTH : MIN_RUN_LENGTH;
  return spanDictionary(type, values) ?? runDictionary(type, values, minRunLength) ??
    {
      distinct: values,
      sizeBytes: words.byteLength,
      plain: (start, end) => plainWords(type, words.subarray(start * stride, end * stride)),
    };
}

export function plainWords(type: DataType, words: Int32Array): Uint8Array {
  const bytes = new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
  if (type.kind === "boolean") {
    const bits = new Uint8Array(Math.ceil(words.length / 8));
    for (let i = 0; i < words.length; i++) bits[i >> 3] |= words[i] << (i & 7);
    return bits;
  }
  if (type.kind !== "decimal") return bytes;
  // Small decimals are little-endian integers, and large ones big-endian byte strings.
  const large = type.precision > 18;
  const width = large ? decimalBytes(type.precision) : type.precision <= 9 ? 4 : 8;
  const narrow = new Uint8Array(words.length / 4 * width);
  for (let from = 0, to = 0; to < narrow.length; from += 16, to += width) {
    for (let i = 0; i < width; i++) narrow[to + i] = bytes[from + (large ? width - 1 - i : i)];
  }
  return narrow;
}

/** A version, a position or a partition is a small integer, whose code is its distance from the least. */
function spanDictionary(type: DataType, values: FixedColumn): EncodedValues | null {
  const { words, stride, length } = values;
  if (stride > 2 || type.kind === "boolean" || type.kind === "float" || type.kind === "double" || length < 16) {
    return null;
  }
  const bounds = Int32Array.of(words[0], words[0]);
  if (!widenSpan(isConstant(values) ? words.subarray(0, stride) : words, stride, bounds)) return null;
  const [least, most] = bounds;
  const size = most - least + 1;
  if (size - 1 >= length / 2) return null;
  const codes = size > 1 ? distances(words, stride, least) : new Int32Array(length);
  // A long's second word is the sign of its first.
  const span = new Int32Array(size * stride).map((_, at) =>
    at % stride === 0 ? least + at / stride : (least + (at >> 1)) >> 31
  );
  return {
    dictionary: plainWords(type, span),
    codes,
    distinct: { shape: "fixed", length: size, valid: null, stride, words: span },
  };
}

/** Widens `bounds` to hold every value. False as soon as they span too many, or one is beyond 32 bits. */
function widenSpan(words: Int32Array, stride: number, bounds: Int32Array): boolean {
  let least = bounds[0];
  let most = bounds[1];
  for (let at = 0; at < words.length; at += stride) {
    const word = words[at];
    if (stride === 2 && words[at + 1] !== word >> 31) return false;
    if (word >= least && word <= most) continue;
    bounds[0] = least = Math.min(least, word), bounds[1] = most = Math.max(most, word);
    if (most - least >= MAX_SPAN) return false;
  }
  return true;
}

function distances(words: Int32Array, stride: number, least: number): Int32Array {
  const codes = new Int32Array(words.length / stride);
  for (let row = 0; row < codes.length; row++) codes[row] = words[row * stride] - least;
  return codes;
}

/** Keys and lineage repeat over the rows of a record. Hashing only the first of each run makes their dictionary cheap. */
function runDictionary(type: DataType, values: FixedColumn, minRunLength: number): EncodedValues | null {
  // Floats are left out because values that compare equal, such as 0 and -0, must keep their own bits.
  if (type.kind === "boolean" || type.kind === "float" || type.kind === "double" || values.length < 16) return null;
  const starts = runStarts(values, Math.min(Math.floor(values.length / minRunLength), MAX_DICTIONARY_BYTES / 16));
  if (!starts) return null;
  const { keys, groupOf } = groupRows({
    fields: [field("", type)],
    columns: [take(values, starts)],
    length: starts.length,
  });
  const codes = spreadRuns(groupOf, starts, values.length);
  return { dictionary: plainWords(type, (keys.columns[0] as FixedColumn).words), distinct: keys.columns[0], codes };
}

function spreadRuns(values: Int32Array, starts: Int32Array, length: number): Int32Array {
  const spread = new Int32Array(length);
  for (let run = 0; run < starts.length; run++) {
    const end = run + 1 < starts.length ? starts[run + 1] : length;
    const value = values[run];
    for (let row = starts[run]; row < end; row++) spread[row] = value;
  }
  return spread;
}

/** Null if there are more than `limit` runs. */
function runStarts(values: FixedColumn, limit: number): Int32Array | null {
  const startsAmong = (length: number) => {
    const changed = new Uint8Array(length);
    changed[0] = 1;
    markChanges({ ...values, length, words: values.words.subarray(0, length * values.stride) }, changed);
    return flaggedRows(changed);
  };
  if (
    values.length > SAMPLE_ROWS && startsAmong(SAMPLE_ROWS).length / SAMPLE_ROWS > SAMPLE_EXCESS * limit / values.length
  ) {
    return null;
  }
  const starts = startsAmong(values.length);
  return starts.length > limit ? null : starts;
}

function encodeBytes(values: BytesColumn): EncodedValues {
  const { pool, codes } = values;
  const { data, offsets } = pool;
  const size = poolSize(pool);
  if (pool.form === "plain") {
    return {
      distinct: values,
      sizeBytes: data.length,
      plain: (start, end) => data.subarray(offsets[start], offsets[end]),
    };
  }
  return {
    dictionary: data,
    codes,
    distinct: { shape: "bytes", length: size, valid: null, codes: rowRange(0, size), pool },
  };
}
