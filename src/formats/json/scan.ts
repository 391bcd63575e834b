/** Finds where a JSON value ends without parsing it. Whether it is valid is left to `JSON.parse`. */
import { MAX_NESTING, MAX_PARTS, NESTED_TOO_DEEP, TOO_MANY_PARTS } from "../limits.ts";

export const NEWLINE = 0x0a, RETURN = 0x0d, QUOTE = 0x22, COMMA = 0x2c, COLON = 0x3a, BACKSLASH = 0x5c;
export const OPEN_ARRAY = 0x5b, CLOSE_ARRAY = 0x5d, OPEN_OBJECT = 0x7b, CLOSE_OBJECT = 0x7d;

/** The bytes end before the value does. */
export const UNFINISHED = -1;

/** The value cannot be read, and where it ends is unknown. */
export interface Flaw {
  readonly at: number;
  readonly problem: string;
}

const inArray = new Uint8Array(MAX_NESTING + 1);

export function isSpace(byte: number): boolean {
  return byte === 0x20 || byte === NEWLINE || byte === RETURN || byte === 0x09;
}

export function skipSpace(bytes: Uint8Array, from: number): number {
  let at = from;
  while (at < bytes.length && isSpace(bytes[at])) at++;
  return at;
}

/** The index after the value that starts at `start`, or `UNFINISHED`. */
export function scanValue(bytes: Uint8Array, start: number): number | Flaw {
  const { length } = bytes;
  let depth = 0, parts = 0, previous = 0;
  for (let at = start; at < length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < length; at++) {
        const inner = bytes[at];
        if (inner === QUOTE) break;
        if (inner === NEWLINE) return { at, problem: "the line ends inside a JSON string" };
        if (inner === BACKSLASH && bytes[at + 1] !== NEWLINE) at++;
      }
      if (depth === 0 && at < length) return at + 1;
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
      // This is what stops a line that was cut short from swallowing the lines after it.
      const expected = depth === 0 ||
        (inArray[depth] ? previous === COMMA || previous === OPEN_ARRAY : previous === COLON);
      if (!expected) return { at, problem: "a JSON value starts before the last one has ended" };
      if (++depth > MAX_NESTING) return { at, problem: NESTED_TOO_DEEP };
      if (++parts > MAX_PARTS) return { at, problem: TOO_MANY_PARTS };
      inArray[depth] = Number(byte === OPEN_ARRAY);
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (depth === 0) return at;
      if (--depth === 0) return at + 1;
    } else if (depth === 0 && (byte === COMMA || isSpace(byte))) return at;
    else if (byte <= 0x20) continue;
    previous = byte;
  }
  return UNFINISHED;
}
