/** From a record's value to one that a column of a primitive type takes, if nothing is lost on the way. */
import { formatDate, formatTimestamp, parseDate, parseDecimal, parseTimestamp } from "../../columnar/scalars.ts";
import type { DataType } from "../../columnar/schema.ts";
import { AMBIGUOUS, type Notation, readNonFinite, readNumber, readTime } from "../../formats/notation.ts";
import { isStruct, NumberText, textOf } from "../../formats/values.ts";

/** Undefined if the value does not fit, and `AMBIGUOUS` if it could in two ways.  */
export type Convert = (value: unknown, notation: Notation, isCell: boolean) => unknown;

/** What a number in a timestamp column counts since 1970. */
export type EpochUnit = "s" | "ms" | "us" | "ns";

export interface ConvertOptions {
  /**
   * Whether the user or a schema chose the type. Only then is text rewritten to fit it: `007` as 7, `yes` as true, or
   * a time cut to microseconds. A type that was inferred takes only text from which it could have been inferred.
   */
  readonly isDeclared: boolean;
  /** Whether two spellings of one number must not become one value. */
  readonly isKey?: boolean;
  readonly epoch?: EpochUnit;
}

/** Most numbers in text: a double holds it, and no notation changes it. */
const PLAIN_INTEGER = /^(?:0|-?[1-9]\d{0,14})$/;

/** What is still the same text once it is a number. */
const PLAIN_DECIMAL = /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/;
/** The seventh to ninth digits of a time's fraction. */
const NANOSECONDS = /(?<=:\d\d[.,]\d{6})\d{1,3}(?!\d)/;
const NANOS_DIGITS: Readonly<Record<EpochUnit, number>> = { s: 9, ms: 6, us: 3, ns: 0 };

/** What `toPrecision` allows, and more than any double needs with no exponent. */
const MAX_PRINTED_DIGITS = 100;
const MAX_PLAIN_DIGITS = 400;

const LONG_DIGITS = { precision: 19, scale: 0 };
const MICROS_PER_DAY = 86_400_000_000n;
const FIRST_MICROS = parseTimestamp("0001-01-01")!;
const LAST_MICROS = parseTimestamp("9999-12-31T23:59:59.999999")!;
const INTEGER_BITS: Readonly<Record<string, number>> = { byte: 8, short: 16, integer: 32, long: 64 };
const BOOLEANS = new Map([
  ...["true", "t", "yes", "y", "1"].map((word) => [word, true] as const),
  ...["false", "f", "no", "n", "0"].map((word) => [word, false] as const),
]);

export function hasLeadingZero(text: string): boolean {
  return /^\s*[+-]?0\d/.test(text);
}

/** Whether a number is written as a product code might be: `+100` or `12E3`. */
export function isCodeLike(digits: string): boolean {
  return /^\+|e/i.test(digits);
}

/**
 * Whether a number is written in the one way that an inferred key takes, so that no other key is stored as it is.
 * `digits` are what `text` was read as. `1.10` and `1,234` are not plain, and nor are more digits than a double has.
 */
export function isPlainKey(text: string, digits: string): boolean {
  if (text.trim().replace(",", ".") !== digits) return false;
  const value = Number(digits);
  if (/^-?\d+(?:\.0)?$/.test(digits)) return !digits.includes(".") || Number.isSafeInteger(value);
  if (String(value) === digits) return true;
  return /^-?\d+\.\d*[1-9]$/.test(digits) && significantDigits(digits) === significantDigits(String(value));
}

/** Whether no double is printed with these digits, be it in its shortest form or to a fixed precision. */
export function isRoundedAsDouble(digits: string): boolean {
  const value = Number(digits);
  const written = significantDigits(digits);
  if (!Number.isFinite(value) || written === significantDigits(String(value))) return false;
  const printed = value.toPrecision(Math.min(Math.max(written.length, 1), MAX_PRINTED_DIGITS));
  return written !== significantDigits(printed);
}

function significantDigits(digits: string): string {
  return digits.replace(/e.*|\D/gi, "").slice(0, MAX_PLAIN_DIGITS).replace(/^0+|0+$/g, "");
}

