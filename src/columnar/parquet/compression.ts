import { constants, gunzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompressor } from "hysnappy";
import { Codec } from "./constants.ts";
import { ByteReader } from "./thrift.ts";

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
