// Reads the usual spellings of dates and times from bytes. As in numbers.ts, a reader declines all others.
import { Byte } from "../src/formats/json/byte";
import { DECLINED, isDigit } from "./numbers";
import { byteAt } from "./tape";

/** `YYYY-MM-DD`, and that with `THH:MM:SS`. */
const DATE_BYTES: usize = 10;
const SECONDS_BYTES: usize = 19;
const DAYS_IN_MONTH = memory.data<u8>([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]);
/** From 1 March of the year 0 to 1 January 1970. */
const DAYS_BEFORE_1970 = 719468;
/** Times further from 1970 are rare, and have limits that are checked elsewhere. */
const MAX_SECONDS: i64 = 9000000000;

/** The days since 1970 of `YYYY-MM-DD`. */
export function readDays(start: usize, end: usize): i64 {
  if (end - start != DATE_BYTES || byteAt(start + 4) != Byte.Minus || byteAt(start + 7) != Byte.Minus) return DECLINED;
  const century = readPair(start);
  const yearOfCentury = readPair(start + 2);
  const month = readPair(start + 5);
  const day = readPair(start + 8);
  if (century < 1 || yearOfCentury < 0 || month < 1 || month > 12) return DECLINED;
  if (day < 1 || day > byteAt(DAYS_IN_MONTH + month)) return DECLINED;
  if (month == 2 && day == 29 && (yearOfCentury == 0 ? century : yearOfCentury) % 4 != 0) return DECLINED;
  // Years that start in March have their leap day last: https://howardhinnant.github.io/date_algorithms.html
  const year = century * 100 + yearOfCentury - (month <= 2 ? 1 : 0);
  const leapDays = year / 4 - year / 100 + year / 400;
  const daysBeforeMonth = (153 * ((month + 9) % 12) + 2) / 5;
  return year * 365 + leapDays + daysBeforeMonth + day - 1 - DAYS_BEFORE_1970;
}

/** The microseconds since 1970 of an ISO 8601 time with seconds. `cutsNanos` allows nine digits of fraction, not six. */
export function readMicros(start: usize, end: usize, cutsNanos: bool): i64 {
  if (end - start < SECONDS_BYTES) return DECLINED;
  const separator = byteAt(start + DATE_BYTES);
  const minutes = readClock(start + DATE_BYTES + 1);
  const second = readPair(start + 17);
  if (separator != Byte.CapitalT && separator != Byte.Space) return DECLINED;
  if (minutes < 0 || byteAt(start + 16) != Byte.Colon || second < 0 || second > 59) return DECLINED;
  let at = start + SECONDS_BYTES;
  let fraction = 0;
  if (at < end && byteAt(at) == Byte.Point) {
    let digits = 0;
    for (at++; at < end && isDigit(byteAt(at)); at++) {
      if (++digits <= 6) fraction = fraction * 10 + (byteAt(at) - Byte.Zero);
    }
    if (digits == 0 || digits > (cutsNanos ? 9 : 6)) return DECLINED;
    for (; digits < 6; digits++) fraction *= 10;
  }
  const days = readDays(start, start + DATE_BYTES);
  const zone = readZoneMinutes(at, end);
  if (days == DECLINED || zone == DECLINED) return DECLINED;
  const seconds = (days * 1440 + minutes - zone) * 60 + second;
  return abs(seconds) < MAX_SECONDS ? seconds * 1000000 + fraction : DECLINED;
}

/** Nothing, `Z` or `+HH:MM`. */
function readZoneMinutes(start: usize, end: usize): i64 {
  if (start == end || (start + 1 == end && byteAt(start) == Byte.CapitalZ)) return 0;
  const minutes: i64 = end - start == 6 ? readClock(start + 1) : -1;
  if (minutes < 0 || minutes > 18 * 60) return DECLINED;
  if (byteAt(start) == Byte.Plus) return minutes;
  return byteAt(start) == Byte.Minus ? -minutes : DECLINED;
}

/** The minutes of `HH:MM`, or -1. */
@inline
function readClock(start: usize): i32 {
  const hour = readPair(start);
  const minute = readPair(start + 3);
  const isValid = hour >= 0 && hour < 24 && byteAt(start + 2) == Byte.Colon && minute >= 0 && minute < 60;
  return isValid ? hour * 60 + minute : -1;
}

/** Two digits, or -1. */
@inline
function readPair(at: usize): i32 {
  const tens = byteAt(at);
  const units = byteAt(at + 1);
  return isDigit(tens) && isDigit(units) ? (tens - Byte.Zero) * 10 + (units - Byte.Zero) : -1;
}