export function converterTo(type: DataType, options: ConvertOptions): Convert {
  const { isDeclared, isKey, epoch } = options;
  /** Strings and cells go to `read`, and all else to `other`. */
  const either = (
    read: (text: string, notation: Notation, isCell: boolean) => unknown,
    other: (value: unknown) => unknown,
  ): Convert =>
  (value, notation, isCell) => {
    if (typeof value !== "string") return other(value);
    return read(value, notation, isCell) ?? (isCell && value.trim() === "" ? null : undefined);
  };
  const isRespelledKey = (text: string, digits: string) => {
    if (!isKey || isDeclared || (type.kind !== "long" && type.kind !== "double")) return false;
    // A long key may yet become a string, and 2.0 would then no longer be the key that was stored as "2".
    return !isPlainKey(text, digits) || (type.kind === "long" && /[.e]/i.test(digits));
  };
  const isRewritten = (text: string, digits: string, isCell: boolean) => {
    if (hasLeadingZero(digits) || isRespelledKey(text, digits)) return true;
    if (!isCell) return !PLAIN_DECIMAL.test(text) || (type.kind === "long" && text.includes("."));
    return isKey ? isCodeLike(digits) : type.kind === "long" && /e|^\+\d{7}/i.test(digits);
  };
  const numeric = (fromDigits: (digits: string) => unknown, fromNumber: (value: number) => unknown) =>
    either((text, notation, isCell) => {
      if (PLAIN_INTEGER.test(text)) return fromNumber(Number(text));
      const digits = readNumber(text, notation);
      if (digits === null) {
        const special = readNonFinite(text);
        return special === null ? undefined : fromNumber(special);
      }
      if (digits === AMBIGUOUS) return digits;
      return !isDeclared && isRewritten(text, digits, isCell) ? undefined : fromDigits(digits);
    }, (value) => {
      if (typeof value === "number") return fromNumber(value);
      if (typeof value !== "bigint" && !(value instanceof NumberText)) return undefined;
      const digits = textOf(value);
      return isRespelledKey(digits, digits) ? undefined : fromDigits(digits);
    });

  switch (type.kind) {
    case "string":
      return toText;
    case "boolean":
      return either((text) => {
        const word = text.trim().toLowerCase();
        return isDeclared || word === "true" || word === "false" ? BOOLEANS.get(word) : undefined;
      }, (value) => typeof value === "boolean" ? value : undefined);
    case "byte":
    case "short":
    case "integer":
    case "long": {
      const bits = INTEGER_BITS[type.kind];
      const bound = 2 ** (bits - 1);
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
      return either(
        (text, notation) => toDate(isDeclared ? text.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3") : text, notation),
        (value) => value instanceof Date && +value % 86_400_000 === 0 ? value : undefined,
      );
    case "timestamp":
    case "timestamp_ntz":
      return either((text, notation) => {
        const time = readTime(isDeclared ? text.replace(NANOSECONDS, "") : text, notation);
        return time ?? (epoch && fromEpoch(text.trim(), epoch));
      }, (value) => {
        if (value instanceof Date) return Number.isNaN(+value) ? undefined : value;
        const isNumber = typeof value === "number" || typeof value === "bigint" || value instanceof NumberText;
        return isNumber && epoch ? fromEpoch(textOf(value), epoch) : undefined;
      });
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
  if (value instanceof Date) return Number.isNaN(+value) ? undefined : value.toISOString();
  const known = value instanceof NumberText || value instanceof Uint8Array || value instanceof Map;
  return known || isStruct(value) || Array.isArray(value) ? textOf(value) : undefined;
}

/** As ISO 8601, cut to microseconds. */
function fromEpoch(digits: string, unit: EpochUnit): string | undefined {
  const nanos = parseDecimal(digits, { precision: 38, scale: NANOS_DIGITS[unit] });
  if (nanos === null) return undefined;
  // Division rounds towards zero, and a time before 1970 must be cut downwards too.
  const micros = nanos / 1000n - (nanos % 1000n < 0n ? 1n : 0n);
  // Counting in the wrong unit gives a year that no engine shows.
  return micros >= FIRST_MICROS && micros <= LAST_MICROS ? formatTimestamp(micros) : undefined;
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
  const time = readTime(text, notation);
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
