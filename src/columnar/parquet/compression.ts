/**
 * Compresses and decompresses pages. Libraries do the general work. Three shortcuts write a codec's format directly:
 * `storeAsZstd` wraps bytes in a zstd frame without compressing them, and `tryZstdForLongs` and `compressLongs` are zstd
 * and snappy for INT64 values.
 *
 * https://www.rfc-editor.org/rfc/rfc8878#section-3.1.1
 * https://github.com/google/snappy/blob/main/format_description.txt
 */
import { brotliDecompressSync, constants, gunzipSync, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompressor } from "hysnappy";
import lz4 from "lz4js";
import { SiltError } from "../../errors.ts";
import { concatBytes } from "../column.ts";
import { viewOf } from "../dictionary.ts";
import type { Arena, Span } from "./arena.ts";
import { Codec, nameOf } from "./constants.ts";
import { ByteReader, ByteWriter } from "./thrift.ts";

// A snappy element opens with a tag byte, which has its kind in the low two bits and its length above them.
const COPY_1_BYTE_OFFSET = 1;
const COPY_2_BYTE_OFFSET = 2;
/** The tag of a literal whose length follows in four bytes. */
const LONG_LITERAL = 63 << 2;
/** A copy with a 1-byte offset is 4 to 11 bytes long. */
const MAX_SHORT_COPY_BYTES = 11;
/** Any copy is at most 64 bytes long. */
const MAX_COPY_WORDS = 16;
/** Every copy is from the value before. */
const COPY_OFFSET = 8;

const ZSTD_MAGIC = 0xfd2fb528;
/** The header of a frame in one segment, whose size follows in four bytes. */
const ZSTD_SIZED_FRAME = 0xa0;
const ZSTD_BLOCK_BYTES = 128 << 10;

/** How many longs are compressed both ways, and by how much the quick way may be larger. */
const SAMPLED_LONGS = 1024;
const MAX_QUICK_EXCESS = 1.15;
/** The most that `writeLongBlocks` writes for a value. */
const MAX_BYTES_PER_LONG = 20;

const HADOOP_HEADER_BYTES = 8;
/** One byte of an lz4 block yields at most this many. */
const MAX_LZ4_RATIO = 255;

/** The largest output buffer to allocate on the word of a page header. */
const MAX_CHUNK_BYTES = 8 << 20;

/** Level 1, made to skip short matches, which in hashes and numbers cost more time than they save bytes. */
const ZSTD_PARAMETERS = {
  [constants.ZSTD_c_compressionLevel]: 1,
  [constants.ZSTD_c_minMatch]: 7,
  [constants.ZSTD_c_hashLog]: 12,
};

/**
 * For files that are soon rewritten. So small a hash table finds only the nearest matches. What is left is mostly
 * Huffman coding, at twice the speed.
 */
const HOT_ZSTD_PARAMETERS = { ...ZSTD_PARAMETERS, [constants.ZSTD_c_hashLog]: 6 };

let snappyDecoder: ReturnType<typeof snappyUncompressor> | undefined;

export function compressZstd(bytes: Uint8Array, hot: boolean): Uint8Array {
  // One chunk that holds the whole result saves joining many small ones.
  const chunkSize = bytes.length + (bytes.length >> 7) + 1024;
  const options = { chunkSize, pledgedSrcSize: bytes.length, params: hot ? HOT_ZSTD_PARAMETERS : ZSTD_PARAMETERS };
  return asUint8Array(zstdCompressSync(bytes, options));
}

/** A zstd frame that holds `bytes` as they are: for a page that would barely shrink, in a column that is compressed. */
export function storeAsZstd(bytes: Uint8Array): Uint8Array {
  const out = startZstdFrame(bytes.length, bytes.length);
  writeRawBlocks(out, bytes, true);
  return out.written();
}

