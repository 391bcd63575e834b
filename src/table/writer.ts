/** The writes that a program can make, each a step of a transaction. */
import { checkArguments, refusePromise } from "../arguments.ts";
import { BatchBuilder } from "../columnar/builder.ts";
import type { Batch } from "../columnar/column.ts";
import { selectColumns } from "../columnar/batch.ts";
import { type Row, rowReader } from "../columnar/values.ts";
import { isKind, messageOf, SiltError } from "../errors.ts";
import { upserts } from "./merge/changes.ts";
import { type MergeOptions, mergeWhen } from "./merge/merge.ts";
import { deleteWhere } from "./merge/delete.ts";
import { MAX_FILE_BYTES } from "./files/encode_tasks.ts";
import { mergeChanges } from "./merge/upsert.ts";
import { createFilter, scan, type Where } from "./scan.ts";
import type { Transaction } from "./transaction.ts";
import { WRITER_PARAMETERS } from "./arguments.ts";
import type { ScanOptions, UpsertOptions } from "./options.ts";

export type { ScanOptions, UpsertOptions };

const ROWS_PER_SIZE_CHECK = 64;

/** Steps that are committed together. Await each before the next, which then sees what it did. */
export interface TableWriter {
  /** Reads rows, in no set order. */
  scan(options?: ScanOptions): AsyncIterable<Row>;
  /** Adds rows. */
  append(rows: Iterable<object>): Promise<void>;
  /** Replaces all rows. */
  overwrite(rows: Iterable<object>): Promise<void>;
  /** Deletes the rows that have the given values, or that a function accepts. */
  delete(condition: Where | ((row: Row) => boolean)): Promise<void>;
  /** Each row replaces the stored rows of its key, in whichever partition they lie. A key may come many times. */
  upsert(rows: Iterable<object>, options: UpsertOptions): Promise<void>;
  /** Updates, deletes and inserts by conditions, as SQL's MERGE does. */
  merge<Source extends object>(rows: Iterable<Source>, options: MergeOptions<Source>): Promise<void>;
}

/** `waitForSteps` waits for the steps begun so far, and throws if one failed, even if the program never looked. */
export function createTableWriter(transaction: Transaction): TableWriter & { waitForSteps(): Promise<void> } {
  let steps: Promise<void> = Promise.resolve();
  const step =
    <Args extends unknown[]>(name: keyof TableWriter, work: (...args: Args) => Promise<void>) => (...args: Args) => {
      steps = steps.then(() => {
        checkArguments(name, args, WRITER_PARAMETERS[name]);
        return work(...args);
      });
      // Not an unhandled rejection: the failure reaches whoever awaits this step or a later one.
      steps.catch(() => {});
      return steps;
    };
  const append = async (rows: Iterable<object>) => {
    for (const batch of buildBatches(transaction, rows)) await transaction.append(batch);
  };
  return {
    waitForSteps: () => steps,
    async *scan(...args) {
      checkArguments("scan", args, WRITER_PARAMETERS.scan);
      const [options] = args;
      await steps;
      const { mayMatch } = createFilter(transaction.definition, options?.where);
      transaction.dependOn(mayMatch, transaction.files().filter(mayMatch));
      yield* iterateRows(scan(transaction, options));
    },
    append: step("append", append),
    overwrite: step("overwrite", (rows) => {
      transaction.clear();
      return append(rows);
    }),
    delete: step("delete", (condition) => {
      if (typeof condition === "function") {
        return deleteWhere(transaction, (row) => refusePromise(condition(row), "delete: the condition's result"));
      }
      if (Object.keys(condition).length > 0) return deleteWhere(transaction, condition);
      throw new SiltError("usage", "delete needs a condition; to remove every row, use overwrite([])");
    }),
    upsert: step("upsert", async (rows, { key, orderBy }) => {
      if (key.length === 0) throw new SiltError("usage", "upsert needs a list of key columns");
      for (const batch of buildBatches(transaction, rows)) {
        checkNoNulls(selectColumns(batch, [key, orderBy ?? []].flat()));
        await mergeChanges(transaction, upserts(batch), { key, orderBy });
      }
    }),
    merge: step("merge", (rows, options) => mergeWhen(transaction, [...rows], options)),
  };
}

export async function* iterateRows(batches: AsyncIterable<Batch>): AsyncIterable<Row> {
  for await (const batch of batches) {
    const read = rowReader(batch);
    for (let row = 0; row < batch.length; row++) yield read(row);
  }
}

function* buildBatches({ definition: { fields } }: Transaction, rows: Iterable<object>): Iterable<Batch> {
  let builder = new BatchBuilder(fields);
  let count = 0;
  for (const row of rows) {
    count++;
    try {
      builder.append(refusePromise(row, "a row to write"));
    } catch (error) {
      throw isKind(error, "input") ? new SiltError("input", `row ${count}: ${messageOf(error)}`) : error;
    }
    if (count % ROWS_PER_SIZE_CHECK !== 0 || builder.sizeBytes < MAX_FILE_BYTES) continue;
    yield builder.finish();
    builder = new BatchBuilder(fields);
  }
  yield builder.finish();
}

function checkNoNulls({ fields, columns }: Batch): void {
  const index = columns.findIndex((column) => column.valid?.includes(0));
  if (index >= 0) {
    throw new SiltError(
      "input",
      `cannot upsert a row whose "${fields[index].name}" is null: a key or an order needs a value`,
    );
  }
}
