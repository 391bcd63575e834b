/**
 * Reads the commonest kind of message, one flat JSON object of known fields, from its bytes into column values, with no
 * object and no string made on the way. It declines anything else, errors included, and the full parser then decides.
 */
import { isUtf8 } from "node:buffer";
import { Utf8Slice } from "../../columnar/byte_pool.ts";
import type { Field } from "../../columnar/schema.ts";

const DECLINED = -1;
const QUOTE = 0x22,
  COMMA = 0x2c,
  MINUS = 0x2d,
  POINT = 0x2e,
  ZERO = 0x30,
  COLON = 0x3a,
  BACKSLASH = 0x5c,
  OPEN = 0x7b,
  CLOSE = 0x7d;
/** Up to this many digits are exact in a double, and so is their quotient by a power of ten once rounded. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
const encoder = new TextEncoder();
const [NULL, TRUE, FALSE] = ["null", "true", "false"].map((word) => encoder.encode(word));

export class FlatReader {
  /** After a successful `read`, the value of each field, or undefined. A string's is valid until the next `read`. */
  readonly values: unknown[];
  readonly #kinds: readonly string[];
  /** Each with its quotes. */
  readonly #names: readonly Uint8Array[];
  readonly #slices: readonly Utf8Slice[];

  constructor(fields: readonly Field[]) {
    this.values = fields.map(() => undefined);
    this.#kinds = fields.map(({ type }) => type.kind);
    this.#names = fields.map(({ name }) => encoder.encode(JSON.stringify(name)));
    this.#slices = fields.map(() => new Utf8Slice());
  }

  read(bytes: Uint8Array, start: number, end: number): boolean {
    const { values } = this;
    for (let i = 0; i < values.length; i++) values[i] = undefined;
    let at = afterSpace(bytes, start, end), index = -1;
    if (at >= end || bytes[at] !== OPEN) return false;
    do {
      at = afterSpace(bytes, at + 1, end);
      index = this.#fieldAt(bytes, at, end, index + 1);
      if (index === DECLINED || values[index] !== undefined) return false;
      at = afterSpace(bytes, at + this.#names[index].length, end);
      if (at >= end || bytes[at] !== COLON) return false;
      at = this.#value(bytes, afterSpace(bytes, at + 1, end), end, index);
      if (at === DECLINED || (at = afterSpace(bytes, at, end)) >= end) return false;
    } while (bytes[at] === COMMA);
    return bytes[at] === CLOSE && afterSpace(bytes, at + 1, end) === end;
  }

  /** Fields mostly come in the order of the columns, so the search starts at `expected`. */
  #fieldAt(bytes: Uint8Array, at: number, end: number, expected: number): number {
    const names = this.#names;
    for (let tried = 0, index = expected; tried < names.length; tried++, index++) {
      if (index >= names.length) index = 0;
      if (startsWith(bytes, at, end, names[index])) return index;
    }
    return DECLINED;
  }

  /** Returns where the value ends. */
  #value(bytes: Uint8Array, at: number, end: number, index: number): number {
    const kind = this.#kinds[index], first = bytes[at];
    if (first === QUOTE) return kind === "string" ? this.#text(bytes, at + 1, end, index) : DECLINED;
    if (first <= ZERO + 9) return kind === "long" || kind === "double" ? this.#number(bytes, at, end, index) : DECLINED;
    const word = first === NULL[0] ? NULL : first === TRUE[0] ? TRUE : FALSE;
    if (!startsWith(bytes, at, end, word) || word !== NULL && kind !== "boolean") return DECLINED;
    this.values[index] = word === NULL ? null : word === TRUE;
    return at + word.length;
  }

  #text(bytes: Uint8Array, start: number, end: number, index: number): number {
    let at = start, bits = 0;
    for (; at < end && bytes[at] !== QUOTE; at++) {
      if (bytes[at] < 0x20 || bytes[at] === BACKSLASH) return DECLINED;
      bits |= bytes[at];
    }
    if (at >= end || bits >= 0x80 && !isUtf8(bytes.subarray(start, at))) return DECLINED;
    this.values[index] = this.#slices[index].set(bytes, start, at);
    return at + 1;
  }

  #number(bytes: Uint8Array, start: number, end: number, index: number): number {
    const negative = bytes[start] === MINUS, first = negative ? start + 1 : start;
    let at = first, point = -1, digits = 0;
    for (; at < end; at++) {
      const digit = bytes[at] - ZERO;
      if (digit >= 0 && digit <= 9) digits = digits * 10 + digit;
      else if (bytes[at] === POINT && point < 0) point = at;
      else break;
    }
    const whole = (point < 0 ? at : point) - first, fraction = point < 0 ? 0 : at - point - 1;
    if (whole === 0 || whole > EXACT_DIGITS || whole > 1 && bytes[first] === ZERO || negative && digits === 0) {
      return DECLINED;
    }
    if (point >= 0 && (fraction === 0 || fraction > 30 || this.#kinds[index] !== "double")) return DECLINED;
    const size = whole + fraction <= EXACT_DIGITS
      ? digits / POWERS_OF_TEN[fraction]
      : Number(asciiText(bytes, first, at));
    this.values[index] = negative ? -size : size;
    return at;
  }
}

function afterSpace(bytes: Uint8Array, at: number, end: number): number {
  while (
    at < end && bytes[at] <= 0x20 &&
    (bytes[at] === 0x20 || bytes[at] === 0x0a || bytes[at] === 0x0d || bytes[at] === 0x09)
  ) at++;
  return at;
}

function startsWith(bytes: Uint8Array, at: number, end: number, word: Uint8Array): boolean {
  if (at + word.length > end) return false;
  for (let i = 0; i < word.length; i++) if (bytes[at + i] !== word[i]) return false;
  return true;
}

function asciiText(bytes: Uint8Array, start: number, end: number): string {
  let text = "";
  for (let at = start; at < end; at++) text += String.fromCharCode(bytes[at]);
  return text;
}
