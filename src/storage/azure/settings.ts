/**
 * Where an Azure account is and who we are, from the variables that the Azure CLI and delta-rs read. The first of these
 * that is set wins: a connection string, an account key, a SAS. With none, it is the identity chain (identity.ts).
 *
 * https://learn.microsoft.com/azure/storage/common/storage-configure-connection-string
 */
import { Buffer } from "node:buffer";
import { SiltError } from "../../errors.ts";
import type { HttpSettings } from "../http/client.ts";
import { parseEndpoint, type Variables } from "../http/environment.ts";
import type { Address } from "./address.ts";
import { getIdentityToken } from "./identity.ts";

const CONNECTION_STRING = "AZURE_STORAGE_CONNECTION_STRING";
/** What `UseDevelopmentStorage=true` stands for. The key is public, and the same in every emulator. */
const DEVELOPMENT_STORAGE: Account = {
  name: "devstoreaccount1",
  key: "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==",
  endpoint: "http://127.0.0.1:10000/devstoreaccount1",
};

export type AzureCredentials =
  | { readonly type: "key"; readonly account: string; readonly key: Uint8Array }
  /** A query string, escaped and with no question mark. */
  | { readonly type: "sas"; readonly query: string }
  | { readonly type: "token"; readonly getToken: () => Promise<string> };

export interface AzureSettings extends HttpSettings {
  /** The Blob service's URL, with no slash at the end. An emulator's has the account as its path. */
  readonly endpoint: string;
  readonly credentials: AzureCredentials;
}

/** As the variables give it. */
interface Account {
  readonly name?: string;
  readonly key?: string;
  readonly sas?: string;
  readonly endpoint?: string;
  readonly suffix?: string;
  readonly protocol?: string;
}

export function resolveSettings(address: Address, variable: Variables): AzureSettings {
  const text = variable(CONNECTION_STRING);
  const account = text ? parseConnectionString(text) : readAccountVariables(variable);
  const name = address.account ?? account.name;
  const isOtherAccount = account.name !== undefined && account.name !== name;
  // Going on would send a secret to the wrong account, or write to another than the location names.
  if (isOtherAccount && (account.key || account.sas || account.endpoint)) {
    const source = text ? CONNECTION_STRING : "AZURE_STORAGE_ACCOUNT_NAME";
    throw new SiltError("usage", `${address.root} is in the account ${name}, but ${source} names another`);
  }
  if (name !== undefined && !/^[a-z0-9]+$/.test(name)) {
    throw new SiltError("usage", "an Azure storage account's name has only lower-case letters and digits");
  }
  if (name === undefined && (account.key || !account.endpoint)) {
    throw new SiltError(
      "usage",
      `${address.root} needs an account: set AZURE_STORAGE_ACCOUNT_NAME or ${CONNECTION_STRING}`,
    );
  }
  const suffix = address.suffix ?? account.suffix ?? "core.windows.net";
  const url = account.endpoint ?? `${account.protocol ?? "https"}://${name}.blob.${suffix}`;
  const endpoint = parseEndpoint(url, text ? `the endpoint in ${CONNECTION_STRING}` : "AZURE_STORAGE_ENDPOINT");
  if (account.key) return { endpoint, credentials: { type: "key", account: name!, key: decodeKey(account.key) } };
  if (account.sas) return { endpoint, credentials: { type: "sas", query: parseSas(account.sas) } };
  return { endpoint, credentials: { type: "token", getToken: getIdentityToken } };
}

function readAccountVariables(variable: Variables): Account {
  const first = (...names: string[]) => names.map((name) => variable(`AZURE_STORAGE_${name}`)).find(Boolean);
  return {
    name: first("ACCOUNT_NAME", "ACCOUNT"),
    key: first("ACCOUNT_KEY", "ACCESS_KEY", "KEY"),
    sas: first("SAS_TOKEN", "SAS_KEY"),
    endpoint: first("ENDPOINT", "SERVICE_ENDPOINT"),
  };
}

function parseConnectionString(text: string): Account {
  const fields = new Map<string, string>();
  for (const part of text.split(";").filter((each) => each.trim() !== "")) {
    const [, name, value] = /^\s*(\w+)\s*=(.*)$/s.exec(part) ?? [];
    if (!name) {
      throw new SiltError("usage", `${CONNECTION_STRING} must be NAME=VALUE pairs with semicolons between them`);
    }
    fields.set(name.toLowerCase(), value.trim());
  }
  if (fields.get("usedevelopmentstorage")?.toLowerCase() === "true") return DEVELOPMENT_STORAGE;
  const key = fields.get("accountkey");
  const sas = fields.get("sharedaccesssignature");
  // Falling back to the identity chain would silently use another identity.
  if (!key && !sas) throw new SiltError("usage", `${CONNECTION_STRING} has no AccountKey or SharedAccessSignature`);
  const endpoint = fields.get("blobendpoint");
  // With a SAS, the portal names the account only in the endpoint.
  const name = fields.get("accountname") ?? /^https?:\/\/([a-z0-9]+)\.blob\./.exec(endpoint ?? "")?.[1];
  return {
    name,
    key,
    sas,
    endpoint,
    suffix: fields.get("endpointsuffix"),
    protocol: fields.get("defaultendpointsprotocol"),
  };
}

function decodeKey(text: string): Uint8Array {
  if (/^[A-Za-z0-9+/]+={0,2}$/.test(text) && text.length % 4 === 0) return Buffer.from(text, "base64");
  throw new SiltError("usage", "the Azure account key is not base64: copy it whole from the account's access keys");
}

/** Tools print a SAS escaped or not. A plus in it belongs to the base64 signature, and is never a space. */
function parseSas(text: string): string {
  const parameters = new URLSearchParams(text.replaceAll("+", "%2B"));
  if (parameters.get("sig") && !text.includes("://")) return parameters.toString().replaceAll("+", "%20");
  throw new SiltError("usage", "the Azure SAS must be a query string, such as sv=...&sig=...");
}
