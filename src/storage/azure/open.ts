import { readVariable, type Variables } from "../http/environment.ts";
import type { HttpSettings } from "../http/client.ts";
import { ObjectStorage } from "../object/storage.ts";
import { parseAddress } from "./address.ts";
import { AzureContainer } from "./bucket.ts";
import { resolveSettings } from "./settings.ts";

/** The storage at an `az://` or `abfss://` location, set up by the standard Azure variables. */
export function openAzure(
  location: string,
  { variable = readVariable, ...http }: HttpSettings & { variable?: Variables } = {},
): ObjectStorage {
  const address = parseAddress(location);
  const settings = { ...http, ...resolveSettings(address, variable) };
  return new ObjectStorage(new AzureContainer(address, settings), address.prefix);
}
