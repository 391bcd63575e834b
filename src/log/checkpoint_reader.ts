/**
 * Reads checkpoints: classic, multi-part, and V2 with its sidecar files.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoint-specs
 *
 * A checkpoint has a struct column for each kind of action, and a row for each action. `checkpointBatches` gives those
 * columns, `actionsIn` turns them into actions, and `actionBatch` does the reverse.
 */
import { batchOf } from "../columnar/builder.ts";
import { type Batch, columnNamed, isNull } from "../columnar/column.ts";
import { readParquet } from "../columnar/parquet/reader.ts";
import type { DataType, Field } from "../columnar/schema.ts";
import { type Row, type Value, valueReader } from "../columnar/values.ts";
import type { Storage } from "../storage/storage.ts";
import { type Action, type AddFile, decodeCommit, decodePath } from "./actions.ts";
import type { CheckpointFiles } from "./listing.ts";
import { parsedStatsFields, SIDECAR_FIELDS } from "./checkpoint_schema.ts";
import { SIDECAR_FOLDER } from "./paths.ts";
import type { TableDefinition } from "./snapshot.ts";
import { parsedStatsField, statsToJson } from "./struct_stats.ts";

/** The columns `fields` of every part of a checkpoint and of its sidecars. `fields` must include `sidecar`. */
export async function* checkpointBatches(
  storage: Storage,
  { paths, fields }: CheckpointFiles & { fields: readonly Field[] },
): AsyncIterable<Batch> {
  const sidecars: string[] = [];
  for (const path of paths) {
    for await (const batch of readPart(storage, path, fields)) {
      sidecars.push(...sidecarsIn(batch));
      yield batch;
    }
  }
  for (const path of sidecars) yield* readPart(storage, path, fields);
}

function sidecarsIn(batch: Batch): string[] {
  return actionsIn(batch, ["sidecar"])
    .map(({ sidecar }) => `${SIDECAR_FOLDER}/${decodePath(sidecar!.path.replace(/.*\//, ""))}`);
}

/** The paths of the sidecar files that a checkpoint names. */
export async function listSidecars(storage: Storage, { paths }: CheckpointFiles): Promise<string[]> {
  const sidecars: string[] = [];
  for (const path of paths) {
    for await (const batch of readPart(storage, path, SIDECAR_FIELDS)) sidecars.push(...sidecarsIn(batch));
  }
  return sidecars;
}

/** The statistics that a checkpoint has as structs, as JSON, by the path of their file. */
export async function readParsedStats(
  storage: Storage,
  checkpoint: CheckpointFiles,
  table: TableDefinition,
): Promise<Map<string, string | undefined>> {
  const parsed = parsedStatsField(table);
  const fields = parsedStatsFields(parsed);
  const stats = new Map<string, string | undefined>();
  for await (const { columns, length } of checkpointBatches(storage, { ...checkpoint, fields })) {
    const read = valueReader(fields[0].type, columns[0]);
    for (let row = 0; row < length; row++) {
      const add = read(row) as Row | null;
      if (add) stats.set(add.path as string, statsToJson(parsed.type, add.stats_parsed));
    }
  }
  return stats;
}

async function* readPart(storage: Storage, path: string, fields: readonly Field[]): AsyncIterable<Batch> {
  const name = `${storage.location}/${path}`;
  const bytes = await storage.read(path);
  if (path.endsWith(".json")) yield actionBatch(fields, decodeCommit(bytes, name));
  else yield* readParquet(bytes, { name, fields });
}

/** Actions as the columns `fields`. What those have no place for is left out. */
export function actionBatch(fields: readonly Field[], actions: readonly Action[]): Batch {
  return batchOf(fields, actions.map((action) => projectOnto(action, { kind: "struct", fields })));
}

/** Writers leave out a required field when it is empty or false. */
const EMPTY: Partial<Record<DataType["kind"], unknown>> = { map: {}, array: [], boolean: false };

function projectOnto(value: unknown, type: DataType): unknown {
  if (type.kind !== "struct" || value === null || value === undefined) return value;
  const result: Record<string, unknown> = {};
  for (const { name, type: inner, nullable } of type.fields) {
    result[name] = projectOnto((value as Record<string, unknown>)[name], inner) ??
      (nullable ? null : EMPTY[inner.kind]);
  }
  return result;
}

/** The actions in the columns `kinds`, in the form that they have in a commit. */
export function actionsIn(batch: Batch, kinds: readonly string[] = batch.fields.map(({ name }) => name)): Action[] {
  const actions: Action[] = [];
  for (const { name, type } of batch.fields.filter(({ name }) => kinds.includes(name))) {
    const column = columnNamed(batch, name);
    const read = valueReader(type, column);
    for (let row = 0; row < batch.length; row++) {
      if (isNull(column, row)) continue;
      const action = toJson(read(row));
      actions.push(name === "add" ? { add: withRowCount(action as AddFile) } : { [name]: action });
    }
  }
  return actions;
}

function toJson(value: Value): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  if (value instanceof Map) return Object.fromEntries(value);
  const object: Record<string, unknown> = {};
  for (const name in value) {
    const each = (value as Row)[name];
    if (each !== null) object[name] = toJson(each);
  }
  return object;
}

/** Whether a file's statistics are no more than what `withRowCount` gives. */
export function hasOnlyRowCount({ stats }: AddFile): boolean {
  return /^\{"numRecords":\d+\}$/.test(stats ?? "");
}

/** Where a writer kept only `stats_parsed`, its row count becomes `stats`. The rest needs the schema: `readParsedStats`. */
function withRowCount(file: AddFile & { stats_parsed?: { numRecords?: number } }): AddFile {
  if (!file.stats_parsed) return file;
  const { stats_parsed: parsed, ...add } = file;
  return { ...add, stats: add.stats ?? JSON.stringify(parsed) };
}
