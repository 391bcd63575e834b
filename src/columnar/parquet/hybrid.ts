/**
 * Parquet's RLE / bit-packing hybrid, which encodes levels and dictionary indices as a sequence of runs.
 *
 * Each run opens with a varint header, whose lowest bit tells its kind:
 * - an RLE run has the header `length << 1`, then the repeated value in whole bytes;
 * - a bit-packed run has the header `groups << 1 | 1`, then groups of eight values of `width` bits, lowest bit first.
 *
 * https://github.com/apache/parquet-format/blob/master/Encodings.md#RLE
 */
import { viewOf } from "../dictionary.ts";
import { repeatsEvery } from "../compare.ts";
import { ByteReader, type ByteWriter } from "./thrift.ts";

const GROUP_SIZE = 8;
/** A header of five bytes and a value of three. */
const MAX_RLE_RUN_BYTES = 8;
/** An unaligned 32-bit read holds a value of this many bits, at any of the eight offsets within its first byte. */
const MAX_FAST_WIDTH = 25;
/** In a run of up to this many values, a bit offset fits in 31 bits. */
const MAX_FAST_VALUES = 2 ** 26;
/** Up to this many values, a loop is quicker than a call to `fill`. */
const MAX_LOOP_FILL = 32;
/** The encoder chooses between its two ways from this many values. */
const SAMPLE_VALUES = 1024;

/** The loops here see only one kind of array, which keeps them monomorphic. Levels are widened into this. */
let scratch = new Int32Array(0);

function borrowScratch(length: number): Int32Array {
  if (scratch.length < length) scratch = new Int32Array(length);
  return scratch.subarray(0, length);
}

export function bitWidth(maxValue: number): number {
  return 32 - Math.clz32(maxValue);
}

/** Fills `out`, and returns how many levels equal `maxLevel`. Most pages are one run, which needs no loop. */
export function decodeLevels(bytes: Uint8Array, maxLevel: number, out: Uint8Array): number {
  if (out.length === 0) return 0;
  const reader = new ByteReader(bytes);
  const header = reader.varint();
  const isOneRleRun = header % 2 === 0 && header / 2 >= out.length;
  if (isOneRleRun) {
    const level = Math.min(reader.byte(), maxLevel);
    out.fill(level);
    return level === maxLevel ? out.length : 0;
  }
  const levels = borrowScratch(out.length);
  if (decodeHybrid(bytes, bitWidth(maxLevel), levels) > maxLevel) {
    throw new RangeError("a page has a level that is too high");
  }
  out.set(levels);
  return countAtLeast(levels, maxLevel);
}

/** Writes levels, or, given a number, that many of `maxLevel`. Returns how many of them equal `maxLevel`. */
export function encodeLevels(levels: Uint8Array | number, maxLevel: number, out: ByteWriter): number {
  if (typeof levels === "number") {
    writeRleRun(levels, maxLevel, 1, out);
    return levels;
  }
  if (repeatsEvery(levels, 1)) {
    writeRleRun(levels.length, levels[0], 1, out);
    return levels[0] === maxLevel ? levels.length : 0;
  }
  const wide = borrowScratch(levels.length);
  wide.set(levels);
  encodeHybrid(wide, bitWidth(maxLevel), out);
  return countAtLeast(wide, maxLevel);
}

function countAtLeast(levels: Int32Array, least: number): number {
  let count = 0;
  // The sign bit counts without a branch, which nulls at random would mispredict.
  for (let i = 0; i < levels.length; i++) count += (least - 1 - levels[i]) >>> 31;
  return count;
}

/** Fills `out`, and returns its highest value, read as unsigned. */
export function decodeHybrid(bytes: Uint8Array, width: number, out: Int32Array): number {
  if (width > 32) throw new RangeError(`a page has ${width}-bit codes`);
  const reader = new ByteReader(bytes);
  const view = viewOf(bytes);
  let maxValue = 0;
  for (let filled = 0; filled < out.length;) {
    // Most headers are one byte.
    const header = bytes[reader.at] < 0x80 ? bytes[reader.at++] : reader.varint();
    if (header >= 2 ** 32) throw new RangeError("a run is too long");
    const isBitPacked = (header & 1) === 1;
    const runLength = isBitPacked ? (header >>> 1) * GROUP_SIZE : header >>> 1;
    const end = Math.min(out.length, filled + runLength);
    if (isBitPacked) {
      // Some writers cut the last run short of its padding.
      const at = reader.skip(Math.ceil((end - filled) * width / 8));
      maxValue = Math.max(maxValue, unpackBits(view, at, width, out, filled, end));
    } else {
      let value = 0;
      for (let bits = 0; bits < width; bits += 8) value |= reader.byte() << bits;
      if (end - filled > MAX_LOOP_FILL) out.fill(value, filled, end);
      else for (let i = filled; i < end; i++) out[i] = value;
      maxValue = Math.max(maxValue, value >>> 0);
    }
    filled = end;
  }
  return maxValue;
}

