/**
 * Finds the authorities to trust and the client's own key, wherever the settings say that they are.
 *
 * A setting may hold PEM itself, or name a PEM file, a DER certificate, a folder of certificates, or a JKS or PKCS12
 * store. Each is first turned into PEM (https://www.rfc-editor.org/rfc/rfc7468), and then read in the same way.
 */
import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { messageOf, SiltError } from "../../errors.ts";
import { CA_NAMES, CERTIFICATE_NAMES, type KafkaSettings, KEY_NAMES } from "./settings.ts";
import { readSmallFile } from "./small_file.ts";

const KEY_STORE = "ssl.keystore.location";
const PEM_BLOCK = /-----BEGIN ([A-Z\d ]+)-----([^]*?)-----END \1-----/g;
const PEM_HEADER = /(?:Proc-Type|DEK-Info): *\S+/g;

interface PemContents {
  /** The setting that it came from. */
  readonly name: string;
  readonly certificates: X509Certificate[];
  readonly keys: string[];
}

/** As PEM. Undefined stands for the authorities that Deno trusts. */
export async function loadTrustedAuthorities(settings: KafkaSettings): Promise<string[] | undefined> {
  // librdkafka's word for the system's own.
  if (settings["ssl.ca.location"] === "probe") return undefined;
  const found = await load(settings, CA_NAMES);
  if (found?.certificates.length === 0) throw refuse(found.name, "holds no certificate");
  return found?.certificates.map(String);
}

/** The key, decrypted, and its chain of certificates, as PEM. Undefined if the settings name none. */
export async function loadClientIdentity(settings: KafkaSettings): Promise<{ key: string; cert: string } | undefined> {
  const store = await load(settings, [KEY_STORE]);
  const keys = await load(settings, KEY_NAMES) ?? store;
  const chain = await load(settings, CERTIFICATE_NAMES) ?? store ?? keys;
  if (!chain) return undefined;
  const withKey = keys ?? chain;
  if (withKey.keys.length === 0) throw refuse(withKey.name, "comes with no private key");
  if (chain.certificates.length === 0) throw refuse(chain.name, "comes with no certificate");
  const key = await openKey(withKey, settings["ssl.key.password"]);

  // A store keeps no order, and may hold certificates of other chains. So the chain starts at the key's own
  // certificate, and the loop appends each issuer to the array that it is walking.
  const ordered = chain.certificates.filter((each) => each.checkPrivateKey(key)).slice(0, 1);
  if (ordered.length === 0) throw refuse(chain.name, `holds no certificate for the key of ${withKey.name}`);
  for (const { issuer, subject } of ordered) {
    const next = chain.certificates.find((each) => each.subject === issuer && !ordered.includes(each));
    if (next && issuer !== subject) ordered.push(next);
  }
  return { key: String(key.export({ type: "pkcs8", format: "pem" })), cert: ordered.join("\n") };
}

async function openKey({ name, keys: [key] }: PemContents, passphrase: string | undefined): Promise<KeyObject> {
  const encrypted = key.includes("ENCRYPTED");
  if (encrypted && !passphrase) throw refuse(name, "holds an encrypted key; set ssl.key.password");
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    if (!encrypted) throw refuse(name, "holds a private key that cannot be read");
  }
  const { decryptOldKey } = await import("./key_stores.ts");
  try {
    return createPrivateKey(decryptOldKey(key, passphrase!));
  } catch {
    throw refuse(name, "holds a key that ssl.key.password does not open");
  }
}

async function load(settings: KafkaSettings, names: readonly string[]): Promise<PemContents | undefined> {
  const name = names.find((each) => settings[each]);
  if (name === undefined) return undefined;
  // Inline PEM has lost its line breaks to a properties file, or has them as \n in a variable.
  const text = name.endsWith(".location") ? await readPem(settings, name) : settings[name].replaceAll("\\n", "\n");
  const found: PemContents = { name, certificates: [], keys: [] };
  for (const [, type, body] of text.matchAll(PEM_BLOCK)) {
    const headers = body.match(PEM_HEADER)?.concat("") ?? [];
    const lines = body.replace(PEM_HEADER, "").replace(/\s/g, "").match(/.{1,64}/g) ?? [];
    const block = [`-----BEGIN ${type}-----`, ...headers, ...lines, `-----END ${type}-----\n`].join("\n");
    if (type.endsWith("PRIVATE KEY")) found.keys.push(block);
    if (type !== "CERTIFICATE") continue;
    try {
      found.certificates.push(new X509Certificate(block));
    } catch {
      throw refuse(name, "holds a certificate that cannot be read");
    }
  }
  return found;
}

async function readPem(settings: KafkaSettings, name: string): Promise<string> {
  const path = settings[name];
  if (name === "ssl.ca.location" && (await Deno.stat(path).catch(() => null))?.isDirectory) {
    let text = "";
    for await (const entry of Deno.readDir(path)) {
      if (/\.(pem|crt|\d)$/.test(entry.name)) text += await readSmallFile(join(path, entry.name), name);
    }
    return text;
  }
  const bytes = await readSmallFile(path, name);
  if (bytes.includes("-----BEGIN ")) return bytes.toString("latin1");
  try {
    return String(new X509Certificate(bytes));
  } catch {
    // It is not one certificate in DER, so it has to be a store.
  }
  const passwordName = CA_NAMES.includes(name) ? "ssl.truststore.password" : "ssl.keystore.password";
  const { storeToPem } = await import("./key_stores.ts");
  try {
    return storeToPem(bytes, { store: settings[passwordName], key: settings["ssl.key.password"] || undefined });
  } catch (error) {
    const cause = messageOf(error);
    if (/recover key/.test(cause)) throw refuse(name, "holds a key that ssl.key.password does not open");
    if (/password/i.test(cause)) throw refuse(name, `names a store that ${passwordName} does not open`);
    throw refuse(
      name,
      "names a file that silt cannot read as PEM, PKCS12 or JKS; convert a store of another kind with " +
        "keytool -importkeystore -srckeystore FILE -destkeystore new.p12 -deststoretype PKCS12",
    );
  }
}

function refuse(name: string, cause: string): SiltError {
  return new SiltError("usage", `the Kafka setting ${name} ${cause}`);
}
