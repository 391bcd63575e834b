import { accessTo } from "./s3.ts";
import { type ProxyOptions, startStoreProxy } from "./store_proxy.ts";

export { countByKind } from "./store_proxy.ts";

/** `await using proxy = await startProxy(s3)`. It has `env` and `storage` as the server does. */
export function startProxy({ endpoint }: { endpoint: string }, options: ProxyOptions = {}) {
  return startStoreProxy({ endpoint, accessTo }, options);
}
