/** From a record's value to one that a column of a primitive type takes, if nothing is lost on the way. */
import { formatDate, parseDate, parseDecimal, parseTimestamp } from "../../columnar/scalars.ts";
import type { DataType } from "../../columnar/schema.ts";
import { AMBIGUOUS, type Notation, readNonFinite, readNumber, readTime } from "../../formats/notation.ts";
import { Cell, isStruct, NumberText, textOf } from "../../formats/values.ts";

/** Undefined if the value does not fit, and `AMBIGUOUS` if it could in two ways. */
export type Convert = (value: unknown) => unknown;

export interface ConvertOptions extends Notation {
  /** Whether `007` may become 7. */
  readonly dropsZeros?: boolean;
}

/** Most numbers in text: a double holds it, and no notation changes it. */
export const PLAIN_INTEGER = /^(?:0|-?[1-9]\d{0,14})$/;

const LONG_DIGITS = { precision: 19, scale: 0 };
const MICROS_PER_DAY = 86_400_000_000n;
const INTEGER_BITS: Readonly<Record<string, number>> = { byte: 8, short: 16, integer: 32, long: 64 };
const BOOLEANS = new Map([
  ...["true", "t", "yes", "y", "1"].map((word) => [word, true] as const),
  ...["false", "f", "no", "n", "0"].map((word) => [word, false] as const),
]);

export function hasLeadingZero(text: string): boolean {
  return /^\s*[+-]?0\d/.test(text);
}

export function converterTo(type: DataType, options: ConvertOptions): Convert {
  /** Strings and cells go to `read`, and all else to `other`. */
  const either = (read: (text: string, notation: Notation) => unknown, other: Convert): Convert => (value) => {
    if (typeof value === "string") return read(value, options);
    if (!(value instanceof Cell)) return other(value);
    return read(value.text, value.notation) ?? (value.text.trim() === "" ? null : undefined);
  };
  const numeric = (fromDigits: (digits: string) => unknown, fromNumber: (value: number) => unknown) =>
    either((text, notation) => {
      if (PLAIN_INTEGER.test(text)) return fromNumber(Number(text));
      const digits = readNumber(text, notation);
      if (digits === null) {
        const special = readNonFinite(text);
        return special === null ? undefined : fromNumber(special);
      }
      return digits === AMBIGUOUS
        ? digits
        : hasLeadingZero(digits) && !options.dropsZeros
        ? undefined
        : fromDigits(digits);
    }, (value) => {
      if (typeof value === "number") return fromNumber(value);
      return typeof value === "bigint" || value instanceof NumberText ? fromDigits(textOf(value)) : undefined;
    });

  switch (type.kind) {
    case "string":
      return toText;
    case "boolean":
      return either((text) => BOOLEANS.get(text.trim().toLowerCase()), (v) => typeof v === "boolean" ? v : undefined);
    case "byte":
    case "short":
    case "integer":
    case "long": {
      const bits = INTEGER_BITS[type.kind], bound = 2 ** (bits - 1);
      const fromNumber = (value: number) =>
        Number.isSafeInteger(value) && value >= -bound && value < bound ? value : undefined;
      return numeric((digits) => {
        const whole = parseDecimal(digits, LONG_DIGITS);
        return whole !== null && BigInt.asIntN(bits, whole) === whole ? whole : undefined;
      }, fromNumber);
    }
    case "double":
      return numeric(toDouble, (value) => value);
    case "float":
      return numeric((digits) => toFloat(toDouble(digits)), toFloat);
    case "decimal": {
      const fromDigits = (digits: string) => parseDecimal(digits, type) === null ? undefined : digits;
      return numeric(fromDigits, (value) => fromDigits(String(value)));
    }
    case "date":
      return either(toDate, (value) => value instanceof Date && +value % 86_400_000 === 0 ? value : undefined);
    case "timestamp":
    case "timestamp_ntz":
      return either(
        (text, notation) => readTime(text, notation) ?? undefined,
        (value) => value instanceof Date && !Number.isNaN(+value) ? value : undefined,
      );
    case "binary":
      return either(fromBase64, (value) => value instanceof Uint8Array ? value : undefined);
    default:
      return () => undefined;
  }
}

function toText(value: unknown): string | undefined {
  if (typeof value !== "object") {
    return typeof value === "function" || typeof value === "symbol" ? undefined : String(value);
  }
  if (value instanceof Cell || value instanceof NumberText) return value.text;
  if (value instanceof Date) return Number.isNaN(+value) ? undefined : value.toISOString();
  const known = isStruct(value) || Array.isArray(value) || value instanceof Map || value instanceof Uint8Array;
  return known ? textOf(value) : undefined;
}

/** A fraction becomes the nearest double, as everywhere. An integer must be held exactly. */
export function toDouble(digits: string): number | undefined {
  const value = Number(digits);
  if (value === 0) return /^[^e]*[1-9]/i.test(digits) ? undefined : value;
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  return Number.isFinite(value) && (!/^[+-]?\d+$/.test(digits) || BigInt(digits) === BigInt(value)) ? value : undefined;
}

/** The nearest float must read as the value does, to as many digits as the value has. */
function toFloat(value: number | undefined): number | undefined {
  if (value === undefined || Number.isNaN(value) || Math.fround(value) === value) return value;
  const digits = Math.abs(value).toExponential().replace(/\.|e.*/g, "").length;
  return Number(Math.fround(value).toPrecision(digits)) === value ? value : undefined;
}

/** Spreadsheets write a date as its midnight, which loses nothing. */
function toDate(text: string, notation: Notation): unknown {
  const time = readTime(text.length === 8 ? text.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3") : text, notation);
  if (typeof time !== "string") return time ?? undefined;
  if (time.length === 10 || parseDate(time) !== null) return time;
  const micros = parseTimestamp(time)!;
  return micros % MICROS_PER_DAY === 0n ? formatDate(Number(micros / MICROS_PER_DAY)) : undefined;
}

function fromBase64(text: string): Uint8Array | undefined {
  try {
    return Uint8Array.fromBase64(text, { alphabet: /[-_]/.test(text) ? "base64url" : "base64" });
  } catch {
    return undefined;
  }
}
