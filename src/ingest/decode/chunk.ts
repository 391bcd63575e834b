import { batchBytes } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import type { Field } from "../../columnar/schema.ts";
import type { Row, Value } from "../../columnar/values.ts";
import { type Changes, changesBytes, type RecordCopy } from "../../table/merge/changes.ts";

/** A record that empties the source table. */
export interface Truncate {
  readonly lineage: Row;
  /** Its place in the source's log, if the format knows that. */
  readonly position?: string;
  readonly copy: RecordCopy;
}

/**
 * A keyed Kafka message with no value, in a pipeline with a key, or a TRUNCATE. What it deletes is decided against the
 * table.
 */
export interface Tombstone {
  /** How many of the chunk's changes come before it. */
  readonly change: number;
  /** The index of its message in its split. */
  readonly message: number;
  readonly lineage: Row;
  readonly headers: Value;
  /** The message key read as the table's key columns, or else null and the `problem` with that. */
  readonly readAsKey: Row | null;
  readonly problem?: string;
  /** Whether the message key is a struct, whose fields have names. */
  readonly namesColumns: boolean;
  readonly truncate?: Omit<Truncate, "lineage">;
}

/** A few megabytes of a batch, decoded. */
export interface DecodedChunk {
  /** The columns of its rows, without lineage. */
  readonly fields: readonly Field[];
  readonly changes: Changes;
  /** For each change, the index of its message in its split. */
  readonly messages: Int32Array;
  /** `FAILURE_FIELDS`, and `message` and `change`, which place each as they do a tombstone. */
  readonly deadLetters: Batch;
  readonly tombstones: readonly Tombstone[];
  readonly records: number;
  /** Whether any input was of the kind that the pipeline reads. */
  readonly usable: boolean;
  /** Records that were to be retracted, and that the pipeline cannot use. */
  readonly failedRetractions: number;
}

/** About what one takes in memory. */
const TOMBSTONE_BYTES = 400;

export function chunkBytes({ changes, deadLetters, tombstones }: DecodedChunk): number {
  return changesBytes(changes) + batchBytes(deadLetters) + tombstones.length * TOMBSTONE_BYTES;
}
