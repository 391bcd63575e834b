/**
 * The four codecs of a record batch, each with a bound on its output. Libraries decode the blocks. The framing around
 * snappy and lz4 blocks is read here, which is what lets an oversized batch be refused before it fills the memory.
 */
import { Buffer } from "node:buffer";
import { gunzipSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompress, snappyUncompressor } from "hysnappy";
import lz4 from "lz4js";

/** https://kafka.apache.org/documentation/#recordbatch */
const CODEC = { gzip: 1, snappy: 2, lz4: 3, zstd: 4 };
const XERIAL_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const XERIAL_HEADER_BYTES = 16;
/** A snappy decoder never gives its memory back, so a larger block gets one of its own. */
const MAX_SHARED_SNAPPY_BYTES = 8 << 20;
const LZ4_MAGIC = 0x184d2204;
const LZ4_FLAGS = { dictionary: 0x01, contentSize: 0x08, blockChecksum: 0x10 };
/** Where the descriptor's FLG and BD bytes are, and where the first block is if no content size comes before it. */
const LZ4_AT = { flags: 4, blockDescriptor: 5, blocks: 7 };
const LZ4_CONTENT_SIZE_BYTES = 8;
const LZ4_END_MARK = 0;

let sharedSnappy: ReturnType<typeof snappyUncompressor> | undefined;

/** Decompresses the records of a batch by Kafka's codec number. It throws rather than make more than `maxBytes`. */
export function decompress(
  compressed: Uint8Array,
  { codec, maxBytes }: { codec: number; maxBytes: number },
): Uint8Array {
  const bytes = Buffer.from(compressed.buffer, compressed.byteOffset, compressed.byteLength);
  // Small chunks are slow for a large batch, and large ones wasteful for a small batch.
  const chunkSize = Math.min(2 ** 20, 1024 + bytes.length * 8);
  try {
    if (codec === CODEC.gzip) return gunzipSync(bytes, { chunkSize, maxOutputLength: maxBytes });
    if (codec === CODEC.snappy) return decompressSnappy(bytes, maxBytes);
    if (codec === CODEC.lz4) return decompressLz4(bytes, maxBytes);
    if (codec === CODEC.zstd) return zstdDecompressSync(bytes, { chunkSize, maxOutputLength: maxBytes });
  } catch (error) {
    throw (error as { code?: string }).code === "ERR_BUFFER_TOO_LARGE" ? tooLarge(maxBytes) : error;
  }
  throw new Error(`compression codec ${codec} is not known`);
}

function tooLarge(maxBytes: number): Error {
  return new Error(`it unpacks to more than the limit of ${maxBytes / 2 ** 20} MiB`);
}

/** librdkafka writes one raw block. Java writes a header, then blocks that each follow their length. */
function decompressSnappy(bytes: Buffer, maxBytes: number): Uint8Array {
  if (!XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length))) {
    if (readSnappyLength(bytes) > maxBytes) throw tooLarge(maxBytes);
    return decompressSnappyBlock(bytes);
  }
  const blocks: Buffer[] = [];
  let totalBytes = 0;
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const start = at + 4;
    at = start + bytes.readUInt32BE(at);
    const block = bytes.subarray(start, at);
    totalBytes += readSnappyLength(block);
    if (totalBytes > maxBytes) throw tooLarge(maxBytes);
    blocks.push(block);
  }
  return Buffer.concat(blocks.map(decompressSnappyBlock));
}

function decompressSnappyBlock(block: Buffer): Uint8Array {
  const length = readSnappyLength(block);
  if (length > MAX_SHARED_SNAPPY_BYTES) return snappyUncompress(block, length);
  sharedSnappy ??= snappyUncompressor();
  return sharedSnappy(block, length);
}

/** A snappy block opens with its decompressed length, as a varint. */
function readSnappyLength(block: Buffer): number {
  let length = 0;
  for (let i = 0; i < 5; i++) {
    length += (block.readUInt8(i) & 0x7f) * 2 ** (7 * i);
    if (block[i] < 0x80) break;
  }
  return length;
}

/**
 * https://github.com/lz4/lz4/blob/dev/doc/lz4_Frame_format.md
 * lz4's own checksums are skipped, since the batch's CRC covers the same bytes.
 */
function decompressLz4(bytes: Buffer, maxBytes: number): Uint8Array {
  const flags = bytes.readUInt8(LZ4_AT.flags);
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC || flags & LZ4_FLAGS.dictionary) throw new Error("it is not an lz4 frame");
  // The codes 4 to 7 stand for 64 KiB, 256 KiB, 1 MiB and 4 MiB.
  const blockSizeCode = (bytes.readUInt8(LZ4_AT.blockDescriptor) >> 4) & 7;
  const maxBlockBytes = 2 ** (8 + 2 * blockSizeCode);
  let output = new Uint8Array(0);
  let length = 0;
  let at = LZ4_AT.blocks;
  if (flags & LZ4_FLAGS.contentSize) at += LZ4_CONTENT_SIZE_BYTES;
  while (true) {
    // The top bit says that the block is not compressed, and the rest is its size.
    const header = bytes.readUInt32LE(at);
    if (header === LZ4_END_MARK) return output.subarray(0, length);
    const start = at + 4;
    at = start + (header & 0x7fffffff);
    const block = bytes.subarray(start, at);
    if (flags & LZ4_FLAGS.blockChecksum) at += 4;
    const uncompressed = header >>> 31 === 1;
    // One compressed byte yields at most 255.
    const needed = length + (uncompressed ? block.length : Math.min(maxBlockBytes, block.length * 255));
    if (needed > output.length) {
      const grown = new Uint8Array(Math.max(needed, Math.min(2 * output.length, maxBytes)));
      grown.set(output.subarray(0, length));
      output = grown;
    }
    if (uncompressed) output.set(block, length);
    length = uncompressed ? needed : lz4.decompressBlock(block, output, 0, block.length, length);
    if (!(length <= needed)) throw new Error("an lz4 block is larger than its frame allows");
    if (length > maxBytes) throw tooLarge(maxBytes);
  }
}
