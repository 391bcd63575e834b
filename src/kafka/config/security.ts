/** From settings to what a connection needs. Every mistake that can be seen without a broker is refused here. */
import { SiltError } from "../../errors.ts";
import { clientIdentity, trustedAuthorities } from "./certificates.ts";
import { CA_NAMES, CERTIFICATE_NAMES, checkSettings, type KafkaSettings, KEY_NAMES } from "./settings.ts";

const PROTOCOLS = ["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] as const;
const MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] as const;
const NEED_A_PROTOCOL = ["sasl.mechanism", "sasl.username", "sasl.password", "ssl.keystore.location"]
  .concat(CA_NAMES, KEY_NAMES, CERTIFICATE_NAMES);

/** Plain data, so that it can be sent to a thread. It holds secrets. */
export interface Access {
  readonly clientId?: string;
  readonly tls?: {
    readonly ca?: string[];
    readonly key?: string;
    readonly cert?: string;
    readonly checkChain: boolean;
    readonly checkHostName: boolean;
  };
  readonly sasl?: {
    readonly mechanism: typeof MECHANISMS[number];
    readonly username: string;
    readonly password: string;
  };
}

export async function accessFrom(given: KafkaSettings = {}): Promise<Access> {
  const settings = checkSettings(given);
  const stray = settings["security.protocol"] ? undefined : NEED_A_PROTOCOL.find((name) => settings[name]);
  if (stray) {
    // Other clients go on in plaintext, which is never what was meant.
    throw new SiltError("usage", `the Kafka setting ${stray} needs security.protocol: SSL, SASL_SSL or SASL_PLAINTEXT`);
  }
  const protocol = oneOf(settings, "security.protocol", PROTOCOLS) ?? "PLAINTEXT";
  return {
    clientId: settings["client.id"] || undefined,
    sasl: protocol.startsWith("SASL") ? loginFrom(settings) : undefined,
    tls: protocol.endsWith("SSL") ? await tlsFrom(settings) : undefined,
  };
}

function loginFrom(settings: KafkaSettings): Access["sasl"] {
  const mechanism = oneOf(settings, "sasl.mechanism", MECHANISMS);
  if (!mechanism) throw new SiltError("usage", `a SASL login needs sasl.mechanism: one of ${MECHANISMS.join(", ")}`);
  const { "sasl.username": username, "sasl.password": password } = settings;
  if (!username || !password) {
    const missing = username ? "password" : "username";
    throw new SiltError("usage", `a SASL login needs sasl.${missing}, or a sasl.jaas.config with a ${missing}`);
  }
  return { mechanism, username, password };
}

async function tlsFrom(settings: KafkaSettings): Promise<Access["tls"]> {
  const algorithm = "ssl.endpoint.identification.algorithm";
  return {
    checkChain: oneOf(settings, "enable.ssl.certificate.verification", ["TRUE", "FALSE"]) !== "FALSE",
    // Java turns it off with an empty value, and librdkafka with a word.
    checkHostName: settings[algorithm] !== "" && oneOf(settings, algorithm, ["HTTPS", "NONE"]) !== "NONE",
    ca: await trustedAuthorities(settings),
    ...await clientIdentity(settings),
  };
}

function oneOf<T extends string>(settings: KafkaSettings, name: string, choices: readonly T[]): T | undefined {
  const value = settings[name]?.toUpperCase();
  const choice = choices.find((each) => each === value);
  if (!value || choice) return choice;
  const shown = /^[A-Z][A-Z\d_-]{0,19}$/.test(settings[name]) ? `, not ${value}` : "";
  throw new SiltError("usage", `the Kafka setting ${name} must be one of ${choices.join(", ")}${shown}`);
}
