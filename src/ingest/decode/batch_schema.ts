/**
 * The columns of a batch, as they come to be known in one pass over its chunks.
 *
 * Each chunk was typed from the evidence that its worker had. This adds up the evidence in the batch's order, and casts
 * each chunk to the columns that all of it gives so far. A new field or a wider number needs no more than that. But if
 * a column of numbers turns out to be text, the numbers' spelling is gone. The pass is then stale: it gives no more
 * chunks, and the batch is decoded again with its final columns.
 */
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { findPath } from "../../columnar/paths.ts";
import { type Field, findField, isSameSchema } from "../../columnar/schema.ts";
import { canFollow, listPaths, withoutHollow } from "../../pipelines/typing/drift.ts";
import { type Evidence, mergeEvidence } from "../../pipelines/typing/evidence.ts";
import { inferFields, type Inferred } from "../../pipelines/typing/inference.ts";
import type { TypingRules } from "../../pipelines/typing/rules.ts";
import { isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { chunkBytes, type DecodedChunk } from "./chunk.ts";
import type { TypedChunk } from "./chunk_builder.ts";

/** How much may wait for a hollow column to show its type. No write is delayed, since a step is larger. */
const MAX_HELD_BYTES = 48 << 20;

export interface SchemaOptions {
  /** What is known before the pass, and whether that is all. */
  readonly evidence: Evidence;
  readonly isFinal: boolean;
  /** The key and partition columns, whose types must not change once rows have been written. */
  readonly rigid: readonly string[];
}

export class BatchSchema<Chunk extends DecodedChunk> {
  isStale = false;
  /** Whether the columns are known, so that no evidence is gathered. */
  readonly isFinal: boolean;
  evidence: Evidence;
  inferred: Inferred;
  /** Those of `inferred` that a table can have. It stays the same object until they change. */
  fields: readonly Field[];
  #held: Chunk[] = [];
  #heldBytes = 0;
  #hasHollow: boolean;
  /** The columns of the chunks that have been given out. */
  #released: readonly Field[] = [];
  /** Paths that must not get a type now, since earlier records were dealt with as if they had none. */
  readonly #lacked = new Set<string>();

  constructor(private readonly rules: TypingRules, private readonly options: SchemaOptions) {
    this.evidence = options.evidence;
    this.isFinal = options.isFinal || rules.unknown !== "add";
    this.inferred = inferFields(this.evidence, rules);
    this.fields = withoutHollow(this.inferred.fields);
    this.#hasHollow = !isSameSchema(this.fields, this.inferred.fields);
  }

  /** Returns the chunks that are ready. */
  add(chunk: Chunk, { evidence, lacked }: Omit<TypedChunk, "chunk">): Chunk[] {
    if (this.isFinal) return [{ ...chunk, fields: this.fields }];
    const before = this.evidence;
    this.evidence = mergeEvidence(before, evidence, true);
    const inferred = this.evidence === before ? this.inferred : inferFields(this.evidence, this.rules);
    const isChanged = inferred !== this.inferred && !isSameSchema(inferred.fields, this.inferred.fields);
    this.inferred = inferred;
    if (isChanged) {
      this.fields = withoutHollow(inferred.fields);
      this.#hasHollow = !isSameSchema(this.fields, inferred.fields);
    }
    for (const name of lacked) this.#lacked.add(name.toLowerCase());
    if (isChanged || lacked.length > 0) {
      this.isStale ||= listPaths(this.fields).some((path) => this.#lacked.has(path.toLowerCase()));
      this.isStale ||= !this.#canFollow(this.#released);
    }
    if (this.isStale) return [];
    this.#held.push(chunk);
    this.#heldBytes += chunkBytes(chunk);
    return this.#hasHollow && this.#heldBytes < MAX_HELD_BYTES ? [] : this.release();
  }

  /** Gives all that are held, unless the pass is stale. */
  release(): Chunk[] {
    const chunks = this.#held.splice(0);
    this.#heldBytes = 0;
    this.isStale ||= !chunks.every((chunk) => this.#canFollow(chunk.fields));
    if (this.isStale) return [];
    if (this.#hasHollow) {
      const kept = new Set(listPaths(this.fields));
      for (const path of chunks.flatMap((chunk) => listPaths(chunk.fields))) {
        if (!kept.has(path)) this.#lacked.add(path.toLowerCase());
      }
    }
    if (chunks.length > 0) this.#released = this.fields;
    return chunks.map((chunk) => conformChunk(chunk, this.fields));
  }

  #canFollow(from: readonly Field[]): boolean {
    const to = this.inferred.fields;
    if (isSameSchema(from, to)) return true;
    const keepsType = (name: string) => {
      const before = findPath(from, name)?.field;
      if (!before || before.type.kind === "void") return true;
      const after = findPath(to, name)?.field;
      return after !== undefined && isSameSchema([before], [after]);
    };
    return canFollow(from, to) && this.options.rigid.every(keepsType);
  }
}

function conformChunk<Chunk extends DecodedChunk>(chunk: Chunk, fields: readonly Field[]): Chunk {
  const { changes } = chunk;
  const all = [...fields, ...LINEAGE_FIELDS];
  const rows = isSameSchema(chunk.fields, fields) ? { ...changes.rows, fields: all } : conform(changes.rows, all);
  const keys = changes.keys === changes.rows ? rows : conformKeys(changes.keys, fields);
  return { ...chunk, fields, changes: { ...changes, rows, keys } };
}

function conformKeys(keys: Batch, fields: readonly Field[]): Batch {
  const targets = keys.fields.flatMap((each) => {
    const type = isLineage(each.name) ? each.type : findField(fields, each.name)?.type;
    return type ? { ...each, type } : [];
  });
  return conform(keys, targets);
}
