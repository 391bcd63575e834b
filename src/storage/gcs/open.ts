import { SiltError } from "../../errors.ts";
import { readVariable } from "../http/environment.ts";
import { checkPrefix, splitLocation } from "../object/bucket.ts";
import { ObjectStorage } from "../object/storage.ts";
import { GcsBucket } from "./bucket.ts";
import { type GcsSettings, resolveSettings } from "./settings.ts";

/** Shared, so that one token serves all the tables of a process. */
let settings: GcsSettings | undefined;

/** The storage at `gs://BUCKET/PREFIX`, set up by the standard Google variables. */
export async function openGcs(location: string): Promise<ObjectStorage> {
  // A mistyped location is reported before any trouble with the settings.
  parseAddress(location);
  settings ??= await resolveSettings(readVariable);
  return createGcsStorage(location, settings);
}

export function createGcsStorage(location: string, settings: GcsSettings): ObjectStorage {
  const { bucket, prefix } = parseAddress(location);
  return new ObjectStorage(new GcsBucket(bucket, settings), prefix);
}

function parseAddress(location: string): { bucket: string; prefix: string } {
  const { authority: bucket, prefix } = splitLocation(location);
  if (!/^[a-z0-9][a-z0-9_.-]*$/.test(bucket)) {
    throw new SiltError("usage", "a GCS location is gs://BUCKET/PREFIX, with no host, port or credentials in it");
  }
  checkPrefix(`gs://${bucket}`, prefix);
  return { bucket, prefix };
}
