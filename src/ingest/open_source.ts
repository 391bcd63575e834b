/** Opens what `--from` names, and tells it about the table that it will feed. */
import { findField } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot, TableDefinition } from "../log/snapshot.ts";
import { isDocumentFormat, traitsOf } from "../pipelines/built_in.ts";
import type { Positions, Source } from "../sources/source.ts";
import type { Destination } from "../sources/source_type.ts";
import { viewOf } from "../table/files/reader.ts";
import type { IngestContext } from "./context.ts";
import { formatOf } from "./decode/config.ts";
import type { Plan } from "./plan/plan.ts";
import { PIPELINE_PROPERTY } from "./plan/stored_config.ts";
import type { RunOptions } from "./run_options.ts";

export interface SourceRequest {
  readonly options: RunOptions;
  readonly plan: Plan;
  readonly table: Snapshot | null;
  /** Where reading will start. */
  readonly positions: Positions;
  readonly bounded: boolean;
}

export async function openSource(context: IngestContext, request: SourceRequest): Promise<Source> {
  const { store, deadLetters, sourceType, sourceSettings: settings, warn, openStorage } = context;
  const { options, plan, table, positions, bounded } = request;
  if (options.source) return await options.source({ bounded, warn });
  const { location } = store.storage;
  const destination: Destination = {
    location,
    view: table && viewOf(store, table),
    positions,
    writeMode: plan.writeMode,
    outputs: [location, deadLetters.store.storage.location, ...options.otherOutputs ?? []],
    readsAsRaw: (upstream) => readsAsRaw(upstream, plan),
  };
  return await sourceType.open({ settings, destination, bounded, warn, openStorage });
}

function readsAsRaw(upstream: TableDefinition, { config }: Plan): boolean {
  const format = formatOf(config);
  const writer = upstream.properties[PIPELINE_PROPERTY];
  if (traitsOf(writer).keepsRaw) return true;
  // Another engine's table of raw messages is known by its column `value`, as Spark's Kafka source names it.
  const valueType = findField(upstream.fields, "value")?.type.kind;
  if (writer === undefined && format !== "auto" && (valueType === "binary" || valueType === "string")) return true;
  if (format !== "raw" && !isDocumentFormat(format)) return false;
  throw new SiltError(
    "usage",
    "this pipeline reads raw messages, but the source table holds parsed rows; give it a table that the bronze pipeline wrote",
  );
}
