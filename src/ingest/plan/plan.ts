/** Settles what a run does, from its options, its pipeline and what the table remembers. It refuses contradictions. */
import type { Field } from "../../columnar/schema.ts";
import { parseSchema } from "../../columnar/schema_spec.ts";
import { SiltError } from "../../errors.ts";
import type { Properties } from "../../log/actions.ts";
import { checkWritable } from "../../log/features.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import type { Aggregate, FormatName, Pipeline } from "../../pipelines/pipeline.ts";
import type { ReadingOptions } from "../../pipelines/reading.ts";
import { columnName } from "../../pipelines/typing/names.ts";
import { isLineage } from "../../table/lineage.ts";
import { BUILT_IN, loadPipeline, type PipelineRef, refOf } from "./load_pipeline.ts";
import {
  ADJUSTABLE,
  BINDING,
  checkUserProperties,
  isSet,
  type Memory,
  memoryOfRef,
  recall,
  refInMemory,
  type Settings,
} from "./stored_config.ts";
import type { PipelineOptions } from "../options.ts";

/** All that decoding needs, as plain data for a worker. */
export interface Recipe {
  /** Lets a thread keep what it has loaded for this recipe. */
  readonly id: string;
  readonly ref: PipelineRef;
  readonly format: FormatName | "raw";
  readonly reading: ReadingOptions;
  readonly schemaRegistry?: string;
  /** The columns whose types the user chose. Only in those may `007` become 7. */
  readonly declared: readonly string[];
  readonly key: readonly string[];
  readonly orderBy?: string;
  readonly softDelete: boolean;
  readonly partitionBy: readonly string[];
  readonly explode?: string;
  readonly deleteWhen?: string;
}

export interface Plan extends Pick<Pipeline, "aggregate" | "forEachBatch"> {
  readonly recipe: Recipe;
  readonly declared: readonly Field[];
  readonly strict: boolean;
  /** Properties to set, and what the table is to remember. */
  readonly properties: Properties;
  readonly memory: Memory;
  /** Whether the table's present columns are left behind, as in a rebuild by other code. */
  readonly afresh: boolean;
  readonly rebuild: boolean;
  /** False for a table that a hook's author made, whose schema and properties are then theirs alone. */
  readonly managed: boolean;
}

export interface PlanOptions extends PipelineOptions {
  readonly ref?: PipelineRef;
  readonly rebuild?: boolean;
  /** Whether input is being read again, which is when a mended pipeline may come from another file. */
  readonly mending?: boolean;
}

const FORMATS: readonly FormatName[] = ["auto", "json", "csv", "tsv", "debezium", "avro", "pubmed"];

const usage = (problem: string) => new SiltError("usage", problem);

/** A table that has only the start of a topic, and no column of its own yet, is bound to nothing. */
export function isBlank(table: Snapshot | null): boolean {
  return !table || (table.files.size === 0 && table.fields.every(({ name }) => isLineage(name) || name === "_deleted"));
}

