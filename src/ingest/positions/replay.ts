/**
 * `--replay-from`: reading input again, and replacing what it gave before.
 *
 * A replay is no mode of the loop. It starts with one commit that sets cursors behind the positions. From then on any
 * ordinary run reads from the cursors, so a replay that is killed is finished by a plain restart.
 */
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { sourceTypeOfPosition } from "../../sources/registry.ts";
import type { Source } from "../../sources/source.ts";
import type { ReplayRequest } from "../../sources/source_type.ts";
import { UNREAD } from "../../table/maintenance/restore.ts";
import { transact, Transaction } from "../../table/transaction.ts";
import type { IngestContext } from "../context.ts";
import { checkRowsAreOwn } from "../plan/jobs.ts";
import type { Plan } from "../plan/plan.ts";
import { prepareTable, rowFields } from "../plan/schema_evolution.ts";
import { PositionClaims, positionIn, PositionTracker, storedPositions, txnIdOf } from "./positions.ts";

/** The version of the `txn` `APP:replay-pass`. */
const Pass = { first: 0, secondIsDue: 1, second: 2 };
const passTxnId = (appId: string) => txnIdOf(appId, "replay-pass");
const startTxnId = (appId: string, name: string) => txnIdOf(appId, `replay-start:${name}`);

export interface Replay {
  readonly from: ReplayRequest["from"];
  readonly plan: Plan;
  readonly source: Source;
}

export function checkReplay({ store }: IngestContext, { plan, table }: { plan: Plan; table: Snapshot | null }): void {
  if (plan.writeMode === "aggregate") {
    throw new SiltError("usage", "a replay would count the aggregate's rows twice; use --rebuild to compute it again");
  }
  if (!table) {
    throw new SiltError(
      "usage",
      `there is no table at ${store.storage.location} to replay into; for a first start, use --starting-offsets`,
    );
  }
}

/** The cursor for each position of `table` that has something to read again. */
export async function replayCursors(
  { appId, sourceType }: IngestContext,
  { from, source, table }: Omit<Replay, "plan"> & { table: Snapshot },
): Promise<Map<string, number>> {
  const stored = storedPositions(table)
    .filter((each) => each.appId === appId && sourceTypeOfPosition(each.name) === sourceType);
  return await sourceType.replayCursors(source, { from, stored });
}

/** Commits the cursors, and with them the pipeline that is to be used. False if there is nothing to replay. */
export async function beginReplay(context: IngestContext, replay: Replay): Promise<boolean> {
  const { appId, store, warn } = context;
  return await transact(store, async (transaction) => {
    const table = transaction.base!;
    const cursors = await replayCursors(context, { ...replay, table });
    if (cursors.size === 0) {
      warn("there is nothing to replay: the table has read nothing of this source from that point on");
      return false;
    }
    checkRowsAreOwn(table, { job: replay.plan.job, names: cursors.keys() });
    if (replay.plan.writeMode === "upsert") noteStarts(transaction, { appId, cursors });
    await prepareTable(transaction, { plan: replay.plan, rows: rowFields(replay.plan, table) });
    new PositionClaims(transaction).claim(new PositionTracker(appId, table).rewind(cursors));
    await transaction.commit("REPLAY", { parameters: { appId } });
    return true;
  });
}

/**
 * Says that a batch has removed rows which its messages no longer give. An earlier message of the same key had lost to
 * them, and must now win, so the replay goes over its input once more when it has finished.
 */
export function askForSecondPass(transaction: Transaction, appId: string): void {
  transaction.setPosition(passTxnId(appId), Pass.secondIsDue);
}

/** A second pass removes nothing, so that it is the last. */
export function isSecondPass(table: Snapshot | null, appId: string): boolean {
  return positionIn(table, passTxnId(appId)) === Pass.second;
}

/** Sets the cursors back if a replay has finished and a second pass is due. */
export async function beginSecondPassIfDue(
  { appId, store, warn }: IngestContext,
  table: Snapshot | null,
): Promise<boolean> {
  if (!table || positionIn(table, passTxnId(appId)) !== Pass.secondIsDue) return false;
  const stored = storedPositions(table).filter((each) => each.appId === appId);
  if (stored.some(({ replayingFrom }) => replayingFrom !== undefined)) return false;
  const cursors = new Map<string, number>();
  for (const { name } of stored) {
    const start = positionIn(table, startTxnId(appId, name));
    if (start !== undefined) cursors.set(name, start);
  }
  const transaction = new Transaction(store, table);
  new PositionClaims(transaction).claim(new PositionTracker(appId, table).rewind(cursors));
  transaction.setPosition(passTxnId(appId), Pass.second);
  await transaction.commit("REPLAY", { parameters: { appId } });
  warn(
    "the replay removed rows that their messages no longer give, so it reads its input once more, for earlier messages " +
      "of those keys; a message from before the start of the replay does not come back",
  );
  return true;
}

/** Notes where a keyed replay starts, for its second pass. One that is unfinished keeps its own start. */
function noteStarts(
  transaction: Transaction,
  { appId, cursors }: { appId: string; cursors: ReadonlyMap<string, number> },
): void {
  const table = transaction.base!;
  const stored = storedPositions(table).filter((each) => each.appId === appId);
  const isDue = positionIn(table, passTxnId(appId)) === Pass.secondIsDue;
  const isUnfinished = isDue || stored.some(({ replayingFrom }) => replayingFrom !== undefined);
  for (const { name } of stored) {
    const before = positionIn(table, startTxnId(appId, name));
    const start = Math.min(cursors.get(name) ?? Infinity, isUnfinished ? before ?? Infinity : Infinity);
    if (start !== (before ?? Infinity)) {
      transaction.setPosition(startTxnId(appId, name), start === Infinity ? UNREAD : start);
    }
  }
  if (isSecondPass(table, appId)) {
    transaction.setPosition(passTxnId(appId), isUnfinished ? Pass.secondIsDue : Pass.first);
  }
}
