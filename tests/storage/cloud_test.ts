/** Azure's and GCS's settings, and the replies of theirs that no emulator gives. */
import assert from "node:assert/strict";
import { parseAddress } from "../../src/storage/azure/address.ts";
import { resolveSettings as resolveAzure } from "../../src/storage/azure/settings.ts";
import { resolveSettings as resolveGcs } from "../../src/storage/gcs/settings.ts";
import { normalizeUrl } from "../../src/storage/schemes.ts";
import { startStoreProxy } from "../support/store_proxy.ts";
import { accessToAzure, accessToGcs } from "../support/stores.ts";
import { siltError } from "../support/tables.ts";

const KEY = btoa("hidden");
const ABFSS = "abfss://lake@acme.dfs.core.windows.net/t";
const standIn = (accessTo) => startStoreProxy({ endpoint: "", accessTo }, { fault: () => ({ status: 418 }) });
/** Reads settings and sends nothing. The variables are named without `AZURE_STORAGE_`. */
const azure = (location, env) =>
  resolveAzure(parseAddress(location), (name) => env[name.replace("AZURE_STORAGE_", "")]);
const refusal = (pattern) => siltError("usage", new RegExp(`^(?!.*(hidden|${KEY})).*${pattern}`));

Deno.test("each place has one spelling", () => {
  for (
    const [url, expected] of [
      ["S3A://lake/a b", "s3://lake/a b"],
      ["abfs://lake/t", "az://lake/t"],
      ["wasbs://lake@acme.blob.core.windows.net/t", ABFSS],
      ["gs://lake/a.blob.b", "gs://lake/a.blob.b"],
      ["hdfs://host/t", "hdfs://host/t"],
    ]
  ) assert.equal(normalizeUrl(url), expected);
});

Deno.test("an Azure account and its login come from the location, a connection string or variables", () => {
  const global = "https://acme.blob.core.windows.net", china = "https://acme.blob.core.chinacloudapi.cn";
  for (
    const [location, env, endpoint, type] of [
      [ABFSS, {}, global, "token"],
      [ABFSS, { ACCOUNT_NAME: "other" }, global, "token"],
      ["abfss://lake@acme.dfs.core.chinacloudapi.cn/t", { KEY }, china, "key"],
      ["az://lake/t", { ACCOUNT: "acme", SAS_TOKEN: "?sv=1&sig=a" }, global, "sas"],
      [
        "az://lake",
        { CONNECTION_STRING: `AccountName=acme;AccountKey=${KEY};EndpointSuffix=core.chinacloudapi.cn` },
        china,
        "key",
      ],
      [ABFSS, { CONNECTION_STRING: `BlobEndpoint=${global}/;SharedAccessSignature=sv=1&sig=a`, KEY }, global, "sas"],
      [
        "az://lake",
        { CONNECTION_STRING: "UseDevelopmentStorage=true" },
        "http://127.0.0.1:10000/devstoreaccount1",
        "key",
      ],
    ]
  ) {
    const settings = azure(location, env);
    assert.deepEqual([settings.endpoint, settings.credentials.type], [endpoint, type]);
  }
  assert.equal(azure(ABFSS, { SAS_TOKEN: "sig=a+b/c=" }).credentials.query, "sig=a%2Bb%2Fc%3D");
});

Deno.test("wrong Azure settings are refused by name, and no secret is repeated", () => {
  for (
    const [location, env, pattern] of [
      ["az://lake/t", {}, "needs an account"],
      ["az://id:hidden@lake/t", {}, "az://CONTAINER/PREFIX"],
      ["az://lake/t?sv=1&sig=hidden", {}, "no credentials in it"],
      [ABFSS.replace("/t", "_dead_letters"), {}, "give a prefix"],
      [ABFSS, { ACCOUNT_NAME: "other", KEY }, "names another"],
      [ABFSS, {
        CONNECTION_STRING: "BlobEndpoint=https://other.blob.core.windows.net;SharedAccessSignature=sig=hidden",
      }, "names another"],
      [ABFSS, { CONNECTION_STRING: "hidden" }, "NAME=VALUE"],
      [ABFSS, { CONNECTION_STRING: "AccountName=acme" }, "no AccountKey"],
      [ABFSS, { KEY: "hidden!" }, "not base64"],
      [ABFSS, { SAS_TOKEN: "hidden" }, "query string"],
      [ABFSS, { ENDPOINT: "http://127.0.0.1/?sig=hidden" }, "must be a URL"],
    ]
  ) assert.throws(() => azure(location, env), refusal(pattern));
});

