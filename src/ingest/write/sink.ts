/** Writes a batch's decoded chunks into a transaction: merged, appended, aggregated, or through the pipeline's hook. */
import { filterRows } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Field, findField } from "../../columnar/schema.ts";
import { type Row, toJson, toRows } from "../../columnar/values.ts";
import { type Changes, changesBytes, concatChanges } from "../../table/merge/changes.ts";
import { deleteCopies } from "../../table/merge/delete.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { mergeChanges } from "../../table/merge/upsert.ts";
import type { Arrival } from "../../table/merge/precedence.ts";
import type { Transaction } from "../../table/transaction.ts";
import { createTableWriter } from "../../table/writer.ts";
import { Aggregator } from "./aggregate.ts";
import { aggregateSchema } from "./aggregate_schema.ts";
import type { DecodedChunk } from "../decode/chunk.ts";
import type { Plan } from "../plan/plan.ts";
import { prepareTable } from "../plan/schema_evolution.ts";

/** A batch that is larger than this in memory is written in several steps, which still make one commit. */
export const STEP_BYTES = 64 << 20;

export interface SinkOptions {
  readonly plan: Plan;
  readonly arrival: Arrival;
  readonly replay?: boolean;
  /** Every row that the upstream table gives as of this batch, for an aggregate that must compute a group again. */
  readonly everything?: () => AsyncIterable<Batch>;
}

export class Sink {
  hasWritten = false;
  #waiting: Changes[] = [];
  #waitingBytes = 0;
  #fields: readonly Field[] = [];
  #aggregator: Aggregator | undefined;

  constructor(private readonly transaction: Transaction, private readonly options: SinkOptions) {}

  async add({ changes, fields }: DecodedChunk): Promise<void> {
    this.#fields = fields;
    if (changes.keys.length === 0) return;
    this.#waiting.push(changes);
    this.#waitingBytes += changesBytes(changes);
    // A hook is called once, with the whole batch.
    if (this.#waitingBytes >= STEP_BYTES && !this.options.plan.forEachBatch) await this.#flush();
  }

  async finish(): Promise<void> {
    await this.#flush();
    const { everything } = this.options;
    if (everything) await this.#aggregator?.recomputeStale(everything);
  }

  async #flush(): Promise<void> {
    if (this.#waiting.length === 0) return;
    const { transaction } = this;
    const { plan, arrival } = this.options;
    const { key, orderBy, aggregate } = plan.config.settings;
    await prepareTable(transaction, { plan, rows: this.#fields });
    this.hasWritten = true;
    const changes = concatChanges(this.#waiting, [...this.#fields, ...LINEAGE_FIELDS]);
    this.#waiting = [];
    this.#waitingBytes = 0;
    const { rows, retracts } = changes;
    if (plan.writeMode === "upsert") {
      // Until a record has brought the order column, only deletes can have come, and nothing is stored.
      if (orderBy === undefined || findField(transaction.definition.fields, orderBy)) {
        await mergeChanges(transaction, changes, { key, orderBy, arrival });
      }
    } else if (aggregate) {
      this.#aggregator ??= new Aggregator(transaction, aggregateSchema(aggregate, this.#fields));
      await this.#aggregator.add(rows, retracts);
    } else if (plan.forEachBatch) {
      const table = createTableWriter(transaction);
      await plan.forEachBatch({ ...netRows(toRows(rows), retracts), replay: this.options.replay ?? false, table });
      await table.waitForSteps();
    } else if (retracts.includes(1)) {
      // Adding first lets a row be retracted in the batch that brought it.
      await transaction.append(filterRows(rows, (row) => retracts[row] === 0));
      await deleteCopies(transaction, filterRows(rows, (row) => retracts[row] !== 0));
    } else await transaction.append(rows);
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
