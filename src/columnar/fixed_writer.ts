/** Which JavaScript values each fixed-width type takes, and the words that they become. */
import { MS_PER_DAY, parseDate, parseDecimal, parseTimestamp, writeInteger, writeSafeLong } from "./scalars.ts";
import type { DataType } from "./schema.ts";

/** Stores `value` as row `row`, and says whether it fits. */
export type WriteFixed = (value: unknown, words: Int32Array, row: number) => boolean;

// Views of the same eight bytes, through which a float or a bigint becomes words.
const scratch = new Int32Array(2);
const asFloat = new Float32Array(scratch.buffer);
const asDouble = new Float64Array(scratch.buffer);
const asLong = new BigInt64Array(scratch.buffer);

export function createFixedWriter(type: DataType): WriteFixed {
  switch (type.kind) {
    case "boolean":
      return (value, words, row) => putWord(typeof value === "boolean" ? Number(value) : null, words, row);
    case "byte":
      return createIntegerWriter(8);
    case "short":
      return createIntegerWriter(16);
    case "integer":
      return createIntegerWriter(32);
    case "long":
      return writeLong;
    case "float":
      return (value, words, row) => {
        const number = toExactNumber(value);
        if (number === null) return false;
        asFloat[0] = number;
        const overflows = Number.isFinite(number) && !Number.isFinite(asFloat[0]);
        return putWord(overflows ? null : scratch[0], words, row);
      };
    case "double":
      return (value, words, row) => {
        const number = toExactNumber(value);
        if (number === null) return false;
        asDouble[0] = number;
        return putScratch(words, row);
      };
    case "date":
      return (value, words, row) => {
        if (typeof value === "string") return putWord(parseDate(value), words, row);
        if (!(value instanceof Date)) return false;
        const days = +value / MS_PER_DAY;
        return putWord(Number.isInteger(days) ? days : null, words, row);
      };
    case "timestamp":
    case "timestamp_ntz":
      return (value, words, row) => {
        if (typeof value === "string") return writeLong(parseTimestamp(value), words, row);
        return value instanceof Date && !Number.isNaN(+value) && writeLong(BigInt(+value) * 1000n, words, row);
      };
    case "decimal":
      return (value, words, row) => {
        const unscaled = typeof value === "object" ? null : parseDecimal(String(value), type);
        if (unscaled !== null) writeInteger(words, row * 4, 4, unscaled);
        return unscaled !== null;
      };
    default:
      return () => false;
  }
}

function createIntegerWriter(bits: number): WriteFixed {
  const spareBits = 32 - bits;
  return (value, words, row) => {
    const number = toExactNumber(value);
    // The shifts change any number that is fractional or needs more bits.
    const fits = number !== null && (number << spareBits) >> spareBits === number;
    return putWord(fits ? number : null, words, row);
  };
}

function writeLong(value: unknown, words: Int32Array, row: number): boolean {
  if (typeof value === "number") {
    // Beyond 2^53 a number has already lost digits.
    writeSafeLong(words, row, value);
    return Number.isSafeInteger(value);
  }
  if (typeof value !== "bigint") return false;
  asLong[0] = value;
  return asLong[0] === value && putScratch(words, row);
}

function toExactNumber(value: unknown): number | null {
  if (typeof value === "number") return value;
  if (typeof value !== "bigint") return null;
  const number = Number(value);
  return Number.isFinite(number) && BigInt(number) === value ? number : null;
}

/** Null stands for a value that does not fit. */
function putWord(word: number | null, words: Int32Array, row: number): boolean {
  if (word !== null) words[row] = word;
  return word !== null;
}

function putScratch(words: Int32Array, row: number): boolean {
  words[2 * row] = scratch[0];
  words[2 * row + 1] = scratch[1];
  return true;
}
