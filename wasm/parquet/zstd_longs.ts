// Writes 8-byte integers as zstd blocks, with no search for matches and no entropy coding.
//
// Each value is its low bytes as a literal, and then a match of its high bytes in the value before. All the sequences of
// a block have the same lengths and offset, so in RLE mode they take no bits. A value whose high bytes differ ends the
// block, and is stored whole.
//
// https://www.rfc-editor.org/rfc/rfc8878#section-3.1.1.3
import { getInt, setInt } from "../tape";

const VALUE_BYTES = 8;
/** A match has at least three bytes. */
const MIN_MATCH_BYTES = 3;
const MAX_LITERAL_BYTES = VALUE_BYTES - MIN_MATCH_BYTES;
/** With the whole value after them, these fill a block of 128 KiB. */
const MAX_SEQUENCES = (1 << 14) - 1;
/** About what it costs to end a block: its headers, and a whole value. */
const BREAK_BYTES = 20;

const BLOCK_HEADER_BYTES = 3;
const COMPRESSED_BLOCK = 2 << 1;
/** Raw literals, whose size follows in 20 bits. */
const LITERALS_HEADER = 0b1100;
const LITERALS_HEADER_BYTES = 3;
/** RLE mode for literal lengths, offsets and match lengths. */
const RLE_MODES = 0b01010100;

/** By how many low bytes differ from the value before, the number of values. */
const counts = memory.data(4 * (VALUE_BYTES + 1), 4);

/**
 * Writes blocks for all but the first of `count` values, which must come right before them in the frame. None is marked
 * as the last. Returns where they end, which is at most `BREAK_BYTES` for each value.
 */
export function writeLongBlocks(values: usize, count: i32, to: usize): usize {
  const end = values + VALUE_BYTES * count;
  const literalBytes = chooseLiteralBytes(values, end);
  const shift = <u64> (8 * literalBytes);
  // A frame starts with 8 as its third repeat offset. The first sequence names that, which makes it the first.
  let hasOffset = false;
  for (let at = values + VALUE_BYTES; at < end;) {
    const limit = min<usize>(end, at + VALUE_BYTES * (hasOffset ? MAX_SEQUENCES : 1));
    const first = at;
    const literals = to + BLOCK_HEADER_BYTES + LITERALS_HEADER_BYTES;
    const high = load<u64>(at - VALUE_BYTES) >> shift;
    let out = literals;
    for (; at < limit && load<u64>(at) >> shift == high; at += VALUE_BYTES, out += literalBytes) {
      store<u64>(out, load<u64>(at));
    }
    const sequences = <i32> (at - first) / VALUE_BYTES;
    if (sequences == 0) {
      store<u32>(to, VALUE_BYTES << 3);
      store<u64>(to, load<u64>(at), BLOCK_HEADER_BYTES);
      to += BLOCK_HEADER_BYTES + VALUE_BYTES;
      at += VALUE_BYTES;
      continue;
    }
    if (at < end) {
      store<u64>(out, load<u64>(at));
      out += VALUE_BYTES;
      at += VALUE_BYTES;
    }
    storeThreeBytes(to + BLOCK_HEADER_BYTES, LITERALS_HEADER | (<i32> (out - literals) << 4));
    out = writeSequences(out, sequences, literalBytes, hasOffset);
    storeThreeBytes(to, COMPRESSED_BLOCK | (<i32> (out - to - BLOCK_HEADER_BYTES) << 3));
    hasOffset = true;
    to = out;
  }
  return to;
}

function writeSequences(to: usize, sequences: i32, literalBytes: i32, hasOffset: bool): usize {
  if (sequences >= 0x80) store<u8>(to++, 0x80 | (sequences >> 8));
  store<u8>(to, sequences);
  store<u8>(to, RLE_MODES, 1);
  store<u8>(to, literalBytes, 2);
  // Offset code 0 is the first repeat offset. Code 1 with an extra bit of 1 is the third.
  store<u8>(to, hasOffset ? 0 : 1, 3);
  store<u8>(to, VALUE_BYTES - literalBytes - MIN_MATCH_BYTES, 4);
  // The highest bit that is set marks the end of the bit stream.
  store<u8>(to, hasOffset ? 0b1 : 0b11, 5);
  return to + 6;
}

@inline
function storeThreeBytes(to: usize, value: i32): void {
  store<u16>(to, value);
  store<u8>(to, value >> 16, 2);
}

/** The length of literal that gives the least output. */
function chooseLiteralBytes(values: usize, end: usize): i32 {
  memory.fill(counts, 0, 4 * (VALUE_BYTES + 1));
  // An odd step, since counters carry at powers of two.
  let sampled = 0;
  for (let at = values + VALUE_BYTES; at < end; at += 7 * VALUE_BYTES, sampled++) {
    const differing = VALUE_BYTES - (<i32> clz(load<u64>(at) ^ load<u64>(at - VALUE_BYTES)) >> 3);
    setInt(counts, differing, getInt(counts, differing) + 1);
  }
  let best = 1;
  let leastBytes = i32.MAX_VALUE;
  let breaks = sampled - getInt(counts, 0);
  for (let literalBytes = 1; literalBytes <= MAX_LITERAL_BYTES; literalBytes++) {
    breaks -= getInt(counts, literalBytes);
    const sizeBytes = sampled * literalBytes + breaks * BREAK_BYTES;
    if (sizeBytes >= leastBytes) continue;
    best = literalBytes;
    leastBytes = sizeBytes;
  }
  return best;
}
