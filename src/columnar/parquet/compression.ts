import { constants, gunzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompressor } from "hysnappy";
import { Codec } from "./constants.ts";
import { ByteReader, ByteWriter } from "./thrift.ts";

/** The tag of a snappy literal whose length follows in four bytes. */
const LONG_LITERAL = 63 << 2;

const MAX_COPY_WORDS = 16;

const ZSTD_MAGIC = 0xfd2fb528;
/** The header of a frame in one segment, whose size follows in four bytes. */
const ZSTD_SIZED_FRAME = 0xa0;
const ZSTD_BLOCK_BYTES = 128 << 10;

const MAX_CHUNK_BYTES = 8 << 20;

/** Level 1, made to pass over short matches, which in hashes and numbers cost more time than they save bytes. */
const ZSTD_PARAMETERS = {
  [constants.ZSTD_c_compressionLevel]: 1,
  [constants.ZSTD_c_minMatch]: 7,
  [constants.ZSTD_c_hashLog]: 12,
};

/** With so small a table it finds only the nearest matches. What is left is mostly Huffman coding, at twice the speed. */
const HOT_ZSTD_PARAMETERS = { ...ZSTD_PARAMETERS, [constants.ZSTD_c_hashLog]: 6 };

let unsnappy: ReturnType<typeof snappyUncompressor> | undefined;

export function compressZstd(bytes: Uint8Array, hot: boolean): Uint8Array {
  // One chunk that holds the whole result saves joining many small ones.
  const chunkSize = bytes.length + (bytes.length >> 7) + 1024;
  const options = { chunkSize, pledgedSrcSize: bytes.length, params: hot ? HOT_ZSTD_PARAMETERS : ZSTD_PARAMETERS };
  return plain(zstdCompressSync(bytes, options));
}

/** A zstd frame that holds `bytes` as they are: for a page that would barely shrink, in a column that is compressed. */
export function storeAsZstd(bytes: Uint8Array): Uint8Array {
  const out = new ByteWriter(bytes.length + (bytes.length >> 15) + 32);
  out.uint32(ZSTD_MAGIC);
  out.byte(ZSTD_SIZED_FRAME);
  out.uint32(bytes.length);
  for (let at = 0, last = false; !last; at += ZSTD_BLOCK_BYTES) {
    const block = bytes.subarray(at, at + ZSTD_BLOCK_BYTES);
    last = at + block.length === bytes.length;
    // Three bytes: whether it is the last, two zero bits for a raw block, and its size.
    out.uint32(block.length << 3 | Number(last));
    out.length--;
    out.append(block);
  }
  return out.written();
}

export function decompress(codec: number, bytes: Uint8Array, size: number): Uint8Array {
  if (codec === Codec.UNCOMPRESSED) return bytes;
  if (size === 0) return new Uint8Array(0);
  // The snappy decoder takes the size on trust: it grows its memory for good, and pads with an earlier page's bytes.
  if (codec === Codec.SNAPPY && new ByteReader(bytes).varint() !== size) {
    throw new RangeError("a page has a wrong size");
  }
  const options = { chunkSize: Math.min(size + 64, MAX_CHUNK_BYTES), maxOutputLength: size };
  const result = codec === Codec.SNAPPY
    ? (unsnappy ??= snappyUncompressor())(bytes, size)
    : plain(codec === Codec.ZSTD ? zstdDecompressSync(bytes, options) : gunzipSync(bytes, options));
  if (result.length !== size) throw new RangeError(`a page has ${result.length} bytes where ${size} were declared`);
  return result;
}

/** A Buffer's `subarray` is slower than a Uint8Array's, and its `slice` does not copy. */
function plain(buffer: Uint8Array): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

/**
 * Snappy for 8-byte integers, whose high bytes mostly repeat: each value is its low bytes as a literal, then a copy from
 * the value before, which runs on over the values that equal it. That is about what a general snappy encoder finds,
 * with no search.
 */
export function compressLongs(levels: Uint8Array, longs: Uint8Array): Uint8Array {
  const out = new ByteWriter(levels.length + longs.length + (longs.length >> 3) + 32);
  const first = longs.subarray(0, 8);
  out.varint(levels.length + longs.length);
  out.byte(LONG_LITERAL);
  out.uint32(levels.length + first.length - 1);
  out.append(levels);
  out.append(first);
  const words = new Int32Array(longs.buffer, longs.byteOffset, longs.length / 4);
  return out.bytes.subarray(0, writeLongs(words, out.view, out.length));
}

/** Writes all values but the first from `at` on, and returns where they end. Each write may run over into the next. */
function writeLongs(words: Int32Array, to: DataView, at: number): number {
  for (let next = 2; next < words.length;) {
    const start = next;
    const low = words[next];
    const high = words[next + 1];
    const fresh = high !== words[next - 1] ? 8 : 4 - (Math.clz32(low ^ words[next - 2]) >> 3);
    to.setInt32(at, fresh - 1 << 2 & 0xff | low << 8, true);
    if (fresh > 3) {
      to.setInt32(at + 1, low, true);
      to.setInt32(at + 5, high, true);
    }
    if (fresh > 0) at += 1 + fresh;
    next += 2;
    while (next < words.length && words[next] === low && words[next + 1] === high && next - start < MAX_COPY_WORDS) {
      next += 2;
    }
    // A copy from 8 bytes back. Up to 11 bytes long, it is a tag and one byte of distance; beyond that, two.
    const length = (next - start) * 4 - fresh;
    to.setInt32(at, 8 << 8 | (length < 12 ? length - 4 << 2 & 0xff | 1 : length - 1 << 2 | 2), true);
    at += length === 0 ? 0 : length < 12 ? 2 : 3;
  }
  return at;
}
