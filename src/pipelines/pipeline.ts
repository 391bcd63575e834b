import type { SchemaSpec } from "../columnar/schema_spec.ts";
import type { Format } from "../formats/format.ts";

/** Column values by name. A column that is left out is null. */
export type OutputRow = Readonly<Record<string, unknown>>;

/** A change that leaves its key with no rows. Made by `remove`. */
export class Removal {
  constructor(readonly row: OutputRow) {}
}

/** Tells a keyed pipeline to delete a key. `row` gives the key columns and, if the pipeline has one, the order column. */
export function remove(row: OutputRow): Removal {
  return new Removal(row);
}

/** What one record becomes. The rows that share a key replace that key's stored rows together. */
export type Output = OutputRow | Removal | readonly (OutputRow | Removal)[] | null | undefined;

/** How messages become the rows of a table. */
export interface Pipeline<T = unknown> {
  readonly name: string;
  readonly format: Format<T>;
  /** The columns, without lineage. */
  readonly schema: SchemaSpec;
  /** If it throws, the record goes to dead letters. */
  transform(record: T): Output;
  /** With a key, rows are merged. Without one they are appended. */
  readonly key?: readonly string[];
  /** The column whose highest value wins among the changes to one key. */
  readonly orderBy?: string;
  readonly partitionBy?: readonly string[];
}
