import { batchBytes } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import type { Field } from "../../columnar/schema.ts";
import { type Changes, changesBytes } from "../../table/merge/changes.ts";

/** A few megabytes of a batch, decoded. */
export interface DecodedChunk {
  /** The columns of its rows, without lineage. */
  readonly fields: readonly Field[];
  readonly changes: Changes;
  /** `FAILURE_FIELDS`, and `message`: the index in its split of the message that failed. */
  readonly deadLetters: Batch;
  readonly records: number;
  /** Whether any input was of the kind that the pipeline reads. */
  readonly usable: boolean;
  /** Records that were to be retracted, and that the pipeline cannot use. */
  readonly failedRetractions: number;
}

export function chunkBytes({ changes, deadLetters }: DecodedChunk): number {
  return changesBytes(changes) + batchBytes(deadLetters);
}
