/** Opens what `--from` names, and tells it about the table that it will feed. */
import { findField } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot, TableDefinition } from "../log/snapshot.ts";
import { isDocumentFormat, traitsOf } from "../pipelines/built_in.ts";
import type { Positions, Source } from "../sources/source.ts";
import type { Destination } from "../sources/source_type.ts";
import type { TableContext } from "../table/context.ts";
import { viewOf } from "../table/files/reader.ts";
import { scan, type Where } from "../table/scan.ts";
import type { IngestContext } from "./context.ts";
import { formatOf } from "./decode/config.ts";
import { canUseThreads, startThreads } from "./decode/threads.ts";
import type { Plan } from "./plan/plan.ts";
import { PIPELINE_PROPERTY } from "./plan/stored_config.ts";
import { txnIdOf } from "./positions/positions.ts";
import { checkLostColumns } from "./query/lost_columns.ts";
import { checkAppendOnly } from "./query/lookups.ts";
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
  const { location } = store.storage;
  const destination: Destination = {
    location,
    view: table && viewOf(store, table),
    positions,
    writeMode: plan.writeMode,
    outputs: [location, deadLetters.store.storage.location, ...options.otherOutputs ?? []],
    keepsRaw: plan.config.traits.keepsRaw ?? false,
    hasTransform: plan.hasTransform || plan.query !== undefined,
    gaveNoRows: (source, fingerprint) => gaveNoRows(context, { plan, source, fingerprint }),
    expectFile: (sizeBytes) => {
      if (canUseThreads(plan.config)) startThreads(store.workers, [{ name: "", sizeBytes }]);
    },
    readsAsRaw: (upstream) => {
      // A rebuild reads no retractions.
      if (plan.lookups.length > 0 && !options.rebuild) checkAppendOnly(upstream);
      return readsAsRaw(upstream, plan);
    },
    checkLostColumns: (before, now) => checkLostColumns(plan.config, before.fields, now.fields),
  };
  const open = options.source ?? sourceType.open;
  return await open({ settings, destination, bounded, warn, openStorage });
}

/** Rows say which file they came from, except in an aggregate or through a hook. There a dead letter must tell. */
async function gaveNoRows(
  { store, deadLetters, appId, sourceType }: IngestContext,
  { plan, source, fingerprint }: { plan: Plan; source: string; fingerprint: number },
): Promise<boolean> {
  if (plan.writeMode === "append" || plan.writeMode === "upsert") return !await hasRow(store, { _source: source });
  const positionId = txnIdOf(appId, sourceType.positionName!(source, null));
  return await hasRow(deadLetters.store, { position_id: positionId, position: fingerprint, record: null });
}

async function hasRow(store: TableContext, where: Where): Promise<boolean> {
  const table = await store.log.latest();
  if (!table) return false;
  for await (const { length } of scan(viewOf(store, table), { where, columns: ["_source"], limit: 1 })) {
    if (length > 0) return true;
  }
  return false;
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