Deno.test("an emulator of GCS needs no login, and a wrong key is refused without being repeated", async () => {
  const gcs = (env) => resolveGcs((name) => env[name]), endpoint = "http://127.0.0.1:4443";
  assert.deepEqual(await gcs({ STORAGE_EMULATOR_HOST: "127.0.0.1:4443" }), { endpoint });
  const key = JSON.stringify({ gcs_base_url: endpoint, disable_oauth: true });
  assert.deepEqual(await gcs({ GOOGLE_SERVICE_ACCOUNT_KEY: key }), { endpoint });
  await assert.rejects(gcs({ GOOGLE_SERVICE_ACCOUNT_KEY: "{hidden" }), refusal("as JSON"));
  await assert.rejects(gcs({ GOOGLE_APPLICATION_CREDENTIALS: '{"hidden": 1}' }), refusal("cannot read the file"));
  assert.throws(() => accessToGcs(endpoint).storage("gs://id:hidden@lake/t"), refusal("gs://BUCKET/PREFIX"));
});

Deno.test("a hierarchical account's directories are no files, and an empty page is not the last", async () => {
  await using store = await standIn(accessToAzure);
  const blob = (name, type) =>
    `<Blob>${name}<Properties><Last-Modified>Mon, 01 Jan 2024 00:00:00 GMT</Last-Modified><Etag>0x1</Etag>` +
    `<ResourceType>${type}</ResourceType><Content-Length>0</Content-Length></Properties></Blob>`;
  const page = (blobs, next) => ({
    status: 200,
    body: `\uFEFF<EnumerationResults><Blobs>${blobs}</Blobs><NextMarker>${next}</NextMarker></EnumerationResults>`,
  });
  const blobs = blob("<Name>t/d</Name>", "directory") + blob('<Name Encoded="true">t%2Fd%2F%EF%BF%BE</Name>', "file");
  store.inject("LIST", page("", "2!more"), page(blobs, ""));
  assert.deepEqual((await store.storage("az://lake/t").walk("")).map(({ path }) => path), ["d/\uFFFE"]);
  assert.match(store.requests[1].url, /marker=2%21more/);
});

Deno.test("on Azure only an existing blob loses a create, and a name that it would alter is not written", async () => {
  await using store = await standIn(accessToAzure);
  const bucket = store.bucket("lake"), create = (key) => bucket.putIfAbsent(key, new Uint8Array(1));
  store.inject("CREATE", { status: 409, code: "BlobAlreadyExists" }, { status: 412 }, {
    status: 409,
    code: "PathConflict",
  });
  assert.deepEqual([await create("a"), await create("a")], [false, false]);
  await assert.rejects(create("a"), /409 PathConflict/);
  for (const key of ["name=Inc./a", "a.", "a\\b"]) await assert.rejects(create(key), /end in a dot/);
  assert.equal(store.requests.length, 3);
});

Deno.test("a SAS is kept out of a refusal that quotes it", async () => {
  await using store = await standIn((endpoint) => accessToAzure(endpoint, "SharedAccessSignature=sv=1&sig=hidden%2B"));
  store.inject("GET", { status: 403, body: "<Error><Message>hidden+ or hidden%2B\nRequestId:1</Message></Error>" });
  await assert.rejects(store.storage("az://lake/t").read("a"), siltError("refused", /\(403: \*\*\* or \*\*\*\)$/));
});

Deno.test("on GCS a rate limit is retried, a 416 is an empty object, and a missing bucket is named", async () => {
  await using store = await standIn(accessToGcs);
  const storage = store.storage("gs://lake/t");
  const error = (reason) => ({
    status: 403,
    body: JSON.stringify({ error: { message: "No.", errors: [{ reason }] } }),
  });
  store.inject("GET", error("rateLimitExceeded"), { status: 416 }, { status: 416 }, error("forbidden"));
  assert.deepEqual(await storage.read("a"), new Uint8Array());
  assert.deepEqual(await Array.fromAsync(storage.stream("a")), []);
  await assert.rejects(storage.read("a"), siltError("refused", /gs:\/\/lake\/t\/a: .*403 forbidden: No\./));
  store.inject("GET", { status: 404, body: "The specified bucket does not exist." });
  await assert.rejects(storage.read("a"), siltError("usage", /bucket does not exist/));
  store.options.fault = () => ({ status: 200, body: "{}" });
  await assert.rejects(storage.list(""), siltError("unavailable", /not a listing/));
});
