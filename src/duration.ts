import { SiltError } from "./errors.ts";

const UNITS: readonly [RegExp, number][] = [
  [/^(ms|millis(econds?)?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

/** Milliseconds of text such as `200ms` or `30 seconds`. `what` names the option, for the error. */
export function parseDuration(text: string, what: string): number {
  const [, amount, unit = ""] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(String(text).trim().toLowerCase()) ?? [];
  const unitMs = UNITS.find(([pattern]) => pattern.test(unit))?.[1];
  if (unitMs !== undefined) return Number(amount) * unitMs;
  throw new SiltError(
    "usage",
    `${what} must be a duration such as 200ms, 30s, 5m, 2h or 7d, not ${JSON.stringify(text)}`,
  );
}
