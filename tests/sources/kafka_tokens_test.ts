import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { signMskToken } from "../../src/kafka/tokens/msk.ts";
import { tempDir } from "../support/tables.ts";

const KEYS = { accessKeyId: "AKIDMADEUP", secretAccessKey: "made-up-secret" };
const decode = (token) => new URL(Buffer.from(token, "base64url").toString());

Deno.test("an MSK token has the signature that aws-msk-iam-sasl-signer-js 1.0.3 gives", async () => {
  for (
    const [sessionToken, time, signature] of [
      [undefined, "2026-12-21T05:01:26Z", "f1725f3a55495cd3f233fccf565736a74c78c9e9f5e90e1250f0fdb4dceb8bc8"],
      ["made/up+session=", "2026-12-21T05:01:27Z", "81e52219fd9895182b7ca45ae82efbea351e63c469b2edf0f8885fc2aa7a0216"],
    ]
  ) {
    const { value, lifetimeMs } = await signMskToken({ ...KEYS, sessionToken }, "eu-west-1", new Date(time));
    assert.deepEqual([decode(value).searchParams.get("X-Amz-Signature"), lifetimeMs], [signature, 900_000]);
  }
  const soon = await signMskToken({ ...KEYS, expiration: new Date(60_000) }, "eu-west-1", new Date(0));
  assert.equal(soon.lifetimeMs, 60_000, "a token does not outlive its credentials");
});

Deno.test("MSK settings choose the region, the profile and the role that a token is signed with", async () => {
  using dir = tempDir();
  await Deno.writeTextFile(dir.path("aws"), "[kafka]\naws_access_key_id=AKIDPROFILE\naws_secret_access_key=made-up\n");
  const asked = [];
  await using sts = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const role = new URLSearchParams(await request.text()).get("RoleArn");
    asked.push([role, /Credential=(\w+)/.exec(request.headers.get("authorization"))[1]]);
    if (role !== "reader") return new Response("<Error><Code>AccessDenied</Code></Error>", { status: 403 });
    const fields = {
      AccessKeyId: "AKIDROLE",
      SecretAccessKey: "made-up",
      SessionToken: "made-up",
      Expiration: new Date(Date.now() + 3_600_000).toISOString(),
    };
    return new Response(Object.entries(fields).map(([name, value]) => `<${name}>${value}</${name}>`).join(""));
  });
  const jaas = (options) => ({
    "sasl.jaas.config": `software.amazon.msk.auth.iam.IAMLoginModule required ${options};`,
  });
  const handler = "software.amazon.msk.auth.iam.IAMOAuthBearerLoginCallbackHandler";
  // No connection is made to these addresses.
  const logins = [
    ["b-1.lake.abc123.c2.kafka.eu-north-1.amazonaws.com:9098", {}],
    ["127.0.0.1:9098", { "sasl.mechanism": "OAUTHBEARER", "sasl.login.callback.handler.class": handler }],
    ["127.0.0.1:9098", jaas('awsProfileName="kafka"')],
    ["127.0.0.1:9098", jaas('awsProfileName="kafka" awsRoleArn="reader"')],
    ["127.0.0.1:9098", jaas('awsRoleArn="admin"')],
  ];
  const module = (name) => JSON.stringify(import.meta.resolve(`../../src/kafka/${name}.ts`));
  const script = `
    import { loadSecurityConfig } from ${module("config/security")};
    import { tokenFor } from ${module("tokens/cache")};
    for (const [address, settings] of JSON.parse(Deno.args[0])) {
      const { sasl } = await loadSecurityConfig({ "security.protocol": "SASL_SSL", "sasl.mechanism": "AWS_MSK_IAM", ...settings });
      console.log(await tokenFor(sasl, address).catch((error) => error.kind + ": " + error.message));
    }`;
  const env = {
    AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
    AWS_REGION: "eu-west-1",
    AWS_PROFILE: "",
    AWS_CONFIG_FILE: dir.path("none"),
    AWS_SHARED_CREDENTIALS_FILE: dir.path("aws"),
    AWS_ENDPOINT_URL_STS: `http://127.0.0.1:${sts.addr.port}`,
    AWS_EC2_METADATA_DISABLED: "true",
  };
  const command = new Deno.Command(Deno.execPath(), { args: ["eval", "-q", script, JSON.stringify(logins)], env });
  const { stdout, stderr } = await command.output();
  assert.equal(new TextDecoder().decode(stderr), "");
  const lines = new TextDecoder().decode(stdout).trim().split("\n");
  assert.match(lines.pop(), /^refused: AWS STS.*"admin".* HTTP 403 \(AccessDenied\)$/);
  const signers = lines.map((token) => decode(token).searchParams.get("X-Amz-Credential").split("/"));
  assert.deepEqual(signers.map(([key, , region]) => `${key} ${region}`), [
    "AKIDMADEUP eu-north-1",
    "AKIDMADEUP eu-west-1",
    "AKIDPROFILE eu-west-1",
    "AKIDROLE eu-west-1",
  ]);
  assert.deepEqual(asked, [["reader", "AKIDPROFILE"], ["admin", "AKIDMADEUP"]]);
});
