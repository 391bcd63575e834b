import { join } from "node:path";
import { freePort, startBroker } from "../../tools/broker.ts";

export const USER = "ines";
export const PLAIN_PASSWORD = 'pl "ai\\n=7é';
export const SCRAM_PASSWORD = "scram-secret-41";
export const STORE_PASSWORD = "store-secret-58";
export const KEY_PASSWORD = "key-secret-93";

/** Runs command lines, whose words hold no spaces, one after another. */
async function runIn(cwd: string, ...lines: string[]) {
  for (const line of lines) {
    const [program, ...args] = line.split(" ");
    const { success, stderr } = await new Deno.Command(program, { args, cwd }).output();
    if (!success) throw new Error(`${line} failed: ${new TextDecoder().decode(stderr)}`);
  }
}

const RSA = "rsa:2048", EC = "ec -pkeyopt ec_paramgen_curve:P-256";
const selfSigned = (name, key) =>
  `openssl req -x509 -nodes -days 2 -newkey ${key} -subj /CN=${name} -keyout ${name}.key -out ${name}.pem`;
const signed = (name, key, ca = "ca") =>
  `${selfSigned(name, key)} -CA ${ca}.pem -CAkey ${ca}.key -addext basicConstraints=CA:FALSE`;
const FOR_LOOPBACK = "-addext subjectAltName=IP:127.0.0.1";

async function makeCertificates(folder: string) {
  await Deno.writeTextFile(join(folder, "middle.ext"), "basicConstraints=critical,CA:TRUE\n");
  await runIn(
    folder,
    selfSigned("ca", RSA),
    selfSigned("other_ca", EC),
    `${selfSigned("lone", EC)} ${FOR_LOOPBACK}`,
    `${signed("broker", EC)} ${FOR_LOOPBACK}`,
    `${signed("misnamed", EC)} -addext subjectAltName=DNS:elsewhere.invalid`,
    signed("client", RSA),
    signed("stranger", EC, "other_ca"),
    `openssl req -new -nodes -newkey ${EC} -subj /CN=middle -keyout middle.key -out middle.csr`,
    "openssl x509 -req -days 2 -in middle.csr -CA ca.pem -CAkey ca.key -extfile middle.ext -out middle.pem",
    signed("chained", EC, "middle"),
    // Without extensions this is a version 1 certificate, as most tutorials make them.
    "openssl req -new -key client.key -subj /CN=old -out old.csr",
    "openssl x509 -req -days 2 -in old.csr -CA ca.pem -CAkey ca.key -out old.pem",
  );
  const bundle = async (name, ...parts) => {
    const texts = await Promise.all(parts.map((part) => Deno.readTextFile(join(folder, part))));
    await Deno.writeTextFile(join(folder, name), texts.join(""));
  };
  for (const name of ["broker", "misnamed", "lone", "client"]) {
    await bundle(`${name}.both`, `${name}.key`, `${name}.pem`);
  }
}

function makeStores(folder: string) {
  const keytool = "keytool -J-XX:TieredStopAtLevel=1 -noprompt";
  const trust = `${keytool} -importcert -alias ca -file ca.pem -storepass ${STORE_PASSWORD}`;
  const export12 = `openssl pkcs12 -export -passout pass:${STORE_PASSWORD}`;
  const toJks = `${keytool} -importkeystore -srcstorepass ${STORE_PASSWORD} -deststorepass ${STORE_PASSWORD} ` +
    `-deststoretype JKS -srcalias 1 -destkeypass ${KEY_PASSWORD}`;
  return runIn(
    folder,
    `openssl pkcs8 -topk8 -in client.key -passout pass:${KEY_PASSWORD} -out client.pkcs8`,
    `openssl pkcs8 -topk8 -v1 PBE-SHA1-3DES -in client.key -passout pass:${KEY_PASSWORD} -out client.des3`,
    `openssl rsa -traditional -aes256 -in client.key -passout pass:${KEY_PASSWORD} -out client.pkcs1`,
    `${export12} -in client.pem -inkey client.key -certfile ca.pem -out client.p12`,
    `${export12} -in chained.pem -inkey chained.key -certfile middle.pem -out chained.p12`,
    `${trust} -storetype PKCS12 -keystore trust.p12`,
    `${trust} -storetype JKS -keystore trust.jks`,
    `${toJks} -srckeystore client.p12 -destkeystore client.jks`,
    `${toJks} -srckeystore chained.p12 -destkeystore chained.jks`,
  );
}

const PROTOCOLS = {
  TLS: "SSL",
  MISNAMED: "SSL",
  LONE: "SSL",
  MUTUAL: "SSL",
  MUTUAL12: "SSL",
  LOGIN: "SASL_PLAINTEXT",
  BOTH: "SASL_SSL",
  TOKEN: "SASL_PLAINTEXT",
};

/** One broker with a listener for each kind of security, and a folder of certificates and stores that it trusts. */
export async function startSecuredBroker() {
  const folder = await Deno.makeTempDir({ prefix: "silt-certificates-" });
  const path = (name: string) => join(folder, name);
  await makeCertificates(folder);
  const names = Object.keys(PROTOCOLS);
  const addresses = Object.fromEntries(names.map((name) => [name, `127.0.0.1:${freePort()}`]));
  const listeners = names.map((name) => `${name}://${addresses[name]}`).join(",");
  const scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;";
  const starting = startBroker({
    scramUsers: { [USER]: SCRAM_PASSWORD },
    properties: ({ port, controllerPort }) => ({
      "listeners": `PLAINTEXT://127.0.0.1:${port},CONTROLLER://127.0.0.1:${controllerPort},${listeners}`,
      "advertised.listeners": `PLAINTEXT://127.0.0.1:${port},${listeners}`,
      "listener.security.protocol.map": Object.entries({
        PLAINTEXT: "PLAINTEXT",
        CONTROLLER: "PLAINTEXT",
        ...PROTOCOLS,
      })
        .map((pair) => pair.join(":")).join(","),
      "num.network.threads": 1,
      "ssl.keystore.type": "PEM",
      "ssl.keystore.location": path("broker.both"),
      "ssl.truststore.type": "PEM",
      "ssl.truststore.location": path("ca.pem"),
      "listener.name.misnamed.ssl.keystore.location": path("misnamed.both"),
      "listener.name.lone.ssl.keystore.location": path("lone.both"),
      "listener.name.mutual.ssl.client.auth": "required",
      "listener.name.mutual12.ssl.client.auth": "required",
      "listener.name.mutual12.ssl.enabled.protocols": "TLSv1.2",
      "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256",
      "listener.name.login.plain.sasl.jaas.config": "org.apache.kafka.common.security.plain.PlainLoginModule " +
        `required user_${USER}=${JSON.stringify(PLAIN_PASSWORD)};`,
      "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
      "listener.name.token.sasl.enabled.mechanisms": "OAUTHBEARER",
      "listener.name.token.connections.max.reauth.ms": 3_600_000,
      "listener.name.token.oauthbearer.sasl.jaas.config":
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required " +
        'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="lake";',
      "listener.name.both.sasl.enabled.mechanisms": "SCRAM-SHA-512",
      "listener.name.both.scram-sha-512.sasl.jaas.config": scram,
    }),
  });
  const close = async () => {
    await starting.then((broker) => broker.close(), () => {});
    await Deno.remove(folder, { recursive: true });
  };
  try {
    const [{ address }] = await Promise.all([starting, makeStores(folder)]);
    return { address, addresses, path, [Symbol.asyncDispose]: close };
  } catch (error) {
    await close();
    throw error;
  }
}
