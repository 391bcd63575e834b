import { type Field, field, findField, sameType } from "../columnar/schema.ts";

/** The columns that say where an ingested row came from. Their names and types are a stored format. */
export const LINEAGE_FIELDS: readonly Field[] = [
  field("_source", "string"),
  field("_partition", "integer"),
  field("_offset", "long"),
  field("_key", "string"),
  field("_timestamp", "timestamp"),
];

/** Where each column is in `LINEAGE_FIELDS`. */
export const LINEAGE_INDEX = { source: 0, partition: 1, offset: 2, key: 3, timestamp: 4 } as const;

/** With soft deletes, true in the row that stands for a deleted key. */
export const DELETED_COLUMN = "_deleted";

/** A change's position in the log of its source database, which a format may give as a field. */
export const SOURCE_POSITION = "_source_position";

/** Which job wrote a row. A table has it only once it has a second job, and it is null in the first job's rows. */
export const APP_ID_FIELD: Field = field("_silt_app_id", "string");

/** What identifies a message. It includes the timestamp, since a re-created topic uses its offsets again. */
export const IDENTITY = ["_source", "_partition", "_offset", "_timestamp"] as const;

export function isLineage(name: string): boolean {
  return findField(LINEAGE_FIELDS, name) !== undefined;
}

/** Whether silt fills the column, rather than the input. */
export function isSystemColumn(name: string): boolean {
  return isLineage(name) || name === DELETED_COLUMN || name === APP_ID_FIELD.name;
}

/** The identity columns among `fields`, or none unless all are there with their proper types. */
export function identityFields(fields: readonly Field[]): Field[] {
  const found = IDENTITY.flatMap((name) => {
    const own = findField(fields, name);
    return own && sameType(own.type, findField(LINEAGE_FIELDS, name)!.type) ? [own] : [];
  });
  return found.length === IDENTITY.length ? found : [];
}
