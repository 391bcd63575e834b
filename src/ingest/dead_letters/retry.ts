/** Runs dead letters through the pipeline again. `retry_commit.ts` sees to it that each is applied once. */
import { concatBatches, filterRows } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import type { Batch } from "../../columnar/column.ts";
import { sortBatch } from "../../columnar/sort.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import { type AddFile, fileKey } from "../../log/actions.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { filePositionName } from "../../sources/folder/names.ts";
import { readRows, type TableView, viewOf } from "../../table/files/reader.ts";
import { IDENTITY } from "../../table/lineage.ts";
import type { Arrival } from "../../table/merge/precedence.ts";
import { transact, type Transaction } from "../../table/transaction.ts";
import { BatchDecoder, type NumberedChunk } from "../decode/batch_decoder.ts";
import { checkedPlan } from "../plan/checked_plan.ts";
import { spansOf, splitDeadLetters } from "./retry_input.ts";
import { DEAD_LETTER_FIELDS } from "./schema.ts";
import type { PipelineOptions } from "../options.ts";
import type { Plan, PlanOptions } from "../plan/plan.ts";
import { parsePositionId, positionIn, txnIdOf } from "../positions/positions.ts";
import { commitRetry, type Outcome, resolveRetry } from "./retry_commit.ts";
import { type IngestContext, openContext } from "../context.ts";
import type { RunOptions } from "../run_options.ts";
import { prepareTable, rowFields } from "../plan/schema_evolution.ts";
import { Sink, STEP_BYTES } from "../write/sink.ts";

export type RetryOptions =
  & PipelineOptions
  & Pick<RunOptions, "table" | "appId" | "workers" | "signal" | "onWarning" | "storage">;

export interface RetryReport {
  readonly retried: number;
  /** Dead letters that gave no new dead letter. */
  readonly recovered: number;
  readonly remaining: number;
  readonly rowsAdded: number;
  readonly rowsRemoved: number;
  readonly version: number;
}

/** The stored bytes of the dead letters that are tried in one commit. */
const ROUND_BYTES = STEP_BYTES / 8;

