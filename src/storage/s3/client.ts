/** Signed requests to one bucket, tried again within bounds. */
import { AwsV4Signer } from "aws4fetch";
import { Buffer } from "node:buffer";
import { backoffMs, sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import { checkKey, urlOf } from "./address.ts";
import { Exchange } from "./exchange.ts";
import { Failure, failureOf, printable } from "./failures.ts";
import { type Credentials, REGION, type S3Settings } from "./settings.ts";

const MAX_TRIES = 7;
/** A time-out has cost a long wait already, so it counts as this many tries. */
const TIMEOUT_TRIES = 3;
const DEFAULT_TIMEOUT_MS = 20_000;
const DEFAULT_BACKOFF_BASE_MS = 100;
const SLOWEST_UPLOAD_BYTES_PER_MS = 128;
const MAX_ERROR_BYTES = 64 << 10;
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

  /** Runs `attempt`, which is told how many failed before it, until it succeeds or there is no hope. */
  async retrying<T>({ verb, key }: Purpose, attempt: (failures: number) => Promise<T>): Promise<T> {
    const baseMs = this.settings.backoffBaseMs ?? DEFAULT_BACKOFF_BASE_MS;
    for (let failures = 0, tries = 0;; failures++) {
      try {
        return await attempt(failures);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        tries += error.details.timedOut ? TIMEOUT_TRIES : 1;
        if (error.kind !== "unavailable" || tries >= MAX_TRIES) {
          const cause = printable(error.message, [this.#credentials?.secretAccessKey, this.#credentials?.sessionToken]);
          throw new SiltError(error.kind, `cannot ${verb} s3://${this.bucket}/${key}: ${cause}`);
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
      if (actual === region || !REGION.test(actual) || ![301, 307, 400].includes(status)) throw error;
      return await this.#send(request, this.#region = actual);
    }
  }

  async #send({ method, key, query, accept, ...request }: S3Request, region: string) {
    const { endpoint, http, timeoutMs = DEFAULT_TIMEOUT_MS } = this.settings;
    const url = urlOf(this.bucket, { endpoint, region, key, query });
    const body = request.body as Uint8Array<ArrayBuffer> | undefined;
    const credentials = this.#credentials = checked(await this.settings.credentials());
    // The store checks the content against this signed hash, so nothing is stored damaged or in part.
    const hash = Buffer.from(await crypto.subtle.digest("SHA-256", body ?? NO_BYTES)).toString("hex");
    // One key is derived for each day and secret.
    if (this.#signingKeys.size > 16) this.#signingKeys.clear();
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

/** The error about a bad header would quote it. */
function checked(credentials: Credentials): Credentials {
  if (/^[!-~]+$/.test(credentials.accessKeyId + (credentials.sessionToken ?? ""))) return credentials;
  throw new SiltError("usage", "the AWS access key id or session token holds a space, a line break or the like");
}
