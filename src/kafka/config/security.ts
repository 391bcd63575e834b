/** From settings to what a connection needs. Every mistake that can be seen without a broker is refused here. */
import { SiltError } from "../../errors.ts";
import { loadClientIdentity, loadTrustedAuthorities } from "./certificates.ts";
import { type OAuthConfig, readOAuthConfig } from "./oauth.ts";
import { CA_NAMES, CERTIFICATE_NAMES, checkSettings, type KafkaSettings, KEY_NAMES } from "./settings.ts";

const PROTOCOLS = ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] as const;
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] as const;
const NEED_A_PROTOCOL = [
  "sasl.mechanism",
  "sasl.username",
  "sasl.password",
  "sasl.oauthbearer.client.secret",
  "ssl.keystore.location",
]
  .concat(CA_NAMES, KEY_NAMES, CERTIFICATE_NAMES);

/** How to connect and authenticate. Plain data, so that it can be sent to a thread. It holds secrets. */
export interface SecurityConfig {
  readonly clientId?: string;
  readonly tls?: {
    readonly ca?: string[];
    readonly key?: string;
    readonly cert?: string;
    readonly checkChain: boolean;
    readonly checkHostName: boolean;
  };
  readonly sasl?: PasswordConfig | OAuthConfig;
}

export interface PasswordConfig {
  readonly mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  readonly username: string;
  readonly password: string;
}

export async function loadSecurityConfig(given: KafkaSettings = {}): Promise<SecurityConfig> {
  const settings = checkSettings(given);
  const orphaned = settings["security.protocol"] ? undefined : NEED_A_PROTOCOL.find((name) => settings[name]);
  if (orphaned) {
    // Other clients go on in plaintext, which is never what was meant.
    throw new SiltError(
      "usage",
      `the Kafka setting ${orphaned} needs security.protocol: SSL, SASL_SSL or SASL_PLAINTEXT`,
    );
  }
  const protocol = readChoice(settings, "security.protocol", PROTOCOLS) ?? "PLAINTEXT";
  return {
    clientId: settings["client.id"] || undefined,
    sasl: protocol.startsWith("SASL") ? readSaslConfig(settings) : undefined,
    tls: protocol.endsWith("SSL") ? await loadTlsConfig(settings) : undefined,
  };
}

function readSaslConfig(settings: KafkaSettings): SecurityConfig["sasl"] {
  const mechanism = readChoice(settings, "sasl.mechanism", MECHANISMS);
  if (!mechanism) throw new SiltError("usage", `a SASL login needs sasl.mechanism: one of ${MECHANISMS.join(", ")}`);
  if (mechanism === "OAUTHBEARER" || mechanism === "AWS_MSK_IAM") return readOAuthConfig(settings);
  const { "sasl.username": username, "sasl.password": password } = settings;
  if (!username || !password) {
    const missing = username ? "password" : "username";
    throw new SiltError("usage", `a SASL login needs sasl.${missing}, or a sasl.jaas.config with a ${missing}`);
  }
  return { mechanism, username, password };
}

async function loadTlsConfig(settings: KafkaSettings): Promise<SecurityConfig["tls"]> {
  const algorithm = "ssl.endpoint.identification.algorithm";
  return {
    checkChain: readChoice(settings, "enable.ssl.certificate.verification", ["TRUE", "FALSE"]) !== "FALSE",
    // Java turns it off with an empty value, and librdkafka with a word.
    checkHostName: settings[algorithm] !== "" && readChoice(settings, algorithm, ["HTTPS", "NONE"]) !== "NONE",
    ca: await loadTrustedAuthorities(settings),
    ...await loadClientIdentity(settings),
  };
}

function readChoice<T extends string>(settings: KafkaSettings, name: string, choices: readonly T[]): T | undefined {
  const value = settings[name]?.toUpperCase();
  const choice = choices.find((each) => each === value);
  if (!value || choice) return choice;
  // A value that does not look like one of the choices may be a secret in the wrong place.
  const shown = /^[A-Z][A-Z\d_-]{0,19}$/.test(settings[name]) ? `, not ${value}` : "";
  throw new SiltError("usage", `the Kafka setting ${name} must be one of ${choices.join(", ")}${shown}`);
}
