import { ObjectStorage } from "../object/storage.ts";
import { parseAddress } from "./address.ts";
import { S3Bucket } from "./bucket.ts";
import { type S3Settings, settingsFromEnvironment } from "./settings.ts";

/** Shared, so that a role is assumed once for all the tables of a process. */
let settings: S3Settings | undefined;

/** The storage at `s3://BUCKET/PREFIX`, set up by the standard AWS variables. */
export async function openS3(location: string): Promise<ObjectStorage> {
  // A mistyped location is reported before any trouble with the settings.
  parseAddress(location);
  settings ??= await settingsFromEnvironment();
  return createS3Storage(location, settings);
}

export function createS3Storage(location: string, settings: S3Settings): ObjectStorage {
  const { bucket, prefix } = parseAddress(location);
  return new ObjectStorage(new S3Bucket(bucket, settings), prefix);
}
