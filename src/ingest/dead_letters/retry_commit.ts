/**
 * Makes a retry happen exactly once. The main table and its dead letters must agree, so it takes three commits:
 *
 * 1. The letters that are tried are marked with a number N, and what still fails is added with the mark -N.
 * 2. The rows are committed to the main table, with N as the `txn` version of `silt:retry:LETTERS_TABLE_ID`.
 * 3. The marks are settled. If N is in the main table the old letters go, and if not the new ones do.
 *
 * After a crash, the next retry starts with step 3.
 */
import { gathered } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import type { AddFile } from "../../log/actions.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { readRows } from "../../table/files/reader.ts";
import { transact, Transaction } from "../../table/transaction.ts";
import { LETTER_FIELDS } from "./schema.ts";
import { positionIn } from "../positions/positions.ts";
import type { Run } from "../context.ts";
import { STEP_BYTES } from "../write/sink.ts";

const OPERATION = "RETRY DEAD LETTERS";
/** The position, in either table, while no retry is under way. */
const NO_RETRY = 0;
const MARK = fieldNamed(LETTER_FIELDS, "retry");

const retryTxnId = (letters: Snapshot) => `silt:retry:${letters.metadata.id}`;

/** What became of the letters in some files of the dead letters' table. */
export interface Outcome {
  readonly letters: Snapshot;
  readonly files: readonly AddFile[];
  readonly untried: readonly Row[];
  readonly tried: readonly Row[];
  /** The letters that take the place of those that were tried. */
  readonly failed: readonly Row[];
  readonly recovered: number;
}

/** Steps 1 and 2, where `main` holds the rows. Gives N if there was nothing to commit in step 2, for `settleMarks`. */
export async function commitRetry(
  run: Run,
  { main, outcome }: { main: Transaction; outcome: Outcome },
): Promise<number | undefined> {
  const { letters, files, untried, tried, failed, recovered } = outcome;
  const txnId = retryTxnId(letters);
  const number = letters.version + 1;
  const marking = new Transaction(run.letters, letters);
  try {
    for (const file of files) marking.removeFile(file);
    await marking.append(batchOf(LETTER_FIELDS, [...untried, ...marked(tried, number), ...marked(failed, -number)]));
    marking.setPosition(txnId, number);
    await marking.commit(OPERATION);
  } finally {
    await marking.abort();
  }
  // With no effect on the table, the old and the new letters stand for the same input, and either may stay.
  if (recovered === 0 && main.isEmpty) return number;
  main.setPosition(txnId, number);
  await main.commit(OPERATION);
}

/** Step 3. `landed` names a retry that is to count as committed although the main table has no trace of it. */
export function settleMarks(run: Run, landed?: number): Promise<Snapshot> {
  return transact(run.letters, async (transaction) => {
    const letters = transaction.base!;
    const txnId = retryTxnId(letters);
    const number = positionIn(letters, txnId) ?? NO_RETRY;
    if (number === NO_RETRY) return letters;
    const committed = landed === number || await isCommittedOrAbandon(run, { txnId, number });
    const stays = ({ retry }: Row) => retry === null || (committed ? Number(retry) < 0 : Number(retry) > 0);
    for (const file of transaction.files()) {
      if (!await hasMarks(transaction, file)) continue;
      transaction.removeFile(file);
      for await (const batch of gathered(readRows(transaction, [{ file }], LETTER_FIELDS), STEP_BYTES)) {
        await transaction.append(batchOf(LETTER_FIELDS, marked(toRows(batch).filter(stays), null)));
      }
    }
    transaction.setPosition(txnId, NO_RETRY);
    return await transaction.commit(OPERATION);
  });
}

/** If that retry is still running somewhere, setting its position makes its commit fail. */
function isCommittedOrAbandon(run: Run, { txnId, number }: { txnId: string; number: number }): Promise<boolean> {
  return transact(run.store, async (main) => {
    if (positionIn(main.base, txnId) === number) return true;
    main.setPosition(txnId, NO_RETRY);
    await main.commit("ABANDON RETRY");
    return false;
  });
}

async function hasMarks(letters: Transaction, file: AddFile): Promise<boolean> {
  for await (const { columns: [{ valid }] } of readRows(letters, [{ file }], [MARK])) {
    if (!valid || valid.includes(1)) return true;
  }
  return false;
}

function marked(letters: readonly Row[], retry: number | null): Row[] {
  return letters.map((letter) => ({ ...letter, retry }));
}
