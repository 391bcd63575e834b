import { constants, gunzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompressor } from "hysnappy";
import { viewOf } from "../byte_pool.ts";
import { Codec } from "./constants.ts";
import { ByteReader, ByteWriter } from "./thrift.ts";

/** The tag of a snappy literal whose length follows in four bytes. */
const LONG_LITERAL = 63 << 2;

const MAX_CHUNK_BYTES = 8 << 20;

/** Level 1, made to pass over short matches, which in hashes and numbers cost more time than they save bytes. */
const ZSTD_PARAMETERS = {
  [constants.ZSTD_c_compressionLevel]: 1,
  [constants.ZSTD_c_minMatch]: 7,
  [constants.ZSTD_c_hashLog]: 12,
};

let unsnappy: ReturnType<typeof snappyUncompressor> | undefined;

export function compressZstd(bytes: Uint8Array): Uint8Array {
  // One chunk that holds the whole result saves joining many small ones.
  const chunkSize = bytes.length + (bytes.length >> 7) + 1024;
  const options = { chunkSize, pledgedSrcSize: bytes.length, params: ZSTD_PARAMETERS };
  return plain(zstdCompressSync(bytes, options));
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
 * the value before. That is about what a general snappy encoder finds, with no search. The values start at
 * `valuesAt`, after the page's levels.
 */
export function compressLongs(bytes: Uint8Array, valuesAt: number): Uint8Array {
  const out = new ByteWriter(bytes.length + (bytes.length >> 3) + 32), from = viewOf(bytes);
  const head = Math.min(bytes.length, valuesAt + 8);
  out.varint(bytes.length);
  out.byte(LONG_LITERAL);
  out.uint32(head - 1);
  out.append(bytes.subarray(0, head));
  const { bytes: to, view } = out;
  let at = out.length;
  for (let next = head; next < bytes.length; next += 8) {
    const low = from.getInt32(next, true), high = from.getInt32(next + 4, true);
    view.setInt32(at + 1, low, true);
    if (high === from.getInt32(next - 4, true)) {
      const fresh = 4 - (Math.clz32(low ^ from.getInt32(next - 8, true) | 1) >> 3);
      to[at] = fresh - 1 << 2;
      at += 1 + fresh;
      // A copy of 4 to 11 bytes is a tag that holds its length, and one byte of distance.
      to[at++] = 4 - fresh << 2 | 1;
      to[at++] = 8;
    } else {
      to[at] = 7 << 2;
      view.setInt32(at + 5, high, true);
      at += 9;
    }
  }
  return to.subarray(0, at);
}
