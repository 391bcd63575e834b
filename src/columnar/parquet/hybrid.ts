/** Parquet's mix of run-length and bit-packed runs, which holds levels and dictionary codes. */
import { viewOf } from "../byte_pool.ts";
import { repeatsEvery } from "../compare.ts";
import { ByteReader, type ByteWriter } from "./thrift.ts";

/** The loops here see only one kind of array, which keeps them monomorphic. Levels pass through this on their way. */
let scratch = new Int32Array(0);

function scratchOf(length: number): Int32Array {
  if (scratch.length < length) scratch = new Int32Array(length);
  return scratch.subarray(0, length);
}

export function bitWidth(maxValue: number): number {
  return 32 - Math.clz32(maxValue);
}

/** Fills `out`, and returns how many levels are at the highest. Most pages are one run, which needs no loop. */
export function decodeLevels(bytes: Uint8Array, highest: number, out: Uint8Array): number {
  if (out.length === 0) return 0;
  const reader = new ByteReader(bytes);
  const header = reader.varint();
  if (header % 2 === 0 && header / 2 >= out.length) {
    return out.fill(Math.min(reader.byte(), highest))[0] === highest ? out.length : 0;
  }
  const levels = scratchOf(out.length);
  if (decodeHybrid(bytes, bitWidth(highest), levels) > highest) {
    throw new RangeError("a page has a level that is too high");
  }
  out.set(levels);
  return countFrom(levels, highest);
}

/** A number stands for so many levels that are all at the highest. Returns how many are at the highest. */
export function encodeLevels(levels: Uint8Array | number, highest: number, out: ByteWriter): number {
  if (typeof levels === "number" || repeatsEvery(levels, 1)) {
    const [count, level] = typeof levels === "number" ? [levels, highest] : [levels.length, levels[0]];
    out.varint(count * 2);
    out.byte(level);
    return level === highest ? count : 0;
  }
  const wide = scratchOf(levels.length);
  wide.set(levels);
  encodeHybrid(wide, bitWidth(highest), out);
  return countFrom(wide, highest);
}

function countFrom(levels: Int32Array, least: number): number {
  let count = 0;
  // The sign bit counts without a branch, which nulls at random would mispredict.
  for (let i = 0; i < levels.length; i++) count += least - 1 - levels[i] >>> 31;
  return count;
}

/** Fills `out`, and returns its highest value, read as unsigned. */
export function decodeHybrid(bytes: Uint8Array, width: number, out: Int32Array): number {
  if (width > 32) throw new RangeError(`a page has ${width}-bit codes`);
  const reader = new ByteReader(bytes);
  const view = viewOf(bytes);
  let highest = 0;
  for (let filled = 0; filled < out.length;) {
    const header = bytes[reader.at] < 0x80 ? bytes[reader.at++] : reader.varint();
    if (header >= 2 ** 32) throw new RangeError("a run is too long");
    const end = Math.min(out.length, filled + (header & 1 ? (header >>> 1) * 8 : header >>> 1));
    if (header & 1) {
      // Some writers cut the last run short of its padding.
      const at = reader.skip(Math.ceil((end - filled) * width / 8));
      highest = Math.max(highest, unpack(view, at, width, out, filled, end));
    } else {
      let value = 0;
      for (let bits = 0; bits < width; bits += 8) value |= reader.byte() << bits;
      if (end - filled > 32) out.fill(value, filled, end);
      else for (let i = filled; i < end; i++) out[i] = value;
      highest = Math.max(highest, value >>> 0);
    }
    filled = end;
  }
  return highest;
}

/** One unaligned 32-bit read holds any value of up to 25 bits. Wider ones, and those at the page's end, go bit by bit. */
function unpack(view: DataView, at: number, width: number, out: Int32Array, start: number, end: number): number {
  const mask = (1 << width) - 1;
  const roomy = width > 25 || end - start > 2 ** 26
    ? 0
    : Math.floor((view.byteLength - at - 4) * 8 / Math.max(1, width));
  const quickEnd = Math.min(end, start + Math.max(0, roomy));
  let highest = 0;
  for (let i = start, bit = 0; i < quickEnd; i++, bit += width) {
    const value = view.getInt32(at + (bit >>> 3), true) >>> (bit & 7) & mask;
    out[i] = value;
    if (value > highest) highest = value;
  }
  for (let i = quickEnd; i < end; i++) {
    highest = Math.max(highest, (out[i] = bitsAt(view, at * 8 + (i - start) * width, width)) >>> 0);
  }
  return highest;
}

