/** What one scalar shows of its column's type, as bits of `Seen`. `wasm/observer.ts` asks this of the unusual ones. */
import { parseDecimal } from "../../columnar/scalars.ts";
import { Byte } from "../../formats/json/byte.ts";
import { AMBIGUOUS, type Notation, readNonFinite, readNumber, readTime } from "../../formats/notation.ts";
import { Kind, type Tape } from "../../formats/tape/tape.ts";
import { hasLeadingZero, isCodeLike, toDouble } from "./scalars.ts";
import { Seen } from "./seen.ts";

/** Up to this many digits are exact in a double. */
const EXACT_DIGITS = 15;

/** For a number, a cell or a `Value`. */
export function classifyToken(tape: Tape, token: number): number {
  const kind = tape.kindOf(token);
  if (kind === Kind.Value) return classifyValue(tape.values[tape.words[token + 1]]);
  if (kind === Kind.Cell) return Seen.Cell | classifyText(tape.sourceOf(token), tape.keyOf(token).notation ?? {});
  const isNonFinite = tape.bytes[tape.words[token + 2] - 1] > Byte.Nine;
  return isNonFinite ? Seen.Fraction : classifyDigits(tape.sourceOf(token));
}

/** Whether `1.234` is surely a fraction. */
export function usesDecimalPoint({ decimalMark, pointMayGroup }: Notation = {}): boolean {
  return decimalMark === undefined ? !pointMayGroup : decimalMark === ".";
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
