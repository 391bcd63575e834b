/**
 * Where Google Cloud Storage is and who we are, from the variables that Google's libraries and delta-rs read. A key
 * that they name wins. With none, it is Application Default Credentials: gcloud's login, then the metadata server.
 *
 * https://cloud.google.com/docs/authentication/application-default-credentials
 */
import type * as Auth from "google-auth-library";
import { SiltError } from "../../errors.ts";
import type { HttpSettings } from "../http/client.ts";
import {
  explainFailures,
  firstLine,
  limitWait,
  loadLibrary,
  parseEndpoint,
  type Variables,
} from "../http/environment.ts";
import { sanitize } from "../http/failure.ts";

const DEFAULT_ENDPOINT = "https://storage.googleapis.com";
/** Impersonation and federation need this wide scope. The identity's roles decide what it may do. */
const SCOPE = "https://www.googleapis.com/auth/cloud-platform";
const KEY_FILE_VARIABLES = ["GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH", "GOOGLE_APPLICATION_CREDENTIALS"];

export interface GcsSettings extends HttpSettings {
  /** With no slash at the end. */
  readonly endpoint: string;
  /** The headers that authorize a request. Asked before each, so that tokens are renewed. Absent for an emulator. */
  readonly authorize?: () => Promise<Headers>;
}

/** A credentials file, with the two fields that delta-rs adds for emulators. */
type Key = Auth.JWTInput & { readonly gcs_base_url?: string; readonly disable_oauth?: boolean };

export async function resolveSettings(variable: Variables): Promise<GcsSettings> {
  const emulator = variable("STORAGE_EMULATOR_HOST");
  if (emulator) {
    const url = emulator.includes("://") ? emulator : `http://${emulator}`;
    return { endpoint: parseEndpoint(url, "STORAGE_EMULATOR_HOST").replace(/\/storage\/v1$/, "") };
  }
  const key = await loadKey(variable);
  const baseUrl = variable("GOOGLE_BASE_URL");
  const setting = baseUrl ? "GOOGLE_BASE_URL" : "the key's gcs_base_url";
  const endpoint = parseEndpoint(baseUrl ?? key?.gcs_base_url ?? DEFAULT_ENDPOINT, setting);
  return key?.disable_oauth ? { endpoint } : { endpoint, authorize: await openCredentials(key, endpoint) };
}

async function loadKey(variable: Variables): Promise<Key | undefined> {
  const inline = variable("GOOGLE_SERVICE_ACCOUNT_KEY");
  if (inline) return parseKey(inline, "GOOGLE_SERVICE_ACCOUNT_KEY");
  const name = KEY_FILE_VARIABLES.find(variable);
  if (!name) return undefined;
  const text = await Deno.readTextFile(variable(name)!).catch((error) => {
    // The runtime's message quotes the path, and a common mistake is to put the key itself there.
    throw new SiltError("usage", `cannot read the file that ${name} names (${error.name})`);
  });
  return parseKey(text, `the file that ${name} names`);
}

function parseKey(text: string, source: string): Key {
  try {
    const key = JSON.parse(text);
    if (key.type || key.private_key || key.disable_oauth) return key;
  } catch {
    // The parser's message would quote the key.
  }
  throw new SiltError("usage", `${source} must hold Google credentials as JSON, such as a service account's key`);
}

async function openCredentials(key: Key | undefined, endpoint: string): Promise<() => Promise<Headers>> {
  const { GoogleAuth } = await loadLibrary<typeof Auth>("google-auth-library", "Google credentials");
  // Objects need no project. Without one, the library would run gcloud and ask the metadata server for it.
  const auth = new GoogleAuth({ credentials: key, scopes: [SCOPE], projectId: "unused" });
  // A service account then signs its own tokens, and no token service has to be up: https://google.aip.dev/auth/4111
  auth.useJWTAccessWithScope = true;
  const describe = (error: unknown) => {
    const line = sanitize(firstLine(error), [key?.private_key, key?.client_secret, key?.refresh_token]);
    if (!line.includes("Could not load the default credentials")) return line;
    return "set GOOGLE_APPLICATION_CREDENTIALS, run gcloud auth application-default login, or run with a service account";
  };
  return explainFailures(() => limitWait(auth.getRequestHeaders(endpoint)), { cloud: "Google", describe });
}
