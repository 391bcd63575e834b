import { parseAddress } from "./address.ts";
import { type S3Settings, settingsFromEnvironment } from "./settings.ts";
import { S3Storage } from "../object/storage.ts";

/** Shared, so that a role is assumed once for all the tables of a process. */
let settings: S3Settings | undefined;

/** The storage at `s3://BUCKET/PREFIX`, set up by the standard AWS variables. */
export async function openS3(location: string): Promise<S3Storage> {
  // A mistyped location is reported before any trouble with the settings.
  parseAddress(location);
  settings ??= await settingsFromEnvironment();
  return new S3Storage(location, settings);
}
