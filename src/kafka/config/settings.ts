/** Gathers Kafka's client settings from a file, the environment and flags, under one name each. */
import { SiltError } from "../../errors.ts";
import { type Entry, parseJaas, parseJavaProperties, parseKcatConfig } from "./properties.ts";
import { readSmallFile } from "./small_file.ts";

export type KafkaSettings = Readonly<Record<string, string>>;

const ENV_PREFIX = "SILT_KAFKA_";

const JAVA_NAMES = [
  "sasl.jaas.config",
  "ssl.truststore.location",
  "ssl.truststore.certificates",
  "ssl.truststore.password",
  "ssl.truststore.type",
  "ssl.keystore.key",
  "ssl.keystore.certificate.chain",
  "ssl.keystore.type",
];
const LIBRDKAFKA_NAMES = [
  "sasl.mechanisms",
  "sasl.username",
  "sasl.password",
  "ssl.ca.location",
  "ssl.ca.pem",
  "ssl.certificate.location",
  "ssl.certificate.pem",
  "ssl.key.location",
  "ssl.key.pem",
  "enable.ssl.certificate.verification",
];
const NAMES = [
  ...JAVA_NAMES,
  ...LIBRDKAFKA_NAMES,
  "security.protocol",
  "sasl.mechanism",
  "ssl.keystore.location",
  "ssl.keystore.password",
  "ssl.key.password",
  "ssl.endpoint.identification.algorithm",
  "client.id",
  "session.timeout.ms",
  "heartbeat.interval.ms",
];

export const CA_NAMES = ["ssl.truststore.location", "ssl.truststore.certificates", "ssl.ca.location", "ssl.ca.pem"];
export const KEY_NAMES = ["ssl.keystore.key", "ssl.key.location", "ssl.key.pem"];
export const CERTIFICATE_NAMES = ["ssl.keystore.certificate.chain", "ssl.certificate.location", "ssl.certificate.pem"];
/** Ways to say one thing. Any of them in a later layer replaces all of them in the earlier ones. */
const ALTERNATIVES = [CA_NAMES, [...KEY_NAMES, "ssl.keystore.location"], [
  ...CERTIFICATE_NAMES,
  "ssl.keystore.location",
]];

export interface SettingsSources {
  readonly file?: string;
  readonly overrides?: KafkaSettings;
}

/**
 * Merges a Java `client.properties` or a kcat file (`file`, or else `SILT_KAFKA_CONFIG`), then variables such as
 * `SILT_KAFKA_SASL_PASSWORD`, then `overrides`. The result holds secrets: it must not be printed or stored.
 */
export async function kafkaSettings(
  { file, overrides = {} }: SettingsSources = {},
): Promise<Record<string, string>> {
  file ??= Deno.env.get(`${ENV_PREFIX}CONFIG`) || undefined;
  const environment = NAMES.flatMap((name): Entry[] => {
    const value = Deno.env.get(ENV_PREFIX + name.toUpperCase().replaceAll(".", "_"));
    return value ? [[name, value]] : [];
  });
  const layers = [normalise(file === undefined ? [] : await readEntries(file)), normalise(environment)];
  const merged: Record<string, string> = {};
  for (const layer of [...layers, checkSettings(overrides)]) {
    for (const names of ALTERNATIVES) {
      if (names.some((name) => name in layer)) names.forEach((name) => delete merged[name]);
    }
    Object.assign(merged, layer);
  }
  return merged;
}

/** Refuses a name that silt does not know, and gives the SASL credentials their librdkafka names. */
export function checkSettings(settings: KafkaSettings): KafkaSettings {
  for (const [name, value] of Object.entries(settings)) {
    if (!NAMES.includes(name)) {
      // What does not look like a name may be a secret in the wrong place.
      const shown = /^[a-z]+(\.[a-z\d]+)+$/.test(name) && name.length < 80 ? ` ${name}` : " of that name";
      throw new SiltError("usage", `silt has no Kafka setting${shown}; docs/kafka.md lists those that it takes`);
    }
    if (typeof value !== "string") throw new SiltError("usage", `the Kafka setting ${name} must be a string`);
  }
  return normalise(Object.entries(settings));
}

/** Rewrites `sasl.jaas.config` and `sasl.mechanisms` as the settings that they stand for. */
function normalise(entries: readonly Entry[]): KafkaSettings {
  const { "sasl.jaas.config": jaas, "sasl.mechanisms": mechanism, ...rest } = Object.fromEntries(entries);
  const credentials = jaas ? readJaasCredentials(jaas) : {};
  const renamed: KafkaSettings = mechanism ? { "sasl.mechanism": mechanism } : {};
  return { ...credentials, ...renamed, ...rest };
}

/** Another module, such as Kerberos's, has no password to give. Its mechanism is refused later, if it is used. */
function readJaasCredentials(jaas: string): KafkaSettings {
  const parsed = parseJaas(jaas);
  if (!parsed) {
    throw new SiltError(
      "usage",
      'the Kafka setting sasl.jaas.config is not of the form MODULE required username="NAME" password="SECRET";',
    );
  }
  const credentials = [...parsed.options].filter(([name]) => name === "username" || name === "password");
  return Object.fromEntries(credentials.map(([name, value]) => [`sasl.${name}`, value]));
}

async function readEntries(file: string): Promise<Entry[]> {
  const bytes = await readSmallFile(file, "the Kafka settings");
  let text: string;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    text = bytes.toString("latin1"); // Java's own encoding for properties.
  }
  if (text.includes("\0") || text.trimStart().startsWith("-----BEGIN")) {
    throw new SiltError("usage", `${JSON.stringify(file)} is not a client.properties or kcat file of NAME=VALUE lines`);
  }
  // The two differ in what a backslash means, which matters in a password. The names tell whose file it is.
  const plain = parseKcatConfig(text);
  const uses = (names: string[]) => plain.some(([name]) => names.includes(name));
  const entries = uses(LIBRDKAFKA_NAMES) && !uses(JAVA_NAMES) ? plain : parseJavaProperties(text);
  return entries.filter(([name]) => NAMES.includes(name));
}
