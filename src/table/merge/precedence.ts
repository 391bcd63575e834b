/**
 * Decides which of two versions of a key wins, from their sort keys.
 *
 * The order column decides first, by value even if it is text (text_order.ts). Where it ties or is missing, the identity
 * columns (lineage.ts) decide:
 * 1. Within one Kafka partition, the higher offset wins.
 * 2. Otherwise the later timestamp wins.
 * 3. Otherwise the later arrival wins, unless it is a retried dead letter. That wins only if both versions came from
 *    files, and its own place in them is not the earlier one.
 */
import { entryText } from "../../columnar/dictionary.ts";
import { type Batch, type BytesColumn, type Column, isNull } from "../../columnar/column.ts";
import { type Comparator, comparator } from "../../columnar/compare.ts";
import { IDENTITY } from "../lineage.ts";
import { textOrderComparator } from "./text_order.ts";

/**
 * How the changes come to the table.
 *
 * - `fresh`: read from the source for the first time, so newer than all that is stored from their partition.
 * - `again`: perhaps seen before, as in a replay.
 * - `{ compareFiles }`: retried dead letters, whose late arrival counts for nothing. `compareFiles` says which was taken later.
 */
export type Arrival = "fresh" | "again" | { readonly compareFiles: (letter: string, stored: string) => number };

/** One column of the sort keys, and the comparison of two of its rows. */
interface SortColumn {
  readonly values: Column;
  readonly compare: Comparator;
}

type Identity = Readonly<Record<"source" | "partition" | "offset" | "timestamp", SortColumn>>;

/** Compares the rows of a batch of sort keys: the order column, if there is one, then all identity columns or none. */
export class Precedence {
  readonly #order: SortColumn | undefined;
  readonly #identity: Identity | undefined;

  constructor(sortKeys: Batch, private readonly arrival: Arrival) {
    const columns = sortKeys.columns.map((values, index) => ({
      values,
      compare: comparator(sortKeys.fields[index].type, values, values),
    }));
    const identity = columns.length >= IDENTITY.length ? columns.slice(-IDENTITY.length) : [];
    if (columns.length > identity.length) {
      const { values } = columns[0];
      const isText = sortKeys.fields[0].type.kind === "string";
      this.#order = isText ? { values, compare: textOrderComparator(values as BytesColumn) } : columns[0];
    }
    if (identity.length === 0) return;
    const find = (name: typeof IDENTITY[number]) => identity[IDENTITY.indexOf(name)];
    this.#identity = {
      source: find("_source"),
      partition: find("_partition"),
      offset: find("_offset"),
      timestamp: find("_timestamp"),
    };
  }

  hasOrder(row: number): boolean {
    return this.#order !== undefined && !isNull(this.#order.values, row);
  }

  /** Zero also if either row has no order, as is the case for a Kafka tombstone. */
  compareOrder(a: number, b: number): number {
    return this.hasOrder(a) && this.hasOrder(b) ? this.#order!.compare(a, b) : 0;
  }

  /** Whether both rows come from the same message. True if there are no identity columns to tell by. */
  sameLineage(a: number, b: number): boolean {
    if (!this.#identity) return true;
    const { source, partition, offset, timestamp } = this.#identity;
    return timestamp.compare(a, b) === 0 && offset.compare(a, b) === 0 && partition.compare(a, b) === 0 &&
      source.compare(a, b) === 0;
  }

  /** Whether `change` replaces the `current` winner when their order does not decide. */
  winsTie(change: number, current: number): boolean {
    const { arrival } = this;
    const retried = typeof arrival === "object";
    if (!this.#identity) return !retried;
    const { source, partition, offset, timestamp } = this.#identity;
    const byTime = bothPresent(timestamp, change, current) ? timestamp.compare(change, current) : 0;
    const samePartition = bothPresent(partition, change, current) && source.compare(change, current) === 0 &&
      partition.compare(change, current) === 0;
    // A fresh message with a lower offset and a later time can only be from a topic that was created anew.
    if (samePartition) return offset.compare(change, current) >= 0 || (arrival === "fresh" && byTime > 0);
    if (byTime !== 0) return byTime > 0;
    if (!retried) return true;

    const bothFromFiles = isNull(partition.values, change) && isNull(partition.values, current) &&
      bothPresent(source, change, current);
    if (!bothFromFiles) return false;
    const { dictionary, indices } = source.values as BytesColumn;
    const byFile = arrival.compareFiles(
      entryText(dictionary, indices[change]),
      entryText(dictionary, indices[current]),
    );
    return (byFile || offset.compare(change, current)) >= 0;
  }
}

function bothPresent({ values }: SortColumn, a: number, b: number): boolean {
  return !isNull(values, a) && !isNull(values, b);
}
