/**
 * Decodes the encodings that came with version 2 of Parquet: the three delta encodings, and BYTE_STREAM_SPLIT.
 *
 * DELTA_BINARY_PACKED is a header with the first value, then blocks. A block has its least delta, a bit width for each
 * of its miniblocks, and then the miniblocks, which hold each delta less the least one. Sums wrap around. A 64-bit value
 * is kept as two words, low first, so that no bigint is made for it.
 *
 * https://github.com/apache/parquet-format/blob/master/Encodings.md#delta-encoding-delta_binary_packed--5
 */
import { type Dictionary, LENGTH_BYTES, viewOf } from "../dictionary.ts";
import { ByteReader } from "./thrift.ts";

const MAX_VARINT_BITS = 70n;
const MAX_PAGE_BYTES = 2 ** 31 - 1;

/** `count` integers of `stride` words each. It leaves `reader` after the last miniblock. */
export function decodeDeltaIntegers(reader: ByteReader, count: number, stride: number): Int32Array {
  const blockSize = reader.varint();
  const miniblocks = reader.varint();
  const miniblockSize = blockSize / miniblocks;
  if (!(miniblockSize > 0 && miniblockSize % 8 === 0)) throw new RangeError("a page has a wrong block size");
  if (reader.varint() !== count) throw new RangeError("a page has a wrong number of values");
  const { bytes } = reader;
  const words = new Int32Array(count * stride);
  let [low, high] = readZigzag(reader);
  words.set([low, high].slice(0, stride));
  for (let done = 1; done < count;) {
    const [leastLow, leastHigh] = readZigzag(reader);
    for (const width of reader.slice(miniblocks)) {
      // The widths of miniblocks that are not needed may be anything.
      if (done === count) break;
      if (width > 64) throw new RangeError(`a page has ${width}-bit deltas`);
      const end = Math.min(count, done + miniblockSize);
      const start = reader.skip(Math.ceil((end - done) * width / 8));
      // Some writers leave out the last miniblock's padding.
      reader.at = Math.min(bytes.length, start + miniblockSize * width / 8);
      const lowWidth = Math.min(width, 32);
      for (let bit = 0; done < end; done++, bit += width) {
        const sum = (low >>> 0) + (leastLow >>> 0) + readBits(bytes, start, bit, lowWidth);
        low = sum | 0;
        words[done * stride] = low;
        if (stride === 1) continue;
        const deltaHigh = width > 32 ? readBits(bytes, start, bit + 32, width - 32) : 0;
        high = (high + leastHigh + deltaHigh + Math.floor(sum / 2 ** 32)) | 0;
        words[2 * done + 1] = high;
      }
    }
  }
  return words;
}

/** Up to 32 bits, unsigned, that start `bit` bits after the byte `start`. */
function readBits(bytes: Uint8Array, start: number, bit: number, width: number): number {
  if (width === 0) return 0;
  let at = start + (bit >>> 3);
  let value = bytes[at++] >>> (bit & 7);
  for (let filled = 8 - (bit & 7); filled < width; filled += 8) value |= bytes[at++] << filled;
  return (value << (32 - width)) >>> (32 - width);
}

function readZigzag(reader: ByteReader): [low: number, high: number] {
  let zigzag = 0n;
  for (let shift = 0n; shift < MAX_VARINT_BITS; shift += 7n) {
    const byte = reader.byte();
    zigzag |= BigInt(byte & 0x7f) << shift;
    if (byte >= 0x80) continue;
    const value = (zigzag >> 1n) ^ -(zigzag & 1n);
    return [Number(BigInt.asIntN(32, value)), Number(BigInt.asIntN(32, value >> 32n))];
  }
  throw new RangeError("a number is too long");
}

/**
 * DELTA_LENGTH_BYTE_ARRAY is the lengths of the values and then their bytes. DELTA_BYTE_ARRAY (`hasPrefixes`) opens with
 * how many leading bytes each value shares with the one before, and stores only the rest in that way.
 */
export function decodeDeltaByteArrays(bytes: Uint8Array, count: number, hasPrefixes: boolean): Dictionary {
  const reader = new ByteReader(bytes);
  const prefixes = hasPrefixes ? decodeDeltaIntegers(reader, count, 1) : new Int32Array(count);
  const suffixes = decodeDeltaIntegers(reader, count, 1);
  const offsets = new Int32Array(count + 1);
  let from = reader.at;
  for (let i = 0, previousLength = 0; i < count; i++) {
    if (prefixes[i] < 0 || prefixes[i] > previousLength) throw new RangeError("a page has a wrong prefix length");
    reader.skip(suffixes[i]);
    previousLength = prefixes[i] + suffixes[i];
    const end = offsets[i] + LENGTH_BYTES + previousLength;
    if (end > MAX_PAGE_BYTES) throw new RangeError("a page holds more than 2 GiB");
    offsets[i + 1] = end;
  }
  const data = new Uint8Array(offsets[count]);
  const view = viewOf(data);
  for (let i = 0, previous = 0; i < count; i++) {
    view.setInt32(offsets[i], prefixes[i] + suffixes[i], true);
    const start = offsets[i] + LENGTH_BYTES;
    const prefix = prefixes[i];
    for (let byte = 0; byte < prefix; byte++) data[start + byte] = data[previous + byte];
    for (let to = start + prefix, end = offsets[i + 1]; to < end; to++) data[to] = bytes[from++];
    previous = start;
  }
  return { data, offsets, form: "unknown" };
}

/** BYTE_STREAM_SPLIT has the first byte of every value, then every second byte, and so on. Gives them as PLAIN. */
export function joinByteStreams(bytes: Uint8Array, count: number, valueBytes: number): Uint8Array {
  if (bytes.length !== count * valueBytes) throw new RangeError("a page has a wrong number of values");
  const plain = new Uint8Array(bytes.length);
  for (let stream = 0; stream < valueBytes; stream++) {
    for (let i = 0; i < count; i++) plain[i * valueBytes + stream] = bytes[stream * count + i];
  }
  return plain;
}
