/** Numbers and dates as people write them, brought to the one spelling that columns take. */
import { parseDate, parseTimestamp } from "../columnar/scalars.ts";

/** What is known of how a column writes numbers and dates. */
export interface Notation {
  readonly decimalMark?: "." | ",";
  readonly dateOrder?: "dmy" | "mdy";
  /** With no known mark, whether `1.234` may be a thousand and more, as it may between semicolons. */
  readonly pointMayGroup?: boolean;
}

/** The text has two readings, and nothing says which is meant. */
export const AMBIGUOUS: unique symbol = Symbol("ambiguous");
/** The standard spelling, or null if the text is no such value. */
export type Reading = string | null | typeof AMBIGUOUS;

/** No number or date is longer, and the bound keeps the patterns quick. */
const MAX_CHARACTERS = 400;
const INTEGER = /^-?\d+$/;
const WITH_POINT = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const WITH_COMMA = /^[+-]?(?:\d+(?:,\d+)?|,\d+)(?:e[+-]?\d+)?$/i;
/** Commas may also group as in India: 12,34,567. */
const GROUPED_WITH_POINT =
  /^[+-]?[1-9](?:\d{0,2}([, '’\u00a0\u202f\u2009])\d{3}(?:\1\d{3})*|\d?(?:,\d\d)+,\d{3})(?:\.\d+)?$/;
const GROUPED_WITH_COMMA = /^[+-]?[1-9]\d{0,2}([. '’\u00a0\u202f\u2009])\d{3}(?:\1\d{3})*(?:,\d+)?$/;

function readWithPoint(text: string): string | null {
  if (WITH_POINT.test(text)) return text;
  return GROUPED_WITH_POINT.test(text) ? text.replace(/[^\d.+-]/g, "") : null;
}

function readWithComma(text: string): string | null {
  if (WITH_COMMA.test(text)) return text.replace(",", ".");
  return GROUPED_WITH_COMMA.test(text) ? text.replace(/[^\d,+-]/g, "").replace(",", ".") : null;
}

/** Turns full-width digits into ASCII, and the negatives of ledgers, `(5)`, `5-` and `−5`, into `-5`. */
function normalizeSignAndDigits(text: string): string {
  const trimmed = text.trim();
  if (!/[^\d.,]/.test(trimmed)) return trimmed;
  return trimmed.replace(/[＋-９]/g, (wide) => wide.normalize("NFKC")).replace(/^(?:−(.+)|\((.+)\)|(.+)-)$/, "-$1$2$3");
}

/** A number with no separators and a point for its decimal mark. */
export function readNumber(given: string, notation: Notation): Reading {
  if (given.length > MAX_CHARACTERS) return null;
  if (INTEGER.test(given)) return given;
  const text = normalizeSignAndDigits(given);
  if (notation.decimalMark) return notation.decimalMark === "." ? readWithPoint(text) : readWithComma(text);
  const point = readWithPoint(text);
  if (!notation.pointMayGroup && !text.includes(",")) return point;
  const comma = readWithComma(text);
  return point !== null && comma !== null && point !== comma ? AMBIGUOUS : point ?? comma;
}

/** Whether `text` is a number, a date or a time in some notation. */
export function isValue(text: string): boolean {
  return /\d/.test(text) && (readNumber(text, {}) !== null || readTime(text, {}) !== null);
}

/** The decimal mark, if `given` is a number under just one of them. */
export function markShownBy(given: string): "." | "," | undefined {
  if (given.length > MAX_CHARACTERS || !/^\s*[(+−-]?\d[^a-z]*[.,]\d/i.test(given)) return undefined;
  const text = normalizeSignAndDigits(given);
  const point = readWithPoint(text) !== null;
  const comma = readWithComma(text) !== null;
  // 192.168.100.200 is more likely an address.
  if (point === comma || /^\d+(\.\d+){3}$/.test(text)) return undefined;
  return point ? "." : ",";
}

/** Infinity and NaN as JSON libraries, Python and databases spell them. */
export function readNonFinite(text: string): number | null {
  const match = /^\s*(?:nan|([+-]?)inf(?:inity)?)\s*$/i.exec(text);
  if (!match) return null;
  const [, sign] = match;
  if (sign === undefined) return NaN;
  return sign === "-" ? -Infinity : Infinity;
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
/** Most values match this, and are valid whatever the year, so they need no parsing here. */
const SURELY_VALID =
  /^\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])(?:[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?Z?)?$/;
const YEAR_FIRST = /^(\d{4})([-/.])(\d\d?)\2(\d\d?)(?!\d)(.*)$/;
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)(.*)$/;
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i;
const DAY_THEN_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[ /-]?([a-z]{3,9})\.?,?[ /-]?(\d{4})(?!\d)(.*)$/i;
const NAME_THEN_DAY = /^([a-z]{3,9})\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})(?!\d)(.*)$/i;
const CLOCK =
  /^(?:T|,? +| at )(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s?(?:([ap])\.?m\.?)? ?(?:Z|UTC|GMT)?([+-][\d:]{2,5})?$/i;

/** A date as `YYYY-MM-DD`, or a time in ISO 8601, that exists and has no digits past microseconds. */
export function readTime(given: string, notation: Notation): Reading {
  if (SURELY_VALID.test(given)) return given;
  if (given.length > MAX_CHARACTERS) return null;
  const text = given.trim();
  if (parseDate(text) !== null || parseTimestamp(text) !== null) return text;
  const yearFirst = YEAR_FIRST.exec(text);
  if (yearFirst) {
    const [, year, _separator, month, day, clock] = yearFirst;
    return isoTime([year, month, day], clock);
  }
  const yearLast = YEAR_LAST.exec(text);
  if (yearLast) return readYearLast(yearLast, notation);
  const withoutWeekday = text.replace(WEEKDAY, "");
  const dayFirst = DAY_THEN_NAME.exec(withoutWeekday);
  if (dayFirst) {
    const [, day, monthName, year, clock] = dayFirst;
    return isoTime([year, monthNumber(monthName), day], clock);
  }
  const nameFirst = NAME_THEN_DAY.exec(withoutWeekday);
  if (nameFirst) {
    const [, monthName, day, year, clock] = nameFirst;
    return isoTime([year, monthNumber(monthName), day], clock);
  }
  return null;
}

/**
 * The order of day and month, if `text` is a date under just one of them. A short year counts only where the year is
 * known to come last, since 24/01/02 may start with it.
 */
export function orderShownBy(text: string, { isYearLast = false } = {}): "dmy" | "mdy" | undefined {
  const match = text.length <= MAX_CHARACTERS && YEAR_LAST.exec(text.trim());
  if (!match || (match[4].length < 4 && !isYearLast)) return undefined;
  const dmy = readYearLast(match, { dateOrder: "dmy" }) !== null;
  const mdy = readYearLast(match, { dateOrder: "mdy" }) !== null;
  if (dmy === mdy) return undefined;
  return dmy ? "dmy" : "mdy";
}

function readYearLast([, first, separator, second, digits, clock]: RegExpExecArray, { dateOrder }: Notation): Reading {
  const short = digits.length === 2;
  // 1.2.24 is as likely a version, and 10-20-30 a code.
  if (short && separator !== "/" && !dateOrder) return null;
  const year = short ? (Number(digits) < 69 ? "20" : "19") + digits : digits;
  const dmy = isoTime([year, second, first], clock);
  const mdy = isoTime([year, first, second], clock);
  if (dateOrder) return dateOrder === "dmy" ? dmy : mdy;
  if (dmy === null && mdy === null) return null;
  // No country writes the month first with points.
  if (!short && (dmy === null || mdy === null || dmy === mdy || separator === ".")) return dmy ?? mdy;
  return AMBIGUOUS;
}

function monthNumber(name: string): string {
  return String(MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1);
}

function isoTime([year, month, day]: readonly string[], clock: string): string | null {
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  if (clock === "") return parseDate(date) === null ? null : date;
  const match = CLOCK.exec(clock);
  if (!match) return null;
  const [, hours, rest, half, zone = ""] = match;
  if (half && Number(hours) > 12) return null;
  const hour = half ? Number(hours) % 12 + (half.toLowerCase() === "p" ? 12 : 0) : Number(hours);
  const time = `${date}T${String(hour).padStart(2, "0")}${rest}${zone}`;
  return parseTimestamp(time) === null ? null : time;
}
