/**
 * The table properties that silt obeys, with Spark's defaults.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#table-properties
 *
 * Another engine may have stored a value that silt cannot parse. That never stops a read: the setting takes its safest
 * value, and `problems` has the reason, for whichever operation depends on it.
 */
import { parseInterval } from "../duration.ts";
import { SiltError } from "../errors.ts";
import { didYouMean } from "../suggest.ts";
import type { Properties } from "./actions.ts";

const DAY_MS = 86_400_000;

export interface TableSettings {
  readonly appendOnly: boolean;
  readonly deletionVectors: boolean;
  readonly changeDataFeed: boolean;
  readonly inCommitTimestamps: boolean;
  readonly typeWidening: boolean;
  readonly rowTracking: boolean;
  readonly rowTrackingSuspended: boolean;
  /** Undefined leaves it to the writer. */
  readonly checkpointInterval: number | undefined;
  readonly v2Checkpoints: boolean;
  readonly statsAsJson: boolean;
  readonly statsAsStruct: boolean;
  /** The log before this version may only be cleaned up all at once. */
  readonly protectedBeforeVersion: number;
  readonly logRetentionMs: number;
  readonly logCleanup: boolean;
  readonly fileRetentionMs: number;
  readonly indexedColumns: number;
  /** The paths of the columns that get statistics, in place of the first `indexedColumns`. */
  readonly statsColumns: readonly (readonly string[])[] | undefined;
  readonly autoCompact: boolean;
  /** What is wrong with each property that cannot be parsed, by its name. */
  readonly problems: ReadonlyMap<string, string>;
}

/** The other `delta.*` properties of Spark and Databricks. silt stores them for those engines. */
const OTHER_PROPERTIES = `autoOptimize autoOptimize.autoCompact autoOptimize.optimizeWrite checkpointRetentionDuration
  columnMapping.maxColumnId compatibility.symlinkFormatManifest.enabled dataSkippingStringPrefixLength
  dropFeatureTruncateHistory.retentionDuration enableChangeDataCapture enableFullRetentionRollback enableIcebergCompatV1
  enableIcebergCompatV2 enableIcebergCompatV3 enableVariantShredding ignoreProtocolDefaults
  inCommitTimestampEnablementTimestamp inCommitTimestampEnablementVersion isolationLevel minReaderVersion minWriterVersion
  parquet.compression.codec parquet.format.version randomizeFilePrefixes randomPrefixLength
  rowTracking.materializedRowCommitVersionColumnName rowTracking.materializedRowIdColumnName sampleRetentionDuration
  setTransactionRetentionDuration targetFileSize tuneFileSizesForRewrites writePartitionColumnsToParquet`;

/** How to read a property's text, and what to call its form in a message. */
interface Parser<T> {
  readonly expected: string;
  parse(lowerCase: string): T | undefined;
}

const FLAG: Parser<boolean> = {
  expected: "true or false",
  parse: (text) => /^(true|false)$/.test(text) ? text === "true" : undefined,
};
const INTERVAL: Parser<number> = { expected: 'an interval such as "interval 7 days"', parse: parseInterval };
const COLUMNS: Parser<string[][]> = { expected: "column names with commas between them", parse: parseColumnPaths };

function countFrom(least: number): Parser<number> {
  return {
    expected: `a whole number from ${least}`,
    parse: (text) => /^-?\d+$/.test(text) && +text >= least ? +text : undefined,
  };
}

function oneOf(...choices: string[]): Parser<string> {
  return { expected: choices.join(" or "), parse: (text) => choices.find((choice) => choice === text) };
}

const PARSERS = {
  "delta.appendOnly": FLAG,
  "delta.checkpoint.writeStatsAsJson": FLAG,
  "delta.checkpoint.writeStatsAsStruct": FLAG,
  "delta.checkpointInterval": countFrom(1),
  "delta.checkpointPolicy": oneOf("classic", "v2"),
  "delta.columnMapping.mode": oneOf("none", "name", "id"),
  "delta.dataSkippingNumIndexedCols": countFrom(-1),
  "delta.dataSkippingStatsColumns": COLUMNS,
  "delta.deletedFileRetentionDuration": INTERVAL,
  "delta.enableChangeDataFeed": FLAG,
  "delta.enableDeletionVectors": FLAG,
  "delta.enableExpiredLogCleanup": FLAG,
  "delta.enableInCommitTimestamps": FLAG,
  "delta.enableRowTracking": FLAG,
  "delta.enableTypeWidening": FLAG,
  "delta.logRetentionDuration": INTERVAL,
  "delta.requireCheckpointProtectionBeforeVersion": countFrom(0),
  "delta.rowTrackingSuspended": FLAG,
};