export async function planIngest(
  options: PlanOptions,
  { table, location }: { table: Snapshot | null; location: string },
): Promise<Plan> {
  if (table) checkUsable(table, location);
  const { rebuild = false } = options;
  const remembered = recall(table?.properties ?? {});
  const ref = options.ref ??
    (options.pipeline === undefined ? refInMemory(remembered, location) : refOf(options.pipeline));
  const pipeline = await loadPipeline(ref);
  const bound = !rebuild && !isBlank(table);
  const samePipeline = isSamePipeline(remembered.pipeline, pipeline.name, options.mending || rebuild);
  if (bound && !samePipeline) {
    const how = isSamePipeline(remembered.pipeline, pipeline.name, true) ? "--replay-from or --rebuild" : "--rebuild";
    throw usage(
      `${location} is written by the pipeline "${remembered.pipeline}", not "${pipeline.name}"; to change it, use ${how}`,
    );
  }
  const settings = settle({
    options,
    pipeline,
    remembered: samePipeline ? remembered : {},
    isCode: !("builtIn" in ref),
  });
  const managed = !pipeline.forEachBatch || !table || remembered.pipeline !== undefined;
  // A table that another engine made has its own partitioning, and no other binding yet.
  const adopted = table && remembered.pipeline === undefined && { partitionBy: table.metadata.partitionColumns };
  const final = adopted && !isSet(settings.partitionBy) && managed ? { ...settings, ...adopted } : settings;
  if (bound && managed) checkUnchanged(adopted ? { ...final, ...adopted } : remembered, final, location);
  checkCombination(final, pipeline);

  const properties = Object.fromEntries(
    Object.entries({ ...pipeline.properties, ...options.properties }).map(([name, value]) => [name, String(value)]),
  );
  checkUserProperties(properties);
  checkRetention(properties, location);
  const {
    key = [],
    orderBy,
    softDelete = false,
    partitionBy = [],
    explode,
    deleteWhen,
    encoding,
    delimiter,
    decimalMark,
    dateOrder,
  } = final;
  const format = pipeline.name === "bronze" ? "raw" : final.format ?? "auto";
  const reading = { encoding, delimiter, decimalMark, dateOrder };
  const { schemaRegistry } = options;
  const declared = declaredFields(pipeline, options);
  const earlier = adopted ? table.fields.map(({ name }) => name) : remembered.declared ?? [];
  const chosen = [...new Set([...earlier, ...declared.map(({ name }) => name)])];
  return {
    recipe: {
      id: crypto.randomUUID(),
      ref,
      format,
      reading,
      schemaRegistry,
      declared: chosen,
      key,
      orderBy,
      softDelete,
      partitionBy,
      explode,
      deleteWhen,
    },
    declared,
    strict: final.schemaMode === "strict" || pipeline.aggregate !== undefined,
    aggregate: pipeline.aggregate,
    forEachBatch: pipeline.forEachBatch,
    properties,
    memory: {
      pipeline: pipeline.name,
      ...memoryOfRef(ref, location),
      ...final,
      declared: pipeline.schema ? [] : chosen,
    },
    // The columns of a `records` table are the only record of the types that were declared for it.
    afresh: isBlank(table) ||
      (rebuild && !(samePipeline && pipeline.name === "records" && final.explode === remembered.explode)),
    rebuild,
    managed,
  };
}

function checkUsable(table: Snapshot, location: string): void {
  checkWritable(table, location);
  checkRetention(table.properties, location);
}

function checkRetention(properties: Properties, location: string): void {
  if (!("delta.setTransactionRetentionDuration" in properties)) return;
  throw new SiltError(
    "unsupported",
    `cannot ingest into ${location} with delta.setTransactionRetentionDuration: it lets other engines drop the positions of idle sources`,
  );
}

function isSamePipeline(remembered: string | undefined, name: string, mending: boolean | undefined): boolean {
  const isCode = (each: string) => !(BUILT_IN as readonly string[]).includes(each);
  return remembered === undefined || remembered === name || (Boolean(mending) && isCode(remembered) && isCode(name));
}

/** Names of columns are the same in any case. A value to look for, and a delimiter, are not. */
function comparable(name: keyof Settings, value: unknown): string | undefined {
  if (!isSet(value)) return undefined;
  if (name === "delimiter") return String(value);
  if (name === "deleteWhen") {
    const [column, ...expected] = String(value).split("=");
    return `${column.trim().toLowerCase()}=${expected.join("=").trim()}`;
  }
  if (name !== "aggregate") return JSON.stringify(value).toLowerCase();
  const { groupBy, columns } = value as Aggregate;
  return JSON.stringify([groupBy, columns]).toLowerCase();
}

