/** Parquet's mix of run-length and bit-packed runs, which holds levels and dictionary codes. */
import { ByteReader, type ByteWriter } from "./thrift.ts";

type Integers = Uint8Array | Int32Array;

export function bitWidth(maxValue: number): number {
  return 32 - Math.clz32(maxValue);
}

/** Fills `out`. */
export function decodeHybrid(bytes: Uint8Array, width: number, out: Integers): void {
  if (width > 32) throw new RangeError(`a page has ${width}-bit codes`);
  const reader = new ByteReader(bytes);
  for (let filled = 0; filled < out.length;) {
    const header = reader.varint();
    const packed = header % 2 === 1;
    const run = Math.floor(header / 2);
    const end = Math.min(out.length, filled + (packed ? run * 8 : run));
    if (packed) {
      // Some writers cut the last run short of its padding.
      unpack(reader.slice(Math.ceil((end - filled) * width / 8)), width, out, filled, end);
    } else {
      let value = 0;
      for (let bits = 0; bits < width; bits += 8) value |= reader.byte() << bits;
      out.fill(value, filled, end);
    }
    filled = end;
  }
}

/** Bits wait in a 32-bit accumulator, which has room for a byte more than a value of up to 24 bits. */
function unpack(bytes: Uint8Array, width: number, out: Integers, start: number, end: number): void {
  if (width > 24) return unpackWide(bytes, width, out, start, end);
  const mask = (1 << width) - 1;
  let bits = 0, held = 0, at = 0;
  for (let i = start; i < end; i++) {
    for (; held < width; held += 8) bits |= bytes[at++] << held;
    out[i] = bits & mask;
    bits >>>= width;
    held -= width;
  }
}

function unpackWide(bytes: Uint8Array, width: number, out: Integers, start: number, end: number): void {
  let bits = 0, held = 0, at = 0;
  for (let i = start; i < end; i++) {
    for (; held < width; held += 8) bits += bytes[at++] * 2 ** held;
    out[i] = bits % 2 ** width;
    bits = Math.floor(bits / 2 ** width);
    held -= width;
  }
}

/** `width` is at most 24. Values are packed in groups of eight, until a group is all one value and starts a run. */
export function encodeHybrid(values: Integers, width: number, out: ByteWriter): void {
  let packFrom = 0;
  for (let at = 0; at < values.length;) {
    const value = values[at];
    let end = at + 1;
    while (end < values.length && values[end] === value) end++;
    if (end - at < 8 && (at > packFrom || end < values.length)) {
      at += 8;
      continue;
    }
    pack(values, packFrom, at, width, out);
    out.varint((end - at) * 2);
    for (let bits = 0; bits < width; bits += 8) out.byte(value >>> bits);
    packFrom = at = end;
  }
  pack(values, packFrom, values.length, width, out);
}

function pack(values: Integers, start: number, end: number, width: number, out: ByteWriter): void {
  if (start >= end) return;
  const groups = Math.ceil((end - start) / 8);
  out.varint(groups * 2 + 1);
  out.reserve(groups * width);
  const { bytes } = out;
  let bits = 0, held = 0, at = out.length;
  for (let i = start; i < end; i++) {
    bits |= values[i] << held;
    for (held += width; held >= 8; held -= 8, bits >>>= 8) bytes[at++] = bits;
  }
  for (out.length += groups * width; at < out.length; bits = 0) bytes[at++] = bits;
}
