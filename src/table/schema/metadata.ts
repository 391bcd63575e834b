/**
 * Makes and checks the protocol and metadata of a new or altered table.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#change-metadata
 */
import { checkSchema, type Field, fieldNamed, findField } from "../../columnar/schema.ts";
import { schemaToJson } from "../../columnar/schema_json.ts";
import { SiltError } from "../../errors.ts";
import type { Metadata, Properties } from "../../log/actions.ts";
import { checkWritable, protocolFor } from "../../log/features.ts";
import { checkPartitionType } from "../../log/partition_values.ts";
import { defineTable, type TableDefinition } from "../../log/snapshot.ts";

/** A change to a table's schema, partitioning or properties. What is left out stays as it is. */
export interface TableAlteration {
  readonly fields?: readonly Field[];
  readonly partitionBy?: readonly string[];
  /** These replace all the table's properties. */
  readonly properties?: Properties;
}

/** The property that holds the merge key, as a JSON array of column names. Compaction sorts by it. */
export const KEY_PROPERTY = "silt.key";

const CHANGE_FEED_COLUMNS = ["_change_type", "_commit_version", "_commit_timestamp"];

/** Returns `current` itself if nothing changes. */
export function alterDefinition(
  current: TableDefinition | null,
  change: TableAlteration,
  location: string,
): TableDefinition {
  const { fields = current?.fields ?? [], properties = current?.properties ?? {} } = change;
  const partitionBy = change.partitionBy ?? current?.metadata.partitionColumns ?? [];
  const partitionFields = partitionBy.map((name) => fieldNamed(fields, name));
  const partitionColumns = partitionFields.map(({ name }) => name);
  const schemaString = schemaToJson(fields);
  const summarize = (schema: string, columns: readonly string[], all: Properties) =>
    JSON.stringify([schema, columns, Object.entries(all).sort()]);
  if (current) {
    const before = summarize(schemaToJson(current.fields), current.metadata.partitionColumns, current.properties);
    if (summarize(schemaString, partitionColumns, properties) === before) return current;
  }

  checkSchema(fields);
  partitionFields.forEach(checkPartitionType);
  if (new Set(partitionFields).size < partitionFields.length) {
    throw new SiltError("usage", "a partition column is named twice");
  }
  if (partitionFields.length === fields.length) throw new SiltError("usage", "cannot partition by every column");
  const kept = current?.metadata ??
    { id: crypto.randomUUID(), format: { provider: "parquet", options: {} }, createdTime: Date.now() };
  const metadata: Metadata = { ...kept, schemaString, partitionColumns, configuration: properties };
  const definition = defineTable(protocolFor({ fields, properties }, current?.protocol), metadata, location);
  checkWritable(definition, location);
  const reserved = definition.settings.changeDataFeed && CHANGE_FEED_COLUMNS.find((name) => findField(fields, name));
  if (reserved) throw new SiltError("usage", `a table with a change data feed cannot have a column "${reserved}"`);
  return definition;
}

/** The merge key that the table remembers. Empty if it has none. */
export function storedKey({ properties, fields }: TableDefinition): string[] {
  try {
    const names: unknown = JSON.parse(properties[KEY_PROPERTY] ?? "[]");
    return Array.isArray(names) && names.every((name) => findField(fields, String(name))) ? names.map(String) : [];
  } catch {
    return [];
  }
}
