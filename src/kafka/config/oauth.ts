/** From settings to where the tokens of a SASL/OAUTHBEARER login come from. */
import { SiltError } from "../../errors.ts";
import type { KafkaSettings } from "./settings.ts";

/** The client credentials grant: https://www.rfc-editor.org/rfc/rfc6749#section-4.4 */
export interface OidcConfig {
  readonly kind: "oidc";
  readonly endpoint: string;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
}

/** A token that something else keeps fresh, as Kubernetes does for a service account. */
export interface TokenFileConfig {
  readonly kind: "file";
  readonly url: string;
}

export interface MskConfig {
  readonly kind: "msk";
  readonly profile: string | undefined;
  readonly role: AwsRole | undefined;
}

export interface AwsRole {
  readonly arn: string;
  readonly sessionName: string;
  readonly externalId: string | undefined;
  readonly stsRegion: string | undefined;
}

export interface OAuthConfig {
  readonly mechanism: "OAUTHBEARER";
  readonly tokens: OidcConfig | TokenFileConfig | MskConfig;
  /** `NAME=VALUE` pairs that go to the broker with the token (KIP-342). */
  readonly extensions: readonly string[];
}

const ENDPOINT = "sasl.oauthbearer.token.endpoint.url";

/** MSK takes an IAM identity under both of its mechanisms, so `AWS_MSK_IAM` is sent as OAUTHBEARER too. */
export function readOAuthConfig(settings: KafkaSettings): OAuthConfig {
  const isMsk = settings["sasl.mechanism"].toUpperCase() === "AWS_MSK_IAM" ||
    settings["sasl.login.callback.handler.class"]?.startsWith("software.amazon.msk.");
  const tokens = isMsk ? readMskConfig(settings) : readEndpointConfig(settings);
  return { mechanism: "OAUTHBEARER", tokens, extensions: readExtensions(settings) };
}

function readEndpointConfig(settings: KafkaSettings): OidcConfig | TokenFileConfig {
  const need = (name: string, alternative: string) => {
    if (settings[name]) return settings[name];
    throw new SiltError("usage", `an OAUTHBEARER login needs ${name}, or ${alternative}`);
  };
  const url = URL.parse(need(ENDPOINT, "for Amazon MSK sasl.mechanism=AWS_MSK_IAM"));
  if (url?.protocol === "file:") return { kind: "file", url: url.href };
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new SiltError(
      "usage",
      `the Kafka setting ${ENDPOINT} must be an https, http or file URL with no credentials`,
    );
  }
  // The standard has the two encoded, but Kafka's clients do so only on request.
  const isEncoded = settings["sasl.oauthbearer.header.urlencode"]?.toLowerCase() === "true";
  const encode = (text: string) => isEncoded ? encodeURIComponent(text) : text;
  return {
    kind: "oidc",
    endpoint: url.href,
    clientId: encode(need("sasl.oauthbearer.client.id", "a sasl.jaas.config with a clientId")),
    clientSecret: encode(need("sasl.oauthbearer.client.secret", "a sasl.jaas.config with a clientSecret")),
    scope: settings["sasl.oauthbearer.scope"] || undefined,
  };
}

function readMskConfig(settings: KafkaSettings): MskConfig {
  const arn = settings["sasl.aws.role.arn"];
  const stsRegion = settings["sasl.aws.sts.region"] || undefined;
  if (stsRegion !== undefined && !/^[a-z\d-]{1,64}$/.test(stsRegion)) {
    throw new SiltError("usage", "awsStsRegion must be a region's name, such as eu-west-1");
  }
  const sessionName = settings["sasl.aws.role.session.name"] || "silt";
  const externalId = settings["sasl.aws.role.external.id"] || undefined;
  const role = arn ? { arn, sessionName, externalId, stsRegion } : undefined;
  return { kind: "msk", profile: settings["sasl.aws.profile"] || undefined, role };
}

function readExtensions(settings: KafkaSettings): string[] {
  // A comma in a value is escaped with a backslash.
  const pairs = settings["sasl.oauthbearer.extensions"]?.split(/(?<!\\),/).filter(Boolean) ?? [];
  return pairs.map((pair) => {
    if (/^\s*(?!auth=)[A-Za-z]+=[ -~]+$/.test(pair)) return pair.trim().replaceAll("\\,", ",");
    throw new SiltError("usage", "each SASL extension must be NAME=VALUE, with only letters in a name other than auth");
  });
}
