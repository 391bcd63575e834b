/**
 * Runs dead letters through the pipeline again, exactly once. Two tables must agree, so it takes three commits:
 *
 * 1. The letters that are tried are marked with a number N, and what still fails is added with the mark -N.
 * 2. The rows are committed to the main table, with N as the `txn` version of `silt:retry:LETTERS_TABLE_ID`.
 * 3. The marks are settled. If N is in the main table the old letters go, and if not the new ones do.
 *
 * After a crash, the next retry starts with step 3.
 */
import { concatBatches, filterRows, gathered } from "../columnar/batch.ts";
import { batchOf } from "../columnar/builder.ts";
import { type Batch, columnNamed, isNull } from "../columnar/column.ts";
import { sortBatch } from "../columnar/sort.ts";
import { type Row, toRows } from "../columnar/values.ts";
import { SiltError } from "../errors.ts";
import { type AddFile, fileKey } from "../log/actions.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { readRows, viewOf } from "../table/file_reader.ts";
import { IDENTITY } from "../table/lineage.ts";
import type { Arrival } from "../table/precedence.ts";
import { transact, Transaction } from "../table/transaction.ts";
import { BatchDecoder } from "./decode.ts";
import { checkedPlan } from "./ingest.ts";
import { letterJobs, spansOf } from "./letter_jobs.ts";
import { LETTER_FIELDS } from "./letter_schema.ts";
import type { PipelineOptions } from "./options.ts";
import type { Plan } from "./plan.ts";
import { positionIn } from "./positions.ts";
import { openRun, type Run, type RunOptions } from "./run.ts";
import { rowFields } from "./shape.ts";
import { prepareTable, Sink, STEP_BYTES } from "./sink.ts";

export type RetryOptions =
  & PipelineOptions
  & Pick<RunOptions, "table" | "appId" | "workers" | "signal" | "onWarning" | "storage">;

export interface RetryReport {
  readonly retried: number;
  /** Letters that gave no new letter. */
  readonly recovered: number;
  readonly remaining: number;
  readonly rowsAdded: number;
  readonly rowsRemoved: number;
  readonly version: number;
}

/** The stored bytes of the letters that are tried in one commit. */
const ROUND_BYTES = STEP_BYTES / 8;

export async function retryDeadLetters(options: RetryOptions): Promise<RetryReport> {
  const run = await openRun({ ...options, from: "", mending: true });
  const report = { retried: 0, recovered: 0, remaining: 0, rowsAdded: 0, rowsRemoved: 0 };
  try {
    await checkedPlan(run, await run.store.log.current());
    const files = await run.letters.log.latest() ? [...(await settleMarks(run)).files.values()] : [];
    for (let round: AddFile[] = []; files.length > 0 && !options.signal?.aborted; round = []) {
      for (let bytes = 0; files.length > 0 && bytes < ROUND_BYTES; bytes += round.at(-1)!.size) {
        round.push(files.shift()!);
      }
      const counts = await retryRound(run, round);
      for (const name of Object.keys(report) as (keyof typeof report)[]) report[name] += counts[name];
    }
    return { ...report, version: (await run.store.log.current()).version };
  } finally {
    await run.store.workers.close();
  }
}

const retryTxnId = (letters: Snapshot) => `silt:retry:${letters.metadata.id}`;

async function retryRound(run: Run, files: readonly AddFile[]): Promise<Omit<RetryReport, "version">> {
  let pending = files;
  return await transact(run.store, async (transaction) => {
    // An attempt that lost to another writer has left marks, and settling them moves its letters to new files.
    const before = await run.letters.log.current(), letters = await settleMarks(run);
    if (letters.version !== before.version) {
      pending = [...letters.files].filter(([key]) => !before.files.has(key)).map(([, file]) => file);
      return Promise.reject(new SiltError("conflict", "the dead letters had marks to settle"));
    }
    const table = transaction.base!, plan = await checkedPlan(run, table);
    const present = pending.filter((file) => letters.files.has(fileKey(file)));
    const batches = await Array.fromAsync(
      readRows(viewOf(run.letters, letters), present.map((file) => ({ file })), LETTER_FIELDS),
    );
    const all = sortBatch(concatBatches([batchOf(LETTER_FIELDS, []), ...batches]), [...IDENTITY, "record"]);
    const standing = toRows(all).map((letter) => standingOf(letter, table));
    const tried: Row[] = [], failed: Row[] = [];
    let recovered = 0;
    await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
    for (const kind of ["superseded", "current"] as const) {
      const chosen = filterRows(all, (row) => standing[row] === kind);
      const outcome = await applyLetters(run, {
        transaction,
        plan,
        letters: chosen,
        arrival: arrivalOf(table, run.appId, kind),
      });
      for (const letter of toRows(chosen)) tried.push(letter);
      for (const letter of outcome.failed) failed.push(letter);
      recovered += outcome.recovered;
    }
    const waiting = toRows(filterRows(all, (row) => standing[row] === "unread"));
    const number = letters.version + 1;
    const marking = new Transaction(run.letters, letters);
    for (const file of present) marking.removeFile(file);
    const marked = [
      ...waiting,
      ...tried.map((letter) => ({ ...letter, retry: number })),
      ...failed.map((letter) => ({ ...letter, retry: -number })),
    ];
    await marking.append(batchOf(LETTER_FIELDS, marked));
    marking.setPosition(retryTxnId(letters), number);
    await marking.commit("RETRY DEAD LETTERS");
    // With no effect on the table, the old and the new letters stand for the same input, and either may stay.
    if (recovered > 0 || !transaction.isEmpty) transaction.setPosition(retryTxnId(letters), number);
    const hasEffect = !transaction.isEmpty;
    await transaction.commit("RETRY DEAD LETTERS");
    await settleMarks(run, hasEffect ? undefined : number);
    const { rowsAdded, rowsRemoved } = transaction;
    return { retried: tried.length, recovered, remaining: failed.length + waiting.length, rowsAdded, rowsRemoved };
  });
}

