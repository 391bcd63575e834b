import { createGunzip, type Gunzip, gunzipSync } from "node:zlib";
import { Buffer } from "node:buffer";
import { messageOf, SiltError } from "../errors.ts";

/** With the default of 16 KiB, passing chunks on costs more than inflating them. */
const CHUNK_BYTES = 1 << 20;
/** A file is streamed, so this only ends one that would inflate for hours. */
export const MAX_FILE_BYTES = 2 ** 38;
/** A message is inflated in memory. */
export const MAX_MESSAGE_BYTES = 2 ** 29;

export interface GunzipOptions {
  /** The most that gzip may inflate to. Default: 256 GiB for a stream, 512 MiB for bytes in memory. */
  readonly maxBytes?: number;
}

/**
 * Inflates a stream that starts as gzip does, whatever its name, and passes any other on as it is. Damaged gzip is an
 * `input` error, and an error from `chunks` comes through unchanged. The caller may keep each chunk.
 */
export async function* decompressed(
  chunks: AsyncIterable<Uint8Array>,
  { maxBytes = MAX_FILE_BYTES }: GunzipOptions = {},
): AsyncIterable<Uint8Array> {
  const input = withWholeMagic(chunks);
  try {
    const first = await input.next();
    if (first.done) return;
    const all = (async function* () {
      yield first.value;
      yield* input;
    })();
    yield* isGzip(first.value) ? inflated(all, maxBytes) : all;
  } finally {
    await input.return();
  }
}

/** As `decompressed`, for a value that is in memory. Bytes that are not gzip are returned themselves. */
export function decompressedBytes(bytes: Uint8Array, { maxBytes = MAX_MESSAGE_BYTES }: GunzipOptions = {}): Uint8Array {
  if (!isGzip(bytes)) return bytes;
  try {
    const chunkSize = Math.min(CHUNK_BYTES, 1024 + 8 * bytes.length);
    const result: unknown = gunzipSync(bytes, { chunkSize, maxOutputLength: maxBytes, info: true });
    const { buffer, engine } = result as { buffer: Uint8Array; engine: Gunzip };
    if (isPadding(bytes.subarray(engine.bytesWritten))) return plain(buffer);
  } catch (error) {
    throw codeOf(error) === "ERR_BUFFER_TOO_LARGE" ? tooLarge(maxBytes) : damaged(error, bytes.length);
  }
  throw trailingBytes(bytes.length);
}

function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** zlib takes a zero after a member for padding, and stops there. That is right only if nothing else follows. */
function isPadding(bytes: Uint8Array): boolean {
  return bytes.every((byte) => byte === 0);
}

/** The same bytes, with at least two in the first chunk if there are that many. */
async function* withWholeMagic(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  let head: Uint8Array | null = new Uint8Array(0);
  for await (const chunk of chunks) {
    if (head === null) yield chunk;
    else {
      head = head.length === 0 ? chunk : plain(Buffer.concat([head, chunk]));
      if (head.length < 2) continue;
      yield head;
      head = null;
    }
  }
  if (head?.length) yield head;
}

async function* inflated(chunks: AsyncIterable<Uint8Array>, maxBytes: number): AsyncIterable<Uint8Array> {
  const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
  const closed = new Promise((resolve) => gunzip.once("close", resolve));
  const inputErrors: unknown[] = [];
  let storedBytes = 0;
  let inflatedBytes = 0;
  const feed = async () => {
    let padded = false;
    for await (const chunk of chunks) {
      storedBytes += chunk.length;
      // A write is answered only once its output has been taken, and never if zlib fails on it.
      if (!padded) await Promise.race([new Promise((resolve) => gunzip.write(chunk, resolve)), closed]);
      if (gunzip.destroyed && !gunzip.readableEnded) return;
      const unreadBytes = storedBytes - gunzip.bytesWritten;
      padded = unreadBytes > 0;
      if (padded && !isPadding(chunk.subarray(-unreadBytes))) throw trailingBytes(storedBytes);
    }
    if (!padded) gunzip.end();
  };
  const feeding = feed().catch((error) => {
    inputErrors.push(error);
    gunzip.destroy();
  });
  try {
    for await (const chunk of gunzip) {
      inflatedBytes += chunk.length;
      if (inflatedBytes > maxBytes) break;
      yield plain(chunk);
    }
  } catch (error) {
    if (inputErrors.length === 0) throw damaged(error, storedBytes);
  } finally {
    gunzip.destroy();
    await feeding;
  }
  if (inputErrors.length > 0) throw inputErrors[0];
  if (inflatedBytes > maxBytes) throw tooLarge(maxBytes);
}

/** A Buffer's `slice` does not copy, which would surprise whoever is given one as a Uint8Array. */
function plain(buffer: Uint8Array): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null)?.code;
}

function damaged(cause: unknown, storedBytes: number): SiltError {
  const problem = codeOf(cause) === "Z_BUF_ERROR"
    ? `byte ${storedBytes}: the gzip data is cut short`
    : `before byte ${storedBytes}: the gzip data is damaged (${messageOf(cause)})`;
  return new SiltError("input", problem, { cause });
}

function tooLarge(maxBytes: number): SiltError {
  return new SiltError("input", `the gzip data inflates to more than the limit of ${maxBytes} bytes`);
}

function trailingBytes(storedBytes: number): SiltError {
  return damaged("other bytes follow its end", storedBytes);
}
