/** What all the steps of one ingest share, and the checks of its options. */
import { SiltError } from "../errors.ts";
import type { Source, SourceOptions } from "../sources/source.ts";
import { openStorage } from "../storage/open.ts";
import type { Storage } from "../storage/storage.ts";
import { type TableStore, tableStore } from "../table/context.ts";
import { Workers } from "../workers/pool.ts";
import { deadLettersLocation } from "./dead_letters/writer.ts";
import { parseDuration } from "../duration.ts";
import type { PipelineRef } from "./plan/load_pipeline.ts";
import { type SourceKind, sourceKind } from "./open_source.ts";
import type { IngestOptions } from "./options.ts";
import { checkAppId, DEFAULT_APP_ID } from "./positions/positions.ts";
import type { Progress } from "./report.ts";

/** The options of `ingest`, and those that only silt's own commands, chains and simulations give. */
export interface RunOptions extends IngestOptions {
  readonly onProgress?: (progress: Progress) => void;
  readonly onLag?: (table: string, lag: ReadonlyMap<string, number>) => void;
  /** How long a landing file must stay unchanged to count as finished. */
  readonly settleMs?: number;
  readonly ref?: PipelineRef;
  readonly mending?: boolean;
  readonly pool?: Workers;
  readonly mayBeMissing?: boolean;
  /** Tables that may lie inside the landing folder. */
  readonly exclude?: readonly string[];
  /** In place of the storage at a location, and of the source that `from` names. */
  readonly storage?: (location: string) => Storage;
  readonly source?: (options: SourceOptions) => Promise<Source> | Source;
  /** How long a bounded run waits for storage that has failed. */
  readonly patienceMs?: number;
}

export interface Run {
  readonly options: RunOptions;
  readonly store: TableStore;
  readonly letters: TableStore;
  readonly appId: string;
  /** Null for `available-now`. */
  readonly intervalMs: number | null;
  readonly warn: (line: string) => void;
  open(location: string): Promise<Storage>;
}

const MAX_WORKERS = 256;

/** Options that only some kinds of source take. */
const ONLY_FOR: readonly [keyof IngestOptions, string, SourceKind][] = [
  ["maxOffsetsPerTrigger", "--max-offsets-per-trigger", "kafka"],
  ["startingOffsets", "--starting-offsets", "kafka"],
  ["startingTimestamp", "--starting-timestamp", "kafka"],
  ["group", "--group", "kafka"],
  ["maxFilesPerTrigger", "--max-files-per-trigger", "file"],
];

/** It touches nothing. The caller closes `store.workers` unless it gave the pool. */
export async function openRun(options: RunOptions): Promise<Run> {
  checkOptions(options);
  const { trigger = "available-now", onWarning: warn = () => {} } = options;
  const intervalMs = trigger === "available-now" ? null : parseDuration(trigger, "--trigger, if not available-now,");
  const open = async (location: string) => options.storage?.(location) ?? await openStorage(location);
  const shared = { workers: options.pool ?? new Workers(options.workers), warn };
  const store = tableStore(await open(options.table), shared);
  const letters = tableStore(await open(deadLettersLocation(store.storage.location)), shared);
  return { options, store, letters, appId: checkAppId(options.appId ?? DEFAULT_APP_ID), intervalMs, warn, open };
}

function checkOptions(options: RunOptions): void {
  const refuse = (problem: string): never => {
    throw new SiltError("usage", problem);
  };
  for (const name of ["from", "table"] as const) {
    if (typeof options[name] !== "string") refuse(`ingest needs \`${name}\``);
  }
  for (const [name, flag, kind] of ONLY_FOR) {
    if (options[name] === undefined || kind === sourceKind(options.from)) continue;
    refuse(`${flag} is for ${kind === "kafka" ? "a Kafka source" : "a landing folder"}`);
  }
  const { workers = 0, maxFilesPerTrigger = 1, onError = "fail", onDataLoss = "fail", replayFrom, startingTimestamp } =
    options;
  if (!Number.isInteger(workers) || workers < 0 || workers > MAX_WORKERS) {
    refuse(`--workers must be from 0 to ${MAX_WORKERS}, not ${workers}`);
  }
  if (!Number.isInteger(maxFilesPerTrigger) || maxFilesPerTrigger < 1) {
    refuse(`--max-files-per-trigger must be at least 1, not ${maxFilesPerTrigger}`);
  }
  if (onError !== "fail" && onError !== "dead-letter") {
    refuse(`--on-error must be dead-letter or fail, not "${onError}"`);
  }
  if (onDataLoss !== "fail" && onDataLoss !== "skip") {
    refuse(`--on-data-loss must be fail or skip, not "${onDataLoss}"`);
  }
  if (typeof replayFrom === "string" && replayFrom !== "earliest") {
    refuse(`replayFrom must be "earliest", a Date or offsets, not "${replayFrom}"`);
  }
  if (replayFrom instanceof Date && Number.isNaN(+replayFrom)) refuse("replayFrom is not a valid Date");
  if (startingTimestamp !== undefined && !(startingTimestamp instanceof Date)) {
    refuse("startingTimestamp must be a Date");
  }
  if (options.rebuild && replayFrom !== undefined) refuse("give --rebuild or --replay-from, not both");
  if (options.rebuild && options.group !== undefined) {
    refuse("--rebuild is one commit by one process, so it takes no --group");
  }
}
