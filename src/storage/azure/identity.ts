/** Microsoft Entra tokens from the Azure SDK's `DefaultAzureCredential`, shared by all the accounts of a process. */
import type * as Identity from "@azure/identity";
import { messageOf } from "../../errors.ts";
import { explainFailures, limitWait, loadLibrary, readVariable } from "../http/environment.ts";
import { sanitize } from "../http/failure.ts";

const SCOPE = "https://storage.azure.com/.default";
const RENEW_BEFORE_MS = 5 * 60_000;
/** The wait after a renewal that failed or gave the same token, and the least life that a token is sent with. */
const PAUSE_MS = 30_000;
const SECRET_VARIABLES = [
  "AZURE_CLIENT_SECRET",
  "AZURE_CLIENT_CERTIFICATE_PASSWORD",
  "AZURE_PASSWORD",
  "IDENTITY_HEADER",
];

type Token = Pick<Identity.AccessToken, "token" | "expiresOnTimestamp">;

let chain: Promise<() => Promise<Token>> | undefined;

export const getIdentityToken: () => Promise<string> = cacheTokens(async () => {
  chain ??= openChain();
  return await (await chain)();
});

async function openChain(): Promise<() => Promise<Token>> {
  const { DefaultAzureCredential } = await loadLibrary<typeof Identity>("@azure/identity", "Azure identities");
  let credential: Identity.DefaultAzureCredential | undefined;
  const fetchToken = () => {
    credential ??= new DefaultAzureCredential();
    return limitWait(credential.getToken(SCOPE));
  };
  return explainFailures(fetchToken, { cloud: "Azure", describe: describeFailure });
}

function describeFailure(error: unknown): string {
  // The chain gives this when none of its kinds of identity is set up, with a paragraph about each.
  if (error instanceof Error && error.name === "AggregateAuthenticationError") {
    return "set AZURE_STORAGE_CONNECTION_STRING, AZURE_STORAGE_ACCOUNT_KEY or AZURE_STORAGE_SAS_TOKEN, " +
      "run az login, or run with a managed identity or a service principal";
  }
  return sanitize(messageOf(error), SECRET_VARIABLES.map(readVariable));
}

/**
 * Keeps a token, and renews it shortly before it expires. A failed renewal does no harm while the old token lasts.
 * The SDK leaves this to its callers: it would start the Azure CLI for every request.
 */
export function cacheTokens(fetchToken: () => Promise<Token>, now: () => number = Date.now): () => Promise<string> {
  let current: Token | undefined;
  let renewAtMs = 0;
  let renewal: Promise<void> | undefined;
  const renew = async () => {
    try {
      current = await fetchToken();
    } catch (error) {
      if (!current || current.expiresOnTimestamp - now() < PAUSE_MS) throw error;
    }
    renewAtMs = Math.max(current.expiresOnTimestamp - RENEW_BEFORE_MS, now() + PAUSE_MS);
    renewAtMs = Math.min(renewAtMs, current.expiresOnTimestamp - PAUSE_MS);
  };
  return async () => {
    if (now() >= renewAtMs) {
      renewal ??= renew().finally(() => {
        renewal = undefined;
      });
      await renewal;
    }
    return current!.token;
  };
}
