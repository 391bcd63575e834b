/** Reads and hashes a landing file, or the start of one that is still growing. */
import { createHash, type Hash } from "node:crypto";
import { isKind, SiltError } from "../../errors.ts";
import type { FileInfo, Storage, StreamOptions } from "../../storage/storage.ts";
import type { FileContent } from "../source.ts";

export const NEWLINE = 0x0a;

/** The first `sizeBytes` of some content. */
export interface Prefix {
  readonly sizeBytes: number;
  /** The first 53 bits of their SHA-256. This is a stored format. */
  readonly fingerprint: number;
}

export interface FingerprintOptions {
  readonly signal?: AbortSignal;
}

export function hashOfText(text: string): number {
  return first53Bits(createHash("sha256").update(text));
}

/** The fingerprint of the file's stored bytes. Null if it changed or went away since `file` was seen, or on an abort. */
export async function fingerprintOf(
  storage: Storage,
  file: FileInfo,
  { signal }: FingerprintOptions = {},
): Promise<number | null> {
  try {
    const { all } = await hashPrefixes(firstBytes(storage, file, { signal, isTransient: true }), []);
    return (await storage.stat(file.path))?.stamp === file.stamp ? all.fingerprint : null;
  } catch (error) {
    if (isKind(error, "conflict")) return null;
    throw error;
  }
}

/** In one pass: the fingerprint of all the chunks, and by size that of each of `sizes` which they reach. */
export async function hashPrefixes(
  chunks: AsyncIterable<Uint8Array>,
  sizes: readonly number[],
): Promise<{ all: Prefix; bySize: Map<number, number> }> {
  const hash = createHash("sha256");
  const pending = [...new Set(sizes)].sort((a, b) => b - a);
  const bySize = new Map<number, number>();
  let sizeBytes = 0;
  for await (let chunk of chunks) {
    while (pending.length > 0 && pending.at(-1)! <= sizeBytes + chunk.length) {
      const length = pending.pop()! - sizeBytes;
      hash.update(chunk.subarray(0, length));
      chunk = chunk.subarray(length);
      sizeBytes += length;
      bySize.set(sizeBytes, first53Bits(hash.copy()));
    }
    hash.update(chunk);
    sizeBytes += chunk.length;
  }
  return { all: { sizeBytes, fingerprint: first53Bits(hash) }, bySize };
}

/** For a fingerprint that was stored without a size: tries the end of each line, before and after its newline. */
export async function searchPrefix(chunks: AsyncIterable<Uint8Array>, fingerprint: number): Promise<number | null> {
  const hash = createHash("sha256");
  let sizeBytes = 0;
  const matchesAfter = (bytes: Uint8Array) => {
    sizeBytes += bytes.length;
    return first53Bits(hash.update(bytes).copy()) === fingerprint;
  };
  for await (const chunk of chunks) {
    let start = 0;
    for (let newline = chunk.indexOf(NEWLINE); newline >= 0; newline = chunk.indexOf(NEWLINE, start)) {
      const textEnd = newline > start && chunk[newline - 1] === 0x0d ? newline - 1 : newline;
      if (matchesAfter(chunk.subarray(start, textEnd))) return sizeBytes;
      if (matchesAfter(chunk.subarray(textEnd, newline + 1))) return sizeBytes;
      start = newline + 1;
    }
    if (matchesAfter(chunk.subarray(start))) return sizeBytes;
  }
  return null;
}

/** The first `file.sizeBytes` of the file. Once it has changed they are still good if they are the same whole lines. */
export function contentOf(storage: Storage, file: FileInfo & Prefix): FileContent {
  const check = async () => {
    const now = await storage.stat(file.path);
    if (now?.stamp === file.stamp) return;
    if (!now) throw changedError(storage, file);
    const { all } = await hashPrefixes(firstBytes(storage, file, { isTransient: true }), []);
    if (all.fingerprint !== file.fingerprint) throw changedError(storage, file);
    if (now.sizeBytes === file.sizeBytes) return;
    const [last] = await storage.read(file.path, { start: file.sizeBytes - 1, end: file.sizeBytes });
    if (last !== NEWLINE) throw changedError(storage, file);
  };
  return {
    location: `${storage.location}/${file.path}`,
    sizeBytes: file.sizeBytes,
    fingerprint: file.fingerprint,
    async *open(options) {
      if (options?.range) return yield await storage.read(file.path, options.range).finally(check);
      await check();
      yield* firstBytes(storage, file, options);
      await check();
    },
  };
}

/** The first `file.sizeBytes` that are at its path now. A `conflict` error if there are fewer, or on an abort. */
export async function* firstBytes(
  storage: Storage,
  file: Pick<FileInfo, "path" | "sizeBytes">,
  { signal, ...options }: FingerprintOptions & StreamOptions = {},
): AsyncIterable<Uint8Array> {
  let leftBytes = file.sizeBytes;
  try {
    for await (const chunk of storage.stream(file.path, options)) {
      if (signal?.aborted) break;
      if (chunk.length > leftBytes) {
        if (leftBytes > 0) yield chunk.subarray(0, leftBytes);
        return;
      }
      leftBytes -= chunk.length;
      yield chunk;
    }
  } catch (error) {
    throw isKind(error, "not-found") ? changedError(storage, file) : error;
  }
  if (leftBytes > 0) throw changedError(storage, file);
}

export function changedError(storage: Storage, { path }: Pick<FileInfo, "path">): SiltError {
  return new SiltError("conflict", `${storage.location}/${path} was changed or removed while it was being taken`);
}

function first53Bits(hash: Hash): number {
  return Number(hash.digest().readBigUInt64BE(0) >> 11n);
}
