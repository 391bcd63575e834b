/**
 * How silt finds its Azure and Google credentials. A library's chain runs only in a process that may reach nothing but
 * the stand-in, and with variables that leave it one source, which is the stand-in or a file.
 */
import assert from "node:assert/strict";
import { generateKeyPairSync, verify } from "node:crypto";
import { Buffer } from "node:buffer";
import { cacheTokens } from "../../src/storage/azure/identity.ts";
import { SILT } from "../support/cli.ts";
import { startStoreProxy } from "../support/store_proxy.ts";
import { accessToAzure, accessToGcs, AZURE_ACCOUNT } from "../support/stores.ts";
import { tempDir } from "../support/tables.ts";

/** Stands in for an empty bucket, for App Service's identity endpoint and for Compute Engine's metadata server. */
function answer({ kind, url, headers }) {
  if (url.startsWith("/identity") || url.startsWith("/computeMetadata")) {
    const token = { access_token: "hidden-token", expires_in: 3600, expires_on: Math.round(Date.now() / 1000) + 3600 };
    const replyHeaders = { "metadata-flavor": "Google", "content-type": "application/json" };
    return { status: 200, headers: replyHeaders, body: JSON.stringify(token) };
  }
  if (kind !== "LIST") return { status: 404, code: "BlobNotFound" };
  return { status: 200, body: headers["x-ms-version"] ? "<EnumerationResults/>" : '{"kind": "storage#objects"}' };
}

async function show(store, env) {
  const permissions = ["-RWES", `--allow-net=${new URL(store.endpoint).host}`];
  const command = SILT.slice(1).flatMap((arg) => arg === "-A" ? permissions : arg);
  const args = [...command, "show", `${store.scheme}://lake/table`];
  const output = await new Deno.Command(SILT[0], { args, env: { ...store.env, ...env }, stdin: "null" }).output();
  const stderr = new TextDecoder().decode(output.stderr);
  assert.match(stderr, /^[^\n]+\n$/);
  assert.doesNotMatch(stderr, /hidden/);
  const requests = store.requests.splice(0);
  const { toStore = [], other = [] } = Object.groupBy(
    requests,
    ({ url }) => url.includes("/lake") ? "toStore" : "other",
  );
  return { stderr, other, logins: [...new Set(toStore.map(({ headers }) => headers.authorization))] };
}

Deno.test("on Azure, with no key or SAS, a token comes from the identity chain", async () => {
  await using store = await startStoreProxy({ endpoint: "", accessTo: accessToAzure }, { fault: answer });
  const env = {
    AZURE_STORAGE_CONNECTION_STRING: "",
    AZURE_STORAGE_ENDPOINT: `${store.endpoint}/${AZURE_ACCOUNT}`,
    IDENTITY_ENDPOINT: `${store.endpoint}/identity`,
    IDENTITY_HEADER: "hidden",
    IDENTITY_SERVER_THUMBPRINT: "",
  };
  const managed = await show(store, { ...env, AZURE_TOKEN_CREDENTIALS: "ManagedIdentityCredential" });
  assert.match(managed.stderr, /no Delta table at az:\/\/lake\/table/);
  assert.deepEqual(managed.logins, ["Bearer hidden-token"]);
  assert.deepEqual(managed.other.map(({ url }) => /resource=.*storage.azure.com/.test(url)), [true]);
  const none = await show(store, { ...env, AZURE_TOKEN_CREDENTIALS: "EnvironmentCredential" });
  assert.match(none.stderr, /found no Azure credentials: set AZURE_STORAGE_CONNECTION_STRING/);
  assert.deepEqual([none.logins, none.other], [[], []]);
});

Deno.test("on GCS a service account signs its own token, and with no key the metadata server gives one", async () => {
  using dir = tempDir();
  await using store = await startStoreProxy({ endpoint: "", accessTo: accessToGcs }, { fault: answer });
  const env = {
    STORAGE_EMULATOR_HOST: "",
    GOOGLE_BASE_URL: store.endpoint,
    google_application_credentials: "",
    CLOUDSDK_CONFIG: dir.path(),
    GCE_METADATA_HOST: store.endpoint,
    METADATA_SERVER_DETECTION: "assume-present",
  };
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const pem = privateKey.export({ type: "pkcs8", format: "pem" });
  const key = { type: "service_account", client_email: "writer@example.test", private_key: pem };
  Deno.writeTextFileSync(dir.path("key.json"), JSON.stringify(key));
  const signed = await show(store, { ...env, GOOGLE_APPLICATION_CREDENTIALS: dir.path("key.json") });
  assert.match(signed.stderr, /no Delta table at gs:\/\/lake\/table/);
  const [header, claims, signature] = signed.logins[0].replace("Bearer ", "").split(".");
  assert.ok(verify("sha256", Buffer.from(`${header}.${claims}`), publicKey, Buffer.from(signature, "base64url")));
  const { iss, scope } = JSON.parse(Buffer.from(claims, "base64url").toString());
  assert.deepEqual([iss, scope, signed.other], [
    key.client_email,
    "https://www.googleapis.com/auth/cloud-platform",
    [],
  ]);

  const attached = await show(store, env);
  assert.deepEqual([attached.logins, attached.other.length], [["Bearer hidden-token"], 1]);
});

Deno.test("a token is shared, renewed before it expires, and kept while a renewal fails", async () => {
  let minutes = 0, calls = 0, isDown = false;
  const getToken = cacheTokens(() => {
    calls++;
    if (isDown) return Promise.reject(new Error("down"));
    return Promise.resolve({ token: `at ${minutes}`, expiresOnTimestamp: (minutes + 60) * 60_000 });
  }, () => minutes * 60_000);
  const twice = async (atMinutes) => {
    minutes = atMinutes;
    return [...await Promise.all([getToken(), getToken()]), calls];
  };
  assert.deepEqual(await twice(0), ["at 0", "at 0", 1]);
  assert.deepEqual(await twice(54), ["at 0", "at 0", 1]);
  isDown = true;
  assert.deepEqual(await twice(56), ["at 0", "at 0", 2]);
  assert.deepEqual(await twice(56.1), ["at 0", "at 0", 2]);
  await assert.rejects(twice(60), /down/);
  isDown = false;
  assert.deepEqual(await twice(60), ["at 60", "at 60", 4]);
});
