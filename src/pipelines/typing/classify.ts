/** What one scalar shows of its column's type, as bits of `Seen`. */
import { parseDecimal } from "../../columnar/scalars.ts";
import { Byte } from "../../formats/json/scan.ts";
import { AMBIGUOUS, type Notation, readNonFinite, readNumber, readTime } from "../../formats/notation.ts";
import { Kind, type Tape } from "../../formats/tape/tape.ts";
import { DATE_BYTES, kindOfDecimal, readBoolean, readDays, readMicros, usesDecimalPoint } from "./byte_readers.ts";
import { Seen } from "./evidence.ts";
import { EXACT_DIGITS } from "./quotient.ts";
import { hasLeadingZero, isCodeLike, toDouble } from "./scalars.ts";

/** Every integer of this many digits is a long. */
const LONG_DIGITS = 18;
/** With no exponent, a number of this many characters is neither too large nor too small for a double. */
const MAX_PLAIN_BYTES = 300;

/** `seen` is what the column has shown so far. What could add nothing to that is not looked for. */
export function classifyToken(tape: Tape, token: number, seen: number): number {
  const start = tape.words[token + 1];
  const end = tape.words[token + 2];
  switch (tape.kindOf(token)) {
    case Kind.Null:
      return 0;
    case Kind.False:
    case Kind.True:
      return Seen.Boolean;
    case Kind.Integer:
      return classifyInteger(tape, token, seen);
    case Kind.Fraction:
      if (end - start > MAX_PLAIN_BYTES) return classifyDigits(tape.sourceOf(token));
      return classifyFraction(tape.bytes, end);
    case Kind.Scientific:
      return tape.bytes[end - 1] > Byte.Nine ? Seen.Fraction : classifyDigits(tape.sourceOf(token));
    case Kind.Cell:
      return seen & Seen.Text ? Seen.Cell : Seen.Cell | classifyCell(tape, token, seen);
    case Kind.Value:
      return classifyValue(tape.values[start]);
    default:
      return Seen.Text;
  }
}

function classifyInteger(tape: Tape, token: number, seen: number): number {
  const start = tape.words[token + 1];
  const size = tape.words[token + 2] - start;
  if (size <= EXACT_DIGITS) return Seen.Integer;
  const isLong = size <= LONG_DIGITS || (size === LONG_DIGITS + 1 && tape.bytes[start] < Byte.Nine);
  return isLong && seen & Seen.PastDouble ? Seen.Integer : classifyDigits(tape.sourceOf(token));
}

/** For digits with a point that end at `end`. */
function classifyFraction(bytes: Uint8Array, end: number): number {
  let last = end - 1;
  while (bytes[last] === Byte.Zero) last--;
  return bytes[last] === Byte.Point ? Seen.WholeFloat : Seen.Fraction;
}

function classifyValue(value: unknown): number {
  if (typeof value === "number") return Number.isSafeInteger(value) ? Seen.Integer : Seen.Fraction;
  if (typeof value === "bigint") return classifyDigits(String(value));
  if (value instanceof Date) return Seen.Timestamp;
  return value instanceof Uint8Array ? Seen.Binary : Seen.Text;
}

function classifyDigits(digits: string): number {
  if (!/^-?\d+$/.test(digits)) {
    const value = toDouble(digits);
    if (value === undefined) return Seen.Text;
    const isLong = Math.abs(value) < 2 ** 63 && parseDecimal(digits, { precision: 19, scale: 0 }) !== null;
    return isLong ? Seen.WholeFloat : Seen.Fraction;
  }
  if (digits.length <= EXACT_DIGITS) return Seen.Integer;
  const pastDouble = toDouble(digits) === undefined ? Seen.PastDouble : 0;
  if (digits.replace("-", "").length > 38) return Seen.Integer | pastDouble | Seen.PastLong | Seen.PastDecimal;
  const isLong = BigInt.asIntN(64, BigInt(digits)) === BigInt(digits);
  return Seen.Integer | pastDouble | (isLong ? 0 : Seen.PastLong);
}

/** The usual spellings are told from the bytes, and the rest by their notation. */
function classifyCell(tape: Tape, token: number, seen: number): number {
  const { bytes } = tape;
  const start = tape.words[token + 1];
  const end = tape.words[token + 2];
  const { notation = {} } = tape.keyOf(token);
  if (seen & (Seen.Date | Seen.Timestamp)) {
    if (end - start === DATE_BYTES && !Number.isNaN(readDays(bytes, start))) return Seen.Date;
    if (!Number.isNaN(readMicros(bytes, start, end, false))) return Seen.Timestamp;
  } else if (seen & Seen.Boolean) {
    if (readBoolean(tape.view, start, end) >= 0) return Seen.Boolean;
  } else if (end - start <= MAX_PLAIN_BYTES) {
    const form = kindOfDecimal(bytes, start, end);
    if (form === Kind.Integer) return classifyInteger(tape, token, seen);
    if (form === Kind.Fraction && usesDecimalPoint(notation)) return classifyFraction(bytes, end);
  }
  return classifyText(tape.sourceOf(token), notation);
}

function classifyText(text: string, notation: Notation): number {
  if (text.trim() === "") return Seen.BlankCell;
  const digits = readNumber(text, notation);
  if (digits === AMBIGUOUS) return Seen.Ambiguous;
  if (digits !== null) {
    // Postal codes and telephone numbers.
    if (hasLeadingZero(digits) || /^\+\d{7,}$/.test(digits)) return Seen.Text;
    const seen = classifyDigits(digits.replace(/^\+/, "")) | (isCodeLike(digits) ? Seen.CodeLike : 0);
    return /^\s*(?:\d+ [\d ]*\d|\(\d+\)|\d+-)\s*$/.test(text) ? (seen & ~Seen.Integer) | Seen.Doubtful : seen;
  }
  if (/^\s*(?:true|false)\s*$/i.test(text)) return Seen.Boolean;
  if (readNonFinite(text) !== null) return Seen.NonFinite;
  if (readTime(text, notation) === null) return Seen.Text;
  return text.includes(":") ? Seen.Timestamp : Seen.Date;
}
