/** One JSON text to a value. `JSON.parse` does the work, and a second, slower pass only where it would lose digits. */
import { messageOf, SiltError } from "../../errors.ts";
import { MAX_NESTING, NESTED_TOO_DEEP } from "../limits.ts";
import { NumberText } from "../values.ts";

export interface ParseOptions {
  /** Give only numbers and bigints, never a `NumberText`. It beats the other two. */
  readonly plain?: boolean;
  /** Tell `1.0` from `1` everywhere. */
  readonly exact?: boolean;
  /** Whether the numbers in and under a field of this name must keep their spelling. `true` is all. */
  readonly keepsDigits?: true | ((name: string) => boolean);
}

/** Turning digits into a bigint takes more than linear time. */
const MAX_INTEGER_DIGITS = 1000;
/**
 * Matches wherever a number may be whole without being written so. A match within a string only costs time. It looks
 * back from each delimiter, since trying every digit of a long string is a thousand times slower.
 */
const WHOLE_WITH_FRACTION = /[,\]}](?<=(?:\.0+|\d[eE][+-]?\d+|[\d.]{17})\s*.)/;
/** Likewise for a number that JavaScript would spell in another way. */
const OTHER_SPELLING = /[,\]}](?<=(?:\.\d*0|\d[eE][+-]?\d+|[\d.]{16}|-0|\.0{6}\d+)\s*.)/;

/** What the first pass may have lost. Each is a bit. */
const SPELLING = 1, DIGITS = 2;

type Reviver = (name: string, value: unknown, context?: { source: string }) => unknown;

/** The parser throws an `input` error that gives the cause but not the place. */
export function jsonParser({ plain, exact, keepsDigits }: ParseOptions = {}): (text: string) => unknown {
  const keepsAll = !plain && keepsDigits === true;
  const keeps = plain || keepsDigits === true ? undefined : keepsDigits;
  const wholeMatters = exact && !plain;

  const losses = (value: unknown, spelled: boolean, depth: number): number => {
    if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER ? DIGITS : Number(spelled);
    if (typeof value !== "object" || value === null) return 0;
    if (depth >= MAX_NESTING) throw new SiltError("input", NESTED_TOO_DEEP);
    let found = 0;
    if (Array.isArray(value)) {
      for (let i = 0; i < value.length; i++) found |= losses(value[i], spelled, depth + 1);
      return found;
    }
    for (const name in value) {
      const each = (value as Record<string, unknown>)[name];
      if (typeof each === "string" || typeof each === "boolean") continue;
      found |= losses(each, spelled || keeps !== undefined && keeps(name), depth + 1);
    }
    return found;
  };

  const revive: Reviver = (_, value, context) => {
    if (typeof value !== "number") return value;
    const { source } = context!;
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      if (source.length <= MAX_INTEGER_DIGITS && /^-?\d+$/.test(source)) return BigInt(source);
      if (!plain) return new NumberText(source);
      if (!Number.isFinite(value)) throw new SiltError("input", `the number ${source.slice(0, 40)} is too large`);
    }
    return plain || String(value) === source ? value : new NumberText(source);
  };

  return (text) => {
    const value = parseOrRefuse(text);
    const lost = losses(value, keepsAll, 0);
    const again = lost >= DIGITS || lost === SPELLING && OTHER_SPELLING.test(text) ||
      wholeMatters && WHOLE_WITH_FRACTION.test(text);
    return again ? JSON.parse(text, revive) : value;
  };
}

function parseOrRefuse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new SiltError("input", `invalid JSON: ${causeOf(cause)}`, { cause });
  }
}

/** How many lines into its text a parser's error is, as far as the engine says. */
export function linesBefore(error: unknown): number {
  const line = /\(line (\d+) column \d+\)$/.exec(messageOf((error as Error).cause));
  return line ? Number(line[1]) - 1 : 0;
}

/** The engine's words, without its own line number, and with the text that it quotes kept on one line. */
function causeOf(error: unknown): string {
  return messageOf(error)
    .replace(/(?: in JSON)? at position \d+ \(line \d+ column (\d+)\)$/, " at column $1")
    .replace(/ is not valid JSON$/, "")
    .replace(/[\p{Cc}\s]+/gu, " ")
    .replace(/^[A-Z]/, (letter) => letter.toLowerCase())
    .toWellFormed();
}
