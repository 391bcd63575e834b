import { messageOf } from "../../errors.ts";
import { Failure, sanitize } from "./failure.ts";

interface ExchangeOptions {
  readonly timeoutMs: number;
  /** Kept out of messages, which may quote the URL. */
  readonly secrets: readonly (string | undefined)[];
  readonly caSetting: string;
}

/** One HTTP request and its reply. Every wait for the network has a time limit, and fails with a `Failure`. */
export class Exchange implements Disposable {
  readonly #abort = new AbortController();
  #body: ReadableStreamDefaultReader<Uint8Array> | undefined;
  /** By the reply's `Content-Length`, if it has one. */
  #missingBytes = 0;

  constructor(private readonly url: string, private readonly options: ExchangeOptions) {}

  /** `extraMs` is the time allowed for the upload, whose progress cannot be watched. */
  async send(init: RequestInit & { client?: Deno.HttpClient }, extraMs: number): Promise<Response> {
    // A redirect would carry the credentials to wherever it points.
    const sent = fetch(this.url, { ...init, redirect: "manual", signal: this.#abort.signal });
    const response = await this.#withTimeout(sent, this.options.timeoutMs + extraMs);
    this.#body = response.body?.getReader();
    // fetch may unpack an encoded body, which then has another length.
    const hasLength = init.method !== "HEAD" && !response.headers.has("content-encoding");
    this.#missingBytes = hasLength ? Number(response.headers.get("content-length")) : 0;
    return response;
  }

  /** The body's next bytes, until there are `minBytes` or it ends. */
  async take(minBytes = Infinity): Promise<Uint8Array> {
    const chunks: Uint8Array[] = [];
    let length = 0;
    while (this.#body && length < minBytes) {
      const { value } = await this.#withTimeout(this.#body.read(), this.options.timeoutMs);
      if (!value) {
        // A short body must never pass for the whole object.
        if (this.#missingBytes > 0) throw new Failure("unavailable", "the reply ended before its stated length");
        break;
      }
      this.#missingBytes -= value.length;
      chunks.push(value);
      length += value.length;
    }
    const bytes = new Uint8Array(length);
    let offset = 0;
    for (const chunk of chunks) {
      bytes.set(chunk, offset);
      offset += chunk.length;
    }
    return bytes;
  }

  [Symbol.dispose](): void {
    this.#body?.cancel().catch(() => {});
  }

  async #withTimeout<T>(wait: Promise<T>, ms: number): Promise<T> {
    // The timer ends the wait by itself: in Deno an abort sometimes leaves a read of the body pending for ever.
    const expiry = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      expiry.reject(new Error("timed out"));
      this.#abort.abort();
    }, ms);
    try {
      return await Promise.race([expiry.promise, wait]);
    } catch (error) {
      const { origin } = new URL(this.url);
      if (this.#abort.signal.aborted) {
        throw new Failure("unavailable", `${origin} was silent for ${(ms / 1000).toFixed(1)} s`, { timedOut: true });
      }
      const text = messageOf(error instanceof Error && error.cause ? error.cause : error);
      if (error instanceof Deno.errors.NotCapable) throw new Failure("refused", text);
      const { secrets, caSetting } = this.options;
      const cause = sanitize(text.replace(/^.*\): /s, "").replace(/ \(os error \d+\).*/s, ""), secrets);
      if (/certificate/i.test(cause)) {
        throw new Failure("refused", `${origin} is not trusted (${cause}); name its authority in ${caSetting}`);
      }
      throw new Failure("unavailable", `the connection to ${origin} failed: ${cause}`);
    } finally {
      clearTimeout(timer);
    }
  }
}
