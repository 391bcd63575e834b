/** Where the store is and who we are, from the standard AWS variables and files. */
import type * as Chain from "@aws-sdk/credential-provider-node";
import type * as Config from "@smithy/core/config";
import { messageOf, SiltError } from "../../errors.ts";

// Imported by a variable's value, so that Deno downloads the SDK only for a run that has no keys in its environment.
const CHAIN_PACKAGE: string = "@aws-sdk/credential-provider-node";
const CONFIG_PACKAGE: string = "@smithy/core/config";

export const REGION = /^[\w-]{1,64}$/;

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

export interface S3Settings {
  /** Another store than AWS's own. It is addressed in path style. */
  readonly endpoint?: string;
  /** A first guess: a store that names another region is believed. */
  readonly region: string;
  /** Asked before each request, so that temporary ones are renewed. */
  readonly credentials: () => Promise<Credentials>;
  /** Set to trust other certificate authorities too. */
  readonly http?: Deno.HttpClient;
  /** How long the store may stay silent. Default: 20,000. */
  readonly timeoutMs?: number;
  /** The first wait between tries. Default: 100. */
  readonly backoffBaseMs?: number;
}

export async function settingsFromEnvironment(): Promise<S3Settings> {
  const keys = keysInEnvironment();
  const profile = keys && !variable("AWS_PROFILE") ? {} : await loadProfile();
  const region = variable("AWS_REGION") ?? variable("AWS_DEFAULT_REGION") ?? profile.region ?? "us-east-1";
  if (!REGION.test(region)) throw new SiltError("usage", "AWS_REGION must be a region's name, such as eu-west-1");
  return {
    endpoint: resolveEndpoint(profile.endpoint_url),
    region,
    credentials: keys ? () => Promise.resolve(keys) : await openCredentialChain(region),
    http: await createClientWithCaBundle(),
  };
}

function variable(name: string): string | undefined {
  return Deno.env.get(name)?.trim() || undefined;
}

function keysInEnvironment(): Credentials | undefined {
  const accessKeyId = variable("AWS_ACCESS_KEY_ID");
  const secretAccessKey = variable("AWS_SECRET_ACCESS_KEY");
  if (accessKeyId && secretAccessKey) {
    return { accessKeyId, secretAccessKey, sessionToken: variable("AWS_SESSION_TOKEN") };
  }
  // Falling back to a profile or a role would silently use another identity.
  if (accessKeyId || secretAccessKey) {
    throw new SiltError("usage", "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither");
  }
}

function resolveEndpoint(ofProfile: string | undefined): string | undefined {
  const name = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"].find(variable);
  const text = name ? variable(name) : ofProfile;
  if (text === undefined) return undefined;
  const url = URL.parse(text);
  if (url && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search)) {
    return url.origin + url.pathname;
  }
  const setting = name ?? "the AWS profile's endpoint_url";
  throw new SiltError("usage", `${setting} must be a URL such as http://localhost:9000, with no credentials in it`);
}

async function createClientWithCaBundle(): Promise<Deno.HttpClient | undefined> {
  const path = variable("AWS_CA_BUNDLE");
  try {
    return path === undefined ? undefined : Deno.createHttpClient({ caCerts: [await Deno.readTextFile(path)] });
  } catch (error) {
    throw new SiltError("usage", `cannot use the certificates in AWS_CA_BUNDLE: ${firstLine(error)}`);
  }
}

async function loadProfile(): Promise<Record<string, string | undefined>> {
  const { loadSharedConfigFiles } = await load<typeof Config>(CONFIG_PACKAGE);
  const { configFile, credentialsFile } = await loadSharedConfigFiles();
  const name = variable("AWS_PROFILE") ?? "default";
  return { ...configFile[name], ...credentialsFile[name] };
}

async function openCredentialChain(region: string): Promise<() => Promise<Credentials>> {
  const { defaultProvider } = await load<typeof Chain>(CHAIN_PACKAGE);
  // The SDK would print warnings about the version of Node.js that Deno stands in for.
  Deno.env.set("AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED", "true");
  const provider = defaultProvider({ clientConfig: { region } });
  let hasWorked = false;
  return async () => {
    try {
      const credentials = await provider();
      hasWorked = true;
      return credentials;
    } catch (error) {
      const cause = describeChainFailure(error);
      // A running stream sits out an outage of whatever renews its credentials.
      if (hasWorked) throw new SiltError("unavailable", `cannot renew the AWS credentials: ${cause}`);
      throw new SiltError("refused", `found no AWS credentials: ${cause}`);
    }
  };
}

function describeChainFailure(error: unknown): string {
  const line = firstLine(error);
  const profile = variable("AWS_PROFILE");
  // The SDK's message for this repeats the command, whose arguments may be secret.
  if (line.includes("Command failed")) return "the profile's credential_process failed";
  if (!line.includes("from any providers")) return line;
  if (profile) return `the profile ${JSON.stringify(profile)} is missing or gave none`;
  return "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or run with a role";
}

function load<T>(name: string): Promise<T> {
  return import(name).catch((error) => {
    throw new SiltError("unavailable", `AWS profiles and roles need ${name}, which did not load: ${firstLine(error)}`);
  });
}

function firstLine(error: unknown): string {
  return messageOf(error).split("\n")[0];
}
