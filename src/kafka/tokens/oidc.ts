/** Tokens from an OpenID Connect provider or from a file, as Kafka's own client gets them (KIP-768). */
import { Buffer } from "node:buffer";
import { fileURLToPath } from "node:url";
import { SiltError } from "../../errors.ts";
import type { OidcConfig, TokenFileConfig } from "../config/oauth.ts";
import { readSmallFile } from "../config/small_file.ts";
import { askService, type Token } from "./token.ts";

/** For a token that does not say when it expires. */
const DEFAULT_LIFETIME_MS = 300_000;
/** https://www.rfc-editor.org/rfc/rfc6750#section-2.1 */
const BEARER_TOKEN = /^[\w.~+/-]+=*$/;

/** https://www.rfc-editor.org/rfc/rfc6749#section-4.4 */
export async function requestOidcToken({ endpoint, clientId, clientSecret, scope }: OidcConfig): Promise<Token> {
  const authorization = `Basic ${Buffer.from(`${clientId}:${clientSecret}`).toString("base64")}`;
  const body = new URLSearchParams({ grant_type: "client_credentials", ...scope && { scope } });
  const text = await askService({
    service: "the token endpoint",
    url: endpoint,
    init: { method: "POST", headers: { authorization, accept: "application/json" }, body },
    errorCode: /"error"\s*:\s*"([a-z_]{1,40})"/,
  });
  const { access_token: value, expires_in: seconds } = parseObject(text);
  if (typeof value !== "string" || !BEARER_TOKEN.test(value)) {
    const advice = "check sasl.oauthbearer.token.endpoint.url";
    throw new SiltError("refused", `the token endpoint's answer holds no access_token; ${advice}`);
  }
  // `expires_in` comes first because it does not depend on this machine's clock.
  return { value, lifetimeMs: Number(seconds) > 0 ? Number(seconds) * 1000 : lifetimeOfJwt(value) };
}

export async function readTokenFile({ url }: TokenFileConfig): Promise<Token> {
  const path = fileURLToPath(url);
  const value = (await readSmallFile(path, "the token")).toString().trim();
  if (!BEARER_TOKEN.test(value)) throw new SiltError("usage", `${JSON.stringify(path)} holds no bearer token`);
  return { value, lifetimeMs: lifetimeOfJwt(value) };
}

function lifetimeOfJwt(token: string): number {
  const { exp } = parseObject(Buffer.from(token.split(".")[1] ?? "", "base64url").toString());
  return typeof exp === "number" ? exp * 1000 - Date.now() : DEFAULT_LIFETIME_MS;
}

/** Empty for a text that is not JSON. */
function parseObject(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}
