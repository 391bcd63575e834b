// Turns the usual tokens of a primitive column into its values. Each kernel takes `count` tokens, sets a `State` for
// each row, and leaves the unusual ones to src/pipelines/typing/leaves.ts.
import { Kind } from "../src/formats/tape/token";
import { Reader, State } from "../src/pipelines/typing/kernel_terms";
import { areSame } from "./bytes";
import { unescape } from "./escapes";
import { DECLINED, MAX_EXACT_INTEGER, readBoolean, readDouble, readLong } from "./numbers";
import { ask, BLOCK_ROWS, endOf, getInt, keyOf, kindOf, prefetchPresent, setInt, startOf } from "./tape";
import { readDays, readMicros } from "./times";

/** The length before each entry of a dictionary. */
const LENGTH_BYTES = 4;

let lastKey = -1;
let lastFactor = 0;

/** What the numbers under the token's key are multiplied by, or 0 if they are unusual. It asks when the key changes. */
@inline
function factorOf(token: i32): i32 {
  if (keyOf(token) != lastKey) {
    lastKey = keyOf(token);
    lastFactor = ask(0, lastKey, 0);
  }
  return lastFactor;
}

/**
 * Writes a value, or zero, for each row. For timestamps, `cutsNanos` allows nine digits of fraction, and `epochMicros`
 * is the unit of a bare integer, or 0.
 */
export function readFixed(
  reader: i32,
  tokens: usize,
  count: i32,
  values: usize,
  states: usize,
  cutsNanos: bool,
  epochMicros: i32,
): void {
  lastKey = -1;
  // Each of the commonest readers gets a copy of the loop, which has no code for the others.
  if (reader == Reader.Long) readRows(Reader.Long, tokens, count, values, states, false, 0);
  else if (reader == Reader.Double) readRows(Reader.Double, tokens, count, values, states, false, 0);
  else readRows(reader, tokens, count, values, states, cutsNanos, epochMicros);
}

@inline
function readRows(
  reader: i32,
  tokens: usize,
  count: i32,
  values: usize,
  states: usize,
  cutsNanos: bool,
  epochMicros: i32,
): void {
  const isWide = reader == Reader.Long || reader == Reader.Double || reader == Reader.Timestamp;
  memory.fill(states, <u8> State.Null, count);
  memory.fill(values, 0, count * (isWide ? 8 : 4));
  for (let first = 0; first < count; first += BLOCK_ROWS) {
    for (let present = prefetchPresent(tokens, first, count); present != 0; present &= present - 1) {
      const row = first + <i32> ctz(present);
      const token = getInt(tokens, row);
      if (kindOf(token) == Kind.Null) continue;
      const value = readToken(reader, token, cutsNanos, epochMicros);
      store<u8>(states + row, value == DECLINED ? State.Unusual : State.Stored);
      if (value == DECLINED) continue;
      if (isWide) store<i64>(values + 8 * row, value);
      else setInt(values, row, <i32> value);
    }
  }
}

/** The bits of the value, or `DECLINED`. Those are also the bits of -0.0, which is thereby unusual. */
@inline
function readToken(reader: i32, token: i32, cutsNanos: bool, epochMicros: i32): i64 {
  const kind = kindOf(token);
  const start = startOf(token);
  const end = endOf(token);
  const isText = kind == Kind.Cell || kind == Kind.Text;
  switch (reader) {
    case Reader.Boolean:
      if (kind == Kind.Cell) return readBoolean(start, end);
      return kind == Kind.False || kind == Kind.True ? <i64> (kind == Kind.True) : DECLINED;
    case Reader.Byte:
    case Reader.Short:
    case Reader.Integer:
    case Reader.Long: {
      if (kind != Kind.Integer && kind != Kind.Cell) return DECLINED;
      return narrow(readLong(start, end), 8 << (reader - Reader.Byte));
    }
    case Reader.Double: {
      const isNumber = kind >= Kind.Integer && kind <= Kind.Scientific;
      if (!isNumber && (kind != Kind.Cell || factorOf(token) == 0)) return DECLINED;
      const value = readDouble(start, end, kind == Kind.Scientific);
      return isNaN(value) ? DECLINED : reinterpret<i64>(value);
    }
    case Reader.Date:
      if (isText) return readDays(start, end);
      return kind == Kind.Time ? narrow(readCount(start, end, factorOf(token)), 32) : DECLINED;
    case Reader.Timestamp:
      if (isText) return readMicros(start, end, cutsNanos);
      if (kind == Kind.Time) return readCount(start, end, factorOf(token));
      return kind == Kind.Integer ? readCount(start, end, epochMicros) : DECLINED;
    default:
      return DECLINED;
  }
}