type ParsedName = keyof typeof PARSERS;
type Parsed<Name extends ParsedName> = ReturnType<typeof PARSERS[Name]["parse"]>;

const KNOWN_PROPERTIES = [...Object.keys(PARSERS), ...OTHER_PROPERTIES.split(/\s+/).map((name) => `delta.${name}`)];

export function settingsOf(properties: Properties): TableSettings {
  const problems = new Map<string, string>();
  const read = <Name extends ParsedName>(name: Name, ifUnreadable?: Parsed<Name>): Parsed<Name> | undefined => {
    const text = properties[name];
    if (text === undefined || text === null) return undefined;
    const value = PARSERS[name].parse(text.trim().toLowerCase()) as Parsed<Name>;
    if (value === undefined) problems.set(name, `must be ${PARSERS[name].expected}, not "${text}"`);
    return value ?? ifUnreadable;
  };
  read("delta.columnMapping.mode");
  const indexedColumns = read("delta.dataSkippingNumIndexedCols") ?? 32;
  return {
    appendOnly: read("delta.appendOnly") ?? false,
    deletionVectors: read("delta.enableDeletionVectors") ?? false,
    changeDataFeed: read("delta.enableChangeDataFeed") ?? false,
    inCommitTimestamps: read("delta.enableInCommitTimestamps") ?? false,
    typeWidening: read("delta.enableTypeWidening") ?? false,
    rowTracking: read("delta.enableRowTracking") ?? false,
    rowTrackingSuspended: read("delta.rowTrackingSuspended") ?? false,
    checkpointInterval: read("delta.checkpointInterval"),
    v2Checkpoints: read("delta.checkpointPolicy") === "v2",
    statsAsJson: read("delta.checkpoint.writeStatsAsJson") ?? true,
    statsAsStruct: read("delta.checkpoint.writeStatsAsStruct") ?? false,
    protectedBeforeVersion: read("delta.requireCheckpointProtectionBeforeVersion", Infinity) ?? 0,
    logRetentionMs: read("delta.logRetentionDuration", Infinity) ?? 30 * DAY_MS,
    logCleanup: read("delta.enableExpiredLogCleanup", false) ?? true,
    fileRetentionMs: read("delta.deletedFileRetentionDuration", Infinity) ?? 7 * DAY_MS,
    indexedColumns: indexedColumns < 0 ? Infinity : indexedColumns,
    statsColumns: read("delta.dataSkippingStatsColumns"),
    autoCompact: properties["delta.autoOptimize.autoCompact"]?.toLowerCase() !== "false",
    problems,
  };
}

/** Names such as ``a, b.c, `d e` ``. */
function parseColumnPaths(text: string): string[][] | undefined {
  const part = /`((?:[^`]|``)+)`|([^\s`.,]+)/g;
  const shape = text.replace(part, "x").replace(/\s/g, "");
  if (!/^(x([.,]x)*)?$/.test(shape)) return undefined;
  const names = Array.from(text.matchAll(part), ([, quoted, bare]) => bare ?? quoted.replaceAll("``", "`"));
  return shape === "" ? [] : shape.split(",").map((path) => names.splice(0, path.split(".").length));
}

/** Throws a `usage` error if one of the properties `names` cannot be parsed. */
export function checkParsed({ problems }: TableSettings, names: readonly string[], location?: string): void {
  const name = names.find((each) => problems.has(each));
  if (name === undefined) return;
  throw new SiltError("usage", `the table property ${name}${location ? ` of ${location}` : ""} ${problems.get(name)}`);
}

/** Throws a `usage` error for a `delta.*` name that no engine knows, since it would be stored and have no effect. */
export function checkKnown(name: string): void {
  if (!/^delta\./i.test(name) || KNOWN_PROPERTIES.includes(name)) return;
  const withoutPrefix = (each: string) => each.slice("delta.".length);
  const suggestion = didYouMean(withoutPrefix(name), KNOWN_PROPERTIES.map(withoutPrefix));
  const advice = suggestion?.replace("mean ", "mean delta.") ?? "a property of your own needs another prefix";
  throw new SiltError("usage", `there is no table property ${name}; ${advice}`);
}
