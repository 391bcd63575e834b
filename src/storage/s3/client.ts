/**
 * Signed requests to one bucket, retried within bounds.
 *
 * The S3 store has four levels: storage.ts maps paths to keys, objects.ts has one function for each S3 operation, this
 * file signs and retries, and exchange.ts is one HTTP request with its time limits.
 *
 * An operation wraps one or more calls of `fetch` or `open` in `withRetries`. Each call:
 *
 * 1. gets the current credentials, and signs the request and the hash of its body with Signature Version 4;
 * 2. sends it, and once more if the reply says that the bucket is in another region;
 * 3. turns an error reply into a `Failure` (failures.ts), whose kind says whether a retry can help.
 *
 * https://docs.aws.amazon.com/AmazonS3/latest/API/sig-v4-header-based-auth.html
 */
import { AwsV4Signer } from "aws4fetch";
import { Buffer } from "node:buffer";
import { backoffMs, sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import { ArchivedError } from "../archived.ts";
import { checkKey, urlOf } from "./address.ts";
import { Exchange } from "../http/exchange.ts";
import { Failure, failureOf, sanitize } from "./failures.ts";
import { type Credentials, REGION, type S3Settings } from "./settings.ts";

const MAX_TRIES = 7;
/** A time-out has cost a long wait already, so it counts as this many tries. */
const TIMEOUT_TRIES = 3;
const DEFAULT_TIMEOUT_MS = 20_000;
const DEFAULT_BACKOFF_BASE_MS = 100;
const SLOWEST_UPLOAD_BYTES_PER_MS = 128;
const MAX_ERROR_BYTES = 64 << 10;
/** One is derived for each day and secret, so a long run would collect them without end. */
const MAX_SIGNING_KEYS = 16;
const NO_BYTES = new Uint8Array();

export interface S3Request {
  readonly method: "GET" | "HEAD" | "PUT" | "DELETE";
  /** Without one, the request is about the bucket. */
  readonly key?: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Uint8Array;
  /** Statuses beside 2xx that are answers, not failures. */
  readonly accept?: readonly number[];
}

/** What an error says: "cannot VERB s3://BUCKET/KEY". */
export interface Purpose {
  readonly verb: string;
  readonly key: string;
}

export class S3Client {
  readonly #signingKeys = new Map<string, ArrayBuffer>();
  #region: string;
  #credentials: Credentials | undefined;

  constructor(readonly bucket: string, private readonly settings: S3Settings) {
    this.#region = settings.region;
  }

  /** Runs `attempt`, which is told how many failed before it, until it succeeds or fails for good. */
  async withRetries<T>({ verb, key }: Purpose, attempt: (failures: number) => Promise<T>): Promise<T> {
    const baseMs = this.settings.backoffBaseMs ?? DEFAULT_BACKOFF_BASE_MS;
    let tries = 0;
    for (let failures = 0;; failures++) {
      try {
        return await attempt(failures);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        tries += error.details.timedOut ? TIMEOUT_TRIES : 1;
        if (error.kind !== "unavailable" || tries >= MAX_TRIES) {
          const cause = sanitize(error.message, [this.#credentials?.secretAccessKey, this.#credentials?.sessionToken]);
          const message = `cannot ${verb} s3://${this.bucket}/${key}: ${cause}`;
          throw error.details.archived ? new ArchivedError(message) : new SiltError(error.kind, message);
        }
        await sleep(backoffMs(failures, { baseMs, maxMs: 20 * baseMs }));
      }
    }
  }

  /** One try, with the whole body. */
  async fetch(request: S3Request): Promise<{ response: Response; body: Uint8Array }> {
    const { response, exchange } = await this.open(request);
    using reply = exchange;
    return { response, body: await reply.take() };
  }

  /** One try, up to the headers. The caller disposes of the exchange. */
  async open(request: S3Request): Promise<{ response: Response; exchange: Exchange }> {
    if (request.key !== undefined) checkKey({ bucket: this.bucket, key: request.key });
    const region = this.#region;
    try {
      return await this.#send(request, region);
    } catch (error) {
      const { status = 0, region: actual = region } = error instanceof Failure ? error.details : {};
      const isWrongRegion = actual !== region && REGION.test(actual) && [301, 307, 400].includes(status);
      if (!isWrongRegion) throw error;
      this.#region = actual;
      return await this.#send(request, actual);
    }
  }

  async #send({ method, key, query, accept, ...request }: S3Request, region: string) {
    const { endpoint, http, timeoutMs = DEFAULT_TIMEOUT_MS } = this.settings;
    const url = urlOf(this.bucket, { endpoint, region, key, query });
    const body = request.body as Uint8Array<ArrayBuffer> | undefined;
    const credentials = checkCredentials(await this.settings.credentials());
    this.#credentials = credentials;
    // The store checks the content against this signed hash, so nothing is stored damaged or in part.
    const hash = Buffer.from(await crypto.subtle.digest("SHA-256", body ?? NO_BYTES)).toString("hex");
    if (this.#signingKeys.size > MAX_SIGNING_KEYS) this.#signingKeys.clear();
    const { headers } = await new AwsV4Signer({
      accessKeyId: credentials.accessKeyId,
      secretAccessKey: credentials.secretAccessKey,
      sessionToken: credentials.sessionToken,
      service: "s3",
      region,
      method,
      url,
      headers: { ...request.headers, "x-amz-content-sha256": hash },
      cache: this.#signingKeys,
    }).sign();
    // Otherwise fetch unpacks an object that was stored with a Content-Encoding. Unsigned, since gateways rewrite it.
    headers.set("accept-encoding", "identity");
    const exchange = new Exchange(url, timeoutMs);
    const uploadMs = (body?.length ?? 0) / SLOWEST_UPLOAD_BYTES_PER_MS;
    const response = await exchange.send({ method, headers, body, client: http }, uploadMs);
    if (response.ok || accept?.includes(response.status)) return { response, exchange };
    using refusal = exchange;
    throw failureOf(response, await refusal.take(MAX_ERROR_BYTES));
  }
}

/** Refuses what cannot go in a header, since the runtime's own error would quote the secret. */
function checkCredentials(credentials: Credentials): Credentials {
  if (/^[!-~]+$/.test(credentials.accessKeyId + (credentials.sessionToken ?? ""))) return credentials;
  throw new SiltError("usage", "the AWS access key id or session token holds a space, a line break or the like");
}
