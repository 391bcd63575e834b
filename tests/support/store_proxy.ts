/** A proxy on loopback before a server of S3, Azure or GCS. It records requests, adds latency and injects faults. */
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { sleep } from "../../src/async.ts";

export interface Seen {
  /** `CREATE` is a conditional put, and `POST` a batch of deletes. GCS's requests get the names of S3's. */
  readonly kind: "GET" | "HEAD" | "PUT" | "CREATE" | "DELETE" | "LIST" | "POST";
  /** Without the bucket. For a listing, its prefix. */
  readonly key: string;
  readonly method: string;
  readonly url: string;
  readonly headers: Record<string, string>;
}

export interface Fault {
  /** Answers in the store's place, with an S3 error of this `code` unless there is a `body`. */
  readonly status?: number;
  readonly code?: string;
  readonly body?: string;
  readonly headers?: Record<string, string>;
  /** The store does the work, and the connection closes with no reply. */
  readonly loseReply?: boolean;
  /** The reply stops after so many bytes of its body. The connection then closes, or with `stall` stays open. */
  readonly cutAfterBytes?: number;
  /** The reply is complete by its own length, and holds only so many bytes. */
  readonly shortenToBytes?: number;
  /** Alone, it means that no reply ever starts. */
  readonly stall?: boolean;
  /** Request headers that the store does not get, such as `if-none-match`. */
  readonly ignore?: readonly string[];
}

export interface ProxyOptions {
  /** Added to each request. */
  delayMs?: number;
  /** The most keys in a page of an S3 listing. The server must not check signatures. */
  pageSize?: number;
  /** Asked about each request. It may wait, to hold the request back. */
  fault?: (request: Seen) => Fault | undefined | false | Promise<Fault | undefined | false>;
}

/** It has what `upstream.accessTo` gives for the proxy's own endpoint. `options` may be changed while it runs. */
export async function startStoreProxy(upstream: { endpoint: string; accessTo }, options: ProxyOptions = {}) {
  const requests: Seen[] = [], planned: { matches: (request: Seen) => boolean; fault: Fault }[] = [];

  async function serve(incoming: http.IncomingMessage, outgoing: http.ServerResponse) {
    const body = await buffer(incoming), seen = describe(incoming);
    requests.push(seen);
    const at = planned.findIndex(({ matches }) => matches(seen));
    const fault = (at >= 0 ? planned.splice(at, 1)[0].fault : await options.fault?.(seen)) || {};
    if (options.delayMs) await sleep(options.delayMs);
    if (fault.status) {
      const error = `<Error><Code>${fault.code ?? ""}</Code><Message>Injected.</Message></Error>`;
      return outgoing.writeHead(fault.status, fault.headers).end(fault.body ?? error);
    }
    if (fault.stall && fault.cutAfterBytes === undefined) return;
    const paged = seen.kind === "LIST" && options.pageSize && !seen.url.includes("max-keys");
    const headers = Object.entries(seen.headers).filter(([name]) => !fault.ignore?.includes(name));
    const forwarded = http.request(upstream.endpoint, {
      method: seen.method,
      path: paged ? `${seen.url}&max-keys=${options.pageSize}` : seen.url,
      headers: Object.fromEntries(headers),
      agent: false,
    }).end(body);
    const [reply] = await once(forwarded, "response"), content = await buffer(reply);
    if (fault.loseReply) return outgoing.destroy();
    const { connection: _, ...replyHeaders } = reply.headers;
    if (fault.shortenToBytes) replyHeaders["content-length"] = `${fault.shortenToBytes}`;
    outgoing.writeHead(reply.statusCode, replyHeaders);
    if (fault.cutAfterBytes === undefined) return outgoing.end(content.subarray(0, fault.shortenToBytes));
    outgoing.write(content.subarray(0, fault.cutAfterBytes), () => fault.stall || outgoing.socket?.end());
  }

  const server = http.createServer((incoming, outgoing) => serve(incoming, outgoing).catch(() => outgoing.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = async () => {
    const closed = once(server.close(), "close");
    server.closeAllConnections();
    await closed;
  };
  return {
    ...upstream.accessTo(`http://127.0.0.1:${server.address().port}`),
    options,
    /** All so far. `requests.splice(0)` takes them and starts afresh. */
    requests,
    /** Gives each of `faults`, in turn, to one later request of that kind or that passes that test. */
    inject(which: Seen["kind"] | ((request: Seen) => boolean), ...faults: Fault[]) {
      const matches = typeof which === "string" ? ({ kind }: Seen) => kind === which : which;
      planned.push(...faults.map((fault) => ({ matches, fault })));
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** Such as `{ GET: 2, CREATE: 1 }`. */
export function countByKind(requests: readonly Seen[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { kind } of requests) counts[kind] = (counts[kind] ?? 0) + 1;
  return counts;
}

function describe({ method, url, headers }: http.IncomingMessage): Seen {
  const { pathname, searchParams: query } = new URL(url, "http://127.0.0.1");
  const isGcs = pathname.includes("/storage/v1/b/");
  let kind = method;
  if (query.has("list-type") || query.get("comp") === "list" || (isGcs && query.has("prefix"))) kind = "LIST";
  else if (query.has("uploadType")) kind = query.has("ifGenerationMatch") ? "CREATE" : "PUT";
  else if (method === "PUT" && headers["if-none-match"]) kind = "CREATE";
  else if (isGcs && method === "GET" && !query.has("alt")) kind = "HEAD";
  const bucketPath = isGcs ? /^.*?\/b\/[^/]*\/o\/?/ : headers["x-ms-version"] ? /^(\/[^/]*){2}\/?/ : /^\/[^/]*\/?/;
  const key = query.get("prefix") ?? query.get("name") ?? decodeURIComponent(pathname.replace(bucketPath, ""));
  return { kind, key, method, url, headers };
}
