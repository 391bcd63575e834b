/**
 * S3's operations on objects and listings, by whole keys: GetObject, HeadObject, PutObject, DeleteObject and
 * ListObjectsV2. https://docs.aws.amazon.com/AmazonS3/latest/API/API_Operations_Amazon_Simple_Storage_Service.html
 */
import type { ByteRange, FileInfo } from "../storage.ts";
import type { S3Client } from "./client.ts";
import type { Exchange } from "../http/exchange.ts";
import { Failure } from "./failures.ts";
import { readXml } from "../http/xml.ts";

const STREAM_CHUNK_BYTES = 1 << 20;

/** An interrupted read starts again, so its bytes are all of one version. */
export function getObject(client: S3Client, key: string, { range }: { range?: ByteRange } = {}): Promise<Uint8Array> {
  // HTTP has no empty range, and the object must be there all the same.
  const headers = range && { range: `bytes=${range.start}-${Math.max(range.start, range.end - 1)}` };
  return client.withRetries({ verb: "read", key }, async () => {
    const { response, body } = await client.fetch({ method: "GET", key, headers, accept: [416] });
    if (!range) return body;
    if (response.status === 416) return new Uint8Array();
    // A store that ignores Range answers 200 with the whole object.
    const rest = response.status === 206 ? body : body.subarray(range.start);
    return rest.subarray(0, Math.max(0, range.end - range.start));
  });
}

interface StreamState {
  /** The reply whose body is being read. */
  exchange?: Exchange;
  /** Of the first reply. A resumed read must get the same. */
  etag: string | null;
  doneBytes: number;
  sizeBytes: number;
}

/** An interrupted read resumes where it was. If the object has been replaced by then, that is a `conflict`. */
export async function* streamObject(client: S3Client, key: string): AsyncIterable<Uint8Array> {
  const state: StreamState = {
    etag: null,
    doneBytes: 0,
    sizeBytes: Infinity,
  };
  const connect = async () => {
    const { doneBytes, etag } = state;
    const resuming = doneBytes > 0;
    if (resuming && etag === null) throw new Failure("unavailable", "it was cut, and has no ETag to resume by");
    const headers = resuming ? { range: `bytes=${doneBytes}-`, "if-match": etag! } : undefined;
    const { response, exchange } = await client.open({ method: "GET", key, headers });
    state.exchange = exchange;
    if (!resuming) {
      state.etag = response.headers.get("etag");
      state.sizeBytes = Number(response.headers.get("content-length") ?? Infinity);
    } else if (response.headers.get("etag") !== etag) {
      throw new Failure("conflict", "the object was replaced while it was being read");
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
        return await state.exchange!.take(STREAM_CHUNK_BYTES);
      });
      if (chunk.length === 0) return;
      state.doneBytes += chunk.length;
      yield chunk;
    }
  } finally {
    state.exchange?.[Symbol.dispose]();
  }
}

/** Null for a 404, which does not say whether the key or the bucket is missing. */
export function headObject(client: S3Client, key: string): Promise<FileInfo | null> {
  return client.withRetries({ verb: "read", key }, async () => {
    const head = () => client.fetch({ method: "HEAD", key, accept: [404] });
    const { response } = await head().catch(async (error) => {
      if (!(error instanceof Failure) || error.kind === "unavailable") throw error;
      // The reply to a HEAD has no body. A GET fails with the reason, or learns the bucket's region and succeeds.
      await client.fetch({ method: "GET", key, headers: { range: "bytes=0-0" }, accept: [404, 416] });
      return await head();
    });
    const { status, headers } = response;
    if (status === 404) return null;
    return toFileInfo(key, {
      size: headers.get("content-length"),
      time: headers.get("last-modified"),
      etag: headers.get("etag"),
    });
  });
}

export async function putObject(client: S3Client, key: string, { body }: { body: Uint8Array }): Promise<void> {
  await client.withRetries({ verb: "write", key }, () => client.fetch({ method: "PUT", key, body }));
}

/**
 * False if the key is taken, which may be by an earlier try whose reply was lost. Even a first try can end so, since
 * fetch itself sends again when a kept connection closes. A commit tells its own file by the id in it.
 * https://docs.aws.amazon.com/AmazonS3/latest/userguide/conditional-writes.html
 */
export function putIfAbsent(client: S3Client, key: string, { body }: { body: Uint8Array }): Promise<boolean> {
  const request = { method: "PUT", key, body, headers: { "if-none-match": "*" }, accept: [412] } as const;
  return client.withRetries({ verb: "write", key }, async () => (await client.fetch(request)).response.ok);
}

export async function deleteObject(client: S3Client, key: string): Promise<void> {
  await client.withRetries({ verb: "delete", key }, () => client.fetch({ method: "DELETE", key }));
}

export interface PageOptions {
  /** Leaves out what lies in sub-folders. */
  readonly flat?: boolean;
  readonly after?: string;
  /** The `next` of the page before. */
  readonly token?: string;
  readonly maxKeys?: number;
}

export interface Page {
  /** In key order, each with its whole key as `path`. */
  readonly objects: readonly FileInfo[];
  /** Absent on the last page. */
  readonly next?: string;
}

export function listPage(client: S3Client, prefix: string, options: PageOptions): Promise<Page> {
  const { flat, after, token, maxKeys } = options;
  // Keys come escaped, since XML cannot hold every character.
  const query: Record<string, string> = { "list-type": "2", "encoding-type": "url", prefix };
  if (flat) query.delimiter = "/";
  if (token) query["continuation-token"] = token;
  else if (after) query["start-after"] = after;
  if (maxKeys) query["max-keys"] = String(maxKeys);
  return client.withRetries({ verb: "list", key: prefix }, async () => {
    const reply = readXml((await client.fetch({ method: "GET", query })).body, "ListBucketResult");
    if (!reply) throw new Failure("unavailable", "the answer is not a listing; check AWS_ENDPOINT_URL");
    const { EncodingType, IsTruncated, NextContinuationToken } = reply.fields;
    const next = IsTruncated === "true" ? NextContinuationToken ?? "" : undefined;
    if (next === "" || (next && next === token)) throw new Failure("unsupported", "the store gives no next page");
    const objects = reply.contents.map(({ Key = "", Size, LastModified, ETag }) =>
      toFileInfo(EncodingType === "url" ? decodeKey(Key) : Key, { size: Size, time: LastModified, etag: ETag })
    );
    return { objects, next };
  });
}

/** AWS writes a space as `+`, and a plus as `%2B`. */
function decodeKey(key: string): string {
  try {
    return decodeURIComponent(key.replaceAll("+", " "));
  } catch {
    throw new Failure("unsupported", `the store lists a key that is wrongly escaped: ${key}`);
  }
}

function toFileInfo(path: string, { size, time, etag }: Record<string, string | null | undefined>): FileInfo {
  const sizeBytes = Number(size ?? NaN);
  const modifiedMs = Date.parse(time ?? "");
  if (!etag || Number.isNaN(sizeBytes + modifiedMs)) {
    throw new Failure("unsupported", "the store gives no size, time or ETag; check AWS_ENDPOINT_URL");
  }
  // The time is left out: a listing has it finer than a HEAD does, and the two must agree.
  return { path, sizeBytes, modifiedMs, stamp: `${sizeBytes},${etag.replace(/^W\/|"/g, "")}` };
}
