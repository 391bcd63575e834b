/** The changes that are written together: a whole batch, or as much of a large one as fits in memory. */
import type { Field } from "../../columnar/schema.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { type Changes, changesBytes, concatChanges } from "../../table/merge/changes.ts";
import { chunkBytes, type DecodedChunk, type Tombstone } from "../decode/chunk.ts";

/** A number for each change and each tombstone of a chunk, which the caller chooses and the sink hands back. */
export interface Tags {
  readonly changes: ArrayLike<number>;
  readonly tombstones: ArrayLike<number>;
}

export interface TaggedTombstone extends Tombstone {
  readonly tag: number;
}

export interface Step {
  /** The columns of its rows, without lineage. */
  readonly fields: readonly Field[];
  readonly changes: Changes;
  readonly tags: Float64Array;
  readonly tombstones: readonly TaggedTombstone[];
}

export class StepBuffer {
  #fields: readonly Field[] = [];
  #chunks: { chunk: DecodedChunk; tags: Tags }[] = [];
  #sizeBytes = 0;

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  add(chunk: DecodedChunk, tags: Tags): void {
    this.#fields = chunk.fields;
    if (chunk.changes.keys.length + chunk.tombstones.length === 0) return;
    this.#chunks.push({ chunk, tags });
    this.#sizeBytes += chunk.tombstones.length > 0 ? chunkBytes(chunk) : changesBytes(chunk.changes);
  }

  /** Empties the buffer. Null if it was empty. */
  take(): Step | null {
    const chunks = this.#chunks.splice(0);
    this.#sizeBytes = 0;
    if (chunks.length === 0) return null;
    const fields = this.#fields;
    const changes = concatChanges(chunks.map(({ chunk }) => chunk.changes), [...fields, ...LINEAGE_FIELDS]);
    const allTags = new Float64Array(changes.keys.length);
    const tombstones: TaggedTombstone[] = [];
    let before = 0;
    for (const { chunk, tags } of chunks) {
      allTags.set(tags.changes, before);
      for (const [index, each] of chunk.tombstones.entries()) {
        tombstones.push({ ...each, change: before + each.change, tag: tags.tombstones[index] });
      }
      before += chunk.changes.keys.length;
    }
    return { fields, changes, tags: allTags, tombstones };
  }
}
