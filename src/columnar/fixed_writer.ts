/** Which JavaScript values each fixed-width type takes, and the words that they become. */
import { parseDate, parseDecimal, parseTimestamp, writeInteger, writeSafeLong } from "./scalars.ts";
import type { DataType } from "./schema.ts";

/** Stores `value` as row `row`, and says whether it fits. */
export type WriteFixed = (value: unknown, words: Int32Array, row: number) => boolean;

const scratch = new Int32Array(2);
const asFloat = new Float32Array(scratch.buffer);
const asDouble = new Float64Array(scratch.buffer);
const asLong = new BigInt64Array(scratch.buffer);

export function fixedWriter(type: DataType): WriteFixed {
  switch (type.kind) {
    case "boolean":
      return (value, words, row) => putWord(typeof value === "boolean" ? Number(value) : null, words, row);
    case "byte":
      return integerWriter(8);
    case "short":
      return integerWriter(16);
    case "integer":
      return integerWriter(32);
    case "long":
      return writeLong;
    case "float":
      return (value, words, row) => {
        const number = exactNumber(value);
        if (number === null) return false;
        asFloat[0] = number;
        return putWord(Number.isFinite(asFloat[0]) === Number.isFinite(number) ? scratch[0] : null, words, row);
      };
    case "double":
      return (value, words, row) => {
        const number = exactNumber(value);
        if (number === null) return false;
        asDouble[0] = number;
        return putScratch(words, row);
      };
    case "date":
      return (value, words, row) => {
        const days = typeof value === "string" ? parseDate(value) : value instanceof Date ? +value / 86_400_000 : null;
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

function integerWriter(bits: number): WriteFixed {
  const spare = 32 - bits;
  return (value, words, row) => {
    const number = exactNumber(value);
    return putWord(number !== null && number << spare >> spare === number ? number : null, words, row);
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

function exactNumber(value: unknown): number | null {
  if (typeof value === "number") return value;
  if (typeof value !== "bigint") return null;
  const number = Number(value);
  return Number.isFinite(number) && BigInt(number) === value ? number : null;
}

function putWord(word: number | null, words: Int32Array, row: number): boolean {
  if (word !== null) words[row] = word;
  return word !== null;
}

function putScratch(words: Int32Array, row: number): boolean {
  words[2 * row] = scratch[0];
  words[2 * row + 1] = scratch[1];
  return true;
}