function shown(value: unknown): string {
  if (!isSet(value)) return "none";
  if (Array.isArray(value)) return value.join(",");
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** The pipeline speaks first, then the flags, and for what neither says, the table. */
function settle(
  { options, pipeline, remembered, isCode }: {
    options: PlanOptions;
    pipeline: Pipeline<never>;
    remembered: Memory;
    isCode: boolean;
  },
): Settings {
  const asColumn = (name: string) => isLineage(name) ? name.toLowerCase() : columnName(name);
  const flags: Settings = {
    ...options,
    key: options.key?.map(asColumn),
    partitionBy: options.partitionBy?.map(asColumn),
    orderBy: options.orderBy && asColumn(options.orderBy.replaceAll(".", "_")),
    aggregate: undefined,
  };
  const names = [...Object.keys(BINDING), ...ADJUSTABLE] as (keyof Settings)[];
  return Object.fromEntries(names.map((name) => {
    const own = (pipeline as Settings)[name];
    const flag = flags[name];
    if (own !== undefined && flag !== undefined && comparable(name, own) !== comparable(name, flag)) {
      throw usage(`the pipeline "${pipeline.name}" has ${name} ${shown(own)}, which ${shown(flag)} contradicts`);
    }
    const value = own ?? flag ?? (name === "aggregate" && isCode ? undefined : remembered[name]);
    const isRemembered = name !== "aggregate" && comparable(name, value) === comparable(name, remembered[name]);
    return [name, isRemembered ? remembered[name] : value];
  }));
}

function checkUnchanged(remembered: Settings, settings: Settings, location: string): void {
  for (const [name, flag] of Object.entries(BINDING) as [keyof typeof BINDING, string][]) {
    if (comparable(name, remembered[name]) === comparable(name, settings[name])) continue;
    throw usage(
      `${location} has ${flag} ${shown(remembered[name])}, not ${shown(settings[name])}; to change it, use --rebuild`,
    );
  }
}

function checkCombination(settings: Settings, pipeline: Pipeline<never>): void {
  const keyed = isSet(settings.key);
  for (const name of ["orderBy", "softDelete", "deleteWhen"] as const) {
    if (isSet(settings[name]) && !keyed) throw usage(`${BINDING[name]} needs a key: add --key COLUMN`);
  }
  for (const name of ["explode", "deleteWhen"] as const) {
    if (isSet(settings[name]) && pipeline.name !== "records") {
      throw usage(`${BINDING[name]} is for the records pipeline, not "${pipeline.name}"`);
    }
  }
  const { format = "auto", schemaMode = "evolve" } = settings;
  if (!FORMATS.includes(format)) throw usage(`there is no format "${format}": give one of ${FORMATS.join(", ")}`);
  if (schemaMode !== "evolve" && schemaMode !== "strict") {
    throw usage(`--schema-mode must be evolve or strict, not "${schemaMode}"`);
  }
  if (format === "debezium" && !keyed) {
    throw usage("--format debezium needs --key, so that updates and deletes find their rows");
  }
  if (pipeline.name === "bronze" && (keyed || settings.format)) {
    throw usage("the bronze pipeline keeps every message unparsed: it takes no --key or --format");
  }
  if ([keyed, pipeline.aggregate, pipeline.forEachBatch].filter(Boolean).length > 1) {
    throw usage(`the pipeline "${pipeline.name}" can have only one of key, aggregate and forEachBatch`);
  }
}

function declaredFields(pipeline: Pipeline<never>, options: PlanOptions): Field[] {
  if (pipeline.schema !== undefined && options.schema !== undefined) {
    throw usage(`the pipeline "${pipeline.name}" has a schema of its own, so it takes no --schema`);
  }
  const spec = pipeline.schema ?? options.schema;
  if (spec === undefined && pipeline.aggregate) {
    throw usage(`the pipeline "${pipeline.name}" aggregates, so it needs a schema for its rows`);
  }
  // A schema copied from a table has its lineage columns too.
  const fields = (spec === undefined ? [] : parseSchema(spec)).filter(({ name }) =>
    !isLineage(name) && name !== "_deleted"
  );
  return fields.map((each) => ({ ...each, name: columnName(each.name) }));
}
