/** Removes the stored rows that a replayed batch replaces. Only the job's own rows are touched. */
import { concatBatches, emptyBatch, filterRows, selectColumns } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, columnNamed, isNull } from "../../columnar/column.ts";
import { forEachShared, groupRows } from "../../columnar/groups.ts";
import { fieldNamed, findField } from "../../columnar/schema.ts";
import { asStored } from "../../log/partition_values.ts";
import type { SourceType } from "../../sources/source_type.ts";
import { APP_ID_FIELD, IDENTITY } from "../../table/lineage.ts";
import { deletes } from "../../table/merge/changes.ts";
import { findMatches } from "../../table/merge/matches.ts";
import { findOrderFields } from "../../table/merge/order.ts";
import { mergeChanges } from "../../table/merge/upsert.ts";
import type { Transaction } from "../../table/transaction.ts";
import { lineageOf } from "../decode/lineage.ts";
import type { Plan } from "../plan/plan.ts";
import { describeRule } from "../plan/settings.ts";
import { stampRows } from "../write/ownership.ts";
import type { PlacedBatch } from "./positions.ts";

/** A file is one message, and its rows have record numbers where a Kafka message's have its offset. */
const FILE_IDENTITY = ["_source", "_partition"];

export interface ReplayedBatch extends PlacedBatch {
  readonly plan: Plan;
  readonly sourceType: SourceType;
}

/** In a table without a key: removes all the rows of the messages that are read again, before their new rows come. */
export async function removeReplayed(transaction: Transaction, batch: ReplayedBatch): Promise<void> {
  for await (const messages of ownMessages(transaction, batch)) await removeEqual(transaction, messages);
}

/**
 * In a table with a key, after the merge: removes the rows that a replayed message gave before and does not give now.
 * `emitted` has the key, order and lineage of what the batch gave. Says whether there were any.
 */
export async function removeOrphans(
  transaction: Transaction,
  { emitted, ...batch }: ReplayedBatch & { emitted: readonly Batch[] },
): Promise<boolean> {
  const { key, orderBy } = batch.plan.config.settings;
  // Under such a rule a row also stands for what other messages gave, so it stays when a file is read again.
  if (describeRule(batch.plan.config.settings)) return false;
  const { fields, partitionFields } = transaction.definition;
  const fieldsNamed = (names: readonly string[]) => [...new Set(names.map((name) => fieldNamed(fields, name)))];
  if (transaction.files().length === 0) return false;
  const unordered = fieldsNamed([...key, ...IDENTITY]);
  const order = findOrderFields(fields, orderBy).map(({ name }) => name);
  const version = fieldsNamed([...key, ...IDENTITY, ...order]);
  const given = asStored(
    concatBatches([emptyBatch(version), ...emitted.map((keys) => conform(keys, version))]),
    partitionFields,
  );
  // A soft delete with no order of its own is stored with the order of the row that it replaced.
  const inheriting = filterRows(given, (row) => order.some((name) => isNull(columnNamed(given, name), row)));

  const before = transaction.rowsRemoved;
  for await (const messages of ownMessages(transaction, batch)) {
    const spec = {
      key: messages.fields,
      sortKey: fieldsNamed([...version, ...messages.fields].map(({ name }) => name)),
    };
    const { sortKeys: stored } = await findMatches(transaction, { keys: groupRows(messages), spec });
    if (stored.length === 0) continue;
    const orphans = withoutRowsOf(withoutRowsOf(stored, given), conform(inheriting, unordered));
    await removeEqual(transaction, orphans);
  }
  return transaction.rowsRemoved > before;
}

/** The rows that equal none of `others` in the columns that those have. */
function withoutRowsOf(rows: Batch, others: Batch): Batch {
  const own = groupRows(conform(rows, others.fields));
  const isShared = new Uint8Array(own.keys.length);
  forEachShared(own, groupRows(others), (key) => {
    isShared[key] = 1;
  });
  return filterRows(rows, (row) => isShared[own.groupOf[row]] === 0);
}

async function removeEqual(transaction: Transaction, rows: Batch): Promise<void> {
  await mergeChanges(transaction, deletes(rows), {
    key: rows.fields.map(({ name }) => name),
    arrival: "ignoreLineage",
  });
}

/** The columns by which the rows of the replayed messages are known, once for each stamp that the job's rows may have. */
async function* ownMessages(transaction: Transaction, batch: ReplayedBatch): AsyncIterable<Batch> {
  const { fields } = transaction.definition;
  const hasStamps = findField(fields, APP_ID_FIELD.name) !== undefined;
  for await (const messages of replayedMessages(batch)) {
    const names = [...messages.fields.map(({ name }) => name), ...hasStamps ? [APP_ID_FIELD.name] : []];
    const stored = names.map((name) => fieldNamed(fields, name));
    for (const stamp of batch.plan.job.ownStamps) {
      if (hasStamps || stamp === null) yield conform(stampRows(messages, stamp), stored);
    }
  }
}

async function* replayedMessages({ input, range, sourceType }: ReplayedBatch): AsyncIterable<Batch> {
  const replayOf = (source: string, partition: number | null) =>
    range.replaying.get(sourceType.positionName!(source, partition));
  switch (input.kind) {
    case "changes":
      for await (const { rows } of input.table.changes()) yield selectColumns(rows, IDENTITY);
      return;
    case "files":
      return yield selectColumns(
        lineageOf(input.messages.filter(({ source }) => replayOf(source, null))),
        FILE_IDENTITY,
      );
    case "messages": {
      // The batch that ends a replay goes on into messages that are new.
      const seenBefore = Array.from(
        input.messages,
        ({ source, partition, offset }) => offset <= (replayOf(source, partition)?.highWaterMark ?? -1),
      );
      return yield selectColumns(filterRows(lineageOf(input.messages), (row) => seenBefore[row]), IDENTITY);
    }
  }
}
