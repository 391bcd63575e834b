/** Runs dead letters through the pipeline again. `retry_marks.ts` sees to it that each is applied once. */
import { concatBatches, filterRows } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import type { Batch } from "../../columnar/column.ts";
import { sortBatch } from "../../columnar/sort.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import { type AddFile, fileKey } from "../../log/actions.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { readRows, type TableView, viewOf } from "../../table/files/reader.ts";
import { IDENTITY } from "../../table/lineage.ts";
import type { Arrival } from "../../table/merge/precedence.ts";
import { transact, type Transaction } from "../../table/transaction.ts";
import { BatchDecoder } from "../decode/batch_decoder.ts";
import { checkedPlan } from "../ingest.ts";
import { letterJobs, spansOf } from "./retry_input.ts";
import { LETTER_FIELDS } from "./schema.ts";
import type { PipelineOptions } from "../options.ts";
import type { Plan } from "../plan/plan.ts";
import { positionIn } from "../positions/positions.ts";
import { commitRetry, type Outcome, settleMarks } from "./retry_commit.ts";
import { openRun, type Run, type RunOptions } from "../context.ts";
import { rowFields } from "../plan/schema_evolution.ts";
import { prepareTable, Sink, STEP_BYTES } from "../write/sink.ts";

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
    for (const round of inRounds(files)) {
      if (options.signal?.aborted) break;
      const counts = await retryRound(run, round);
      for (const name of Object.keys(report) as (keyof typeof report)[]) report[name] += counts[name];
    }
    return { ...report, version: (await run.store.log.current()).version };
  } finally {
    await run.store.workers.close();
  }
}

function* inRounds(files: readonly AddFile[]): Iterable<AddFile[]> {
  let round: AddFile[] = [];
  let bytes = 0;
  for (const file of files) {
    round.push(file);
    bytes += file.size;
    if (bytes < ROUND_BYTES) continue;
    yield round;
    round = [];
    bytes = 0;
  }
  if (round.length > 0) yield round;
}

async function retryRound(run: Run, files: readonly AddFile[]): Promise<Omit<RetryReport, "version">> {
  let pending = files;
  const { landed, ...counts } = await transact(run.store, async (main) => {
    // An attempt that lost to another writer has left marks, and settling them moves its letters to new files.
    const before = await run.letters.log.current();
    const letters = await settleMarks(run);
    const moved = [...letters.files.values()].filter((file) => !before.files.has(fileKey(file)));
    pending = [...pending.filter((file) => letters.files.has(fileKey(file))), ...moved];
    const all = await lettersIn(viewOf(run.letters, letters), pending);
    const outcome = { letters, files: pending, ...await tryLetters(run, { transaction: main, all }) };
    const { rowsAdded, rowsRemoved } = main;
    const { tried, untried, failed, recovered } = outcome;
    const landed = await commitRetry(run, { main, outcome });
    const remaining = failed.length + untried.length;
    return { landed, retried: tried.length, recovered, remaining, rowsAdded, rowsRemoved };
  });
  // Outside the transaction, so that a conflict here cannot start again what has been committed.
  await settleMarks(run, landed);
  return counts;
}

/** In the order of their messages. */
async function lettersIn(view: TableView, files: readonly AddFile[]): Promise<Batch> {
  const batches = await Array.fromAsync(readRows(view, files.map((file) => ({ file })), LETTER_FIELDS));
  return sortBatch(concatBatches([batchOf(LETTER_FIELDS, []), ...batches]), [...IDENTITY, "record"]);
}

/** Stages in `transaction` what the letters give. */
async function tryLetters(
  run: Run,
  { transaction, all }: { transaction: Transaction; all: Batch },
): Promise<Omit<Outcome, "letters" | "files">> {
  const table = transaction.base!;
  const plan = await checkedPlan(run, table);
  await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
  const rows = toRows(all);
  const standings = rows.map((letter) => standingOf(letter, table));
  let failed: Row[] = [];
  let recovered = 0;
  for (const standing of ["superseded", "current"] as const) {
    const letters = filterRows(all, (row) => standings[row] === standing);
    const arrival = standing === "superseded" ? BEFORE_ALL_FILES : arrivalByIngestTime(table, run.appId);
    const applied = await applyLetters(run, { transaction, plan, letters, arrival });
    failed = failed.concat(applied.failed);
    recovered += applied.recovered;
  }
  const tried = rows.filter((_, row) => standings[row] !== "unread");
  const untried = rows.filter((_, row) => standings[row] === "unread");
  return { tried, untried, failed, recovered };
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

const BEFORE_ALL_FILES: Arrival = { compareFiles: () => -1 };

/** Of two files, the later is the one that was ingested later, and within one commit the later name. */
function arrivalByIngestTime(table: Snapshot, appId: string): Arrival {
  const takenMs = (file: string) => table.txns.get(`${appId}:file:${file}`)?.lastUpdated ?? NaN;
  return {
    compareFiles(letter, stored) {
      if (letter === stored) return 0;
      const isLater = takenMs(letter) === takenMs(stored) ? letter > stored : takenMs(letter) > takenMs(stored);
      return isLater ? 1 : -1;
    },
  };
}

async function applyLetters(
  run: Run,
  { transaction, plan, letters, arrival }: { transaction: Transaction; plan: Plan; letters: Batch; arrival: Arrival },
): Promise<{ failed: Row[]; recovered: number }> {
  const rows = toRows(letters);
  const spans = await spansOf(rows);
  const readable = spans.filter(({ file }) => file !== null);
  const gone = spans.filter(({ file }) => file === null).map(({ start }) => rows[start]);
  for (const { path } of gone) run.warn(`cannot retry ${path}: the file is gone or has changed`);
  const decoder = new BatchDecoder(plan, run.store.workers, rowFields(plan, transaction.definition));
  const undo = transaction.savepoint();
  let sink = new Sink(transaction, { plan, arrival });
  let failed: Row[] = [];
  let parents = new Set<Row>();
  for await (const item of decoder.decode(() => letterJobs(letters, readable), { signal: run.options.signal })) {
    if ("restart" in item) {
      undo();
      sink = new Sink(transaction, { plan, arrival });
      failed = [];
      parents = new Set();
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
