/** Puts an upstream table's rows back in the order of their messages, wherever compaction has moved them. */
import { selectColumns, withColumns } from "../../columnar/batch.ts";
import { type Batch, columnNamed, type FixedColumn } from "../../columnar/column.ts";
import { rowComparator } from "../../columnar/compare.ts";
import { readSafeLong, writeSafeLong } from "../../columnar/scalars.ts";
import { field } from "../../columnar/schema.ts";
import { sortBatches } from "../../columnar/sort.ts";
import { IDENTITY } from "../../table/lineage.ts";

/** No column of a table can have this name. */
const SORT_TIME = field("latest time so far", "long");

/**
 * Offset order within a Kafka partition, and time order across partitions, as the Kafka source gives them. Times may
 * run backwards within a partition, so each row is ranked by the latest time up to it. Files come first, by name.
 */
export async function* inLineageOrder(batches: AsyncIterable<Batch>): AsyncIterable<Batch> {
  let fromKafka = false;
  async function* noteOrigin() {
    for await (const batch of batches) {
      fromKafka ||= columnNamed(batch, "_partition").valid?.includes(1) ?? true;
      yield batch;
    }
  }
  const byOffset = sortBatches(noteOrigin(), { by: IDENTITY })[Symbol.asyncIterator]();
  // A sort gives nothing until it has seen everything.
  const first = await byOffset.next();
  if (first.done) return;
  async function* sorted(): AsyncIterable<Batch> {
    try {
      yield first.value;
      yield* { [Symbol.asyncIterator]: () => byOffset };
    } finally {
      await byOffset.return?.();
    }
  }
  if (!fromKafka) return yield* sorted();
  for await (const { fields, columns, length } of sortBatches(withSortTime(sorted()), { by: [SORT_TIME.name] })) {
    yield { fields: fields.slice(0, -1), columns: columns.slice(0, -1), length };
  }
}

async function* withSortTime(batches: AsyncIterable<Batch>): AsyncIterable<Batch> {
  let previous: Batch | undefined;
  let latest = 0;
  for await (const batch of batches) {
    const { length } = batch;
    const log = selectColumns(batch, ["_source", "_partition"]);
    const times = (columnNamed(batch, "_timestamp") as FixedColumn).words;
    const compare = rowComparator(log, log);
    const continues = previous !== undefined && rowComparator(previous, log)(previous.length - 1, 0) === 0;
    const words = new Int32Array(length * 2);
    for (let row = 0; row < length; row++) {
      const sameLog = row === 0 ? continues : compare(row - 1, row) === 0;
      latest = Math.max(sameLog ? latest : 0, readSafeLong(times, row));
      writeSafeLong(words, row, latest);
    }
    previous = log;
    yield withColumns(batch, [SORT_TIME], [{ shape: "fixed", length, valid: null, stride: 2, words }]);
  }
}
