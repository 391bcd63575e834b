/** Reads an object's content, whole, in a range or as a stream, and never mixes two versions of it. */
import type { Exchange } from "../http/exchange.ts";
import { Failure, REPLACED } from "../http/failure.ts";
import type { ByteRange } from "../storage.ts";
import type { Bucket } from "./bucket.ts";

const STREAM_CHUNK_BYTES = 1 << 20;

/** An interrupted read starts again, so its bytes are all of one version. */
export function getObject(bucket: Bucket, key: string, range?: ByteRange): Promise<Uint8Array> {
  const { client } = bucket;
  const read = bucket.buildRead(key);
  // HTTP has no empty range, and the object must be there all the same.
  const headers = range && { range: `bytes=${range.start}-${Math.max(range.start, range.end - 1)}` };
  return client.withRetries({ verb: "read", key }, async () => {
    const { response, body } = await client.fetch({ ...read, headers: { ...read.headers, ...headers }, accept: [416] });
    if (response.status === 416) return new Uint8Array();
    if (!range) return body;
    // A store that ignores Range answers 200 with the whole object.
    const rest = response.status === 206 ? body : body.subarray(range.start);
    return rest.subarray(0, Math.max(0, range.end - range.start));
  });
}

interface StreamState {
  /** The reply whose body is being read. */
  exchange?: Exchange;
  /** Of the first reply. A resumed read must get the same. */
  version: string | null;
  doneBytes: number;
  sizeBytes: number;
}

/** An interrupted read resumes where it was. If the object has been replaced by then, that is a `conflict`. */
export async function* streamObject(bucket: Bucket, key: string): AsyncIterable<Uint8Array> {
  const { client } = bucket;
  const state: StreamState = {
    version: null,
    doneBytes: 0,
    sizeBytes: Infinity,
  };
  const connect = async () => {
    const { doneBytes, version } = state;
    const resuming = doneBytes > 0;
    if (resuming && version === null) throw new Failure("unavailable", "it was cut, and has no ETag to resume by");
    const read = bucket.buildRead(key, resuming ? version! : undefined);
    const headers = resuming ? { ...read.headers, range: `bytes=${doneBytes}-` } : read.headers;
    const { response, exchange } = await client.open({ ...read, headers, accept: resuming ? [] : [416] });
    state.exchange = exchange;
    if (response.status === 416) {
      // Not even the first byte exists. The reply's body is an error's.
      state.sizeBytes = 0;
    } else if (!resuming) {
      state.version = bucket.readVersion(response.headers);
      state.sizeBytes = Number(response.headers.get("content-length") ?? Infinity);
    } else if (bucket.readVersion(response.headers) !== version) {
      throw new Failure("conflict", REPLACED);
    } else if (!response.headers.get("content-range")?.startsWith(`bytes ${doneBytes}-`)) {
      throw new Failure("unavailable", "it was cut, and the store does not resume a read");
    }
  };
  try {
    while (state.doneBytes < state.sizeBytes) {
      // Each chunk has tries of its own, so a long read outlasts any number of interruptions while it makes progress.
      const chunk = await client.withRetries({ verb: "read", key }, async (failures) => {
        if (failures > 0) state.exchange?.[Symbol.dispose]();
        if (!state.exchange || failures > 0) await connect();
        if (state.sizeBytes === 0) return new Uint8Array();
        const bytes = await state.exchange!.take(STREAM_CHUNK_BYTES);
        if (bytes.length > 0 || state.sizeBytes === Infinity) return bytes;
        throw new Failure("unavailable", "the reply ended before the object did");
      });
      if (chunk.length === 0) return;
      state.doneBytes += chunk.length;
      yield chunk;
    }
  } finally {
    state.exchange?.[Symbol.dispose]();
  }
}