@inline
function narrow(value: i64, bits: i32): i64 {
  const spareBits = <i64> (64 - bits);
  return (value << spareBits) >> spareBits == value ? value : DECLINED;
}

/** An integer times `factor`. Products past 2^53 are rare, and have limits that are checked elsewhere. */
function readCount(start: usize, end: usize, factor: i32): i64 {
  const count = readLong(start, end);
  if (count == DECLINED || abs(<f64> count * factor) >= <f64> MAX_EXACT_INTEGER || factor == 0) return DECLINED;
  return count * factor;
}

/** Whether a string column holds the token's own bytes, but for escapes. */
@inline
function isInBytes(kind: i32): bool {
  return <u32> (kind - Kind.Integer) <= <u32> (Kind.Cell - Kind.Integer);
}

/** The most that `readStrings` writes to `data`. */
export function measureStrings(tokens: usize, count: i32): usize {
  let size: usize = 0;
  for (let row = 0; row < count; row++) {
    const token = getInt(tokens, row);
    size += select<usize>(endOf(token) - startOf(token) + LENGTH_BYTES, 0, isInBytes(kindOf(token)));
  }
  return size;
}

/** A slot is a hash, and the last entry that had it. That spares the later steps most repeats, though not all. */
const RECENT_SLOTS = 1024;
const recent = memory.data(8 * RECENT_SLOTS, 8);
const GOLDEN_RATIO: u64 = 0x9e3779b97f4a7c15;

/**
 * Writes a dictionary, as src/columnar/dictionary.ts lays it out, and the index of each row's entry. Returns the number
 * of entries, or -1 if they take more than `capacity` bytes.
 */
export function readStrings(
  tokens: usize,
  count: i32,
  indices: usize,
  states: usize,
  offsets: usize,
  data: usize,
  capacity: usize,
): i32 {
  memory.fill(recent, 0, 8 * RECENT_SLOTS);
  let entries = 0;
  let entry = data;
  setInt(offsets, 0, 0);
  memory.fill(states, <u8> State.Null, count);
  memory.fill(indices, 0, 4 * count);
  for (let first = 0; first < count; first += BLOCK_ROWS) {
    for (let present = prefetchPresent(tokens, first, count); present != 0; present &= present - 1) {
      const row = first + <i32> ctz(present);
      const token = getInt(tokens, row);
      const kind = kindOf(token);
      let text = startOf(token);
      let size = isInBytes(kind) ? <i32> (endOf(token) - text) : -1;
      if (entry + LENGTH_BYTES + size > data + capacity) return -1;
      if (kind == Kind.EscapedText) {
        size = unescape(text, text + size, entry + LENGTH_BYTES);
        text = entry + LENGTH_BYTES;
      }
      if (size < 0) {
        store<u8>(states + row, kind == Kind.Null ? State.Null : State.Unusual);
        continue;
      }
      const hash = hashText(text, size);
      const slot = recent + 8 * (hash & (RECENT_SLOTS - 1));
      let index = load<i32>(slot, 4);
      if (load<i32>(slot) != hash || !holds(data + getInt(offsets, index), text, size)) {
        store<i32>(entry, size);
        for (let at = 0; at < size; at += 16) v128.store(entry + at, v128.load(text + at), LENGTH_BYTES);
        entry += LENGTH_BYTES + size;
        index = entries++;
        setInt(offsets, entries, <i32> (entry - data));
        store<i32>(slot, hash);
        store<i32>(slot, index, 4);
      }
      store<u8>(states + row, State.Stored);
      setInt(indices, row, index);
    }
  }
  return entries;
}

/** Of the size, and the first and last eight bytes. It is never 0, which marks an empty slot. */
@inline
function hashText(text: usize, size: i32): i32 {
  const head = min(size, 8);
  const dropped = 64 - 8 * <u64> head;
  const ends = rotl<u64>(load<u64>(text) << dropped, 29) + (load<u64>(text + size - head) << dropped);
  const mixed = (select<u64>(ends, 0, size > 0) + size) * GOLDEN_RATIO;
  return <i32> (((mixed ^ (mixed >> 32)) * GOLDEN_RATIO) >> 32) | i32.MIN_VALUE;
}

/** Whether the entry is this text. */
@inline
function holds(entry: usize, text: usize, size: i32): bool {
  return load<i32>(entry) == size && areSame(entry + LENGTH_BYTES, text, size);
}
