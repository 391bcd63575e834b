/** Chooses how a leaf's values are stored, and gives their bytes. */
import { flaggedRows, rowRange } from "../batch.ts";
import { compareEntries, gatherEntries, type Pool, poolSize, viewOf } from "../byte_pool.ts";
import { type BytesColumn, type Column, type FixedColumn, take, takeWords, trimPool } from "../column.ts";
import { isConstant, markChanges } from "../compare.ts";
import { groupRows } from "../groups.ts";
import { emptySlots, hashEntry } from "../hash.ts";
import { type DataType, field } from "../schema.ts";
import { Physical } from "./constants.ts";

/** Codes are packed with at most 24 bits, and other readers hold a whole dictionary in memory. */
const MAX_DICTIONARY_ENTRIES = 1 << 24;
const MAX_DICTIONARY_BYTES = 32 << 20;
/** A column of numbers gets a dictionary if its runs of one value are this long on average. */
const MIN_RUN_LENGTH = 3;
const SAMPLE_ROWS = 2048;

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

export function encodeValues(type: DataType, values: FixedColumn | BytesColumn): EncodedValues {
  if (values.shape === "bytes") return encodeBytes(values);
  const { words, stride } = values;
  return spanDictionary(type, values) ?? runDictionary(type, values) ??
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
function spanDictionary(type: DataType, { words, stride, length }: FixedColumn): EncodedValues | null {
  if (stride > 2 || type.kind === "boolean" || type.kind === "float" || type.kind === "double" || length < 16) {
    return null;
  }
  let least = words[0], most = least;
  for (let at = 0; at < words.length; at += stride) {
    const word = words[at];
    if (word < least) least = word;
    else if (word > most) most = word;
    if (most - least >= MAX_SPAN || stride === 2 && words[at + 1] !== word >> 31) return null;
  }
  if (most - least >= length / 2) return null;
  const codes = new Int32Array(length), size = most - least + 1;
  if (size > 1) { for (let row = 0; row < length; row++) codes[row] = words[row * stride] - least; }
  const span = new Int32Array(size * stride).map((_, at) =>
    at % stride === 0 ? least + at / stride : least + (at >> 1) >> 31
  );
  return {
    dictionary: plainWords(type, span),
    codes,
    distinct: { shape: "fixed", length: size, valid: null, stride, words: span },
  };
}

/** Keys and lineage repeat over the rows of a record. Hashing only the first of each run makes their dictionary cheap. */
function runDictionary(type: DataType, values: FixedColumn): EncodedValues | null {
  // Floats are left out because values that compare equal, such as 0 and -0, must keep their own bits.
  if (type.kind === "boolean" || type.kind === "float" || type.kind === "double" || values.length < 16) return null;
  const starts = runStarts(values, Math.min(Math.floor(values.length / MIN_RUN_LENGTH), MAX_DICTIONARY_BYTES / 16));
  if (!starts) return null;
  const { keys, groupOf } = groupRows({
    fields: [field("", type)],
    columns: [take(values, starts)],
    length: starts.length,
  });
  const codes = new Int32Array(values.length);
  for (let run = 0; run < starts.length; run++) {
    const end = run + 1 < starts.length ? starts[run + 1] : values.length, code = groupOf[run];
    for (let row = starts[run]; row < end; row++) codes[row] = code;
  }
  return { dictionary: plainWords(type, (keys.columns[0] as FixedColumn).words), distinct: keys.columns[0], codes };
}

/** Null if there are more than `limit` runs. */
function runStarts(values: FixedColumn, limit: number): Int32Array | null {
  const startsAmong = (length: number) => {
    const changed = new Uint8Array(length);
    changed[0] = 1;
    markChanges({ ...values, length, words: values.words.subarray(0, length * values.stride) }, changed);
    return flaggedRows(changed);
  };
  // A column of unique values shows itself in its first rows.
  if (values.length > SAMPLE_ROWS && startsAmong(SAMPLE_ROWS).length > SAMPLE_ROWS * 0.9) return null;
  const starts = startsAmong(values.length);
  return starts.length > limit ? null : starts;
}

/** A column that was read from a file remembers that file's choice, so a rewrite hashes no string. */
function encodeBytes(values: BytesColumn): EncodedValues {
  let { pool, codes } = values;
  if (codes.length > 1 && isConstant(values)) return constantBytes(values);
  if (pool.form !== "plain") {
    ({ pool, codes } = trimPool(values));
    if (pool.form !== "distinct") ({ pool, codes } = withoutRepeats(pool, codes));
    const size = poolSize(pool);
    if (size < codes.length * 0.9 && size <= MAX_DICTIONARY_ENTRIES && pool.data.length <= MAX_DICTIONARY_BYTES) {
      return {
        dictionary: pool.data,
        codes,
        distinct: { shape: "bytes", length: size, valid: null, codes: rowRange(0, size), pool },
      };
    }
  }
  let sizeBytes = 0;
  for (let i = 0; i < codes.length; i++) sizeBytes += pool.offsets[codes[i] + 1] - pool.offsets[codes[i]];
  return {
    distinct: values,
    sizeBytes,
    plain: (start, end) => gatherEntries(pool, codes.subarray(start, end), "plain").data,
  };
}

function constantBytes(values: BytesColumn): EncodedValues {
  const distinct = trimPool(take(values, new Int32Array(1)) as BytesColumn);
  return { dictionary: distinct.pool.data, codes: new Int32Array(values.length), distinct };
}

function withoutRepeats(pool: Pool, codes: Int32Array): { pool: Pool; codes: Int32Array } {
  const size = poolSize(pool), view = viewOf(pool.data);
  const slots = emptySlots(size), mask = slots.length - 1;
  const kept = new Int32Array(size), hashes = new Int32Array(size), renumbered = new Int32Array(size);
  let count = 0;
  for (let code = 0; code < size; code++) {
    const hash = hashEntry(pool, view, code, 0);
    let slot = hash & mask;
    for (; slots[slot] !== 0; slot = slot + 1 & mask) {
      const other = slots[slot] - 1;
      if (hashes[other] === hash && compareEntries(pool, kept[other], pool, code) === 0) break;
    }
    if (slots[slot] === 0) {
      kept[count] = code;
      hashes[count] = hash;
      slots[slot] = ++count;
    }
    renumbered[code] = slots[slot] - 1;
  }
  if (count === size) return { pool, codes };
  return { pool: gatherEntries(pool, kept.subarray(0, count), "distinct"), codes: takeWords(renumbered, 1, codes) };
}
