/** Whether a change replaces what a key has: by order, and where that does not tell, by lineage. */
import { entryText } from "../../columnar/byte_pool.ts";
import { type Batch, type BytesColumn, type Column, isNull } from "../../columnar/column.ts";
import { type Comparator, comparator } from "../../columnar/compare.ts";
import { IDENTITY } from "../lineage.ts";

/**
 * How the changes come to the table.
 *
 * - `fresh`: read from the source for the first time, so newer than all that is stored from their partition.
 * - `again`: perhaps seen before, as in a replay.
 * - `retried`: dead letters, whose late arrival counts for nothing. `compareFiles` says which was taken later.
 */
export type Arrival = "fresh" | "again" | { readonly compareFiles: (letter: string, stored: string) => number };

/** Compares rows of a batch that has the order column first, if there is one, and then the identity columns, if any. */
export class Precedence {
  readonly #order: Column | undefined;
  readonly #byOrder: Comparator;
  readonly #identity: readonly Column[];
  readonly #byIdentity: readonly Comparator[];

  constructor(ranks: Batch, private readonly arrival: Arrival) {
    const compare = ranks.fields.map(({ type }, index) => comparator(type, ranks.columns[index], ranks.columns[index]));
    const first = ranks.fields.length % IDENTITY.length;
    this.#order = first > 0 ? ranks.columns[0] : undefined;
    this.#byOrder = first > 0 ? compare[0] : () => 0;
    this.#identity = ranks.columns.slice(first);
    this.#byIdentity = compare.slice(first);
  }

  hasOrder(row: number): boolean {
    return this.#order !== undefined && !isNull(this.#order, row);
  }

  /** Zero also if either has no order, as a tombstone has not. */
  compareOrder(a: number, b: number): number {
    return this.hasOrder(a) && this.hasOrder(b) ? this.#byOrder(a, b) : 0;
  }

  sameLineage(a: number, b: number): boolean {
    for (let i = this.#byIdentity.length - 1; i >= 0; i--) if (this.#byIdentity[i](a, b) !== 0) return false;
    return true;
  }

  /** Settles a tie in order. */
  winsTie(change: number, held: number): boolean {
    const { arrival } = this;
    const retried = typeof arrival === "object";
    if (this.#identity.length === 0) return !retried;
    const [source, partition, , timestamp] = this.#identity;
    const [bySource, byPartition, byOffset, byTimestamp] = this.#byIdentity;
    const later = isNull(timestamp, change) || isNull(timestamp, held) ? 0 : byTimestamp(change, held);
    const fromKafka = !isNull(partition, change) && !isNull(partition, held);
    const sameLog = bySource(change, held) === 0 && byPartition(change, held) === 0;
    // A fresh message with a lower offset and a later time can only be from a topic that was created anew.
    if (fromKafka && sameLog) return byOffset(change, held) >= 0 || (arrival === "fresh" && later > 0);
    if (later !== 0) return later > 0;
    if (!retried) return true;
    if ([change, held].some((row) => !isNull(partition, row) || isNull(source, row))) return false;
    const name = (row: number) => entryText((source as BytesColumn).pool, (source as BytesColumn).codes[row]);
    return (arrival.compareFiles(name(change), name(held)) || byOffset(change, held)) >= 0;
  }
}
