import { Buffer } from "node:buffer";
import { gunzipSync, zstdDecompressSync } from "node:zlib";
import { snappyUncompress, snappyUncompressor } from "hysnappy";
import lz4 from "lz4js";

const XERIAL_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const XERIAL_HEADER_BYTES = 16;
/** A snappy decoder never gives its memory back, so a larger block gets one of its own. */
const MAX_SHARED_SNAPPY_BYTES = 8 << 20;
const LZ4_MAGIC = 0x184d2204;
const LZ4_FLAGS = { dictionary: 0x01, contentSize: 0x08, blockChecksum: 0x10 };

let sharedSnappy: ReturnType<typeof snappyUncompressor> | undefined;

/** Unpacks the records of a batch by Kafka's codec number. It throws rather than make more than `maxBytes`. */
export function decompress(packed: Uint8Array, { codec, maxBytes }: { codec: number; maxBytes: number }): Uint8Array {
  const bytes = Buffer.from(packed.buffer, packed.byteOffset, packed.byteLength);
  // Small chunks are slow for a large batch, and large ones wasteful for a small batch.
  const chunkSize = Math.min(2 ** 20, 1024 + bytes.length * 8);
  try {
    if (codec === 1) return gunzipSync(bytes, { chunkSize, maxOutputLength: maxBytes });
    if (codec === 2) return unsnappy(bytes, maxBytes);
    if (codec === 3) return unlz4(bytes, maxBytes);
    if (codec === 4) return zstdDecompressSync(bytes, { chunkSize, maxOutputLength: maxBytes });
  } catch (error) {
    throw (error as { code?: string }).code === "ERR_BUFFER_TOO_LARGE" ? tooLarge(maxBytes) : error;
  }
  throw new Error(`compression codec ${codec} is not known`);
}

function tooLarge(maxBytes: number): Error {
  return new Error(`it unpacks to more than the limit of ${maxBytes / 2 ** 20} MiB`);
}

/** librdkafka writes one raw block. Java writes a header, then blocks that each follow their length. */
function unsnappy(bytes: Buffer, maxBytes: number): Uint8Array {
  if (!XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length))) {
    if (snappyLength(bytes) > maxBytes) throw tooLarge(maxBytes);
    return unsnappyBlock(bytes);
  }
  const blocks: Buffer[] = [];
  let totalBytes = 0;
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const block = bytes.subarray(at + 4, at += 4 + bytes.readUInt32BE(at));
    totalBytes += snappyLength(block);
    if (totalBytes > maxBytes) throw tooLarge(maxBytes);
    blocks.push(block);
  }
  return Buffer.concat(blocks.map(unsnappyBlock));
}

function unsnappyBlock(block: Buffer): Uint8Array {
  const length = snappyLength(block);
  const unpack = length > MAX_SHARED_SNAPPY_BYTES ? snappyUncompress : sharedSnappy ??= snappyUncompressor();
  return unpack(block, length);
}

function snappyLength(block: Buffer): number {
  let length = 0;
  for (let i = 0; i < 5; i++) {
    length += (block.readUInt8(i) & 0x7f) * 2 ** (7 * i);
    if (block[i] < 0x80) break;
  }
  return length;
}

/** The frame is read here because lz4js cannot bound its output. The batch's CRC stands in for lz4's checksums. */
function unlz4(bytes: Buffer, maxBytes: number): Uint8Array {
  const flags = bytes.readUInt8(4);
  if (bytes.readUInt32LE(0) !== LZ4_MAGIC || flags & LZ4_FLAGS.dictionary) throw new Error("it is not an lz4 frame");
  const maxBlockBytes = 2 ** (8 + 2 * ((bytes.readUInt8(5) >> 4) & 7));
  let output = new Uint8Array(0);
  let length = 0;
  for (let at = flags & LZ4_FLAGS.contentSize ? 15 : 7;;) {
    const header = bytes.readUInt32LE(at);
    if (header === 0) return output.subarray(0, length);
    const block = bytes.subarray(at + 4, at += 4 + (header & 0x7fffffff));
    if (flags & LZ4_FLAGS.blockChecksum) at += 4;
    const stored = header >>> 31 === 1;
    // No byte of lz4 stands for more than 255.
    const needed = length + (stored ? block.length : Math.min(maxBlockBytes, block.length * 255));
    if (needed > output.length) {
      const grown = new Uint8Array(Math.max(needed, Math.min(2 * output.length, maxBytes)));
      grown.set(output.subarray(0, length));
      output = grown;
    }
    if (stored) output.set(block, length);
    length = stored ? needed : lz4.decompressBlock(block, output, 0, block.length, length);
    if (!(length <= needed)) throw new Error("an lz4 block is larger than its frame allows");
    if (length > maxBytes) throw tooLarge(maxBytes);
  }
}
