/** Runs one pipeline, or every stage of a module that exports several. */
import { SiltError } from "../errors.ts";
import { DeltaLog } from "../log/delta_log.ts";
import { traitsOf } from "../pipelines/built_in.ts";
import type { Stage } from "../pipelines/pipeline.ts";
import { SOURCE_TYPES } from "../sources/registry.ts";
import { openStorage } from "../storage/open.ts";
import { Workers } from "../workers/pool.ts";
import { deadLettersLocation } from "../table/companions.ts";
import { runIngest } from "./ingest.ts";
import { checkPlaceholderNames } from "./mirror/table_template.ts";
import { loadPipeline, loadStages, type PipelineRef, refOf } from "./plan/load_pipeline.ts";
import { BINDING } from "./plan/settings.ts";
import type { IngestReport } from "./report.ts";
import { isStream, type RunOptions } from "./run_options.ts";

export type ChainOptions = Omit<RunOptions, "table"> & { readonly table?: string };

const DEFAULT_FOLDER = "lake";
/** These are about `--from`, and later stages read tables. */
const FIRST_STAGE_ONLY: readonly (keyof ChainOptions)[] = [
  ...SOURCE_TYPES.flatMap((type) => type.ownSettings),
  "replayFrom",
];

/** The options of each ingest that a command stands for, in the order in which they feed each other. */
export async function runsOf(options: ChainOptions): Promise<RunOptions[]> {
  if (options.table !== undefined && /^kafka:.*\*/i.test(options.from)) checkPlaceholderNames(options.table);
  const ref = options.pipeline === undefined ? undefined : refOf(options.pipeline);
  const stages = ref && await loadStages(ref);
  if (stages) return await stageRuns(options, { stages, module: (ref as { module: string }).module });
  const table = options.table ?? (ref && "builtIn" in ref ? traitsOf(ref.builtIn).defaultTable : undefined);
  if (table === undefined) throw new SiltError("usage", "say where the rows go, with --table FOLDER");
  return [{ ...options, table }];
}

export async function ingestAll(options: ChainOptions): Promise<IngestReport[]> {
  const runs = await runsOf(options);
  if (runs.length === 1) return [await runIngest(runs[0])];
  const pool = options.pool ?? new Workers(options.workers);
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, ...options.signal ? [options.signal] : []]);
  try {
    const streams = isStream(options);
    const reports: IngestReport[] = [];
    // A rebuild or a replay must see its upstream table corrected first, also when the chain then goes on as a stream.
    if (!streams || options.rebuild || options.replayFrom !== undefined) {
      for (const run of runs) reports.push(await runIngest({ ...run, pool, signal, trigger: undefined }));
    }
    if (!streams) return reports;
    const running = runs.map((run) => runIngest({ ...run, pool, signal, rebuild: false, replayFrom: undefined }));
    // When one stage fails, the others finish their commits and stop.
    await Promise.all(running.map((each) => each.catch(() => stop.abort())));
    return await Promise.all(running);
  } finally {
    await pool.close();
  }
}

async function stageRuns(
  options: ChainOptions,
  { stages, module }: { stages: readonly Stage[]; module: string },
): Promise<RunOptions[]> {
  const [given] = [...Object.keys(BINDING), "schema", "format"].filter((name) =>
    options[name as keyof ChainOptions] !== undefined
  );
  if (given) throw new SiltError("usage", `a chain takes no ${given} option: set it in the stage's pipeline`);
  if (options.catalog !== undefined && !options.catalog.includes("{table}")) {
    throw new SiltError("usage", "a chain has several tables: give --catalog glue:DATABASE.{table}");
  }
  const { location: folder } = await openStorage(options.table ?? DEFAULT_FOLDER);
  const tables = stages.map(({ table }) => `${folder}/${table}`);
  if (new Set(tables).size < tables.length) {
    throw new SiltError("usage", "two stages of the chain write the same table");
  }
  const common = { ...options, ...Object.fromEntries(FIRST_STAGE_ONLY.map((name) => [name, undefined])) };
  const otherOutputs = tables.flatMap((table) => [table, deadLettersLocation(table)]);
  return await Promise.all(stages.map(async (stage, index) => {
    const ref: PipelineRef = typeof stage.pipeline === "string" ? refOf(stage.pipeline) : { module, stage: index };
    const catalog = options.catalog?.replaceAll("{table}", stage.table.replace(/\W/g, "_"));
    const own = { pipeline: undefined, ref, table: tables[index], catalog };
    const upstream = stage.from === undefined ? index - 1 : stages.findIndex(({ table }) => table === stage.from);
    if (index === 0 && stage.from === undefined) return { ...options, ...own, otherOutputs };
    if (upstream >= 0 && upstream < index) {
      const again = options.replayFrom !== undefined && await replayOfStage(own, options.replayFrom);
      return { ...common, ...own, ...again, from: `delta:${tables[upstream]}`, mayBeMissing: true };
    }
    throw new SiltError(
      "usage",
      `stage "${stage.table}" reads "${stage.from}", which is not the table of an earlier stage`,
    );
  }));
}

/** A replay of a chain corrects every stage, since the fix may be in any of them. */
async function replayOfStage(
  { ref, table }: { ref: PipelineRef; table: string },
  from: NonNullable<RunOptions["replayFrom"]>,
): Promise<Pick<RunOptions, "replayFrom" | "rebuild">> {
  if (!await new DeltaLog(await openStorage(table)).latest()) return {};
  if ((await loadPipeline(ref)).aggregate) return { rebuild: true };
  // Rows have their message's time, but a table cannot be searched by the offsets of a topic.
  return { replayFrom: from instanceof Date ? from : "earliest" };
}
