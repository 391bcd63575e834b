/** A table's commits as its history, and the version that it had at a given time. */
import { SiltError } from "../errors.ts";
import { actionsOf, type Commit } from "./actions.ts";
import type { DeltaLog } from "./delta_log.ts";
import { listLog } from "./listing.ts";

/** One commit of a table. */
export interface HistoryEntry {
  /** The version that the commit made. */
  readonly version: number;
  /** When it was made, in ISO 8601. */
  readonly timestamp: string;
  /** Such as `MERGE` or `WRITE`. Null if the writer did not say. */
  readonly operation: string | null;
  /** The writer's `operationParameters`. */
  readonly parameters: Readonly<Record<string, unknown>>;
  /** The writer's `operationMetrics`. */
  readonly metrics: Readonly<Record<string, unknown>>;
  /** The `txn` versions that it set, by app id. */
  readonly positions: Readonly<Record<string, number | bigint>>;
}

/** The `txn` actions in which silt keeps facts that are no positions (docs/stored_formats.md). */
const BOOKKEEPING = /^[\w.-]+:(meta:|replay-start:|replay-pass$)|^silt:rebuild$/;

/** The newest commits first, as far back as the log goes. */
export async function readHistory(log: DeltaLog, limit = Infinity): Promise<HistoryEntry[]> {
  const entries: HistoryEntry[] = [];
  for (let { version } = await log.current(); version >= 0 && entries.length < limit; version--) {
    const commit = await log.readCommit(version);
    if (!commit) break;
    entries.push(await describeCommit(log, commit));
  }
  return entries;
}

async function describeCommit(log: DeltaLog, commit: Commit): Promise<HistoryEntry> {
  const [info = {}] = actionsOf(commit.actions, "commitInfo");
  return {
    version: commit.version,
    timestamp: new Date(await log.timeOf(commit)).toISOString(),
    operation: typeof info.operation === "string" ? info.operation : null,
    parameters: Object(info.operationParameters),
    metrics: Object(info.operationMetrics),
    positions: Object.fromEntries(
      actionsOf(commit.actions, "txn").filter(({ appId }) => !BOOKKEEPING.test(appId)).map((
        { appId, version },
      ) => [appId, version]),
    ),
  };
}

/** The newest of `versions` that was committed at or before `timeMs`, if any. */
export async function findVersionAtOrBefore(
  log: DeltaLog,
  versions: readonly number[],
  timeMs: number,
): Promise<number | undefined> {
  let low = 0;
  let high = versions.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    const commit = await log.readCommit(versions[middle]);
    if (!commit || await log.timeOf(commit) <= timeMs) low = middle + 1;
    else high = middle;
  }
  return versions[low - 1];
}

export async function versionAt(log: DeltaLog, timeMs: number): Promise<number> {
  await log.current();
  const version = await findVersionAtOrBefore(log, (await listLog(log.storage)).commits, timeMs);
  if (version !== undefined) return version;
  throw new SiltError(
    "not-found",
    `${log.storage.location} has no version as old as ${new Date(timeMs).toISOString()}`,
  );
}
