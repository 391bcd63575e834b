/**
 * Converts old dates and timestamps from Spark's legacy calendar, which is Julian before 1582-10-15, to the proleptic
 * Gregorian one that Delta uses. Spark calls this rebasing: the year, month and day stay, and the stored number changes.
 *
 * Keys in the footer tell which calendar a file has. Spark 2 always wrote the legacy one, Spark 3.0 still did for INT96,
 * and later versions do on request.
 *
 * https://spark.apache.org/docs/latest/sql-data-sources-parquet.html#configuration
 */
import { SiltError } from "../../errors.ts";
import { MICROS_PER_DAY, parseDate } from "../scalars.ts";

/** The footer key that makes a file's calendar the legacy one, and the time zone in which its days begin. */
export interface LegacyCalendar {
  readonly key: string;
  readonly timeZone: string | undefined;
}

export interface Calendars {
  /** For dates and INT64 timestamps. Null for the proleptic Gregorian calendar. */
  readonly dateTime: LegacyCalendar | null;
  readonly int96: LegacyCalendar | null;
}

const VERSION_KEY = "org.apache.spark.version";
const FIRST_GREGORIAN_DAY = parseDate("1582-10-15")!;
/** Before this, the two calendars' implementations also differ in the offsets that they give a time zone. */
const FIRST_AGREED_MICROS = BigInt(parseDate("1900-01-01")!) * MICROS_PER_DAY;
const UTC_ZONE = /^(Etc\/)?(UTC|UCT|GMT|Z|Zulu|Universal|(UTC|GMT)?[+-]0+(:00)?)$/;
/** 1 March of the year 0 in each calendar, in days since 1970. A year that starts in March has its leap day last. */
const JULIAN_EPOCH_DAY = -719_470;
const GREGORIAN_EPOCH_DAY = -719_468;
const DAYS_PER_4_YEARS = 1461;

export function findCalendars(keys: ReadonlyMap<string, string>): Calendars {
  const [major, minor] = (keys.get(VERSION_KEY) ?? "").split(".").map((part) => parseInt(part));
  const timeZone = keys.get("org.apache.spark.timeZone");
  const find = (key: string, isOldSpark: boolean) => {
    if (keys.has(key)) return { key, timeZone };
    return isOldSpark ? { key: VERSION_KEY, timeZone } : null;
  };
  return {
    dateTime: find("org.apache.spark.legacyDateTime", major < 3),
    int96: find("org.apache.spark.legacyINT96", major < 3 || (major === 3 && minor === 0)),
  };
}

/** As in Spark, a 29 February that only the Julian calendar has becomes 1 March. */
export function rebaseDays(days: number): number {
  if (days >= FIRST_GREGORIAN_DAY) return days;
  const sinceEpoch = days - JULIAN_EPOCH_DAY;
  const year = Math.floor((4 * sinceEpoch + 3) / DAYS_PER_4_YEARS);
  const skippedLeapDays = Math.floor(year / 100) - Math.floor(year / 400);
  return GREGORIAN_EPOCH_DAY + sinceEpoch - skippedLeapDays;
}

/** Outside UTC the result depends on the zone tables of the writer's JVM, so an old timestamp is refused. */
export function rebaseMicros(micros: bigint, { key, timeZone }: LegacyCalendar, column: string): bigint {
  if (micros >= FIRST_AGREED_MICROS) return micros;
  if (!UTC_ZONE.test(timeZone ?? "")) {
    throw new SiltError(
      "unsupported",
      `its column "${column}" has a timestamp before 1900 in Spark's legacy calendar (${key}) and in ` +
        `${timeZone ?? "an unknown time zone"}; have Spark rewrite the file with its rebase modes set to CORRECTED`,
    );
  }
  // Division rounds toward zero, and `micros` is negative.
  const days = Number((micros - MICROS_PER_DAY + 1n) / MICROS_PER_DAY);
  return micros + BigInt(rebaseDays(days) - days) * MICROS_PER_DAY;
}
