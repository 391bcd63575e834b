import { DeltaLog } from "../log/delta_log.ts";
import type { Storage } from "../storage/storage.ts";
import { Workers } from "../workers/pool.ts";
import { IndexCache } from "./files/index_cache.ts";
import { RowCache } from "./files/row_cache.ts";

/** All that work on one table needs. It holds caches only: the table is wholly in its storage. */
export interface TableContext {
  readonly storage: Storage;
  readonly log: DeltaLog;
  readonly workers: Workers;
  readonly cache: IndexCache;
  readonly rowCache: RowCache;
  /** Receives a line when maintenance fails without failing the write. */
  readonly warn: (line: string) => void;
  /** Opens the tables that are kept beside this one. */
  readonly openStorage?: (location: string) => Promise<Storage> | Storage;
  /** When the log was last checked for expired files. */
  cleanedMs: number;
}

export interface TableContextOptions {
  readonly workers?: Workers;
  readonly cacheBytes?: number;
  /** For caches that share a budget with those of other tables: whether there is room for this many more bytes. */
  readonly sharedLimit?: (moreBytes: number) => boolean;
  readonly warn?: (line: string) => void;
  readonly openStorage?: TableContext["openStorage"];
}

let sharedWorkers: Workers | undefined;

function getSharedWorkers(): Workers {
  sharedWorkers ??= new Workers();
  return sharedWorkers;
}

export function createTableContext(
  storage: Storage,
  { workers, cacheBytes, sharedLimit, warn = () => {}, openStorage }: TableContextOptions = {},
): TableContext {
  return {
    storage,
    log: new DeltaLog(storage),
    workers: workers ?? getSharedWorkers(),
    cache: new IndexCache(sharedLimit ?? cacheBytes),
    rowCache: new RowCache(sharedLimit),
    warn,
    openStorage,
    cleanedMs: 0,
  };
}
