import assert from "node:assert/strict";
import { loadSecurityConfig } from "../../src/kafka/config/security.ts";
import { readGroupConfig } from "../../src/kafka/group/config.ts";
import { kafkaSettings } from "../../src/kafka/config/settings.ts";
import { failure } from "../support/kafka_reader.ts";
import { tempDir } from "../support/tables.ts";

async function fromFile(content, overrides?) {
  using dir = tempDir();
  await Deno.writeFile(dir.path("file"), typeof content === "string" ? new TextEncoder().encode(content) : content);
  return await kafkaSettings({ file: dir.path("file"), overrides });
}

Deno.test("a Java file is read with its separators, escapes and continued lines, less what is not silt's", async () => {
  const settings = await fromFile(
    String.raw`# a comment does not continue \
security.protocol : SASL_SSL  
! another
sasl.mechanism PLAIN
key.deserializer=org.example.Thing
ssl.truststore.location=C\:\\certs\\tr\u00fcst.jks
ssl.endpoint.identification.algorithm=
sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required \
    username='ines' \
    password="a;b \\"c\\" = \\\\";`.replaceAll("\n", "\r\n"),
  );
  assert.deepEqual(settings, {
    "security.protocol": "SASL_SSL",
    "sasl.mechanism": "PLAIN",
    "ssl.truststore.location": "C:\\certs\\trüst.jks",
    "ssl.endpoint.identification.algorithm": "",
    "sasl.username": "ines",
    "sasl.password": 'a;b "c" = \\',
  });
});

Deno.test("in a kcat file a backslash is part of the password", async () => {
  const settings = await fromFile("sasl.password=a\\n=b\\\n# sasl.username=old\nsasl.mechanisms=PLAIN\n");
  assert.deepEqual(settings, { "sasl.password": "a\\n=b\\", "sasl.mechanism": "PLAIN" });
});

Deno.test("an override replaces the file's setting, under whichever family's name either is given", async () => {
  const file = 'sasl.jaas.config=M required username=ines password="old";\nsasl.mechanism=PLAIN\n' +
    "ssl.truststore.location=old.jks\nssl.keystore.location=old.p12\n";
  const overrides = { "sasl.password": "new", "ssl.ca.pem": "new", "ssl.key.location": "new.key" };
  assert.deepEqual(await fromFile(file, { ...overrides, "sasl.mechanisms": "SCRAM-SHA-256" }), {
    ...overrides,
    "sasl.username": "ines",
    "sasl.mechanism": "SCRAM-SHA-256",
  });
});

Deno.test("a wrong setting is a usage error that shows no secret", async () => {
  const sasl = { "security.protocol": "SASL_SSL", "sasl.username": "ines", "sasl.password": "Secret" };
  const oauth = {
    "security.protocol": "SASL_SSL",
    "sasl.mechanism": "OAUTHBEARER",
    "sasl.oauthbearer.token.endpoint.url": "https://127.0.0.1/token",
    "sasl.oauthbearer.client.id": "ines",
    "sasl.oauthbearer.client.secret": "Secret",
  };
  for (
    const [overrides, pattern] of [
      [{ "sasl.pasword": "Secret" }, /no Kafka setting sasl.pasword;/],
      [{ "Secret": "" }, /no Kafka setting of that name/],
      [{ "sasl.jaas.config": 'M required password="Secret' }, /sasl.jaas.config is not of the form/],
      [
        { ...sasl, "sasl.mechanism": "GSSAPI" },
        /must be one of PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER, AWS_MSK_IAM, not GSSAPI/,
      ],
      [{ ...sasl, "sasl.mechanism": "OAUTHBEARER" }, /needs sasl.oauthbearer.token.endpoint.url/],
      [{ ...oauth, "sasl.oauthbearer.token.endpoint.url": "https://a:Secret@127.0.0.1/" }, /URL with no credentials/],
      [{ ...oauth, "sasl.oauthbearer.client.id": "" }, /needs sasl.oauthbearer.client.id/],
      [{ ...oauth, "sasl.oauthbearer.extensions": "auth=Secret" }, /each SASL extension must be/],
      [{ "sasl.jaas.config": 'M required awsRoleAccessKeyId="Secret";' }, /takes no awsRoleAccessKeyId/],
      [{ ...sasl, "sasl.mechanism": "Secret" }, /must be one of PLAIN/],
      [sasl, /needs sasl.mechanism/],
      [{ ...sasl, "sasl.mechanism": "PLAIN", "sasl.password": "" }, /needs sasl.password/],
      [{ "security.protocol": "TLS" }, /must be one of PLAINTEXT, SSL, SASL_PLAINTEXT, SASL_SSL, not TLS/],
      [{ "sasl.password": "Secret" }, /sasl.password needs security.protocol/],
      [{ "security.protocol": "SSL", "enable.ssl.certificate.verification": "no" }, /must be one of TRUE, FALSE/],
    ]
  ) {
    await assert.rejects(kafkaSettings({ overrides }).then(loadSecurityConfig), (error) => {
      assert.doesNotMatch(error.message, /secret(?!";)/i);
      return failure("usage", pattern)(error);
    });
  }
  assert.throws(
    () => readGroupConfig("g", { "session.timeout.ms": "10s" }),
    failure("usage", /session.timeout.ms must/),
  );
  assert.throws(() => readGroupConfig(""), failure("usage", /--group needs a name/));
});

Deno.test("a file that is missing, endless or not settings is refused", async () => {
  await assert.rejects(kafkaSettings({ file: "no/such.properties" }), failure("usage", /there is no such file/));
  await assert.rejects(fromFile(new Uint8Array(5 * 2 ** 20)), failure("usage", /larger than 4 MiB/));
  await assert.rejects(fromFile(Uint8Array.of(0xfe, 0xed, 0, 2)), failure("usage", /is not a client.properties/));
});
