/**
 * Keeps the token that all connections of a client log in with.
 *
 * Late in a token's life a new one is fetched in the background, and the old one serves until it expires. A failure
 * before the first token is reported as it is. A later one counts as an outage, which the caller retries.
 */
import { messageOf, SiltError } from "../../errors.ts";
import type { OAuthConfig } from "../config/oauth.ts";
import { readTokenFile, requestOidcToken } from "./oidc.ts";
import type { Token } from "./token.ts";

/** The share of its lifetime after which a token is renewed, as in Kafka's `sasl.login.refresh.window.factor`. */
const RENEW_AFTER = 0.8;
/** Also the least time for which a token is used: whether it has expired is for the broker to say. */
const MIN_RENEWAL_GAP_MS = 1_000;

const caches = new WeakMap<OAuthConfig, TokenCache>();

/** The token to log in with now. `address` is that of the broker. */
export function tokenFor(config: OAuthConfig, address: string): Promise<string> {
  const cache = caches.get(config) ?? new TokenCache(() => fetchToken(config, address));
  caches.set(config, cache);
  return cache.get();
}

async function fetchToken({ tokens }: OAuthConfig, address: string): Promise<Token> {
  if (tokens.kind === "oidc") return await requestOidcToken(tokens);
  if (tokens.kind === "file") return await readTokenFile(tokens);
  const { createMskToken } = await import("./msk.ts");
  return await createMskToken(tokens, address);
}

class TokenCache {
  #current: { value: string; expiresMs: number } | undefined;
  #renewAtMs = 0;
  #renewal: Promise<string> | undefined;

  constructor(private readonly fetchToken: () => Promise<Token>) {}

  async get(): Promise<string> {
    const current = this.#current;
    if (current === undefined || Date.now() >= current.expiresMs) return await this.#renew();
    // If this fails, a later call tries again.
    if (Date.now() >= this.#renewAtMs) this.#renew().catch(() => {});
    return current.value;
  }

  #renew(): Promise<string> {
    this.#renewal ??= this.#replaceToken().finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  async #replaceToken(): Promise<string> {
    const askedMs = Date.now();
    try {
      const { value, lifetimeMs } = await this.fetchToken();
      const soonestMs = Date.now() + MIN_RENEWAL_GAP_MS;
      this.#current = { value, expiresMs: Math.max(soonestMs, askedMs + lifetimeMs) };
      this.#renewAtMs = Math.max(soonestMs, askedMs + lifetimeMs * RENEW_AFTER);
      return value;
    } catch (error) {
      this.#renewAtMs = Date.now() + MIN_RENEWAL_GAP_MS;
      if (this.#current === undefined) throw error;
      throw new SiltError("unavailable", `cannot renew the token for Kafka: ${messageOf(error)}`);
    }
  }
}
