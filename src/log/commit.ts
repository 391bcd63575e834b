/**
 * Claims the next version of a table, by Delta's optimistic concurrency control.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#creation-of-new-log-entries
 *
 * 1. Put the commit file of the version after the base, only if it is absent.
 * 2. If it is there, read the winners: the commits that other writers made since the base.
 * 3. If the first has our `txnId`, it is our own put, whose reply was lost.
 * 4. If a winner conflicts with the proposal, give up. Otherwise try the version after the winners.
 *
 * Row ids and the in-commit timestamp follow from the commit before, so they are worked out again for each version.
 */
import { backoffMs, mapLimited, sleep } from "../async.ts";
import { isKind } from "../errors.ts";
import { type Action, actionsOf, type AddFile, type Commit, encodeCommit, fileKey } from "./actions.ts";
import type { DeltaLog } from "./delta_log.ts";
import { writerFeaturesOf } from "./features.ts";
import { commitPath } from "./paths.ts";
import { assignRowIds } from "./row_tracking.ts";
import type { Snapshot, TableDefinition } from "./snapshot.ts";
import { CLUSTERING_DOMAIN } from "./stats_columns.ts";

/** What a commit's content depends on. A blind append depends on nothing. */
export interface ReadSet {
  /** The `fileKey` of each file that it read rows from. */
  readonly files: ReadonlySet<string>;
  /** Whether a file that another writer added holds rows that it would have read. */
  wouldRead(file: AddFile): Promise<boolean>;
}

export interface Proposal {
  /** Null when the commit creates the table. */
  readonly base: Snapshot | null;
  /** The table as the commit leaves it. */
  readonly definition: TableDefinition;
  readonly info: Readonly<Record<string, unknown>>;
  readonly actions: readonly Action[];
  readonly reads: ReadSet;
}

export type Outcome =
  | { readonly committed: Snapshot }
  | { readonly conflict: string };

const MAX_LOST_RACES = 1000;
const MAX_FAILED_PUTS = 3;
const TESTS_AT_ONCE = 8;

/** If this throws, the commit may or may not have landed. After a conflict it certainly has not. */
export async function claimNextVersion(log: DeltaLog, proposal: Proposal): Promise<Outcome> {
  const txnId = crypto.randomUUID();
  const { protocol, settings } = proposal.definition;
  const assignsRowIds = writerFeaturesOf(protocol).includes("rowTracking") && !settings.rowTrackingSuspended;
  let base = proposal.base;
  let failedPuts = 0;
  if (base && !await log.isPresent(base.version)) {
    return { conflict: `version ${base.version} is no longer in the log` };
  }
  for (let attempt = 0; attempt < MAX_LOST_RACES; attempt++) {
    const version = (base?.version ?? -1) + 1;
    const times = settings.inCommitTimestamps ? await nextInCommitTimestamp(log, base) : { timestamp: Date.now() };
    const changes = assignsRowIds ? assignRowIds(proposal.actions, base) : proposal.actions;
    const actions = [{ commitInfo: { ...times, ...proposal.info, txnId } }, ...changes];
    const succeed = async (): Promise<Outcome> => {
      await log.noteCommit(version);
      return { committed: log.advance(base, [{ version, actions }]) };
    };
    try {
      if (await log.storage.create(commitPath(version), encodeCommit(actions))) return succeed();
    } catch (error) {
      // The put may have landed. Trying the same version again tells: it is then taken, by a commit with our id.
      if (!isKind(error, "unavailable") || ++failedPuts >= MAX_FAILED_PUTS) throw error;
      await sleep(backoffMs(failedPuts, { baseMs: 1, maxMs: 100 }));
      continue;
    }
    const winners = await log.commitsAfter(version - 1);
    if (winners[0]?.actions.some(({ commitInfo }) => commitInfo?.txnId === txnId)) return succeed();
    const conflict = await findConflict(proposal, winners);
    if (conflict) return { conflict };
    if (winners.length > 0) base = log.advance(base, winners);
  }
  return { conflict: `other writers took ${MAX_LOST_RACES} versions in a row` };
}

/** https://github.com/delta-io/delta/blob/master/PROTOCOL.md#writer-requirements-for-in-commit-timestamps */
async function nextInCommitTimestamp(log: DeltaLog, base: Snapshot | null): Promise<Record<string, number>> {
  const previous = base && await log.readCommit(base.version);
  const timestamp = Math.max(Date.now(), previous ? await log.timeOf(previous) + 1 : 0);
  return { inCommitTimestamp: timestamp, timestamp };
}

async function findConflict(proposal: Proposal, winners: readonly Commit[]): Promise<string | undefined> {
  for (const winner of winners) {
    const reason = findActionConflict(proposal, winner);
    if (reason) return `another writer ${reason} in version ${winner.version}`;
  }
  // Each test may read a file, and the next version can be lost meanwhile, so they run side by side.
  const added = winners.flatMap(({ version, actions }) =>
    actionsOf(actions, "add").filter((file) => file.dataChange).map((file) => ({ file, version }))
  );
  let found: string | undefined;
  await mapLimited(added, TESTS_AT_ONCE, async ({ file, version }) => {
    if (found === undefined && await proposal.reads.wouldRead(file)) {
      found ??= `another writer added matching rows in ${file.path} in version ${version}`;
    }
  });
  return found;
}

/** The conflicts that show in the actions, with no data file read. */
function findActionConflict({ actions, reads }: Proposal, winner: Commit): string | undefined {
  const theirs = <K extends keyof Action>(kind: K) => actionsOf(winner.actions, kind);
  if (theirs("protocol").length > 0) return winner.version === 0 ? "created the table" : "changed the table's protocol";
  if (theirs("metaData").length > 0) return "changed the table's schema or properties";
  if (theirs("domainMetadata").some(({ domain }) => domain === CLUSTERING_DOMAIN)) {
    return "changed the clustering columns";
  }
  // This is what fences a writer whose positions are stale.
  const positions = new Set(actionsOf(actions, "txn").map(({ appId }) => appId));
  const moved = theirs("txn").find(({ appId }) => positions.has(appId));
  if (moved) return `moved the position ${moved.appId}`;
  const removed = new Set(actionsOf(actions, "remove").map(fileKey));
  const lost = theirs("remove").find((file) => removed.has(fileKey(file)) || reads.files.has(fileKey(file)));
  // Adding a file again, with no remove, is how row ids are backfilled.
  const changed = lost ?? theirs("add").find((file) => removed.has(fileKey(file)));
  if (changed) return `changed the file ${changed.path}`;
}
