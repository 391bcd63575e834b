/**
 * Azure locations: `az://CONTAINER/PREFIX`, whose account comes from the settings, and Hadoop's
 * `abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PREFIX`. Both are served by the account's Blob endpoint.
 */
import { SiltError } from "../../errors.ts";
import { checkPrefix, splitLocation } from "../object/bucket.ts";
import { normalizeUrl } from "../schemes.ts";

const AUTHORITY = /^(?<container>[a-z0-9$][a-z0-9-]*)(@(?<account>[a-z0-9]+)\.(dfs|blob)\.(?<suffix>[a-z0-9.-]+))?$/;

export interface Address {
  /** The location up to its prefix, in one spelling. */
  readonly root: string;
  readonly container: string;
  readonly prefix: string;
  readonly account?: string;
  /** The cloud's domain, such as `core.windows.net`. */
  readonly suffix?: string;
}

export function parseAddress(location: string): Address {
  const { authority, prefix } = splitLocation(location);
  const name = authority.replace(/_dead_letters$/, "");
  const { container, account, suffix } = AUTHORITY.exec(name)?.groups ?? {};
  // The location is not repeated, since it may hold a key or a SAS.
  if (!container || (name !== authority && prefix !== "") || /[?&]sig=/.test(prefix)) {
    throw new SiltError(
      "usage",
      "an Azure location is az://CONTAINER/PREFIX or abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/PREFIX, " +
        "with no credentials in it",
    );
  }
  const root = normalizeUrl(`az://${name}`);
  checkPrefix(root + authority.slice(name.length), prefix);
  return { root, container, prefix, account, suffix };
}
