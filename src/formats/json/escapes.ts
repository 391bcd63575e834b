/** The backslash escapes of JSON strings: https://www.rfc-editor.org/rfc/rfc8259#section-7 */
import { Byte } from "./scan.ts";

/** What the byte after a backslash stands for, or 0. */
const ESCAPED = new Uint8Array(256);
for (const [letter, meaning] of ['""', "\\\\", "//", "b\b", "f\f", "n\n", "r\r", "t\t"]) {
  ESCAPED[letter.charCodeAt(0)] = meaning.charCodeAt(0);
}
const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) => {
  const digit = parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

/** The bytes in the escape whose backslash is at `at`, or 0 if it is not valid. */
export function escapeLength(bytes: Uint8Array, at: number): number {
  if (ESCAPED[bytes[at + 1]] !== 0) return 2;
  return bytes[at + 1] === Byte.SmallU && readHex(bytes, at + 2) >= 0 ? 6 : 0;
}

/**
 * Writes a valid string's content to the start of `target` as UTF-8, which is never longer. Returns its size, or -1 if
 * it has half a surrogate pair, which UTF-8 cannot hold.
 */
export function unescapeInto(bytes: Uint8Array, start: number, end: number, target: Uint8Array): number {
  let size = 0;
  for (let at = start; at < end;) {
    const byte = bytes[at];
    if (byte !== Byte.Backslash) {
      target[size++] = byte;
      at++;
    } else if (bytes[at + 1] !== Byte.SmallU) {
      target[size++] = ESCAPED[bytes[at + 1]];
      at += 2;
    } else {
      let point = readHex(bytes, at + 2);
      at += 6;
      if (point >= 0xd800 && point <= 0xdfff) {
        const low = bytes[at] === Byte.Backslash && bytes[at + 1] === Byte.SmallU ? readHex(bytes, at + 2) : 0;
        if (point >= 0xdc00 || low < 0xdc00 || low > 0xdfff) return -1;
        point = 0x10000 + ((point - 0xd800) << 10) + (low - 0xdc00);
        at += 6;
      }
      size = writeUtf8(point, target, size);
    }
  }
  return size;
}

/** Four digits. Negative if one is not hexadecimal. */
function readHex(bytes: Uint8Array, at: number): number {
  const high = (HEX_DIGITS[bytes[at]] << 12) | (HEX_DIGITS[bytes[at + 1]] << 8);
  return high | (HEX_DIGITS[bytes[at + 2]] << 4) | HEX_DIGITS[bytes[at + 3]];
}

/** Returns where the character ends. https://www.rfc-editor.org/rfc/rfc3629#section-3 */
function writeUtf8(point: number, target: Uint8Array, start: number): number {
  if (point < 0x80) {
    target[start] = point;
    return start + 1;
  }
  const size = point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
  // The first byte begins with as many ones as the character has bytes.
  target[start] = (0xff00 >> size) | (point >> (6 * (size - 1)));
  for (let index = 1; index < size; index++) {
    target[start + index] = 0x80 | ((point >> (6 * (size - 1 - index))) & 0x3f);
  }
  return start + size;
}
