/** The URL schemes of the object stores. Several engines have a spelling of their own for the same place. */

export type StoreName = "s3" | "azure" | "gcs";

const STORES = new Map<string, StoreName>([
  ...["s3", "s3a", "s3n"].map((scheme) => [scheme, "s3"] as const),
  ...["az", "azure", "abfs", "abfss", "wasb", "wasbs"].map((scheme) => [scheme, "azure"] as const),
  ["gs", "gcs"],
]);

export function findStore(scheme: string): StoreName | undefined {
  return STORES.get(scheme.toLowerCase());
}

/** The spelling that `Storage.location` has. Text that is not an object store's URL is returned as it is. */
export function normalizeUrl(url: string): string {
  const [, scheme = "", authority, rest] = /^(\w+):\/\/([^/]*)(.*)$/s.exec(url) ?? [];
  const store = findStore(scheme);
  if (store === undefined) return url;
  if (store !== "azure") return `${store === "s3" ? "s3" : "gs"}://${authority}${rest}`;
  return `${authority.includes("@") ? "abfss" : "az"}://${authority.replace(".blob.", ".dfs.")}${rest}`;
}
