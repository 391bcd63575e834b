import { SiltError } from "../errors.ts";
import { LocalStorage } from "./local.ts";
import type { Storage } from "./storage.ts";

const FORMS = "give a folder or s3://BUCKET/PREFIX";

/** The storage at a location that a user gave. Opening creates nothing. */
export async function openStorage(location: string): Promise<Storage> {
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(location)?.[1];
  if (scheme?.toLowerCase() === "s3") return await (await import("./s3/open.ts")).openS3(location);
  if (scheme) throw new SiltError("usage", `cannot open a ${scheme}:// location: ${FORMS}`);
  if (location === "") throw new SiltError("usage", `the location is empty: ${FORMS}`);
  return new LocalStorage(location);
}
