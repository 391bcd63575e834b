/**
 * Reads the usual spellings of numbers, booleans and times straight from bytes. Each reader declines whatever it is not
 * sure of, and `scalars.ts`, which works on strings and knows every spelling, then decides.
 */
import { Byte } from "../../formats/json/scan.ts";
import type { Notation } from "../../formats/notation.ts";
import { Kind } from "../../formats/tape/tape.ts";
import { EXACT_DIGITS, nearestQuotient, POWERS_OF_TEN } from "./quotient.ts";

/** `YYYY-MM-DD`, and that with `THH:MM:SS`. */
export const DATE_BYTES = 10;
const SECONDS_BYTES = 19;
/** The digits after the first `EXACT_DIGITS` that `nearestQuotient` can take. */
const MAX_TAIL_DIGITS = 6;
/** A long is read as its last nine digits and those before them. Below this, the latter surely fit. */
const MAX_BILLIONS = 9_223_372_036;
const DAYS_IN_MONTH = [0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
/** From 1 March of the year 0 to 1 January 1970. */
const DAYS_BEFORE_1970 = 719_468;
/** Four letters as a little-endian word, and the bits that make them lower case. */
const TRUE = 0x65757274;
const FALS = 0x736c6166;
const LOWER_CASE = 0x20202020;

/** Whether `1.234` is surely a fraction. */
export function usesDecimalPoint({ decimalMark, pointMayGroup }: Notation): boolean {
  return decimalMark === undefined ? !pointMayGroup : decimalMark === ".";
}

/** `Integer` or `Fraction` for what JSON would take as one, and otherwise `Text`. */
export function kindOfDecimal(bytes: Uint8Array, start: number, end: number): Kind {
  const first = bytes[start] === Byte.Minus ? start + 1 : start;
  let at = first;
  while (at < end && isDigit(bytes[at])) at++;
  if (at === first || (bytes[first] === Byte.Zero && at > first + 1)) return Kind.Text;
  if (at === end) return Kind.Integer;
  if (bytes[at] !== Byte.Point || at + 1 === end) return Kind.Text;
  for (at++; at < end; at++) if (!isDigit(bytes[at])) return Kind.Text;
  return Kind.Fraction;
}

/** Stores an integer with no leading zero as row `row` of a column of longs, and says whether it did. */
export function readLongInto(bytes: Uint8Array, start: number, end: number, words: Int32Array, row: number): boolean {
  const isNegative = bytes[start] === Byte.Minus;
  const first = isNegative ? start + 1 : start;
  if (first === end || (bytes[first] === Byte.Zero && end > first + 1)) return false;
  let at = first;
  let billions = 0;
  let units = 0;
  for (; at < end - 9; at++) {
    if (!isDigit(bytes[at])) return false;
    billions = billions * 10 + (bytes[at] - Byte.Zero);
  }
  for (; at < end; at++) {
    if (!isDigit(bytes[at])) return false;
    units = (units * 10 + (bytes[at] - Byte.Zero)) | 0;
  }
  if (billions >= MAX_BILLIONS) return false;
  // The low word wraps exactly. The sum in doubles is off by far less than the 2^32 that the high word counts.
  const low = (Math.imul(billions, 1e9) + units) | 0;
  const high = billions === 0 ? 0 : Math.round((billions * 1e9 + units - (low >>> 0)) / 2 ** 32);
  words[2 * row] = isNegative ? -low : low;
  words[2 * row + 1] = isNegative ? ~high + Number(low === 0) : high;
  return true;
}

/** Stores the double nearest to digits with no leading zero and perhaps a point, and says whether it did. */
export function readDoubleInto(bytes: Uint8Array, start: number, end: number, to: Float64Array, row: number): boolean {
  const isNegative = bytes[start] === Byte.Minus;
  const first = isNegative ? start + 1 : start;
  let at = first;
  let size = 0;
  for (; at < end && isDigit(bytes[at]); at++) size = size * 10 + (bytes[at] - Byte.Zero);
  if (at === first || at - first > EXACT_DIGITS || (bytes[first] === Byte.Zero && at > first + 1)) return false;
  if (at < end) {
    const decimals = end - at - 1;
    const exactEnd = Math.min(end, first + EXACT_DIGITS + 1);
    if (bytes[at] !== Byte.Point || decimals === 0 || end - exactEnd > MAX_TAIL_DIGITS) return false;
    for (at++; at < exactEnd && isDigit(bytes[at]); at++) size = size * 10 + (bytes[at] - Byte.Zero);
    let tail = 0;
    for (; at < end && isDigit(bytes[at]); at++) tail = tail * 10 + (bytes[at] - Byte.Zero);
    if (at < end) return false;
    const divisor = POWERS_OF_TEN[decimals];
    size = end === exactEnd ? size / divisor : nearestQuotient(size, POWERS_OF_TEN[end - exactEnd], tail, divisor);
  }
  to[row] = isNegative ? -size : size;
  return !Number.isNaN(size);
}

/** 1 for `true` and 0 for `false`, in any case, and otherwise -1. */
export function readBoolean(view: DataView, start: number, end: number): number {
  const word = view.getInt32(start, true) | LOWER_CASE;
  if (end - start === 4) return word === TRUE ? 1 : -1;
  return end - start === 5 && word === FALS && (view.getUint8(start + 4) | Byte.Space) === Byte.SmallE ? 0 : -1;
}

/** The days since 1970 of the `YYYY-MM-DD` at `start`, or NaN. */
export function readDays(bytes: Uint8Array, start: number): number {
  const century = readPair(bytes, start);
  const yearOfCentury = readPair(bytes, start + 2);
  const month = readPair(bytes, start + 5);
  const day = readPair(bytes, start + 8);
  if (bytes[start + 4] !== Byte.Minus || bytes[start + 7] !== Byte.Minus || century < 1 || yearOfCentury < 0) {
    return NaN;
  }
  if (month < 1 || month > 12 || day < 1 || day > DAYS_IN_MONTH[month]) return NaN;
  if (month === 2 && day === 29 && (yearOfCentury || century) % 4 !== 0) return NaN;
  // Years that start in March have their leap day last: https://howardhinnant.github.io/date_algorithms.html
  const year = century * 100 + yearOfCentury - (month <= 2 ? 1 : 0);
  const leapDays = (year >> 2) - ((year / 100) | 0) + ((year / 400) | 0);
  const daysBeforeMonth = ((153 * ((month + 9) % 12) + 2) / 5) | 0;
  return year * 365 + leapDays + daysBeforeMonth + day - 1 - DAYS_BEFORE_1970;
}

/**
 * The microseconds since 1970 of an ISO 8601 time with seconds, or NaN. `cutsNanos` allows up to nine digits of
 * fraction rather than six.
 */
export function readMicros(bytes: Uint8Array, start: number, end: number, cutsNanos: boolean): number {
  if (end - start < SECONDS_BYTES) return NaN;
  const separator = bytes[start + DATE_BYTES];
  const minutes = readClock(bytes, start + DATE_BYTES + 1);
  const second = readPair(bytes, start + 17);
  if (separator !== Byte.CapitalT && separator !== Byte.Space) return NaN;
  if (minutes < 0 || bytes[start + 16] !== Byte.Colon || second < 0 || second > 59) return NaN;
  let at = start + SECONDS_BYTES;
  let fraction = 0;
  if (at < end && bytes[at] === Byte.Point) {
    const first = at + 1;
    for (at = first; at < end && isDigit(bytes[at]); at++) {
      if (at - first < 6) fraction = fraction * 10 + (bytes[at] - Byte.Zero);
    }
    if (at === first || at - first > (cutsNanos ? 9 : 6)) return NaN;
    if (at - first < 6) fraction *= POWERS_OF_TEN[6 - (at - first)];
  }
  const seconds = (readDays(bytes, start) * 1440 + minutes - readZoneMinutes(bytes, at, end)) * 60 + second;
  // Further from 1970, a double does not hold every microsecond.
  return Math.abs(seconds) < 9e9 ? seconds * 1e6 + fraction : NaN;
}

/** Nothing, `Z` or `+HH:MM`. NaN for anything else. */
function readZoneMinutes(bytes: Uint8Array, start: number, end: number): number {
  if (start === end || (start + 1 === end && bytes[start] === Byte.CapitalZ)) return 0;
  const minutes = end - start === 6 ? readClock(bytes, start + 1) : -1;
  if (minutes < 0 || minutes > 18 * 60) return NaN;
  if (bytes[start] === Byte.Plus) return minutes;
  return bytes[start] === Byte.Minus ? 0 - minutes : NaN;
}

/** The minutes of `HH:MM`, or -1. */
function readClock(bytes: Uint8Array, start: number): number {
  const hour = readPair(bytes, start);
  const minute = readPair(bytes, start + 3);
  const isValid = hour >= 0 && hour < 24 && bytes[start + 2] === Byte.Colon && minute >= 0 && minute < 60;
  return isValid ? hour * 60 + minute : -1;
}

/** Two digits, or -1. */
function readPair(bytes: Uint8Array, at: number): number {
  if (!isDigit(bytes[at]) || !isDigit(bytes[at + 1])) return -1;
  return (bytes[at] - Byte.Zero) * 10 + (bytes[at + 1] - Byte.Zero);
}

function isDigit(byte: number): boolean {
  return (byte - Byte.Zero) >>> 0 <= 9;
}
