/** Tells a broker that rejects this client from one that is down, so that only the second is retried. */
import { SiltError } from "../../errors.ts";
import type { OAuthConfig } from "../config/oauth.ts";
import type { SecurityConfig } from "../config/security.ts";

/** A failure of TLS or SASL, on either side. It is about no topic in particular. */
export class AuthenticationError extends SiltError {
  constructor(address: string, cause: string) {
    super("refused", `Kafka broker ${address}: ${cause}`);
  }
}

/** What an error of a TLS socket means, if trying again cannot fix it. */
export function explainTlsError(
  { code = "", message }: Error & { code?: string },
  { tls }: SecurityConfig,
): string | undefined {
  if (!tls) return undefined;
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") {
    return "its certificate is for another host name; connect by that name, or set " +
      "ssl.endpoint.identification.algorithm=none";
  }
  if (code === "CERT_HAS_EXPIRED") return "its certificate has expired";
  if (/_ALERT_.*(CERTIFICATE|UNKNOWN_CA|ACCESS_DENIED)/.test(code)) {
    return tls.cert
      ? `it does not accept the client certificate (${message})`
      : "it requires a client certificate; set ssl.keystore.location, or ssl.certificate.location and ssl.key.location";
  }
  if (/_ALERT_(HANDSHAKE_FAILURE|PROTOCOL_VERSION)/.test(code)) {
    const otherCause = tls.cert ? "" : ", or it requires a client certificate";
    return `the TLS handshake failed: it shares no version or cipher with silt${otherCause}`;
  }
  if (/CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)/.test(code)) {
    return `its certificate is not trusted (${message}); name its CA in ssl.ca.location or ssl.truststore.location`;
  }
  return undefined;
}

/** A TLS port answers plaintext with an alert. As the size of a Kafka reply, those bytes would be 352 MB. */
export function isTlsAlert(firstBytes: Uint8Array): boolean {
  return firstBytes[0] === 0x15 && firstBytes[1] === 0x03;
}

export function explainTlsRequired({ sasl }: SecurityConfig): string {
  return `this port speaks TLS; set security.protocol to ${sasl ? "SASL_SSL" : "SSL or SASL_SSL"}`;
}

/** `reply` is the broker's error, https://www.rfc-editor.org/rfc/rfc7628#section-3.2.2, of which only the status is shown. */
export function explainRefusedToken({ tokens }: OAuthConfig, reply = ""): string {
  const status = /"status"\s*:\s*"([a-z_]{1,40})"/.exec(reply)?.[1];
  const advice = tokens.kind === "msk"
    ? "check the AWS identity, its right to kafka-cluster:Connect, and the region"
    : "check its expiry, scope, audience and issuer, and the SASL extensions";
  return `it refused the OAUTHBEARER token${status ? ` (${status})` : ""}; ${advice}`;
}

/** `offered` holds the port's SASL mechanisms, and is empty if it uses no SASL. Undefined if they match `security`. */
export function explainSaslMismatch(offered: readonly string[], { tls, sasl }: SecurityConfig): string | undefined {
  const list = offered.join(", ").replace(/[^\w, -]/g, "?");
  if (!sasl) {
    const protocol = tls ? "SASL_SSL" : "SASL_PLAINTEXT";
    return list ? `this port requires a SASL login (${list}); set security.protocol to ${protocol}` : undefined;
  }
  if (!list) return `this port takes no SASL login; set security.protocol to ${tls ? "SSL" : "PLAINTEXT"}`;
  return offered.includes(sasl.mechanism) ? undefined : `it does not offer ${sasl.mechanism}, only ${list}`;
}
