/**
 * The columns of a checkpoint.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoint-schema
 */
import { childrenOf, type Field } from "../columnar/schema.ts";
import { parseSchema } from "../columnar/schema_spec.ts";

const TEXT_MAP = "map<string,string>";
const VECTOR = "struct<storageType:string not null, pathOrInlineDv:string not null, offset:integer," +
  " sizeInBytes:integer not null, cardinality:long not null>";
const ROW_TRACKING = "baseRowId:long, defaultRowCommitVersion:long";
const ADD = `path:string not null, partitionValues:${TEXT_MAP} not null, size:long not null,
  modificationTime:long not null, dataChange:boolean not null, stats:string, tags:${TEXT_MAP}, deletionVector:${VECTOR},
  ${ROW_TRACKING}, clusteringProvider:string`;

const ACTIONS = {
  protocol: `struct<minReaderVersion:integer not null, minWriterVersion:integer not null,
    readerFeatures:array<string>, writerFeatures:array<string>>`,
  metaData: `struct<id:string not null, name:string, description:string,
    format:struct<provider:string not null, options:${TEXT_MAP} not null> not null, schemaString:string not null,
    partitionColumns:array<string> not null, configuration:${TEXT_MAP} not null, createdTime:long>`,
  txn: "struct<appId:string not null, version:long not null, lastUpdated:long>",
  domainMetadata: "struct<domain:string not null, configuration:string not null, removed:boolean not null>",
  add: `struct<${ADD}>`,
};

const remove = `struct<path:string not null, deletionTimestamp:long, dataChange:boolean not null,
  extendedFileMetadata:boolean, partitionValues:${TEXT_MAP}, size:long, deletionVector:${VECTOR}, ${ROW_TRACKING}>`;
const sidecar = "struct<path:string>";

/** The columns of a checkpoint that silt writes. */
export const WRITTEN_FIELDS: readonly Field[] = parseSchema({ ...ACTIONS, remove });

/** The further columns of one that follows the V2 spec. silt writes no sidecar files, so that column is all null. */
export const V2_FIELDS: readonly Field[] = parseSchema({
  checkpointMetadata: `struct<version:long not null, tags:${TEXT_MAP}>`,
  sidecar: `struct<path:string not null, sizeInBytes:long not null, modificationTime:long not null, tags:${TEXT_MAP}>`,
});

/** The columns that make a snapshot. Another writer may keep a file's row count in `stats_parsed` alone. */
export const SNAPSHOT_FIELDS: readonly Field[] = parseSchema({
  ...ACTIONS,
  add: `struct<${ADD}, stats_parsed:struct<numRecords:long>>`,
  sidecar,
});

export const TOMBSTONE_FIELDS: readonly Field[] = parseSchema({ remove, sidecar });

export const SIDECAR_FIELDS: readonly Field[] = parseSchema({ sidecar });

/** `fields` with more fields in `add`. */
export function extendAdd(fields: readonly Field[], more: readonly Field[]): Field[] {
  return fields.map((each) =>
    each.name === "add" ? { ...each, type: { kind: "struct", fields: [...childrenOf(each.type), ...more] } } : each
  );
}

/** The columns that give each file's typed statistics, with `parsedStats` as the table's `stats_parsed`. */
export function parsedStatsFields(parsedStats: Field): Field[] {
  return extendAdd(parseSchema({ add: "struct<path:string>", sidecar }), [parsedStats]);
}
