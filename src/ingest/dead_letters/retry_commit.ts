/**
 * Makes a retry happen exactly once. The main table and its dead letters must agree, so it takes three commits:
 *
 * 1. The dead letters that are tried are marked with a number N, and what still fails is added with the mark -N.
 * 2. The rows are committed to the main table, with N as the `txn` version of `silt:retry:LETTERS_TABLE_ID`.
 * 3. The marks are resolved. If N is in the main table the old dead letters go, and if not the new ones do.
 *
 * After a crash, the next retry starts with step 3.
 */
import { coalesceBatches } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import type { AddFile } from "../../log/actions.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { readRows } from "../../table/files/reader.ts";
import { transact, Transaction } from "../../table/transaction.ts";
import { DEAD_LETTER_FIELDS } from "./schema.ts";
import { positionIn } from "../positions/positions.ts";
import type { IngestContext } from "../context.ts";
import { STEP_BYTES } from "../write/sink.ts";

const OPERATION = "RETRY DEAD LETTERS";
/** The position, in either table, while no retry is under way. */
const NO_RETRY = 0;
const MARK = fieldNamed(DEAD_LETTER_FIELDS, "retry");

const retryTxnId = (deadLetters: Snapshot) => `silt:retry:${deadLetters.metadata.id}`;

/** What became of the dead letters in some files of the dead-letter table. */
export interface Outcome {
  readonly deadLetters: Snapshot;
  readonly files: readonly AddFile[];
  readonly untried: readonly Row[];
  readonly tried: readonly Row[];
  /** The dead letters that take the place of those that were tried. */
  readonly failed: readonly Row[];
  readonly recovered: number;
}

/** Steps 1 and 2, where `main` holds the rows. Gives N if there was nothing to commit in step 2, for `resolveRetry`. */
export async function commitRetry(
  context: IngestContext,
  { main, outcome }: { main: Transaction; outcome: Outcome },
): Promise<number | undefined> {
  const { deadLetters, files, untried, tried, failed, recovered } = outcome;
  const txnId = retryTxnId(deadLetters);
  const number = deadLetters.version + 1;
  const marking = new Transaction(context.deadLetters.store, deadLetters);
  try {
    // A table of format version 1 lacks the last columns.
    marking.define({ fields: DEAD_LETTER_FIELDS });
    for (const file of files) marking.removeFile(file);
    await marking.append(
      batchOf(DEAD_LETTER_FIELDS, [...untried, ...withMark(tried, number), ...withMark(failed, -number)]),
    );
    marking.setPosition(txnId, number);
    await marking.commit(OPERATION);
  } finally {
    await marking.abort();
  }
  // With no effect on the table, the old and the new dead letters stand for the same input, and either may stay.
  if (recovered === 0 && main.isEmpty) return number;
  main.setPosition(txnId, number);
  await main.commit(OPERATION);
}

/** Step 3. `landed` names a retry that is to count as committed although the main table has no trace of it. */
export function resolveRetry(context: IngestContext, landed?: number): Promise<Snapshot> {
  return transact(context.deadLetters.store, async (transaction) => {
    const deadLetters = transaction.base!;
    const txnId = retryTxnId(deadLetters);
    const number = positionIn(deadLetters, txnId) ?? NO_RETRY;
    if (number === NO_RETRY) return deadLetters;
    const committed = landed === number || await confirmOrAbandon(context, { txnId, number });
    const stays = ({ retry }: Row) => retry === null || (committed ? Number(retry) < 0 : Number(retry) > 0);
    for (const file of transaction.files()) {
      if (!await hasMarks(transaction, file)) continue;
      transaction.removeFile(file);
      for await (const batch of coalesceBatches(readRows(transaction, [{ file }], DEAD_LETTER_FIELDS), STEP_BYTES)) {
        await transaction.append(batchOf(DEAD_LETTER_FIELDS, withMark(toRows(batch).filter(stays), null)));
      }
    }
    transaction.setPosition(txnId, NO_RETRY);
    return await transaction.commit(OPERATION);
  });
}

/** If that retry is still running somewhere, setting its position makes its commit fail. */
function confirmOrAbandon(
  context: IngestContext,
  { txnId, number }: { txnId: string; number: number },
): Promise<boolean> {
  return transact(context.store, async (main) => {
    if (positionIn(main.base, txnId) === number) return true;
    main.setPosition(txnId, NO_RETRY);
    await main.commit("ABANDON RETRY");
    return false;
  });
}

async function hasMarks(deadLetters: Transaction, file: AddFile): Promise<boolean> {
  for await (const { columns: [{ valid }] } of readRows(deadLetters, [{ file }], [MARK])) {
    if (!valid || valid.includes(1)) return true;
  }
  return false;
}

function withMark(deadLetters: readonly Row[], retry: number | null): Row[] {
  return deadLetters.map((deadLetter) => ({ ...deadLetter, retry }));
}