/**
 * A zstd frame of a page's levels and then its longs, in a tenth of the library's time. It suits ids, offsets and times,
 * whose high bytes seldom change. Null for a small page, or if a sample shows that the library would do much better.
 */
export function tryZstdForLongs(arena: Arena, levels: Uint8Array, { address, length }: Span): Uint8Array | null {
  if (length < 8 * SAMPLED_LONGS) return null;
  return arena.scoped(() => {
    const blocks = arena.allocate(MAX_BYTES_PER_LONG * length);
    const sample = address + 8 * (length >> 1);
    const sampleBytes = arena.kernels.writeLongBlocks(sample, SAMPLED_LONGS, blocks) - blocks;
    if (sampleBytes > MAX_QUICK_EXCESS * compressZstd(arena.bytes(sample, 8 * SAMPLED_LONGS), false).length) {
      return null;
    }
    const sizeBytes = arena.kernels.writeLongBlocks(address, length, blocks) - blocks;
    if (sizeBytes / length > MAX_QUICK_EXCESS * sampleBytes / SAMPLED_LONGS) return null;
    const out = startZstdFrame(levels.length + 8 * length, levels.length + sizeBytes);
    writeRawBlocks(out, concatBytes([levels, arena.bytes(address, 8)]), false);
    out.append(arena.bytes(blocks, sizeBytes));
    writeRawBlocks(out, new Uint8Array(0), true);
    return out.written();
  });
}

/** `blockBytes` is about what its blocks will take. */
function startZstdFrame(contentBytes: number, blockBytes: number): ByteWriter {
  const out = new ByteWriter(blockBytes + (blockBytes >> 15) + 48);
  out.uint32(ZSTD_MAGIC);
  out.byte(ZSTD_SIZED_FRAME);
  out.uint32(contentBytes);
  return out;
}

function writeRawBlocks(out: ByteWriter, bytes: Uint8Array, endsFrame: boolean): void {
  for (let at = 0, last = false; !last; at += ZSTD_BLOCK_BYTES) {
    const block = bytes.subarray(at, at + ZSTD_BLOCK_BYTES);
    last = at + block.length === bytes.length;
    // Three bytes: whether it is the last, two zero bits for a raw block, and its size.
    out.uint32((block.length << 3) | Number(last && endsFrame));
    out.length--;
    out.append(block);
  }
}

export function decompress(codec: number, bytes: Uint8Array, size: number): Uint8Array {
  if (codec === Codec.UNCOMPRESSED) return bytes;
  if (size === 0) return new Uint8Array(0);
  const result = decompressWith(codec, bytes, size);
  if (result.length !== size) throw new RangeError(`a page has ${result.length} bytes where ${size} were declared`);
  return result;
}

function decompressSnappy(bytes: Uint8Array, size: number): Uint8Array {
  // The decoder takes the size on trust: it grows its memory for good, and pads with an earlier page's bytes.
  if (new ByteReader(bytes).varint() !== size) throw new RangeError("a page has a wrong size");
  snappyDecoder ??= snappyUncompressor();
  return snappyDecoder(bytes, size);
}

function decompressWith(codec: number, bytes: Uint8Array, size: number): Uint8Array {
  const options = { chunkSize: Math.min(size + 64, MAX_CHUNK_BYTES), maxOutputLength: size };
  switch (codec) {
    case Codec.SNAPPY:
      return decompressSnappy(bytes, size);
    case Codec.ZSTD:
      return asUint8Array(zstdDecompressSync(bytes, options));
    case Codec.GZIP:
      return asUint8Array(gunzipSync(bytes, options));
    case Codec.BROTLI:
      return asUint8Array(brotliDecompressSync(bytes, options));
    case Codec.LZ4:
      return decompressLz4(splitHadoopBlocks(bytes, size) ?? [bytes], size);
    case Codec.LZ4_RAW:
      return decompressLz4([bytes], size);
  }
  throw new SiltError("unsupported", `it uses the compression codec ${nameOf(Codec, codec)}`);
}

