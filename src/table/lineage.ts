import { type Field, field, findField, sameType } from "../columnar/schema.ts";

/** The columns that say where an ingested row came from. Their names and types are a stored format. */
export const LINEAGE_FIELDS: readonly Field[] = [
  field("_source", "string"),
  field("_partition", "integer"),
  field("_offset", "long"),
  field("_key", "string"),
  field("_timestamp", "timestamp"),
];

/** What identifies a message. It includes the timestamp, since a re-created topic uses its offsets again. */
export const IDENTITY = ["_source", "_partition", "_offset", "_timestamp"] as const;

export function isLineage(name: string): boolean {
  return findField(LINEAGE_FIELDS, name) !== undefined;
}

/** The identity columns among `fields`, or none unless all are there with their proper types. */
export function identityFields(fields: readonly Field[]): Field[] {
  const found = IDENTITY.flatMap((name) => {
    const own = findField(fields, name);
    return own && sameType(own.type, findField(LINEAGE_FIELDS, name)!.type) ? [own] : [];
  });
  return found.length === IDENTITY.length ? found : [];
}
