/** Writes a batch's decoded chunks into a transaction: merged, appended, aggregated, or through the pipeline's hook. */
import { buffersIn, freeBuffers } from "../../buffers.ts";
import { filterRows } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Row, toJson, toRows } from "../../columnar/values.ts";
import { type Changes, changesBytes } from "../../table/merge/changes.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { deleteCopies } from "../../table/merge/delete.ts";
import type { Transaction } from "../../table/transaction.ts";
import { createTableWriter } from "../../table/writer.ts";
import { chunkBytes, type DecodedChunk } from "../decode/chunk.ts";
import { checkWidening, prepareTable } from "../plan/schema_evolution.ts";
import { Aggregator } from "./aggregate.ts";
import { type KeyedOptions, KeyedWriter } from "./keyed.ts";
import { stampRows } from "./ownership.ts";
import { joinChunks, type Step, type TaggedChunk, type Tags } from "./step.ts";

/** A batch that is larger than this in memory is written in several steps, which still make one commit. */
export const STEP_BYTES = 64 << 20;
/** An upsert's later steps may have to rewrite the files of its first, so it holds more before it starts on them. */
const FIRST_UPSERT_STEP_BYTES = 160 << 20;

export interface SinkOptions extends KeyedOptions {
  /** Told of retractions that found no row. It throws, unless the user has chosen to go on. */
  readonly onUnmatched: (count: number) => void;
  /** Whether nothing else refers to the rows of the chunks that have been added, so that their memory can be freed. */
  readonly ownsChunks?: () => boolean;
}

export class Sink {
  hasWritten = false;
  /** Only in an upsert. */
  readonly keyed: KeyedWriter | undefined;
  /** Those of the next step. */
  readonly #chunks: TaggedChunk[] = [];
  #sizeBytes = 0;
  #fields: DecodedChunk["fields"] | undefined;
  #aggregator: Aggregator | undefined;

  constructor(private readonly transaction: Transaction, private readonly options: SinkOptions) {
    if (options.plan.writeMode === "upsert") this.keyed = new KeyedWriter(transaction, options);
  }

  async add(chunk: DecodedChunk, tags: Tags): Promise<void> {
    if (chunk.fields !== this.#fields) {
      await checkWidening(this.transaction, { plan: this.options.plan, rows: chunk.fields });
      this.#fields = chunk.fields;
    }
    if (chunk.changes.keys.length + chunk.tombstones.length === 0) return;
    this.#chunks.push({ chunk, tags });
    this.#sizeBytes += chunk.tombstones.length > 0 ? chunkBytes(chunk) : changesBytes(chunk.changes);
    const stepBytes = this.keyed && !this.hasWritten ? FIRST_UPSERT_STEP_BYTES : STEP_BYTES;
    // A hook is called once, with the whole batch.
    if (this.#sizeBytes >= stepBytes && this.options.plan.writeMode !== "hook") await this.#writeStep();
  }

  async finish(): Promise<void> {
    await this.#writeStep();
    const { upstream } = this.options;
    if (!upstream) return;
    await this.#aggregator?.recomputeStale(upstream.everything);
    await this.keyed?.recomputeStale(upstream.everything);
  }

  async #writeStep(): Promise<void> {
    if (this.#chunks.length === 0) return;
    const { transaction, options: { plan } } = this;
    const fields = this.#fields!;
    await prepareTable(transaction, { plan, rows: fields });
    this.hasWritten = true;
    if (plan.writeMode !== "append" || this.#chunks.some(({ chunk }) => chunk.changes.retracts.includes(1))) {
      const step = joinChunks(this.#chunks, fields);
      this.#dropChunks(step);
      return await this.#write(step);
    }
    const all = [...fields, ...LINEAGE_FIELDS];
    await transaction.append(
      this.#chunks.map(({ chunk }) => stampRows(conform(chunk.changes.rows, all), plan.job.stamp)),
    );
    this.#dropChunks();
  }

  /** Frees them at once if it may. `joined` may share memory with them. */
  #dropChunks(joined?: Step): void {
    const dropped = this.#chunks.splice(0);
    this.#sizeBytes = 0;
    if (!this.options.ownsChunks?.()) return;
    const kept = buffersIn([joined?.changes.rows.columns, joined?.changes.keys.columns]);
    for (const { chunk: { changes }, tags } of dropped) {
      freeBuffers([changes.rows.columns, changes.bounds, tags.changes], kept);
    }
  }

  async #write(step: Step): Promise<void> {
    const { transaction } = this;
    const { plan, replay = false, onUnmatched } = this.options;
    const { rows, retracts } = step.changes;
    switch (plan.writeMode) {
      case "upsert":
        return await this.keyed!.write(step);
      case "append":
        return await this.#appendAndRetract(step.changes);
      case "aggregate":
        this.#aggregator ??= new Aggregator(transaction, { plan, fields: step.fields, onUnmatched });
        return await this.#aggregator.add(rows, retracts);
      case "hook": {
        const table = createTableWriter(transaction);
        await plan.forEachBatch!({ ...netRows(toRows(rows), retracts), replay, table });
        return await table.waitForSteps();
      }
    }
  }

  async #appendAndRetract({ rows, retracts }: Changes): Promise<void> {
    const { transaction } = this;
    const { plan: { job }, onUnmatched } = this.options;
    // Adding first lets a row be retracted in the batch that brought it.
    await transaction.append(stampRows(filterRows(rows, (row) => retracts[row] === 0), job.stamp));
    let unmatched: Batch = filterRows(rows, (row) => retracts[row] !== 0);
    for (const stamp of job.ownStamps) unmatched = await deleteCopies(transaction, stampRows(unmatched, stamp));
    if (unmatched.length > 0) onUnmatched(unmatched.length);
  }
}

/** A row that came and went within the batch is in neither list. */
function netRows(all: Row[], retracts: Uint8Array): { rows: Row[]; removed: Row[] } {
  if (!retracts.includes(1)) return { rows: all, removed: [] };
  const rows = new Set<Row>();
  const removed: Row[] = [];
  const copies = new Map<string, Row[]>();
  all.forEach((row, index) => {
    const id = toJson(row);
    const earlier = copies.get(id) ?? [];
    copies.set(id, earlier);
    if (retracts[index] === 0) {
      earlier.push(row);
      rows.add(row);
    } else if (!rows.delete(earlier.pop()!)) removed.push(row);
  });
  return { rows: [...rows], removed };
}
