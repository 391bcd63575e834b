/** Finds where a JSON value ends even if it is not valid, so that a broken record does not take the next with it. */
import { MAX_NESTING, MAX_PARTS, NESTED_TOO_DEEP, TOO_MANY_PARTS } from "../limits.ts";
import { Byte } from "./byte.ts";

export { Byte };

/** The bytes end before the value does. */
export const UNFINISHED = -1;

/** The value cannot be read, and where it ends is unknown. */
export interface Flaw {
  readonly at: number;
  readonly problem: string;
}

const inArray = new Uint8Array(MAX_NESTING + 1);

export function isSpace(byte: number): boolean {
  return byte === Byte.Space || byte === Byte.Newline || byte === Byte.Return || byte === Byte.Tab;
}

export function skipSpace(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && isSpace(bytes[at])) at++;
  return at;
}

/** The index after the value that starts at `start`, or `UNFINISHED`. */
export function scanValue(bytes: Uint8Array, start: number): number | Flaw {
  const { length } = bytes;
  let depth = 0;
  let parts = 0;
  let previous = 0;
  for (let at = start; at < length; at++) {
    const byte = bytes[at];
    if (byte === Byte.Quote) {
      for (at++; at < length; at++) {
        const inner = bytes[at];
        if (inner === Byte.Quote) break;
        if (inner === Byte.Newline) return { at, problem: "the line ends inside a JSON string" };
        if (inner === Byte.Backslash && bytes[at + 1] !== Byte.Newline) at++;
      }
      if (depth === 0 && at < length) return at + 1;
    } else if (byte === Byte.OpenObject || byte === Byte.OpenArray) {
      // This is what stops a line that was cut short from swallowing the lines after it.
      const expected = depth === 0 ||
        (inArray[depth] ? previous === Byte.Comma || previous === Byte.OpenArray : previous === Byte.Colon);
      if (!expected) return { at, problem: "a JSON value starts before the last one has ended" };
      if (++depth > MAX_NESTING) return { at, problem: NESTED_TOO_DEEP };
      if (++parts > MAX_PARTS) return { at, problem: TOO_MANY_PARTS };
      inArray[depth] = Number(byte === Byte.OpenArray);
    } else if (byte === Byte.CloseObject || byte === Byte.CloseArray) {
      if (depth === 0) return at;
      if (--depth === 0) return at + 1;
    } else if (depth === 0 && (byte === Byte.Comma || isSpace(byte))) return at;
    else if (byte <= Byte.Space) continue;
    previous = byte;
  }
  return UNFINISHED;
}
