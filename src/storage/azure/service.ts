/**
 * Authorizes requests to one Azure container, by Shared Key, SAS or token, and reads the Blob service's errors.
 *
 * https://learn.microsoft.com/rest/api/storageservices/authorize-with-shared-key
 * https://learn.microsoft.com/rest/api/storageservices/blob-service-error-codes
 */
import { createHmac } from "node:crypto";
import type { Service, SignedRequest, StoreRequest } from "../http/client.ts";
import { encodeKeyPath, encodeQuery } from "../http/encoding.ts";
import type { ErrorReply, Meaning, Terms } from "../http/failure.ts";
import { readFields, readXml } from "../http/xml.ts";
import type { Address } from "./address.ts";
import type { AzureSettings } from "./settings.ts";

const API_VERSION = "2023-11-03";
/** In the order of the string to sign. */
const SIGNED_HEADERS = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-md5",
  "content-type",
  "date",
  "if-modified-since",
  "if-match",
  "if-none-match",
  "if-unmodified-since",
  "range",
];
const MEANINGS: readonly (readonly [RegExp, Meaning])[] = [
  [/^(Blob|Path)NotFound$/, "no-object"],
  [/^Container(NotFound|BeingDeleted)$/, "no-bucket"],
  [/^Blob(Archived|BeingRehydrated)$/, "archived"],
  // A lease is reported with 412, which otherwise means that the blob was replaced.
  [/^Lease/, "denied"],
  [/^Md5Mismatch$/, "transient"],
];

export class AzureService implements Service {
  readonly root: string;
  readonly terms: Terms = {
    bucket: "container",
    endpointSettings: "AZURE_STORAGE_ENDPOINT or the connection string",
    caSetting: "DENO_CERT",
  };

  constructor(private readonly address: Address, private readonly settings: AzureSettings) {
    this.root = address.root;
  }

  async sign(request: StoreRequest, now: Date): Promise<SignedRequest> {
    const { endpoint, credentials } = this.settings;
    const search = encodeQuery(request.query);
    const url = `${endpoint}/${this.address.container}${encodeKeyPath(request.key)}${search}`;
    const headers = new Headers({ ...request.headers, "x-ms-date": now.toUTCString(), "x-ms-version": API_VERSION });
    if (credentials.type === "sas") {
      const signature = new URLSearchParams(credentials.query).get("sig")!;
      const secrets = [signature, encodeURIComponent(signature)];
      return { url: `${url}${search ? "&" : "?"}${credentials.query}`, headers, secrets };
    }
    if (credentials.type === "token") {
      const token = await credentials.getToken();
      headers.set("authorization", `Bearer ${token}`);
      return { url, headers, secrets: [token] };
    }
    const text = buildStringToSign(request, { headers, resource: `/${credentials.account}${new URL(url).pathname}` });
    const signature = createHmac("sha256", credentials.key).update(text).digest("base64");
    headers.set("authorization", `SharedKey ${credentials.account}:${signature}`);
    return { url, headers, secrets: [signature] };
  }

  readError({ headers }: Response, body: Uint8Array): ErrorReply {
    const { Code, Message = "", AuthenticationErrorDetail = "" } = readFields(readXml(body, "Error"));
    const code = headers.get("x-ms-error-code") ?? Code ?? "";
    // Further lines give the request's id and time. The detail says, for one, that a SAS has expired.
    const message = (AuthenticationErrorDetail || Message).split("\n")[0];
    return { code, message, meaning: MEANINGS.find(([pattern]) => pattern.test(code))?.[1] };
  }
}

function buildStringToSign(
  { method, query = {}, body }: StoreRequest,
  { headers, resource }: { headers: Headers; resource: string },
): string {
  // fetch adds the length itself, and one of zero is signed as empty.
  const standard = SIGNED_HEADERS.map((name) =>
    name === "content-length" ? body?.length || "" : headers.get(name) ?? ""
  );
  // Headers iterate in the order of their names.
  const canonicalizedHeaders = [...headers].filter(([name]) => name.startsWith("x-ms-")).map((pair) => pair.join(":"));
  const parameters = Object.keys(query).sort().map((name) => `${name}:${query[name]}`);
  return [method, ...standard, ...canonicalizedHeaders, resource, ...parameters].join("\n");
}