/** Fills `out` from `start` up to `end` with the values packed at byte `at`, and returns the greatest. */
function unpackBits(view: DataView, at: number, width: number, out: Int32Array, start: number, end: number): number {
  const mask = (1 << width) - 1;
  // A value takes one 32-bit read, unless it is too wide or too near the page's end. Those are read bit by bit.
  const canReadWords = width <= MAX_FAST_WIDTH && end - start <= MAX_FAST_VALUES;
  const fastCount = canReadWords ? Math.floor((view.byteLength - at - 4) * 8 / Math.max(1, width)) : 0;
  const fastEnd = Math.min(end, start + Math.max(0, fastCount));
  let maxValue = 0;
  for (let i = start, bit = 0; i < fastEnd; i++, bit += width) {
    const value = (view.getInt32(at + (bit >>> 3), true) >>> (bit & 7)) & mask;
    out[i] = value;
    if (value > maxValue) maxValue = value;
  }
  for (let i = fastEnd; i < end; i++) {
    const value = readBits(view, at * 8 + (i - start) * width, width);
    out[i] = value;
    maxValue = Math.max(maxValue, value >>> 0);
  }
  return maxValue;
}

function readBits(view: DataView, first: number, width: number): number {
  let value = 0;
  for (let bit = 0; bit < width; bit++) {
    const position = first + bit;
    const byte = view.getUint8(Math.floor(position / 8));
    value |= ((byte >> (position % 8)) & 1) << bit;
  }
  return value;
}

/** `width` is at most 24. */
export function encodeHybrid(values: Int32Array, width: number, out: ByteWriter): void {
  const valueBytes = (width + 7) >> 3;
  // The rows of a record repeat its key. Even such short runs are smaller, and far quicker to write, than packed bits.
  const sample = values.subarray(0, SAMPLE_VALUES);
  const rleRunBits = (1 + valueBytes) * 8;
  if (width > 4 && countRuns(sample) * rleRunBits < sample.length * width) {
    return writeRleRuns(values, valueBytes, out);
  }
  // Otherwise values are packed in groups of eight, until a group is all one value and starts a run.
  for (let at = 0; at < values.length;) {
    const start = findNextRun(values, at);
    const end = start === values.length ? start : findRunEnd(values, start);
    writeBitPackedRun(values, at, start, width, out);
    if (end > start) writeRleRun(end - start, values[start], valueBytes, out);
    at = end;
  }
}

/** The first group of eight from `from` on that is all one value, or else the end. */
function findNextRun(values: Int32Array, from: number): number {
  for (let at = from; at + GROUP_SIZE <= values.length; at += GROUP_SIZE) {
    const end = at + GROUP_SIZE;
    if (values[at] === values[end - 1] && findRunEnd(values, at, end) === end) return at;
  }
  return values.length;
}

function findRunEnd(values: Int32Array, start: number, limit = values.length): number {
  let end = start + 1;
  while (end < limit && values[end] === values[start]) end++;
  return end;
}

function countRuns(values: Int32Array): number {
  let runs = 1;
  for (let i = 1; i < values.length; i++) runs += Number(values[i] !== values[i - 1]);
  return runs;
}

/** Writes all of `values` as RLE runs, however short. */
function writeRleRuns(values: Int32Array, valueBytes: number, out: ByteWriter): void {
  // A run's header takes no more bytes than the run has values.
  out.reserve(values.length * (1 + valueBytes) + 4);
  out.length = putRleRuns(values, valueBytes, out.view, out.length);
}

function writeRleRun(length: number, value: number, valueBytes: number, out: ByteWriter): void {
  out.reserve(MAX_RLE_RUN_BYTES);
  out.length = putRleRun(length, value, valueBytes, out.view, out.length);
}

function putRleRuns(values: Int32Array, valueBytes: number, view: DataView, at: number): number {
  for (let start = 0; start < values.length;) {
    const value = values[start];
    let end = start + 1;
    while (end < values.length && values[end] === value) end++;
    at = putRleRun(end - start, value, valueBytes, view, at);
    start = end;
  }
  return at;
}

/** Writes one run at `at`, and returns where it ends. It may overwrite two bytes beyond that. */
function putRleRun(length: number, value: number, valueBytes: number, view: DataView, at: number): number {
  let header = length * 2;
  for (; header >= 0x80; header >>= 7) view.setUint8(at++, header | 0x80);
  // The header's last byte and a value of up to 24 bits make one word.
  view.setInt32(at, header | (value << 8), true);
  return at + 1 + valueBytes;
}

function writeBitPackedRun(values: Int32Array, start: number, end: number, width: number, out: ByteWriter): void {
  if (start >= end) return;
  const groups = Math.ceil((end - start) / GROUP_SIZE);
  out.varint(groups * 2 + 1);
  out.reserve(groups * width + 4);
  const filled = packBits(values, start, end, width, out.view, out.length);
  out.length += groups * width;
  // The byte at `filled` already holds the last bits, and zeros above them.
  for (let at = filled + 1; at < out.length; at++) out.bytes[at] = 0;
}

/** Each value is stored with the bits left over before it, as one 32-bit write that the next overlaps. No branches. */
function packBits(values: Int32Array, start: number, end: number, width: number, view: DataView, at: number): number {
  for (let i = start, bits = 0, pendingBits = 0; i < end; i++) {
    bits |= values[i] << pendingBits;
    view.setInt32(at, bits, true);
    pendingBits += width;
    at += pendingBits >> 3;
    bits >>= pendingBits & ~7;
    pendingBits &= 7;
  }
  return at;
}
