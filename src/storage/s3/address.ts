/** From `s3://BUCKET/PREFIX` to URLs. A prefix is plain text, as in the AWS CLI: `%20` there is three characters. */
import { SiltError } from "../../errors.ts";

const MAX_KEY_BYTES = 1024;

export interface Address {
  readonly bucket: string;
  /** With no slash at the end. Empty for the whole bucket. */
  readonly prefix: string;
}

export function parseAddress(location: string): Address {
  const [, bucket = "", prefix = ""] = /^s3:\/\/([^/]*)\/?(.*?)\/*$/is.exec(location) ?? [];
  if (!/^[a-z0-9][\w.-]*$/i.test(bucket)) {
    // The location is not repeated, since it may hold a key and its secret.
    throw new SiltError("usage", "an S3 location is s3://BUCKET/PREFIX, with no host, port or credentials in it");
  }
  // No bucket has this name. It is where the dead letters of a table with no prefix would go.
  if (prefix === "" && bucket.endsWith("_dead_letters")) throw needsPrefix(bucket.replace(/_dead_letters$/, ""));
  checkKey({ bucket, key: prefix });
  return { bucket, prefix };
}

export function needsPrefix(bucket: string): SiltError {
  return new SiltError(
    "usage",
    `a table cannot be a whole bucket, since its dead letters lie beside it: give a prefix, such as s3://${bucket}/events`,
  );
}

export function checkKey({ bucket, key }: { bucket: string; key: string }): void {
  const refuse = (rule: string): never => {
    throw new SiltError("usage", `cannot use ${JSON.stringify(`s3://${bucket}/${key}`)}: ${rule}`);
  };
  // A URL drops such steps, and would then name another object or even another bucket.
  if (/(^|\/)\.\.?(\/|$)/.test(key)) refuse('a key may have no "." or ".." between its slashes');
  if (!key.isWellFormed()) refuse("a key must be valid Unicode");
  if (new TextEncoder().encode(key).length > MAX_KEY_BYTES) refuse(`a key holds at most ${MAX_KEY_BYTES} bytes`);
}

export interface UrlOptions {
  readonly endpoint?: string;
  readonly region: string;
  readonly key?: string;
  readonly query?: Readonly<Record<string, string>>;
}

export function urlOf(bucket: string, { endpoint, region, key, query = {} }: UrlOptions): string {
  const host = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  // A name with dots does not match AWS's wildcard certificate, so it goes in the path.
  const isVirtualHosted = !endpoint && /^[a-z0-9-]+$/.test(bucket);
  const origin = endpoint?.replace(/\/+$/, "") ?? `https://${host}`;
  const root = isVirtualHosted ? `https://${bucket}.${host}` : `${origin}/${bucket}`;
  const path = key === undefined ? "" : `/${key.split("/").map(uriEncode).join("/")}`;
  const search = Object.entries(query).map(([name, value]) => `${name}=${uriEncode(value)}`).join("&");
  return search === "" ? root + path : `${root}${path}?${search}`;
}

/** Signature Version 4's UriEncode, which escapes five characters more than `encodeURIComponent` does. */
function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`);
}
