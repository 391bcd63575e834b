/** Loads the code that a config names, once on each thread. */
import type { Field } from "../../columnar/schema.ts";
import { schemaToJson } from "../../columnar/schema_json.ts";
import type { Format } from "../../formats/format.ts";
import { loadFormat } from "../../pipelines/formats.ts";
import type { Origin, Output } from "../../pipelines/pipeline.ts";
import { loadPipeline } from "../plan/load_pipeline.ts";
import { type DecodeConfig, formatOf, readingOptionsOf } from "./config.ts";

export interface LoadedPipeline {
  /** Null where messages are kept raw. */
  readonly format: (Format<unknown> & { decodeKey?(bytes: Uint8Array): unknown }) | null;
  readonly filter?: (origin: Origin) => boolean;
  readonly transform?: (record: unknown, origin: Origin) => Output;
}

const MAX_KEPT = 32;
const kept = new Map<string, Promise<LoadedPipeline>>();

/** With `exact`, records keep what inference needs, such as the difference between 1 and 1.0. */
export function cachedPipeline(
  config: DecodeConfig,
  { fields, exact }: { fields: readonly Field[]; exact: boolean },
): Promise<LoadedPipeline> {
  const key = `${config.id} ${exact} ${schemaToJson(fields)}`;
  if (!kept.has(key)) {
    if (kept.size >= MAX_KEPT) kept.delete(kept.keys().next().value!);
    kept.set(key, load(config, fields, exact));
  }
  return kept.get(key)!;
}

async function load(config: DecodeConfig, fields: readonly Field[], exact: boolean): Promise<LoadedPipeline> {
  const formatName = formatOf(config);
  if (formatName === "raw") return { format: null };
  const pipeline = await loadPipeline(config.ref);
  const { schemaRegistry, settings: { orderBy, explode, deleteWhen } } = config;
  const reading = readingOptionsOf(config);
  const plain = pipeline.transform !== undefined;
  const format = await loadFormat(formatName, { ...reading, schemaRegistry, exact, plain, fields, orderBy });
  const transform = explode !== undefined || deleteWhen !== undefined
    ? (await import("../../pipelines/records.ts")).recordsTransform(config.settings)
    : pipeline.transform?.bind(pipeline) as LoadedPipeline["transform"];
  return { format, filter: pipeline.filter?.bind(pipeline), transform };
}