export async function retryDeadLetters(options: RetryOptions): Promise<RetryReport> {
  await using context = await openContext({ ...options, from: "" });
  const planOptions = { ...options, retry: true };
  const report = { retried: 0, recovered: 0, remaining: 0, rowsAdded: 0, rowsRemoved: 0 };
  await checkedPlan(context, { options: planOptions, table: await context.store.log.current() });
  const files = await context.deadLetters.store.log.latest() ? [...(await resolveRetry(context)).files.values()] : [];
  for (const round of inRounds(files)) {
    if (options.signal?.aborted) break;
    const counts = await retryRound(context, { files: round, options: planOptions });
    for (const name of Object.keys(report) as (keyof typeof report)[]) report[name] += counts[name];
  }
  return { ...report, version: (await context.store.log.current()).version };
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

async function retryRound(
  context: IngestContext,
  { files, options }: { files: readonly AddFile[]; options: PlanOptions },
): Promise<Omit<RetryReport, "version">> {
  let pending = files;
  const { landed, ...counts } = await transact(context.store, async (main) => {
    // An attempt that lost to another writer has left marks, and resolving them moves its dead letters to new files.
    const before = await context.deadLetters.store.log.current();
    const deadLetters = await resolveRetry(context);
    const moved = [...deadLetters.files.values()].filter((file) => !before.files.has(fileKey(file)));
    pending = [...pending.filter((file) => deadLetters.files.has(fileKey(file))), ...moved];
    const all = await readSorted(viewOf(context.deadLetters.store, deadLetters), pending);
    const plan = await checkedPlan(context, { options, table: main.base });
    const outcome = { deadLetters, files: pending, ...await tryDeadLetters(context, { transaction: main, plan, all }) };
    const { rowsAdded, rowsRemoved } = main;
    const { tried, untried, failed, recovered } = outcome;
    const landed = await commitRetry(context, { main, outcome });
    const remaining = failed.length + untried.length;
    return { landed, retried: tried.length, recovered, remaining, rowsAdded, rowsRemoved };
  });
  // Outside the transaction, so that a conflict here cannot start again what has been committed.
  await resolveRetry(context, landed);
  return counts;
}

/** In the order of their messages. */
async function readSorted(view: TableView, files: readonly AddFile[]): Promise<Batch> {
  const batches = await Array.fromAsync(readRows(view, files.map((file) => ({ file })), DEAD_LETTER_FIELDS));
  return sortBatch(concatBatches([batchOf(DEAD_LETTER_FIELDS, []), ...batches]), [...IDENTITY, "record"]);
}

/** Stages in `transaction` what the dead letters give. */
async function tryDeadLetters(
  context: IngestContext,
  { transaction, plan, all }: { transaction: Transaction; plan: Plan; all: Batch },
): Promise<Omit<Outcome, "deadLetters" | "files">> {
  const table = transaction.base!;
  await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
  const rows = toRows(all);
  const statuses = rows.map((deadLetter) => statusOf(deadLetter, table));
  let failed: Row[] = [];
  let recovered = 0;
  for (const status of ["superseded", "current"] as const) {
    const deadLetters = filterRows(all, (row) => statuses[row] === status);
    const arrival = status === "superseded" ? BEFORE_ALL_FILES : arrivalByIngestTime(table, context.appId);
    const applied = await applyDeadLetters(context, { transaction, plan, deadLetters, arrival });
    failed = failed.concat(applied.failed);
    recovered += applied.recovered;
  }
  const tried = rows.filter((_, row) => statuses[row] !== "unread");
  const untried = rows.filter((_, row) => statuses[row] === "unread");
  return { tried, untried, failed, recovered };
}

/**
 * A dead letter is `unread` if the table's position is before its message, after a crash or a restore: ingest will come to
 * that message itself. It is `superseded` if its file has been ingested again with other content.
 */
function statusOf({ position_id, position }: Row, table: Snapshot): "current" | "superseded" | "unread" {
  const stored = positionIn(table, position_id as string);
  if (stored === undefined) return "unread";
  if (parsePositionId(position_id as string)?.measure === "fingerprint") {
    return stored === Number(position) ? "current" : "superseded";
  }
  return Number(position) <= stored ? "current" : "unread";
}

const BEFORE_ALL_FILES: Arrival = { compareFiles: () => -1 };

/** Of two files, the later is the one that was ingested later, and within one commit the later name. */
function arrivalByIngestTime(table: Snapshot, appId: string): Arrival {
  const takenMs = (file: string) => table.txns.get(txnIdOf(appId, filePositionName(file)))?.lastUpdated ?? NaN;
  return {
    compareFiles(deadLetter, stored) {
      if (deadLetter === stored) return 0;
      const isLater = takenMs(deadLetter) === takenMs(stored)
        ? deadLetter > stored
        : takenMs(deadLetter) > takenMs(stored);
      return isLater ? 1 : -1;
    },
  };
}

async function applyDeadLetters(
  context: IngestContext,
  { transaction, plan, deadLetters, arrival }: {
    transaction: Transaction;
    plan: Plan;
    deadLetters: Batch;
    arrival: Arrival;
  },
): Promise<{ failed: Row[]; recovered: number }> {
  const rows = toRows(deadLetters);
  const spans = await spansOf(rows);
  const readable = spans.filter(({ file }) => file !== null);
  const gone = spans.filter(({ file }) => file === null).map(({ start }) => rows[start]);
  for (const { path } of gone) context.warn(`cannot retry ${path}: the file is gone or has changed`);
  const decoder = new BatchDecoder(plan, context.store.workers, rowFields(plan, transaction.definition));
  const apply = async (chunks: AsyncIterable<NumberedChunk>) => {
    const sink = new Sink(transaction, { plan, arrival });
    const failed: Row[] = [];
    const parents = new Set<Row>();
    for await (const chunk of chunks) {
      for (const { message, ...failure } of toRows(chunk.deadLetters)) {
        const parent = rows[readable[chunk.split].start + (message as number)];
        const record = parent.record ?? failure.record;
        failed.push({ ...parent, ...failure, record, path: failure.record === null ? parent.path : null });
        parents.add(parent);
      }
      await sink.add(chunk);
    }
    await sink.finish();
    return { failed: [...failed, ...gone], recovered: rows.length - gone.length - parents.size };
  };
  const rollBack = transaction.savepoint();
  const decoded = decoder.start(() => splitDeadLetters(deadLetters, readable), { signal: context.signal });
  return await decoded.consume((chunks) => {
    rollBack();
    return apply(chunks);
  });
}
