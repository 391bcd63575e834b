/** From `s3://BUCKET/PREFIX` to URLs. Hadoop's `s3a://` and `s3n://` mean the same. */
import { SiltError } from "../../errors.ts";
import { encodeKeyPath, encodeQuery } from "../http/encoding.ts";
import { checkPrefix, splitLocation } from "../object/bucket.ts";

export function parseAddress(location: string): { bucket: string; prefix: string } {
  const { authority: bucket, prefix } = splitLocation(location);
  if (!/^[a-z0-9][\w.-]*$/i.test(bucket)) {
    // The location is not repeated, since it may hold a key and its secret.
    throw new SiltError("usage", "an S3 location is s3://BUCKET/PREFIX, with no host, port or credentials in it");
  }
  checkPrefix(`s3://${bucket}`, prefix);
  return { bucket, prefix };
}

export interface UrlOptions {
  readonly endpoint?: string;
  readonly region: string;
  readonly key?: string;
  readonly query?: Readonly<Record<string, string>>;
}

export function urlOf(bucket: string, { endpoint, region, key, query }: UrlOptions): string {
  const host = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  // A name with dots does not match AWS's wildcard certificate, so it goes in the path.
  const isVirtualHosted = !endpoint && /^[a-z0-9-]+$/.test(bucket);
  const origin = endpoint?.replace(/\/+$/, "") ?? `https://${host}`;
  const root = isVirtualHosted ? `https://${bucket}.${host}` : `${origin}/${bucket}`;
  return root + encodeKeyPath(key) + encodeQuery(query);
}
