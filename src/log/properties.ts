/**
 * The table properties that silt obeys, with Spark's defaults.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#table-properties
 */
import { parseInterval } from "../duration.ts";
import { SiltError } from "../errors.ts";
import type { Properties } from "./actions.ts";

const DAY_MS = 86_400_000;

export interface TableSettings {
  readonly appendOnly: boolean;
  readonly deletionVectors: boolean;
  readonly changeDataFeed: boolean;
  /** Undefined leaves it to the writer. */
  readonly checkpointInterval: number | undefined;
  /** Whether checkpoints keep statistics as JSON alone, which is the only form that silt writes. */
  readonly plainCheckpoints: boolean;
  readonly logRetentionMs: number;
  readonly logCleanup: boolean;
  readonly fileRetentionMs: number;
  readonly indexedColumns: number;
  readonly autoCompact: boolean;
}

/** Throws a `usage` error for a value that cannot be read. */
export function settingsOf(properties: Properties, location?: string): TableSettings {
  const read = <T>(name: string, expected: string, parse: (text: string) => T | undefined): T | undefined => {
    const text = properties[name];
    if (text === undefined || text === null) return undefined;
    const value = parse(text.trim().toLowerCase());
    if (value !== undefined) return value;
    throw new SiltError(
      "usage",
      `the table property ${name}${location ? ` of ${location}` : ""} must be ${expected}, not "${text}"`,
    );
  };
  const flag = (name: string) =>
    read(name, "true or false", (text) => /^(true|false)$/.test(text) ? text === "true" : undefined);
  const count = (name: string, least: number) =>
    read(name, `a whole number from ${least}`, (text) => /^-?\d+$/.test(text) && +text >= least ? +text : undefined);
  const interval = (name: string) => read(name, 'an interval such as "interval 7 days"', parseInterval);
  const indexedColumns = count("delta.dataSkippingNumIndexedCols", -1) ?? 32;
  return {
    appendOnly: flag("delta.appendOnly") ?? false,
    deletionVectors: flag("delta.enableDeletionVectors") ?? false,
    changeDataFeed: flag("delta.enableChangeDataFeed") ?? false,
    checkpointInterval: count("delta.checkpointInterval", 1),
    plainCheckpoints: flag("delta.checkpoint.writeStatsAsJson") !== false &&
      !flag("delta.checkpoint.writeStatsAsStruct"),
    logRetentionMs: interval("delta.logRetentionDuration") ?? 30 * DAY_MS,
    logCleanup: flag("delta.enableExpiredLogCleanup") ?? true,
    fileRetentionMs: interval("delta.deletedFileRetentionDuration") ?? 7 * DAY_MS,
    indexedColumns: indexedColumns < 0 ? Infinity : indexedColumns,
    autoCompact: properties["delta.autoOptimize.autoCompact"]?.toLowerCase() !== "false",
  };
}
