/** Lengths of time as text: in silt's flags and options, and in Delta's table properties. */
import { SiltError } from "./errors.ts";

const UNIT_MS: Readonly<Record<string, number>> = {
  millisecond: 1,
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
  day: 86_400_000,
  week: 604_800_000,
};

/** How a flag may spell each unit. */
const SPELLINGS: readonly (readonly [pattern: RegExp, unit: string])[] = [
  [/^(ms|millis(econds?)?)$/, "millisecond"],
  [/^(s|secs?|seconds?)$/, "second"],
  [/^(m|mins?|minutes?)$/, "minute"],
  [/^(h|hours?)$/, "hour"],
  [/^(d|days?)$/, "day"],
];

/** Milliseconds of text such as `200ms` or `30 seconds`. `what` names the option, for the error. */
export function parseDuration(text: string, what: string): number {
  const [, amount, spelling = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(String(text).trim().toLowerCase()) ?? [];
  const unit = SPELLINGS.find(([pattern]) => pattern.test(spelling))?.[1];
  if (unit !== undefined) return Number(amount) * UNIT_MS[unit];
  throw new SiltError(
    "usage",
    `${what} must be a duration such as 200ms, 30s, 5m, 2h or 7d, not ${JSON.stringify(text)}`,
  );
}

/** Milliseconds of a Spark interval in lower case, such as `interval 1 week 2 days`. Undefined if it is not one. */
export function parseInterval(text: string): number | undefined {
  const term = /\s*(\d+)\s+(millisecond|second|minute|hour|day|week)s?/g;
  const terms = text.replace(/^interval/, "");
  if (terms === "" || terms.replace(term, "") !== "") return undefined;
  return [...terms.matchAll(term)].reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_MS[unit], 0);
}