function decompressLz4(blocks: readonly Uint8Array[], size: number): Uint8Array {
  const storedBytes = blocks.reduce((sum, block) => sum + block.length, 0);
  if (size > storedBytes * MAX_LZ4_RATIO) throw new RangeError("a page has a wrong size");
  const out = new Uint8Array(size);
  const end = blocks.reduce((at, block) => lz4.decompressBlock(block, out, 0, block.length, at), 0);
  if (end !== size) throw new RangeError("a page has a wrong size");
  return out;
}

/**
 * Hadoop puts two big-endian sizes, unpacked and packed, before each block. Null if the page is not framed so: under the
 * same codec number, older versions of Arrow wrote one bare block.
 */
function splitHadoopBlocks(bytes: Uint8Array, size: number): Uint8Array[] | null {
  const view = viewOf(bytes);
  const blocks: Uint8Array[] = [];
  let unpacked = 0;
  let at = 0;
  while (at + HADOOP_HEADER_BYTES <= bytes.length) {
    const start = at + HADOOP_HEADER_BYTES;
    unpacked += view.getUint32(at);
    at = start + view.getUint32(at + 4);
    blocks.push(bytes.subarray(start, at));
  }
  return at === bytes.length && unpacked === size ? blocks : null;
}

/** A Buffer's `subarray` is slower than a Uint8Array's, and its `slice` does not copy. */
function asUint8Array(buffer: Uint8Array): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

/**
 * Snappy for 8-byte integers, whose high bytes mostly repeat: each value is its low bytes as a literal, then a copy
 * from the value before, which runs on over the values that equal it. That is about what a general snappy encoder
 * finds, with no search.
 */
export function compressLongs(levels: Uint8Array, longs: Uint8Array): Uint8Array {
  const out = new ByteWriter(levels.length + longs.length + (longs.length >> 3) + 32);
  const first = longs.subarray(0, 8);
  // The uncompressed length, then one literal of the levels and the first value.
  out.varint(levels.length + longs.length);
  out.byte(LONG_LITERAL);
  out.uint32(levels.length + first.length - 1);
  out.append(levels);
  out.append(first);
  const words = new Int32Array(longs.buffer, longs.byteOffset, longs.length / 4);
  return out.bytes.subarray(0, putSnappyLongs(words, out.view, out.length));
}

/** Writes all values but the first from `at` on, and returns where they end. Each write may run over into the next. */
function putSnappyLongs(words: Int32Array, to: DataView, at: number): number {
  for (let next = 2; next < words.length;) {
    const start = next;
    const low = words[next];
    const high = words[next + 1];
    // The literal runs up to the highest byte that differs from the value before.
    const literalBytes = high !== words[next - 1] ? 8 : 4 - (Math.clz32(low ^ words[next - 2]) >> 3);
    const literalTag = ((literalBytes - 1) << 2) & 0xff;
    // One word holds the tag and a literal of up to three bytes.
    to.setInt32(at, literalTag | (low << 8), true);
    if (literalBytes > 3) {
      to.setInt32(at + 1, low, true);
      to.setInt32(at + 5, high, true);
    }
    if (literalBytes > 0) at += 1 + literalBytes;
    next += 2;
    while (next < words.length && words[next] === low && words[next + 1] === high && next - start < MAX_COPY_WORDS) {
      next += 2;
    }
    // The copy covers the rest of this value, and the equal values after it.
    const copyBytes = (next - start) * 4 - literalBytes;
    const isShort = copyBytes <= MAX_SHORT_COPY_BYTES;
    const copyTag = isShort ? ((copyBytes - 4) << 2) | COPY_1_BYTE_OFFSET : ((copyBytes - 1) << 2) | COPY_2_BYTE_OFFSET;
    to.setInt32(at, (copyTag & 0xff) | (COPY_OFFSET << 8), true);
    if (copyBytes > 0) at += isShort ? 2 : 3;
  }
  return at;
}
