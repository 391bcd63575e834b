import { SiltError } from "../errors.ts";
import { LocalStorage } from "./local.ts";
import { findStore } from "./schemes.ts";
import type { Storage } from "./storage.ts";

const FORMS = "give a folder, s3://BUCKET/PREFIX, az://CONTAINER/PREFIX or gs://BUCKET/PREFIX";

/** The storage at a location that a user gave. Opening creates nothing. */
export async function openStorage(location: string): Promise<Storage> {
  if (location === "") throw new SiltError("usage", `the location is empty: ${FORMS}`);
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(location)?.[1];
  if (!scheme) return new LocalStorage(location);
  switch (findStore(scheme)) {
    case "s3":
      return await (await import("./s3/open.ts")).openS3(location);
    case "azure":
      return (await import("./azure/open.ts")).openAzure(location);
    case "gcs":
      return await (await import("./gcs/open.ts")).openGcs(location);
    default:
      throw new SiltError("usage", `cannot open a ${scheme}:// location: ${FORMS}`);
  }
}
