/** The changes that are written together: a whole batch, or as much of a large one as fits in memory. */
import { rowRange } from "../../columnar/batch.ts";
import type { Row } from "../../columnar/values.ts";
import type { Field } from "../../columnar/schema.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { type Changes, concatChanges, type RecordCopy, takeChanges } from "../../table/merge/changes.ts";
import type { DecodedChunk, Tombstone, Truncate } from "../decode/chunk.ts";

/** A number for each change and each tombstone of a chunk, which the caller chooses and the sink hands back. */
export interface Tags {
  readonly changes: ArrayLike<number>;
  readonly tombstones: ArrayLike<number>;
}

export interface TaggedTombstone extends Tombstone {
  readonly tag: number;
}

/** A record that the merge could not use. A tombstone has neither a value nor a number. */
export interface Rejected extends Partial<RecordCopy> {
  readonly lineage: Row;
  readonly tag: number;
}

export interface Step {
  /** The columns of its rows, without lineage. */
  readonly fields: readonly Field[];
  readonly changes: Changes;
  readonly tags: Float64Array;
  readonly tombstones: readonly TaggedTombstone[];
}

/** A TRUNCATE, and the changes and tombstones before it. The last part of a step has none. */
export interface StepPart {
  readonly step: Step;
  readonly truncate?: Truncate & { readonly tag: number };
}

/** Cuts a step at each TRUNCATE, which it carries among its tombstones. */
export function* cutAtTruncates(whole: Step): Iterable<StepPart> {
  let start = 0;
  let tombstones: TaggedTombstone[] = [];
  const takeUpTo = (end: number): Step => {
    const isAll = start === 0 && end === whole.tags.length;
    const changes = isAll ? whole.changes : takeChanges(whole.changes, rowRange(start, end));
    return { ...whole, changes, tags: whole.tags.subarray(start, end), tombstones };
  };
  for (const each of whole.tombstones) {
    if (!each.truncate) {
      tombstones.push(start === 0 ? each : { ...each, change: each.change - start });
      continue;
    }
    yield { step: takeUpTo(each.change), truncate: { ...each.truncate, lineage: each.lineage, tag: each.tag } };
    start = each.change;
    tombstones = [];
  }
  yield { step: takeUpTo(whole.tags.length) };
}

export interface TaggedChunk {
  readonly chunk: DecodedChunk;
  readonly tags: Tags;
}

/** `fields` are the columns of the batch so far, which may be more than a chunk has. */
export function joinChunks(chunks: readonly TaggedChunk[], fields: readonly Field[]): Step {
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
