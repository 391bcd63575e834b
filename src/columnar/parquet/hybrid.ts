/**
 * Parquet's RLE / bit-packing hybrid, which encodes levels and dictionary indices as a sequence of runs.
 *
 * Each run opens with a varint header, whose lowest bit tells its kind:
 * - an RLE run has the header `length << 1`, then the repeated value in whole bytes;
 * - a bit-packed run has the header `groups << 1 | 1`, then groups of eight values of `width` bits, lowest bit first.
 *
 * The encoder's loops are in `wasm/parquet/hybrid.ts`.
 *
 * https://github.com/apache/parquet-format/blob/master/Encodings.md#RLE
 */
import { viewOf } from "../dictionary.ts";
import type { Arena, Span } from "./arena.ts";
import type { Address, EncoderKernels } from "./encoder_kernels.ts";
import { ByteReader, type ByteWriter } from "./thrift.ts";

const GROUP_SIZE = 8;
/** An unaligned 32-bit read holds a value of this many bits, at any of the eight offsets within its first byte. */
const MAX_FAST_WIDTH = 25;
/** In a run of up to this many values, a bit offset fits in 31 bits. */
const MAX_FAST_VALUES = 2 ** 26;
/** Up to this many values, a loop is quicker than a call to `fill`. */
const MAX_LOOP_FILL = 32;

/** A byte for each entry of a page. */
export interface Levels {
  readonly address: Address | null;
  readonly length: number;
  readonly maxLevel: number;
}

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

function unpackWords(view: DataView, at: number, width: number, out: Int32Array, start: number, end: number): number {
  const mask = (1 << width) - 1;
  let maxValue = 0;
  for (let i = start, bit = 0; i < end; i++, bit += width) {
    const value = (view.getInt32(at + (bit >>> 3), true) >>> (bit & 7)) & mask;
    out[i] = value;
    if (value > maxValue) maxValue = value;
  }
  return maxValue;
}

/** Fills `out` from `start` up to `end` with the values packed at byte `at`, and returns the greatest. */
function unpackBits(view: DataView, at: number, width: number, out: Int32Array, start: number, end: number): number {
  // A value takes one 32-bit read, unless it is too wide or too near the page's end. Those are read bit by bit.
  const canReadWords = width <= MAX_FAST_WIDTH && end - start <= MAX_FAST_VALUES;
  const fastCount = canReadWords ? Math.floor((view.byteLength - at - 4) * 8 / Math.max(1, width)) : 0;
  const fastEnd = Math.min(end, start + Math.max(0, fastCount));
  let maxValue = unpackWords(view, at, width, out, start, fastEnd);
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

/** Writes dictionary indices of at most 24 bits. */
export function encodeIndices(arena: Arena, indices: Span & { width: number }, out: ByteWriter): void {
  encodeWith(arena, arena.kernels.encodeIndices, indices, out);
}

/** Writes levels, or with no address that many of `maxLevel`. Returns how many of them equal `maxLevel`. */
export function encodeLevels(arena: Arena, { address, length, maxLevel }: Levels, out: ByteWriter): number {
  if (address === null) {
    out.varint(2 * length);
    out.byte(maxLevel);
    return length;
  }
  encodeWith(arena, arena.kernels.encodeLevels, { address, length, width: bitWidth(maxLevel) }, out);
  return arena.kernels.countLevel(address, length, maxLevel);
}

function encodeWith(
  arena: Arena,
  kernel: EncoderKernels["encodeIndices"],
  { address, length, width }: Span & { width: number },
  out: ByteWriter,
): void {
  arena.scoped(() => {
    // The worst is a run for each value, with a header of one byte.
    const start = arena.allocate(length * (1 + Math.ceil(width / 8)));
    out.append(arena.bytes(start, kernel(address, length, width, start) - start));
  });
}
