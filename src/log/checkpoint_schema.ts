/**
 * The columns of a checkpoint.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#checkpoint-schema
 */
import type { Field } from "../columnar/schema.ts";
import { parseSchema } from "../columnar/schema_spec.ts";

const TEXT_MAP = "map<string,string>";
const VECTOR = "struct<storageType:string not null, pathOrInlineDv:string not null, offset:integer," +
  " sizeInBytes:integer not null, cardinality:long not null>";
const ADD = `path:string not null, partitionValues:${TEXT_MAP} not null, size:long not null,
  modificationTime:long not null, dataChange:boolean not null, stats:string, tags:${TEXT_MAP}, deletionVector:${VECTOR}`;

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
  extendedFileMetadata:boolean, partitionValues:${TEXT_MAP}, size:long, deletionVector:${VECTOR}>`;
const sidecar = "struct<path:string>";

/** The columns of a checkpoint that silt writes. */
export const WRITTEN_FIELDS: readonly Field[] = parseSchema({ ...ACTIONS, remove });

/** The columns that make a snapshot. Another writer may keep a file's row count in `stats_parsed` alone. */
export const SNAPSHOT_FIELDS: readonly Field[] = parseSchema({
  ...ACTIONS,
  add: `struct<${ADD}, stats_parsed:struct<numRecords:long>>`,
  sidecar,
});

export const TOMBSTONE_FIELDS: readonly Field[] = parseSchema({ remove, sidecar });