/**
 * A letter is `unread` if the table's position is before its message, after a crash or a restore: ingest will come to
 * that message itself. It is `superseded` if its file has been ingested again with other content.
 */
function standingOf({ position_id, position }: Row, table: Snapshot): "current" | "superseded" | "unread" {
  const stored = positionIn(table, position_id as string);
  if (stored === undefined) return "unread";
  if (/^[^:]+:file:/.test(position_id as string)) return stored === Number(position) ? "current" : "superseded";
  return Number(position) <= stored ? "current" : "unread";
}

/** Of two files, the later is the one that was ingested later, and within one commit the later name. */
function arrivalOf(table: Snapshot, appId: string, kind: "current" | "superseded"): Arrival {
  const takenMs = (file: string) => table.txns.get(`${appId}:file:${file}`)?.lastUpdated ?? NaN;
  return {
    compareFiles: (letter, stored) =>
      kind === "superseded"
        ? -1
        : letter === stored
        ? 0
        : takenMs(letter) > takenMs(stored) || takenMs(letter) === takenMs(stored) && letter > stored
        ? 1
        : -1,
  };
}

async function applyLetters(
  run: Run,
  { transaction, plan, letters, arrival }: { transaction: Transaction; plan: Plan; letters: Batch; arrival: Arrival },
): Promise<{ failed: Row[]; recovered: number }> {
  const rows = toRows(letters), spans = await spansOf(rows);
  const readable = spans.filter(({ file }) => file !== null);
  const gone = spans.filter(({ file }) => file === null).map(({ start }) => rows[start]);
  for (const { path } of gone) run.warn(`cannot retry ${path}: the file is gone or has changed`);
  const decoder = new BatchDecoder(plan, run.store.workers, rowFields(plan, transaction.definition));
  const undo = transaction.savepoint();
  let sink = new Sink(transaction, { plan, arrival }), failed: Row[] = [], parents = new Set<Row>();
  for await (const item of decoder.decode(() => letterJobs(letters, readable), { signal: run.options.signal })) {
    if ("restart" in item) {
      undo();
      sink = new Sink(transaction, { plan, arrival }), failed = [], parents = new Set();
      continue;
    }
    for (const { message, ...failure } of toRows(item.part.letters)) {
      const parent = rows[readable[item.job].start + (message as number)];
      failed.push({
        ...parent,
        ...failure,
        record: parent.record ?? failure.record,
        path: failure.record === null ? parent.path : null,
      });
      parents.add(parent);
    }
    await sink.add(item.part);
  }
  await sink.finish();
  return { failed: [...failed, ...gone], recovered: rows.length - gone.length - parents.size };
}

/** Step 3. `landed` names a retry that is to count as committed although the main table has no trace of it. */
function settleMarks(run: Run, landed?: number): Promise<Snapshot> {
  return transact(run.letters, async (transaction) => {
    const letters = transaction.base!, txnId = retryTxnId(letters), number = positionIn(letters, txnId);
    if (!number) return letters;
    // If that retry is still running somewhere, setting its position makes its commit fail.
    const committed = landed === number || await transact(run.store, async (main) => {
      if (positionIn(main.base, txnId) === number) return true;
      main.setPosition(txnId, 0);
      return await main.commit("ABANDON RETRY").then(() => false);
    });
    for (const file of transaction.files()) {
      const marks = await Array.fromAsync(readRows(transaction, [{ file }], LETTER_FIELDS.slice(-1)));
      if (marks.every((batch) => batch.columns[0].valid?.includes(1) === false)) continue;
      transaction.removeFile(file);
      for await (const batch of gathered(readRows(transaction, [{ file }], LETTER_FIELDS), STEP_BYTES)) {
        const mark = columnNamed(batch, "retry"), rows = toRows(batch);
        const kept = rows.filter(({ retry }, row) => isNull(mark, row) || Number(retry) < 0 === committed);
        await transaction.append(batchOf(LETTER_FIELDS, kept.map((letter) => ({ ...letter, retry: null }))));
      }
    }
    transaction.setPosition(txnId, 0);
    return await transaction.commit("RETRY DEAD LETTERS");
  });
}
