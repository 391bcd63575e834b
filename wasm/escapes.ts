// The backslash escapes of JSON strings: https://www.rfc-editor.org/rfc/rfc8259#section-7
import { Byte } from "../src/formats/json/byte";
import { byteAt } from "./tape";

/** What the byte after a backslash stands for, or 0. */
function readEscape(letter: i32): i32 {
  switch (letter) {
    case Byte.Quote:
    case Byte.Backslash:
    case 0x2f: // slash
      return letter;
    case 0x62: // b
      return 0x08;
    case 0x66: // f
      return 0x0c;
    case 0x6e: // n
      return Byte.Newline;
    case 0x72: // r
      return Byte.Return;
    case 0x74: // t
      return Byte.Tab;
    default:
      return 0;
  }
}

/** The bytes in the escape whose backslash is at `at`, or 0 if it is not valid. */
export function escapeLength(at: usize): i32 {
  if (byteAt(at + 1) == Byte.SmallU) return readHex(at + 2) >= 0 ? 6 : 0;
  return readEscape(byteAt(at + 1)) != 0 ? 2 : 0;
}

/**
 * Writes a valid string's content at `target` as UTF-8, which is never longer. Returns its size, or -1 if it has half a
 * surrogate pair, which UTF-8 cannot hold.
 */
export function unescape(start: usize, end: usize, target: usize): i32 {
  let to = target;
  let at = start;
  while (at < end) {
    const block = v128.load(at);
    v128.store(to, block);
    const backslashes = i8x16.bitmask(i8x16.eq(block, i8x16.splat(<i8> Byte.Backslash)));
    const plain = min<usize>(ctz(backslashes | 0x10000), end - at);
    at += plain;
    to += plain;
    if (plain == 16 || at == end) continue;
    if (byteAt(at + 1) != Byte.SmallU) {
      store<u8>(to++, readEscape(byteAt(at + 1)));
      at += 2;
      continue;
    }
    let point = readHex(at + 2);
    at += 6;
    if (point >= 0xd800 && point <= 0xdfff) {
      const low = byteAt(at) == Byte.Backslash && byteAt(at + 1) == Byte.SmallU ? readHex(at + 2) : 0;
      if (point >= 0xdc00 || low < 0xdc00 || low > 0xdfff) return -1;
      point = 0x10000 + ((point - 0xd800) << 10) + (low - 0xdc00);
      at += 6;
    }
    to = writeUtf8(point, to);
  }
  return <i32> (to - target);
}

/** Four digits, or -1 if one is not hexadecimal. */
function readHex(start: usize): i32 {
  let value = 0;
  for (let at = start; at < start + 4; at++) {
    const digit = <u32> (byteAt(at) - Byte.Zero);
    const letter = <u32> ((byteAt(at) | Byte.Space) - 0x61);
    if (digit > 9 && letter > 5) return -1;
    value = 16 * value + (digit <= 9 ? digit : 10 + letter);
  }
  return value;
}

/** Returns where the character ends. https://www.rfc-editor.org/rfc/rfc3629#section-3 */
function writeUtf8(point: i32, start: usize): usize {
  if (point < 0x80) {
    store<u8>(start, point);
    return start + 1;
  }
  const size = point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
  // The first byte begins with as many ones as the character has bytes.
  store<u8>(start, (0xff00 >> size) | (point >> (6 * (size - 1))));
  for (let index = 1; index < size; index++) {
    store<u8>(start + index, 0x80 | ((point >> (6 * (size - 1 - index))) & 0x3f));
  }
  return start + size;
}
