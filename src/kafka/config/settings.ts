/** Gathers Kafka's client settings from a file, the environment and flags, under one name each. */
import { SiltError } from "../../errors.ts";
import { type Entry, parseJaas, parseJavaProperties, parseKcatConfig } from "./properties.ts";
import { readSmallFile } from "./small_file.ts";

export type KafkaSettings = Readonly<Record<string, string>>;

const ENV_PREFIX = "SILT_KAFKA_";

const JAVA_NAMES = [
  "sasl.jaas.config",
  "sasl.login.callback.handler.class",
  "sasl.oauthbearer.client.credentials.client.id",
  "sasl.oauthbearer.client.credentials.client.secret",
  "sasl.oauthbearer.header.urlencode",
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
  "sasl.oauthbearer.method",
  "sasl.oauthbearer.client.id",
  "sasl.oauthbearer.client.secret",
  "sasl.oauthbearer.extensions",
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
  "sasl.oauthbearer.token.endpoint.url",
  "sasl.oauthbearer.scope",
  "sasl.aws.profile",
  "sasl.aws.role.arn",
  "sasl.aws.role.session.name",
  "sasl.aws.role.external.id",
  "sasl.aws.sts.region",
  "ssl.keystore.location",
  "ssl.keystore.password",
  "ssl.key.password",
  "ssl.endpoint.identification.algorithm",
  "client.id",
  "session.timeout.ms",
  "heartbeat.interval.ms",
];

/** Other names of a setting. */
const ALIASES = new Map([
  ["sasl.mechanisms", "sasl.mechanism"],
  ["sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"],
  ["sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"],
]);
/** The setting that each option of a login module stands for: Kafka's own modules, Strimzi's and Amazon's. */
const JAAS_OPTIONS = new Map([
  ["username", "sasl.username"],
  ["password", "sasl.password"],
  ["clientId", "sasl.oauthbearer.client.id"],
  ["clientSecret", "sasl.oauthbearer.client.secret"],
  ["scope", "sasl.oauthbearer.scope"],
  ["oauth.client.id", "sasl.oauthbearer.client.id"],
  ["oauth.client.secret", "sasl.oauthbearer.client.secret"],
  ["oauth.scope", "sasl.oauthbearer.scope"],
  ["oauth.token.endpoint.uri", "sasl.oauthbearer.token.endpoint.url"],
  ["awsProfileName", "sasl.aws.profile"],
  ["awsRoleArn", "sasl.aws.role.arn"],
  ["awsRoleSessionName", "sasl.aws.role.session.name"],
  ["awsRoleExternalId", "sasl.aws.role.external.id"],
  ["awsStsRegion", "sasl.aws.sts.region"],
]);
const JAAS_EXTENSION = "extension_";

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

/** Rewrites `sasl.jaas.config` and the aliases as the settings that they stand for. */
function normalise(entries: readonly Entry[]): KafkaSettings {
  const { "sasl.jaas.config": jaas, ...rest } = Object.fromEntries(entries.filter(([name]) => !ALIASES.has(name)));
  const renamed = entries.filter(([name, value]) => ALIASES.has(name) && value)
    .map(([name, value]) => [ALIASES.get(name)!, value]);
  return { ...jaas && readJaasCredentials(jaas), ...Object.fromEntries(renamed), ...rest };
}

/** Another module, such as Kerberos's, has no credentials to give. Its mechanism is refused later, if it is used. */
function readJaasCredentials(jaas: string): KafkaSettings {
  const parsed = parseJaas(jaas);
  if (!parsed) {
    throw new SiltError(
      "usage",
      'the Kafka setting sasl.jaas.config is not of the form MODULE required username="NAME" password="SECRET";',
    );
  }
  if (parsed.options.has("awsRoleAccessKeyId")) {
    // Passing over it would log in as somebody else.
    throw new SiltError("usage", "silt takes no awsRoleAccessKeyId; set AWS_ACCESS_KEY_ID, or name an awsProfileName");
  }
  const settings: Record<string, string> = {};
  const extensions: string[] = [];
  for (const [option, value] of parsed.options) {
    const name = JAAS_OPTIONS.get(option);
    if (name !== undefined) settings[name] = value;
    else if (option.startsWith(JAAS_EXTENSION)) {
      extensions.push(`${option.slice(JAAS_EXTENSION.length)}=${value.replaceAll(",", "\\,")}`);
    }
  }
  if (extensions.length > 0) settings["sasl.oauthbearer.extensions"] = extensions.join(",");
  return settings;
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
