/**
 * Reads the commonest kind of message, one flat JSON object of known fields, from its bytes into column values, with no
 * object and no string made on the way. It declines anything else, errors included, and the full parser then decides.
 */
import { isUtf8 } from "node:buffer";
import { Utf8Slice, viewOf } from "../../columnar/dictionary.ts";
import type { Field } from "../../columnar/schema.ts";
import { EXACT_DIGITS, nearestQuotient, POWERS_OF_TEN } from "./quotient.ts";

const DECLINED = -1;
const SPACE = 0x20,
  QUOTE = 0x22,
  COMMA = 0x2c,
  MINUS = 0x2d,
  POINT = 0x2e,
  ZERO = 0x30,
  COLON = 0x3a,
  BACKSLASH = 0x5c,
  LETTER_F = 0x66,
  OPEN = 0x7b,
  CLOSE = 0x7d;
/** A fraction may bring a number to this many digits. */
const MAX_DIGITS = 21;
const KINDS = ["string", "long", "double", "boolean"], [STRING, LONG, DOUBLE, BOOLEAN] = KINDS.keys();
const encoder = new TextEncoder();
/** The last four bytes of each word. */
const [NULL, TRUE, FALSE] = ["null", "true", "false"].map((word) =>
  viewOf(encoder.encode(word.slice(-4))).getInt32(0, true)
);

export class FlatReader {
  /** After a successful `read`, the value of each field, or undefined. A string's is valid until the next `read`. */
  readonly values: unknown[];
  readonly #kinds: Int32Array;
  /** The names with their quotes, end to end, and where each starts. */
  readonly #names: DataView;
  readonly #nameStarts: Int32Array;
  readonly #slices: readonly Utf8Slice[];
  #bytes: Uint8Array = new Uint8Array(0);
  #view = viewOf(this.#bytes);

  constructor(fields: readonly Field[]) {
    const names = fields.map(({ name }) => JSON.stringify(name));
    this.values = fields.map(() => undefined);
    this.#kinds = Int32Array.from(fields, ({ type }) => KINDS.indexOf(type.kind));
    this.#names = viewOf(encoder.encode(names.join("")));
    this.#nameStarts = new Int32Array(fields.length + 1);
    names.forEach((name, index) => this.#nameStarts[index + 1] = this.#nameStarts[index] + encoder.encode(name).length);
    this.#slices = fields.map(() => new Utf8Slice());
  }

  read(bytes: Uint8Array, start: number, end: number): boolean {
    const { values } = this;
    if (bytes !== this.#bytes) this.#view = viewOf(this.#bytes = bytes);
    while (end > start && isSpace(bytes[end - 1])) end--;
    // The closing brace stops every loop below but that over a string, so they need not look for the end.
    if (end <= start || bytes[end - 1] !== CLOSE) return false;
    for (let i = 0; i < values.length; i++) values[i] = undefined;
    let at = afterSpace(bytes, start), index = -1;
    if (bytes[at] !== OPEN) return false;
    do {
      at = afterSpace(bytes, at + 1);
      index = this.#fieldAt(at, end - 1, index + 1);
      if (index === DECLINED || values[index] !== undefined) return false;
      at = afterSpace(bytes, at + this.#nameStarts[index + 1] - this.#nameStarts[index]);
      if (bytes[at] !== COLON) return false;
      at = afterSpace(bytes, at + 1);
      const first = bytes[at];
      at = first === QUOTE
        ? this.#text(at + 1, end - 1, index)
        : first <= ZERO + 9
        ? this.#number(at, index)
        : this.#word(at, end - 1, index);
      if (at === DECLINED) return false;
      at = afterSpace(bytes, at);
    } while (bytes[at] === COMMA);
    return at === end - 1;
  }

  /** Fields mostly come in the order of the columns, so the search starts at `expected`. */
  #fieldAt(at: number, end: number, expected: number): number {
    const starts = this.#nameStarts, count = starts.length - 1;
    for (let tried = 0, index = expected; tried < count; tried++, index++) {
      if (index >= count) index = 0;
      const length = starts[index + 1] - starts[index];
      if (at + length <= end && sameBytes(this.#view, at, this.#names, starts[index], length)) return index;
    }
    return DECLINED;
  }

  /** This and the next two return where the value ends. */
  #word(at: number, end: number, index: number): number {
    const isFalse = this.#bytes[at] === LETTER_F, last = at + (isFalse ? 5 : 4);
    if (last > end) return DECLINED;
    const word = this.#view.getInt32(last - 4, true), isNull = !isFalse && word === NULL;
    if (!isNull && (this.#kinds[index] !== BOOLEAN || word !== (isFalse ? FALSE : TRUE))) return DECLINED;
    this.values[index] = isNull ? null : !isFalse;
    return last;
  }

  #text(start: number, end: number, index: number): number {
    const bytes = this.#bytes;
    let at = start, bits = 0;
    for (; at < end; at++) {
      const byte = bytes[at];
      if (byte === QUOTE) break;
      if (byte < SPACE || byte === BACKSLASH) return DECLINED;
      bits |= byte;
    }
    if (at >= end || this.#kinds[index] !== STRING || bits >= 0x80 && !isUtf8(bytes.subarray(start, at))) {
      return DECLINED;
    }
    this.values[index] = this.#slices[index].set(this.#view, start, at);
    return at + 1;
  }

  #number(start: number, index: number): number {
    const bytes = this.#bytes, kind = this.#kinds[index];
    const negative = bytes[start] === MINUS, first = negative ? start + 1 : start;
    let at = first, size = 0;
    for (let digit; (digit = bytes[at] - ZERO) >>> 0 <= 9; at++) size = size * 10 + digit;
    const whole = at - first;
    if (whole === 0 || whole > EXACT_DIGITS || whole > 1 && bytes[first] === ZERO) return DECLINED;
    if (kind === DOUBLE && bytes[at] === POINT) {
      const point = at++;
      for (let digit; at - first <= EXACT_DIGITS && (digit = bytes[at] - ZERO) >>> 0 <= 9; at++) {
        size = size * 10 + digit;
      }
      const exactEnd = at;
      let tail = 0;
      for (let digit; (digit = bytes[at] - ZERO) >>> 0 <= 9; at++) tail = tail * 10 + digit;
      if (at === point + 1 || at - first - 1 > MAX_DIGITS) return DECLINED;
      const divisor = POWERS_OF_TEN[at - point - 1];
      size = at === exactEnd ? size / divisor : nearestQuotient(size, POWERS_OF_TEN[at - exactEnd], tail, divisor);
    } else if (kind !== LONG && kind !== DOUBLE) return DECLINED;
    if (Number.isNaN(size) || negative && size === 0) return DECLINED;
    this.values[index] = negative ? -size : size;
    return at;
  }
}

function isSpace(byte: number): boolean {
  return byte <= SPACE && (byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09);
}

function afterSpace(bytes: Uint8Array, at: number): number {
  while (isSpace(bytes[at])) at++;
  return at;
}

/** Four bytes at a time. The last word overlaps the one before. */
function sameBytes(a: DataView, atA: number, b: DataView, atB: number, length: number): boolean {
  if (length < 4) return a.getInt16(atA) === b.getInt16(atB) && a.getInt8(atA + length - 1) === QUOTE;
  const last = length - 4;
  for (let i = 0; i < last; i += 4) if (a.getInt32(atA + i, true) !== b.getInt32(atB + i, true)) return false;
  return a.getInt32(atA + last, true) === b.getInt32(atB + last, true);
}
