import assert from "node:assert/strict";
import { sleep } from "../../src/async.ts";
import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { kafkaSettings } from "../../src/kafka/config/settings.ts";
import { silt } from "../support/cli.ts";
import { createTopic, produce, topicName, until } from "../support/kafka.ts";
import { failure, openReader, readAll, values } from "../support/kafka_reader.ts";
import {
  KEY_PASSWORD,
  PLAIN_PASSWORD,
  SCRAM_PASSWORD,
  startSecuredBroker,
  STORE_PASSWORD,
  USER,
} from "../support/kafka_secured.ts";
import { CLIENT_ID, CLIENT_SECRET, startTokenEndpoint, unsignedToken } from "../support/kafka_tokens.ts";
import { testWith } from "../support/needs.ts";
import { rowsOf } from "../support/tables.ts";

const SECRETS = new RegExp(
  `${[CLIENT_SECRET, KEY_PASSWORD, SCRAM_PASSWORD, STORE_PASSWORD].join("|")}|wrong-secret|BEGIN|eyJ`,
);

testWith(["java"], "a secured broker", async (t) => {
  await using broker = await startSecuredBroker();
  const { address, path } = broker, addresses = { ...broker.addresses, OPEN: address };
  const topic = await createTopic({ address });
  await produce(topic, ['{"id":1}'], { address });
  const url = (listener, name = topic) => `kafka://${addresses[listener]}/${name}`;
  const pem = (name) => Deno.readTextFileSync(path(name));
  const reads = async (listener, kafka, options = {}) =>
    assert.deepEqual(values(await readAll(url(listener), { kafka, ...options })), ['{"id":1}']);
  const fails = async (kind, [listener, kafka, pattern]) => {
    await assert.rejects(readAll(url(listener), { kafka }), (error) => {
      assert.doesNotMatch(Deno.inspect(error, { depth: 9 }), SECRETS);
      return failure(kind, pattern)(error);
    });
  };
  const fromFile = async (text) => {
    await Deno.writeTextFile(path("settings"), text);
    return kafkaSettings({ file: path("settings") });
  };
  const ssl = { "security.protocol": "SSL" };
  const tls = { ...ssl, "ssl.ca.location": path("ca.pem") };
  const identity = (certificate, key) => ({
    ...tls,
    "ssl.certificate.location": path(certificate),
    "ssl.key.location": path(key),
  });
  const store = (name) => ({ ...tls, "ssl.keystore.location": path(name), "ssl.keystore.password": STORE_PASSWORD });
  const login = (mechanism, password) => ({
    "security.protocol": "sasl_plaintext",
    "sasl.mechanisms": mechanism,
    "sasl.username": USER,
    "sasl.password": password,
  });
  const both = { ...tls, ...login("SCRAM-SHA-512", SCRAM_PASSWORD), "security.protocol": "SASL_SSL" };

  await t.step("is trusted through a CA in a file, a folder, a store or the setting itself", async () => {
    await Deno.mkdir(path("authorities"));
    await Deno.copyFile(path("ca.pem"), path("authorities/ours.crt"));
    for (
      const trust of [
        tls,
        { "ssl.ca.location": path("authorities") },
        { "ssl.ca.pem": (pem("other_ca.pem") + pem("ca.pem")).replaceAll("\n", "\\n") },
        { "ssl.truststore.type": "PEM", "ssl.truststore.location": path("ca.pem") },
        { "ssl.truststore.location": path("trust.p12"), "ssl.truststore.password": STORE_PASSWORD },
        { "ssl.truststore.location": path("trust.jks"), "ssl.truststore.password": STORE_PASSWORD },
        { "ssl.truststore.location": path("trust.jks") },
      ]
    ) await reads("TLS", { ...ssl, ...trust });
    await reads("LONE", { ...ssl, "ssl.ca.location": path("lone.pem") });
  });

  await t.step("has its host name and its chain checked, unless the settings turn that off", async () => {
    const anyName = { "ssl.endpoint.identification.algorithm": "" };
    await fails("refused", ["MISNAMED", tls, /^Kafka broker [\d.:]+: its certificate is for another host name/]);
    await reads("MISNAMED", { ...tls, ...anyName });
    await reads("MISNAMED", { ...tls, "ssl.endpoint.identification.algorithm": "none" });
    await fails("refused", ["TLS", ssl, /certificate is not trusted.*ssl\.ca\.location/]);
    await fails("refused", ["LONE", tls, /not trusted/]);
    await fails("refused", ["MISNAMED", { ...ssl, ...anyName, "ssl.ca.pem": pem("other_ca.pem") }, /not trusted/]);
    await reads("TLS", { ...ssl, "enable.ssl.certificate.verification": "false" });
  });

  await t.step("takes a client certificate in every form", async () => {
    const unlock = { "ssl.key.password": KEY_PASSWORD };
    for (
      const kafka of [
        identity("client.pem", "client.key"),
        identity("old.pem", "client.key"),
        ...["pkcs8", "des3", "pkcs1"].map((form) => ({ ...identity("client.pem", `client.${form}`), ...unlock })),
        { ...tls, "ssl.certificate.pem": pem("middle.pem") + pem("chained.pem"), "ssl.key.pem": pem("chained.key") },
        { ...tls, "ssl.keystore.type": "PEM", "ssl.keystore.location": path("client.both") },
        store("client.p12"),
        store("chained.p12"),
        { ...store("client.jks"), ...unlock },
        { ...store("chained.jks"), ...unlock },
      ]
    ) await reads("MUTUAL", kafka);
    const inline = (name) => pem(name).trim().replaceAll("\n", " \\\n  ");
    await reads(
      "MUTUAL12",
      await fromFile(`security.protocol=SSL
        ssl.truststore.certificates=${inline("ca.pem")}
        ssl.keystore.certificate.chain=${inline("client.pem")}
        ssl.keystore.key=${inline("client.pkcs8")}
        ssl.key.password=${KEY_PASSWORD}`),
    );
  });

  await t.step("takes PLAIN and SCRAM logins from Java's file and from kcat's", async () => {
    const jaas = (mechanism, module, password) =>
      fromFile(`security.protocol=SASL_PLAINTEXT\nsasl.mechanism=${mechanism}\nacks=all
        sasl.jaas.config=org.apache.kafka.common.security.${module} required \\
          username="${USER}" password=${JSON.stringify(password).replaceAll("\\", "\\\\")};`);
    await reads("LOGIN", await jaas("PLAIN", "plain.PlainLoginModule", PLAIN_PASSWORD));
    await reads("LOGIN", await jaas("SCRAM-SHA-256", "scram.ScramLoginModule", SCRAM_PASSWORD));
    const kcat = Object.entries(login("PLAIN", PLAIN_PASSWORD)).map((pair) => pair.join("=")).join("\n");
    await reads("LOGIN", await fromFile(kcat));
    await reads("BOTH", both);
  });

  await t.step("lets a producer and a member of a group in as well", async () => {
    const fresh = url("BOTH", topicName());
    const producer = await openKafkaProducer(fresh, { kafka: both, createPartitions: 2 });
    await producer.send([{ key: null, value: new TextEncoder().encode("sent") }]).finally(() => producer.close());
    assert.deepEqual(values(await readAll(fresh, { kafka: both, group: topicName() })), ["sent"]);
    const wrong = { kafka: { ...both, "sasl.password": "wrong-secret" }, createPartitions: 1 };
    await assert.rejects(openKafkaProducer(fresh, wrong), failure("refused", /login failed/));
  });

  // An error of the kind `refused` is never retried, which is what makes it prompt.
  await t.step("says why it turns a client down", async () => {
    for (
      const each of [
        ["LOGIN", login("PLAIN", "wrong-secret"), /^Kafka broker [\d.:]+: the PLAIN login failed/],
        ["LOGIN", login("SCRAM-SHA-256", "wrong-secret"), /the SCRAM-SHA-256 login failed/],
        ["BOTH", { ...both, "sasl.username": "nobody" }, /the SCRAM-SHA-512 login failed/],
        ["LOGIN", login("SCRAM-SHA-512", SCRAM_PASSWORD), /does not offer SCRAM-SHA-512, only .*SCRAM-SHA-256/],
        ["MUTUAL", tls, /requires a client certificate/],
        ["MUTUAL12", tls, /requires a client certificate/],
        ["MUTUAL", identity("stranger.pem", "stranger.key"), /does not accept the client certificate/],
        ["TLS", {}, /this port speaks TLS; set security.protocol to SSL/],
        ["BOTH", login("SCRAM-SHA-512", SCRAM_PASSWORD), /this port speaks TLS; set security.protocol to SASL_SSL/],
        ["LOGIN", {}, /requires a SASL login \(.*PLAIN.*\); set security.protocol to SASL_PLAINTEXT/],
        ["BOTH", tls, /requires a SASL login \(SCRAM-SHA-512\); set security.protocol to SASL_SSL/],
        ["OPEN", login("PLAIN", "wrong-secret"), /takes no SASL login/],
      ]
    ) await fails("refused", each);
    await fails("unavailable", ["OPEN", tls, /during the TLS handshake; if this port does not speak TLS/]);
  });

  await t.step("is not asked when a key or a store is unusable", async () => {
    const wrongKey = { "ssl.key.password": "wrong-secret" };
    await Deno.writeFile(path("cut.p12"), Deno.readFileSync(path("client.p12")).subarray(0, 900));
    for (
      const [kafka, pattern] of [
        [identity("client.pem", "client.pkcs8"), /encrypted key; set ssl.key.password/],
        [{ ...identity("client.pem", "client.pkcs8"), ...wrongKey }, /ssl.key.password does not open/],
        [{ ...store("client.jks"), ...wrongKey }, /ssl.key.password does not open/],
        [{ ...store("client.jks"), "ssl.keystore.password": "wrong-secret" }, /ssl.keystore.password does not open/],
        [{ ...store("client.p12"), "ssl.keystore.password": "wrong-secret" }, /ssl.keystore.password does not open/],
        [store("cut.p12"), /cannot read as PEM, PKCS12 or JKS.*keytool -importkeystore/],
        [store("trust.jks"), /ssl.keystore.location comes with no private key/],
        [identity("client.pem", "stranger.key"), /holds no certificate for the key of ssl.key.location/],
        [{ ...tls, "ssl.key.location": path("client.key") }, /comes with no certificate/],
        [{ ...tls, "ssl.key.location": pem("client.key") }, /cannot read ssl.key.location from the path given/],
        [{ ...ssl, "ssl.ca.location": path("client.key") }, /ssl.ca.location holds no certificate/],
        [{ ...ssl, "ssl.ca.location": path("none.pem") }, /none.pem": there is no such file/],
      ]
    ) await fails("usage", ["MUTUAL", kafka, pattern]);
  });

  await t.step("is reached by the command, with a file, then the environment, then a flag", async () => {
    const stale = { ...both, "sasl.username": "nobody", "sasl.password": "wrong-secret" };
    await fromFile(Object.entries(stale).map((pair) => pair.join("=")).join("\n"));
    const table = path("table");
    const args = ["ingest", "--from", url("BOTH"), "--table", table, "--pipeline", "records"];
    const env = { SILT_KAFKA_SASL_PASSWORD: SCRAM_PASSWORD, SILT_KAFKA_SASL_USERNAME: "nobody" };
    const [denied, done] = await Promise.all([
      silt([...args, "--trigger", "1s"], { env: { SILT_KAFKA_CONFIG: path("settings") } }),
      silt([...args, "--kafka-config", path("settings"), "--kafka-option", `sasl.username=${USER}`], { env }),
    ]);
    assert.equal(denied.code, 1);
    assert.match(denied.stderr, /^error: Kafka broker [\d.:]+: the SCRAM-SHA-512 login failed.*\n$/m);
    assert.equal(done.code, 0, done.stderr);
    assert.equal((await rowsOf(table)).length, 1);
    const log = Deno.readTextFileSync(`${table}/_delta_log/${"0".repeat(20)}.json`);
    assert.doesNotMatch(denied.stderr + done.stdout + done.stderr + log, SECRETS);
  });

  const oauth = (endpoint, more = {}) => ({
    "security.protocol": "SASL_PLAINTEXT",
    "sasl.mechanisms": "OAUTHBEARER",
    "sasl.oauthbearer.method": "oidc",
    "sasl.oauthbearer.token.endpoint.url": endpoint.url,
    "sasl.oauthbearer.client.id": CLIENT_ID,
    "sasl.oauthbearer.client.secret": CLIENT_SECRET,
    "sasl.oauthbearer.scope": "lake",
    ...more,
  });

  await t.step("takes a token from an OAuth endpoint or a file, and one token serves a whole run", async () => {
    await using endpoint = startTokenEndpoint();
    const java = await fromFile(`security.protocol=SASL_PLAINTEXT
sasl.mechanism=OAUTHBEARER
sasl.login.callback.handler.class=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler
sasl.oauthbearer.token.endpoint.url=${endpoint.url}
sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \\
  clientId="${CLIENT_ID}" clientSecret="${CLIENT_SECRET}" scope="lake" extension_logicalCluster="lkc-1,2";`);
    await reads("TOKEN", java);
    assert.equal(endpoint.issued, 1);
    await reads("TOKEN", oauth(endpoint), { group: topicName() });
    await Deno.writeTextFile(path("token"), `${unsignedToken({ exp: Date.now() / 1000 + 600, scope: "lake" })}\n`);
    await reads("TOKEN", oauth({ url: `file://${path("token")}` }));
  });

  await t.step("names a refused token or client at once, without asking again", async () => {
    await using endpoint = startTokenEndpoint();
    const wrongScope = oauth(endpoint, { "sasl.oauthbearer.scope": "pond" });
    await fails("refused", ["TOKEN", wrongScope, /refused the OAUTHBEARER token \(insufficient_scope\)/]);
    endpoint.claims = { exp: 1 };
    await fails("refused", ["TOKEN", oauth(endpoint), /refused the OAUTHBEARER token \(invalid_token\)/]);
    assert.equal(endpoint.issued, 2);
    const wrongSecret = oauth(endpoint, { "sasl.oauthbearer.client.secret": "wrong-secret" });
    await fails("refused", ["TOKEN", wrongSecret, /^the token endpoint .* answered HTTP 401 \(invalid_client\)$/]);
    await fails("refused", ["LOGIN", oauth(endpoint), /does not offer OAUTHBEARER/]);
  });

  await t.step("stays logged in past a token's life, and through an outage of the endpoint", async () => {
    await using endpoint = startTokenEndpoint();
    endpoint.lifetimeSeconds = 3;
    const name = await createTopic({ address });
    await using reader = await openReader(url("TOKEN", name), { bounded: false, kafka: oauth(endpoint) });
    const read = [];
    const stop = new AbortController();
    const reading = (async () => {
      while (!stop.signal.aborted) {
        read.push(...values([await reader.next(stop.signal) ?? { messages: [] }]));
        await sleep(50);
      }
    })();
    try {
      await until("the token is renewed", () => endpoint.issued > 1);
      endpoint.isDown = true;
      await produce(name, ["first"], { address });
      await until("the outage is reported", () => reader.warnings.some((line) => /cannot renew .* 503/.test(line)));
      endpoint.isDown = false;
      await produce(name, ["second"], { address });
      await until("both are read", () => read.length === 2);
    } finally {
      stop.abort();
      await reading;
    }
    assert.deepEqual(read, ["first", "second"]);
  });
});
