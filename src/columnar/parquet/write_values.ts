/**
 * A leaf's values as its pages hold them. write_numbers.ts and write_strings.ts choose the encoding.
 *
 * https://github.com/apache/parquet-format/blob/master/Encodings.md
 */
import type { Column } from "../column.ts";
import type { DataType } from "../schema.ts";
import type { Span } from "./arena.ts";
import { Encoding, Physical } from "./constants.ts";
import type { Address } from "./encoder_kernels.ts";

/** Indices are packed with at most 24 bits, and other readers hold a whole dictionary in memory. */
export const MAX_DICTIONARY_ENTRIES = 1 << 24;
export const MAX_DICTIONARY_BYTES = 32 << 20;

// The most digits of a decimal that each integer type holds.
const MAX_INT32_PRECISION = 9;
const MAX_INT64_PRECISION = 18;
/** A decimal in memory, which is the widest value. */
const DECIMAL_BYTES = 16;

/** PLAIN values in the arena. */
export interface PlainValues {
  readonly length: number;
  readonly sizeBytes: number;
  /** Where they are, if they are 8-byte integers. */
  readonly longs?: Address;
  /** The result may be a view of the arena. */
  encodeRange(start: number, end: number): Uint8Array;
}

export interface EncodedValues {
  /** The values of the dictionary page if there are `indices`, and otherwise those of the data pages. */
  readonly plain: PlainValues;
  readonly indices: Span | null;
  /** Two rows, outside the arena: the least value and the greatest. Null if there are no values. */
  readonly bounds: Column | null;
}

export function encodingOf({ indices }: EncodedValues): number {
  return indices ? Encoding.RLE_DICTIONARY : Encoding.PLAIN;
}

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
