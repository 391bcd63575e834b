// The loops of src/columnar/parquet/shred.ts, which explains entries and levels. An entry is live while its definition
// level is `liveLevel`, the highest so far. `rows` has for each live entry its row in the current column.
import { byteAt, getInt, setInt } from "../tape";

const EACH_BYTE = 0x01010101;

/** Writes the first `count` multiples of `step`. */
export function countUp(to: usize, count: i32, step: i32): void {
  let four = i32x4.mul(i32x4(0, 1, 2, 3), i32x4.splat(step));
  for (let index = 0; index < count; index += 4) {
    v128.store(to + 4 * index, four);
    four = i32x4.add(four, i32x4.splat(4 * step));
  }
}

/**
 * Raises the live entries that are not null by one level, in place, and lists their rows in `kept`. Returns their
 * number. It visits only live entries, which in a struct that few rows have are few.
 */
export function enterOptional(rows: usize, levels: usize, entries: i32, liveLevel: i32, valid: usize, kept: usize): i32 {
  let count = 0;
  for (let first = 0; first < entries; first += 32) {
    const low = i8x16.bitmask(i8x16.eq(v128.load(levels + first), i8x16.splat(<i8> liveLevel)));
    const high = i8x16.bitmask(i8x16.eq(v128.load(levels + first, 16), i8x16.splat(<i8> liveLevel)));
    let live = <u32> (low | (high << 16)) & (u32.MAX_VALUE >> max(0, first + 32 - entries));
    // Nulls at random would mispredict a branch.
    for (; live != 0; live &= live - 1, rows += 4) {
      const row = load<i32>(rows);
      const isKept = <i32> (byteAt(valid + row) != 0);
      store<u8>(levels + first + ctz(live), liveLevel + isKept);
      setInt(kept, count, row);
      count += isKept;
    }
  }
  return count;
}

/**
 * Writes an entry for each item of a live entry's list, and one for each other entry. The first three arrays are the
 * present ones, and the last three the new ones. `depth` is the list's repetition level. Returns the new count.
 */
export function enterLists(
  rows: usize,
  definitions: usize,
  repetitions: usize,
  entries: i32,
  liveLevel: i32,
  offsets: usize,
  depth: i32,
  itemRows: usize,
  itemDefinitions: usize,
  itemRepetitions: usize,
): i32 {
  let count = 0;
  for (let entry = 0; entry < entries; entry++) {
    const isLive = byteAt(definitions + entry) == liveLevel;
    const row = select<i32>(load<i32>(rows), 0, isLive);
    const first = getInt(offsets, row);
    const size = select<i32>(getInt(offsets, row + 1) - first, 0, isLive);
    const definition = byteAt(definitions + entry) + <i32> (size > 0);
    // Four at a time, whatever the size, so that short lists take no branch. The next list overwrites the excess.
    let item = 0;
    do {
      v128.store(itemRows + 4 * item, i32x4.add(i32x4.splat(first + item), i32x4(0, 1, 2, 3)));
      store<i32>(itemDefinitions + count + item, definition * EACH_BYTE);
      store<i32>(itemRepetitions + count + item, depth * EACH_BYTE);
      item += 4;
    } while (item < size);
    store<u8>(itemRepetitions + count, byteAt(repetitions + entry));
    rows += 4 * <i32> isLive;
    itemRows += 4 * size;
    count += max(size, 1);
  }
  return count;
}

/** Copies the values at `rows`, which have 16 bytes at most. */
export function gather(values: usize, valueBytes: i32, rows: usize, count: i32, to: usize): void {
  for (let at = 0; at < count; at++) v128.store(to + at * valueBytes, v128.load(values + getInt(rows, at) * valueBytes));
}

/** The reverse, for 32-bit values. */
export function scatter(values: usize, rows: usize, count: i32, to: usize): void {
  for (let at = 0; at < count; at++) setInt(to, getInt(rows, at), getInt(values, at));
}
