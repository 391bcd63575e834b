// Looks at runs of bytes, sixteen at a time.
import { bytes } from "./tape";

/** `start` and `end` are offsets into the tape's bytes. */
export function isAscii(start: i32, end: i32): bool {
  for (let at = start; at < end; at += 16) {
    const topBits = i8x16.bitmask(v128.load(bytes + at));
    if (topBits != 0) return at + ctz(topBits) >= end;
  }
  return true;
}

export function hasBytesAt(start: i32, expected: usize, size: i32): bool {
  return areSame(bytes + start, expected, size);
}

@inline
export function areSame(a: usize, b: usize, size: i32): bool {
  for (let at = 0; at < size; at += 16) {
    const differing = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (differing != 0) return at + ctz(differing) >= size;
  }
  return true;
}
