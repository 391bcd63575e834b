import assert from "node:assert/strict";
import { SILT } from "../support/cli.ts";
import { startProxy } from "../support/s3_proxy.ts";
import { tempDir } from "../support/tables.ts";

const NO_KEYS = { AWS_ACCESS_KEY_ID: "", AWS_SECRET_ACCESS_KEY: "" };
const EXPIRATION = "2999-01-01T00:00:00Z";
const ROLE = { AccessKeyId: "role-key", SecretAccessKey: "hidden", Token: "role-token", Expiration: EXPIRATION };
const ASSUMED = `<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>
<AccessKeyId>web-key</AccessKeyId><SecretAccessKey>hidden</SecretAccessKey><SessionToken>web-token</SessionToken>
<Expiration>${EXPIRATION}</Expiration></Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`;

/** Stands in for an empty bucket, for STS and for a container's credential service. */
function answer({ kind, method, url }) {
  if (method === "POST") return { status: 200, body: ASSUMED };
  if (url === "/role") return { status: 200, body: JSON.stringify(ROLE) };
  return kind === "LIST" ? { status: 200, body: "<ListBucketResult/>" } : { status: 404, code: "NoSuchKey" };
}

/** Runs `silt show` in a process that can reach the stand-in and nothing else. */
async function show(store, env) {
  const permissions = ["-RWES", "--allow-run", `--allow-net=${new URL(store.endpoint).host}`];
  const args = [...SILT.slice(1).flatMap((arg) => arg === "-A" ? permissions : arg), "show", "s3://lake/table"];
  const output = await new Deno.Command(SILT[0], { args, env: { ...store.env, ...env }, stdin: "null" }).output();
  const stderr = new TextDecoder().decode(output.stderr);
  assert.match(stderr, /^[^\n]+\n$/);
  assert.doesNotMatch(stderr, /hidden/);
  return { stderr, requests: store.requests.splice(0) };
}

Deno.test("keys, region and endpoint come from variables, a profile, a container or a web identity", async () => {
  using dir = tempDir();
  await using store = await startProxy({ endpoint: "" }, { fault: answer });
  const profile = `aws_access_key_id=file-key\naws_secret_access_key=hidden\nregion=eu-north-1`;
  Deno.writeTextFileSync(dir.path("config"), `[profile work]\n${profile}\nendpoint_url=${store.endpoint}\n`);
  Deno.writeTextFileSync(dir.path("token"), "hidden");
  const cases = [
    [/=dummy-access-key\/\d+\/auto\//, "token", {
      AWS_SESSION_TOKEN: "token\n",
      AWS_REGION: "auto",
      AWS_ENDPOINT_URL_S3: store.endpoint,
      AWS_ENDPOINT_URL: `${store.endpoint}/other`,
    }],
    [/=file-key\/\d+\/eu-north-1\//, undefined, {
      ...NO_KEYS,
      AWS_PROFILE: "work",
      AWS_CONFIG_FILE: dir.path("config"),
      AWS_REGION: "",
      AWS_ENDPOINT_URL: "",
    }],
    [/=role-key\//, "role-token", { ...NO_KEYS, AWS_CONTAINER_CREDENTIALS_FULL_URI: `${store.endpoint}/role` }],
    [/=web-key\//, "web-token", {
      ...NO_KEYS,
      AWS_WEB_IDENTITY_TOKEN_FILE: dir.path("token"),
      AWS_ROLE_ARN: "arn:aws:iam::123456789012:role/writer",
    }],
  ];
  for (const [signer, token, env] of cases) {
    const { stderr, requests } = await show(store, env), { url, headers } = requests.at(-1);
    assert.match(stderr, /no Delta table at s3:\/\/lake\/table/);
    assert.match(url, /^\/lake/);
    assert.match(headers.authorization, signer);
    assert.equal(headers["x-amz-security-token"], token);
    assert.ok(requests.filter(({ url }) => !url.startsWith("/lake")).length <= 1, "credentials are fetched once");
  }
});

Deno.test("missing or wrong settings give one line, and no request, not even for instance metadata", async () => {
  await using store = await startProxy({ endpoint: "" }, { fault: answer });
  const cases = [
    [/no AWS credentials: set AWS_ACCESS_KEY_ID/, { ...NO_KEYS, AWS_EC2_METADATA_SERVICE_ENDPOINT: store.endpoint }],
    [/no AWS credentials: .*"absent"/, { ...NO_KEYS, AWS_PROFILE: "absent" }],
    [/set both/, { AWS_SECRET_ACCESS_KEY: "" }],
    [/AWS_ENDPOINT_URL must be a URL/, { AWS_ENDPOINT_URL: store.endpoint.replace("//", "//id:hidden@") }],
    [/AWS_REGION must be/, { AWS_REGION: "eu west" }],
  ];
  for (const [message, env] of cases) {
    const { stderr, requests } = await show(store, env);
    assert.match(stderr, message);
    assert.deepEqual(requests, []);
  }
});
