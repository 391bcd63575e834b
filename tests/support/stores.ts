/**
 * Emulators of the three object stores on loopback, each with one empty bucket, `lake`. `accessTo(endpoint)` gives the
 * ways to reach one, directly or through a proxy, as in s3.ts. All keys are dummies, and no credential chain runs.
 */
import { sleep } from "../../src/async.ts";
import { parseAddress } from "../../src/storage/azure/address.ts";
import { AzureContainer } from "../../src/storage/azure/bucket.ts";
import { openAzure } from "../../src/storage/azure/open.ts";
import { resolveSettings } from "../../src/storage/azure/settings.ts";
import { GcsBucket } from "../../src/storage/gcs/bucket.ts";
import { createGcsStorage } from "../../src/storage/gcs/open.ts";
import { freePort } from "../../tools/broker.ts";
import { ensureAzurite, ensureFakeGcs, ensureS3Proxy } from "../../tools/stores/install.ts";
import { ACCESS_KEY, accessTo, SECRET_KEY } from "./s3.ts";

export const AZURE_ACCOUNT = "acme";
export const AZURE_KEY = btoa("dummy-account-key");
const HOST = "127.0.0.1";
const START_TIMEOUT_MS = 120_000;

/** Hides the machine's own settings from a child process. */
function blankVariables(pattern: RegExp) {
  const names = Object.keys(Deno.env.toObject()).filter((name) => pattern.test(name));
  return { ...Object.fromEntries(names.map((name) => [name, ""])), NO_PROXY: HOST };
}

export function accessToAzure(endpoint: string, login = `AccountKey=${AZURE_KEY}`) {
  const blobEndpoint = `${endpoint}/${AZURE_ACCOUNT}`;
  const env = {
    ...blankVariables(/^AZURE_/),
    AZURE_STORAGE_CONNECTION_STRING: `AccountName=${AZURE_ACCOUNT};${login};BlobEndpoint=${blobEndpoint};`,
  };
  const variable = (name) => env[name] || undefined;
  const bucket = (name: string) => {
    const address = parseAddress(`az://${name}`);
    return new AzureContainer(address, resolveSettings(address, variable));
  };
  const gzipHeaders = { "x-ms-blob-type": "BlockBlob", "x-ms-blob-content-encoding": "gzip" };
  return {
    endpoint,
    scheme: "az",
    checksSignatures: true,
    env,
    storageOptions: {
      azure_storage_account_name: AZURE_ACCOUNT,
      azure_storage_account_key: AZURE_KEY,
      azure_storage_endpoint: blobEndpoint,
      allow_http: "true",
    },
    bucket,
    storage: (location: string, changes = {}) => openAzure(location, { variable, backoffBaseMs: 1, ...changes }),
    putGzipEncoded: (key, body) => bucket("lake").client.fetch({ method: "PUT", key, body, headers: gzipHeaders }),
  };
}

export function accessToGcs(endpoint: string) {
  const settings = { endpoint, backoffBaseMs: 1 };
  const key = { gcs_base_url: endpoint, disable_oauth: true, client_email: "", private_key: "", private_key_id: "" };
  const bucket = (name: string) => new GcsBucket(name, settings);
  return {
    endpoint,
    scheme: "gs",
    env: { ...blankVariables(/^(GOOGLE|GCE)_/), STORAGE_EMULATOR_HOST: endpoint },
    storageOptions: { google_service_account_key: JSON.stringify(key), allow_http: "true" },
    bucket,
    storage: (location: string, changes = {}) => createGcsStorage(location, { ...settings, ...changes }),
    putGzipEncoded: (name, body) =>
      bucket("lake").client.fetch({
        method: "POST",
        query: { uploadType: "media", name, contentEncoding: "gzip" },
        body,
      }),
  };
}

/** `launch` is given a free port. The server is up once `makeBucket` succeeds. */
async function startServer({ launch, accessTo, makeBucket }) {
  const port = freePort(), { command: [program, ...args], env } = launch(port);
  const child = new Deno.Command(program, { args, env, stdin: "null", stdout: "null", stderr: "null" }).spawn();
  let hasEnded = false;
  const ended = child.status.then(() => hasEnded = true);
  const close = async () => {
    if (!hasEnded) child.kill("SIGKILL");
    await ended;
  };
  const access = accessTo(`http://${HOST}:${port}`), deadlineMs = Date.now() + START_TIMEOUT_MS;
  while (true) {
    try {
      await makeBucket(access);
      return { ...access, accessTo, [Symbol.asyncDispose]: close };
    } catch (cause) {
      if (hasEnded || Date.now() > deadlineMs) {
        await close();
        throw new Error(`${program} ${args.join(" ")} did not start`, { cause });
      }
      await sleep(200);
    }
  }
}

export async function startAzurite() {
  const command = await ensureAzurite();
  const flags = ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"];
  return await startServer({
    launch: (port) => ({
      command: [...command, "--blobHost", HOST, "--blobPort", `${port}`, ...flags],
      env: { AZURITE_ACCOUNTS: `${AZURE_ACCOUNT}:${AZURE_KEY}` },
    }),
    accessTo: accessToAzure,
    makeBucket: ({ bucket }) => bucket("lake").client.fetch({ method: "PUT", query: { restype: "container" } }),
  });
}

export async function startFakeGcs() {
  const command = await ensureFakeGcs();
  const flags = ["-scheme", "http", "-host", HOST, "-backend", "memory"];
  return await startServer({
    launch: (port) => ({
      command: [
        ...command,
        ...flags,
        "-port",
        `${port}`,
        "-public-host",
        `${HOST}:${port}`,
        "-external-url",
        `http://${HOST}:${port}`,
      ],
    }),
    accessTo: accessToGcs,
    async makeBucket({ endpoint }) {
      const reply = await fetch(`${endpoint}/storage/v1/b`, { method: "POST", body: '{"name": "lake"}' });
      const text = await reply.text();
      if (!reply.ok) throw new Error(text);
    },
  });
}

export async function startS3Proxy() {
  const [java, ...args] = await ensureS3Proxy();
  const properties = (port) => [
    `-Ds3proxy.endpoint=http://${HOST}:${port}`,
    "-Ds3proxy.authorization=aws-v4",
    `-Ds3proxy.identity=${ACCESS_KEY}`,
    `-Ds3proxy.credential=${SECRET_KEY}`,
    "-Djclouds.provider=transient",
    "-Djclouds.identity=dummy",
    "-Djclouds.credential=dummy",
  ];
  return await startServer({
    launch: (port) => ({ command: [java, ...properties(port), ...args, "--properties", "/dev/null"] }),
    accessTo: (endpoint) => ({ ...accessTo(endpoint), checksSignatures: true }),
    makeBucket: ({ bucket }) => bucket("lake").client.fetch({ method: "PUT" }),
  });
}
