/** From tokens to JavaScript values and to text: for a user's code, for rare conversions and for error messages. */
import { SiltError } from "../../errors.ts";
import { dateText, timestampText } from "../logical.ts";
import { jsonOf, NumberText, quoted, setField, textOf } from "../values.ts";
import { Kind, type Tape, TOKEN_WORDS } from "./tape.ts";

/** Turning digits into a bigint takes more than linear time. */
const MAX_INTEGER_DIGITS = 1000;

/** Makes a value of a JSON number. */
export type ReadNumber = (text: string, token: number) => unknown;

/** A number, or a bigint for an integer that no number holds. */
export function readPlainNumber(text: string): number | bigint {
  const value = Number(text);
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER || !/\d/.test(text)) return value;
  if (text.length <= MAX_INTEGER_DIGITS && /^-?\d+$/.test(text)) return BigInt(text);
  if (Number.isFinite(value)) return value;
  throw new SiltError("input", `the number ${text.slice(0, 40)} is too large`);
}

/** As `readPlainNumber`, but a `NumberText` where that would be spelt in another way. */
export function readExactNumber(text: string): number | bigint | NumberText {
  const value = /\d/.test(text) && !Number.isFinite(Number(text)) ? undefined : readPlainNumber(text);
  const isRounded = typeof value === "number" && Number.isFinite(value) && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return value !== undefined && !isRounded && String(value) === text ? value : new NumberText(text);
}

/** A cell is a string. */
export function readValue(tape: Tape, token: number, readNumber: ReadNumber = readPlainNumber): unknown {
  switch (tape.kindOf(token)) {
    case Kind.Null:
      return null;
    case Kind.False:
      return false;
    case Kind.True:
      return true;
    case Kind.Integer:
    case Kind.Fraction:
    case Kind.Scientific:
      return readNumber(tape.sourceOf(token), token);
    case Kind.Text:
    case Kind.Cell:
      return tape.sourceOf(token);
    case Kind.EscapedText:
      return JSON.parse(`"${tape.sourceOf(token)}"`);
    case Kind.Time: {
      const count = readPlainNumber(tape.sourceOf(token));
      const unit = tape.keyOf(token).unit!;
      return unit === "days" ? dateText(count) : timestampText(count, { unit, zone: "Z" });
    }
    case Kind.Value:
      return tape.values[tape.words[token + 1]];
    case Kind.Object: {
      const object: Record<string, unknown> = {};
      for (let member = token + TOKEN_WORDS, end = tape.next(token); member < end; member = tape.next(member)) {
        setField(object, tape.keyOf(member).name, readValue(tape, member, readNumber));
      }
      return object;
    }
    case Kind.Array:
      return tape.partsOf(token).map((part) => readValue(tape, part, readNumber));
    case Kind.Map: {
      const parts = tape.partsOf(token).map((part) => readValue(tape, part, readNumber));
      const map = new Map<unknown, unknown>();
      for (let at = 0; at < parts.length; at += 2) map.set(parts[at], parts[at + 1]);
      return map;
    }
  }
}

/** What a `string` column holds for a value: numbers as they were written, and objects as JSON. */
export function readText(tape: Tape, token: number): string {
  const value = readValue(tape, token, readExactNumber);
  return tape.kindOf(token) >= Kind.Object ? jsonOf(value) : textOf(value);
}

/** A short form of a value, on one line, for an error message. */
export function describeToken(tape: Tape, token: number): string {
  return quoted(readValue(tape, token, readExactNumber));
}
