/**
 * Requests to one bucket of any object store, retried within bounds.
 *
 * An object store has four levels: object/storage.ts maps paths to keys, the store's bucket.ts has one method for each
 * operation, this file retries, and exchange.ts is one HTTP request with its time limits. What differs between stores
 * at this level is their `Service`: how a request is addressed and signed, and how an error reply is read.
 *
 * An operation wraps one or more calls of `fetch` or `open` in `withRetries`. Each call:
 *
 * 1. has the service sign the request, with the time by the store's clock;
 * 2. sends it, and again if the refusal shows that the clocks differ or that the bucket is in another region;
 * 3. turns an error reply into a `Failure` (failure.ts), whose kind says whether a retry can help.
 */
import { backoffMs, sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import { ArchivedError } from "../archived.ts";
import { Exchange } from "./exchange.ts";
import { type ErrorReply, Failure, sanitize, type Terms, toFailure } from "./failure.ts";

const MAX_TRIES = 7;
/** A time-out has cost a long wait already, so it counts as this many tries. */
const TIMEOUT_TRIES = 3;
/** One for the region and one for the clock. */
const MAX_CORRECTIONS = 2;
/** S3 and Azure allow 15 minutes, and some gateways only 5. */
const MAX_SKEW_MS = 4 * 60_000;
const MAX_RETRY_AFTER_MS = 10_000;
const DEFAULT_TIMEOUT_MS = 20_000;
const DEFAULT_BACKOFF_BASE_MS = 100;
const SLOWEST_UPLOAD_BYTES_PER_MS = 128;
const MAX_ERROR_BYTES = 64 << 10;

export interface HttpSettings {
  /** Set to trust other certificate authorities too. */
  readonly http?: Deno.HttpClient;
  /** How long the store may stay silent. Default: 20,000. */
  readonly timeoutMs?: number;
  /** The first wait between tries. Default: 100. */
  readonly backoffBaseMs?: number;
}

export interface StoreRequest {
  readonly method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** Without one, the request is about the bucket. */
  readonly key?: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** Statuses beside 2xx that are answers, not failures. */
  readonly accept?: readonly number[];
}

export interface SignedRequest {
  readonly url: string;
  readonly headers: Headers;
  /** What no message may repeat. */
  readonly secrets: readonly (string | undefined)[];
  /** Is shown the error reply. True if it has corrected something, so that signing again may succeed. */
  readonly correct?: (response: Response, body: Uint8Array) => boolean;
}

/** One bucket's address, authentication and error format. */
export interface Service {
  /** Such as `s3://BUCKET`. */
  readonly root: string;
  readonly terms: Terms;
  sign(request: StoreRequest, now: Date): Promise<SignedRequest>;
  readError(response: Response, body: Uint8Array, request: StoreRequest): ErrorReply;
}

/** What an error says: "cannot VERB ROOT/KEY". */
export interface Purpose {
  readonly verb: string;
  readonly key: string;
}

export class StoreClient {
  /** How far the store's clock is ahead of this machine's. */
  #skewMs = 0;

  constructor(readonly service: Service, private readonly settings: HttpSettings) {}

  /** Runs `attempt`, which is told how many failed before it, until it succeeds or fails for good. */
  async withRetries<T>({ verb, key }: Purpose, attempt: (failures: number) => Promise<T>): Promise<T> {
    const baseMs = this.settings.backoffBaseMs ?? DEFAULT_BACKOFF_BASE_MS;
    let tries = 0;
    for (let failures = 0;; failures++) {
      try {
        return await attempt(failures);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        const { timedOut, archived, retryAfterMs = 0 } = error.details;
        tries += timedOut ? TIMEOUT_TRIES : 1;
        if (error.kind !== "unavailable" || tries >= MAX_TRIES) {
          const message = `cannot ${verb} ${this.service.root}/${key}: ${sanitize(error.message, [])}`;
          throw archived ? new ArchivedError(message) : new SiltError(error.kind, message);
        }
        const askedMs = Math.min(retryAfterMs, MAX_RETRY_AFTER_MS);
        await sleep(Math.max(askedMs, backoffMs(failures, { baseMs, maxMs: 20 * baseMs })));
      }
    }
  }

  /** One try, with the whole body. */
  async fetch(request: StoreRequest): Promise<{ response: Response; body: Uint8Array }> {
    const { response, exchange } = await this.open(request);
    using reply = exchange;
    return { response, body: await reply.take() };
  }

  /** One try, up to the headers. The caller disposes of the exchange. */
  async open(request: StoreRequest): Promise<{ response: Response; exchange: Exchange }> {
    const { service } = this;
    const { http, timeoutMs = DEFAULT_TIMEOUT_MS } = this.settings;
    const body = request.body as Uint8Array<ArrayBuffer> | undefined;
    const uploadMs = (body?.length ?? 0) / SLOWEST_UPLOAD_BYTES_PER_MS;
    for (let corrections = 0;; corrections++) {
      const skewMs = this.#skewMs;
      const { url, headers, secrets, correct } = await service.sign(request, new Date(Date.now() + skewMs));
      // Otherwise fetch unpacks an object that was stored with a Content-Encoding. Unsigned, since gateways rewrite it.
      if (!headers.has("accept-encoding")) headers.set("accept-encoding", "identity");
      const exchange = new Exchange(url, { timeoutMs, secrets, caSetting: service.terms.caSetting });
      const response = await exchange.send({ method: request.method, headers, body, client: http }, uploadMs);
      if (response.ok || request.accept?.includes(response.status)) return { response, exchange };
      using refusal = exchange;
      const content = await refusal.take(MAX_ERROR_BYTES);
      const isCorrected = correct?.(response, content) || this.#correctClock(response, skewMs);
      if (isCorrected && corrections < MAX_CORRECTIONS) continue;
      const reply = service.readError(response, content, request);
      throw toFailure(response, { ...reply, message: sanitize(reply.message, secrets) }, service.terms);
    }
  }

  /** Goes by the reply's `Date` and not by its error code, which the reply to a HEAD lacks. */
  #correctClock({ status, headers }: Response, usedSkewMs: number): boolean {
    const skewMs = Date.parse(headers.get("date") ?? "") - Date.now();
    const isSkewed = [400, 401, 403].includes(status) && Math.abs(skewMs - usedSkewMs) > MAX_SKEW_MS;
    if (isSkewed) this.#skewMs = skewMs;
    return isSkewed;
  }
}
