import { createHash } from "node:crypto";
import { isKind, SiltError } from "../../errors.ts";
import type { FileInfo, Storage } from "../../storage/storage.ts";
import type { FileContent } from "../source.ts";

export interface FingerprintOptions {
  readonly signal?: AbortSignal;
}

/**
 * The first 53 bits of the SHA-256 of the file's stored bytes. This is a stored format. Null if the file changed or
 * went away since `file` was seen, or if `signal` aborted.
 */
export async function fingerprintOf(
  storage: Storage,
  file: FileInfo,
  { signal }: FingerprintOptions = {},
): Promise<number | null> {
  const hash = createHash("sha256");
  try {
    for await (const chunk of unchangedChunks(storage, file)) {
      if (signal?.aborted) return null;
      hash.update(chunk);
    }
  } catch (error) {
    if (isKind(error, "conflict")) return null;
    throw error;
  }
  return Number(hash.digest().readBigUInt64BE(0) >> 11n);
}

export function contentOf(storage: Storage, file: FileInfo & { readonly fingerprint: number }): FileContent {
  return {
    location: `${storage.location}/${file.path}`,
    sizeBytes: file.sizeBytes,
    fingerprint: file.fingerprint,
    async *open() {
      const now = await storage.stat(file.path);
      // A touch or a chmod changes the stamp, and leaves the file the one that was fingerprinted.
      const same = now && (now.stamp === file.stamp || await fingerprintOf(storage, now) === file.fingerprint);
      if (!same) throw changed(storage, file);
      yield* unchangedChunks(storage, now);
    },
  };
}

/** The file's bytes, and then a `conflict` error unless they were all those of `file`. */
async function* unchangedChunks(storage: Storage, file: FileInfo): AsyncIterable<Uint8Array> {
  let readBytes = 0;
  try {
    for await (const chunk of storage.stream(file.path)) {
      readBytes += chunk.length;
      if (readBytes > file.sizeBytes) throw changed(storage, file);
      yield chunk;
    }
  } catch (error) {
    throw isKind(error, "not-found") ? changed(storage, file) : error;
  }
  if ((await storage.stat(file.path))?.stamp !== file.stamp) throw changed(storage, file);
}

function changed(storage: Storage, file: FileInfo): SiltError {
  return new SiltError("conflict", `${storage.location}/${file.path} was changed or removed while it was being taken`);
}
