// Writes Parquet's RLE / bit-packing hybrid, which src/columnar/parquet/hybrid.ts explains and reads.
// Each encoder returns the address at which its output ends. `width` is at most 24.

const GROUP_SIZE = 8;
/** The encoder chooses between its two ways from this many values. */
const SAMPLE_VALUES = 1024;
const EVEN_BYTES: u64 = 0x00ff00ff00ff00ff;
const EVEN_PAIRS: u64 = 0x0000ffff0000ffff;

export function encodeLevels(levels: usize, count: i32, width: i32, to: usize): usize {
  return encode<u8>(levels, count, width, to);
}

export function encodeIndices(indices: usize, count: i32, width: i32, to: usize): usize {
  return encode<i32>(indices, count, width, to);
}

export function countLevel(levels: usize, count: i32, level: i32): i32 {
  let found = 0;
  for (let at = 0; at < count; at += 16) {
    const matches = i8x16.bitmask(i8x16.eq(v128.load(levels + at), i8x16.splat(<i8> level)));
    found += popcnt(matches & ((1 << min(count - at, 16)) - 1));
  }
  return found;
}

function encode<T>(values: usize, count: i32, width: i32, to: usize): usize {
  const valueBytes = (width + 7) >> 3;
  // The rows of a record repeat its key. Even such short runs are smaller, and quicker to write, than packed bits.
  const sampled = min(count, SAMPLE_VALUES);
  const isAllRuns = width > 4 && countRuns<T>(values, sampled) * (1 + valueBytes) * 8 < sampled * width;
  for (let at = 0; at < count;) {
    // Otherwise values are packed in groups, until a group is all one value and starts a run.
    const start = isAllRuns ? at : findUniformGroup<T>(values, at, count);
    if (start > at) to = writePackedRun<T>(values + at * sizeof<T>(), start - at, width, to);
    if (start == count) break;
    at = findRunEnd<T>(values, start, count);
    to = writeVarint(2 * (at - start), to);
    store<i32>(to, valueAt<T>(values, start));
    to += valueBytes;
  }
  return to;
}

@inline
function valueAt<T>(values: usize, index: i32): i32 {
  return <i32> load<T>(values + index * sizeof<T>());
}

function countRuns<T>(values: usize, count: i32): i32 {
  let runs = 1;
  for (let at = 1; at < count; at++) runs += <i32> (valueAt<T>(values, at) != valueAt<T>(values, at - 1));
  return runs;
}

/** The first group from `from` on that is all one value, or else the end. */
@inline
function findUniformGroup<T>(values: usize, from: i32, count: i32): i32 {
  for (let at = from; at + GROUP_SIZE <= count; at += GROUP_SIZE) {
    const group = values + at * sizeof<T>();
    if (sizeof<T>() == 1) {
      if (load<u64>(group) == rotl<u64>(load<u64>(group), 8)) return at;
    } else {
      const first = v128.load32_splat(group);
      if (i32x4.all_true(v128.and(i32x4.eq(v128.load(group), first), i32x4.eq(v128.load(group, 16), first)))) return at;
    }
  }
  return count;
}

@inline
function findRunEnd<T>(values: usize, start: i32, count: i32): i32 {
  const first = v128.splat<T>(load<T>(values + start * sizeof<T>()));
  let end = start;
  let differing = 0;
  while (differing == 0 && end < count) {
    differing = i8x16.bitmask(i8x16.ne(v128.load(values + end * sizeof<T>()), first));
    end += ctz(differing | 0x10000) / sizeof<T>();
  }
  return min(end, count);
}

@inline
function writeVarint(value: i32, to: usize): usize {
  for (; value >= 0x80; value >>= 7) store<u8>(to++, value | 0x80);
  store<u8>(to, value);
  return to + 1;
}

/** Each value is stored with the bits left over before it, as one write that the next overlaps. */
function writePackedRun<T>(values: usize, count: i32, width: i32, to: usize): usize {
  const groups = (count + GROUP_SIZE - 1) / GROUP_SIZE;
  to = writeVarint(2 * groups + 1, to);
  const end = to + groups * width;
  if (sizeof<T>() == 1) {
    // Levels have a byte each, so a group is one word. Neighbours are joined into pairs, then fours, then the whole.
    for (let at = 0; at < count; at += GROUP_SIZE, to += width) {
      const group = load<u64>(values + at) & (u64.MAX_VALUE >> (8 * max(0, at + GROUP_SIZE - count)));
      const pairs = (group & EVEN_BYTES) | (((group >> 8) & EVEN_BYTES) << width);
      const fours = (pairs & EVEN_PAIRS) | (((pairs >> 16) & EVEN_PAIRS) << (2 * width));
      store<u64>(to, (fours & 0xffffffff) | ((fours >> 32) << (4 * width)));
    }
    return end;
  }
  let bits: u64 = 0;
  let pendingBits = 0;
  for (let at = 0; at < count; at += 2) {
    const second = select<u64>(valueAt<T>(values, at + 1), 0, at + 1 < count);
    bits |= (<u64> valueAt<T>(values, at) | (second << width)) << pendingBits;
    store<u64>(to, bits);
    pendingBits += 2 * width;
    to += pendingBits >> 3;
    bits >>= pendingBits & ~7;
    pendingBits &= 7;
  }
  // The byte at `to` has the last bits. The rest of the last group is zeros.
  for (to++; to < end; to++) store<u8>(to, 0);
  return end;
}