function bitsAt(view: DataView, first: number, width: number): number {
  let value = 0;
  for (let bit = 0; bit < width; bit++) {
    value |= (view.getUint8(Math.floor((first + bit) / 8)) >> (first + bit) % 8 & 1) << bit;
  }
  return value;
}

/** `width` is at most 24. */
export function encodeHybrid(values: Int32Array, width: number, out: ByteWriter): void {
  const valueBytes = width + 7 >> 3;
  // The rows of a record repeat its key. Even such short runs are smaller, and far quicker to write, than packed bits.
  const sample = values.subarray(0, 1024);
  if (width > 4 && countRuns(sample) * (1 + valueBytes) * 8 < sample.length * width) {
    return writeRuns(values, valueBytes, out);
  }
  // Otherwise values are packed in groups of eight, until a group is all one value and starts a run.
  for (let at = 0; at < values.length;) {
    const start = nextRun(values, at);
    const end = start === values.length ? start : runEnd(values, start);
    pack(values, at, start, width, out);
    if (end > start) writeRun(end - start, values[start], valueBytes, out);
    at = end;
  }
}

/** The first group of eight from `from` on that is all one value, or else the end. */
function nextRun(values: Int32Array, from: number): number {
  for (let at = from; at + 8 <= values.length; at += 8) {
    if (values[at] === values[at + 7] && runEnd(values, at, at + 8) === at + 8) return at;
  }
  return values.length;
}

function runEnd(values: Int32Array, start: number, limit = values.length): number {
  let end = start + 1;
  while (end < limit && values[end] === values[start]) end++;
  return end;
}

function countRuns(values: Int32Array): number {
  let runs = 1;
  for (let i = 1; i < values.length; i++) runs += Number(values[i] !== values[i - 1]);
  return runs;
}

function writeRuns(values: Int32Array, valueBytes: number, out: ByteWriter): void {
  // A run's length takes no more bytes than it has values.
  out.reserve(values.length * (1 + valueBytes) + 4);
  out.length = putRuns(values, valueBytes, out.view, out.length);
}

function writeRun(length: number, value: number, valueBytes: number, out: ByteWriter): void {
  out.varint(length * 2);
  out.uint32(value);
  out.length -= 4 - valueBytes;
}

function putRuns(values: Int32Array, valueBytes: number, view: DataView, at: number): number {
  for (let start = 0, end = 1; start < values.length; start = end++) {
    const value = values[start];
    while (end < values.length && values[end] === value) end++;
    let header = (end - start) * 2;
    for (; header >= 0x80; header >>= 7) view.setUint8(at++, header | 0x80);
    view.setInt32(at, header | value << 8, true);
    at += 1 + valueBytes;
  }
  return at;
}

function pack(values: Int32Array, start: number, end: number, width: number, out: ByteWriter): void {
  if (start >= end) return;
  const groups = Math.ceil((end - start) / 8);
  out.varint(groups * 2 + 1);
  out.reserve(groups * width + 4);
  const filled = packBits(values, start, end, width, out.view, out.length);
  out.length += groups * width;
  // The byte at `filled` already holds the last bits, and zeros above them.
  for (let at = filled + 1; at < out.length; at++) out.bytes[at] = 0;
}

/** Each value is stored with the bits left over before it, as one 32-bit write that the next overlaps. No branches. */
function packBits(values: Int32Array, start: number, end: number, width: number, view: DataView, at: number): number {
  for (let i = start, bits = 0, held = 0; i < end; i++) {
    bits |= values[i] << held;
    view.setInt32(at, bits, true);
    held += width;
    at += held >> 3;
    bits >>= held & ~7;
    held &= 7;
  }
  return at;
}
