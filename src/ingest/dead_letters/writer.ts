/**
 * Writes the dead letters of one commit of the main table, exactly once.
 *
 * Two tables cannot share a commit, so the dead letters are committed first. If the rows then fail to follow, the
 * batch is read again and would bring the same dead letters again. To prevent that, their table has positions too: how
 * far the batches that left dead letters had read. A batch that starts before those is being read again, after a
 * crash, a restore or a replay, and first deletes the dead letters of its own messages.
 */
import { batchBytes, concatBatches, withColumns } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, columnNamed, isNull } from "../../columnar/column.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { MAX_FILE_BYTES } from "../../table/files/encode_tasks.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { deleteWhere } from "../../table/merge/delete.ts";
import { Transaction } from "../../table/transaction.ts";
import type { IngestContext } from "../context.ts";
import type { Plan } from "../plan/plan.ts";
import { markRebuild, parsePositionId, type PlacedBatch, positionIn, txnIdOf } from "../positions/positions.ts";
import type { Step } from "../write/step.ts";
import { LaterChanges } from "./later_changes.ts";
import { retractDeadLetters } from "./retractions.ts";
import { DEAD_LETTER_FIELDS, FAILURE_FIELDS, PLACE_FIELDS } from "./schema.ts";

export class DeadLetterWriter {
  #count = 0;
  /** Opened only when there is something to write or to delete, or for a rebuild. */
  #transaction: Transaction | null = null;
  #batch: PlacedBatch | null = null;
  /** Whether what an earlier reading of the batch left has been deleted. */
  #deduplicated = false;
  #emptied = false;
  /** Held back, so that a batch which is never committed leaves no trace. */
  #waiting: Batch[] = [];
  #waitingBytes = 0;

  #ordinals: number[] = [];
  /** Only for a keyed table. */
  readonly #laterChanges: LaterChanges | null;
  /** The count when the last step was noted. */
  #countNoted = 0;

  constructor(
    private readonly context: IngestContext,
    private readonly target: { plan: Plan; table: Snapshot | null },
  ) {
    const isKeyed = target.plan.writeMode === "upsert";
    this.#laterChanges = isKeyed ? new LaterChanges(context.deadLetters.laterChanges, target.plan) : null;
  }

  get count(): number {
    return this.#count;
  }

  /** Whether its commit will give anything a place among the changes. */
  async takesPlaces(): Promise<boolean> {
    await this.#flush();
    return this.#laterChanges?.hasWork ?? false;
  }

  /** Starts the dead letters of `batch`. */
  async begin(batch: PlacedBatch): Promise<void> {
    await this.#flush();
    this.#batch = batch;
    this.#deduplicated = false;
    if (this.#wasReadBefore(this.context.deadLetters.lastSeen)) await this.#open();
  }

  async clearAll(): Promise<void> {
    this.#emptied = true;
    // Opened even if there is no table yet. Should another writer create it meanwhile, the commit then conflicts, rather
    // than add the same dead letters to that writer's.
    const transaction = await this.#open();
    const { plan, table } = this.target;
    // Should the rebuild die between its two commits, this tells a retry that these dead letters are not the table's.
    if (plan.writeMode === "aggregate" && table) markRebuild(transaction, table);
    if (!transaction.base) return;
    transaction.clear();
    await this.#laterChanges?.restart();
  }

  async add(failures: Batch, ordinals: readonly number[]): Promise<void> {
    if (failures.length === 0) return;
    this.#count += failures.length;
    this.#waiting.push(conform(failures, FAILURE_FIELDS));
    for (const ordinal of ordinals) this.#ordinals.push(ordinal);
    this.#waitingBytes += batchBytes(failures);
    if (this.#waitingBytes >= MAX_FILE_BYTES) await this.#flush();
  }

  /** If there are dead letters, notes the changes that a retry of one of them must not undo. */
  async noteChanges(step: Step): Promise<void> {
    const earlier = this.#emptied ? null : this.context.deadLetters.lastSeen;
    if (!this.#laterChanges || (this.#count === 0 && !earlier?.files.size)) return;
    const isFromLog = (txnId: string) => (parsePositionId(txnId)?.measure ?? "offset") === "offset";
    // Lineage orders two Kafka messages, but not two records of one, nor a message and a dead letter from elsewhere.
    const notesAll = this.#laterChanges.needsAll || this.#count > this.#countNoted ||
      ![...earlier?.txns.keys() ?? []].every(isFromLog);
    this.#countNoted = this.#count;
    const { keys, bounds } = step.changes;
    const partitions = columnNamed(keys, "_partition");
    const wanted = (change: number) => notesAll || bounds[change + 1] === bounds[change] || isNull(partitions, change);
    if (step.tombstones.length === 0 && !step.tags.some((_, change) => wanted(change))) return;
    const batch = await this.#laterChanges.batchNumber();
    await this.#laterChanges.note(step, {
      wanted,
      placeOf: (ordinal) => ({ batch, ordinal }),
      tableVersion: this.target.table?.version ?? -1,
    });
  }

  /** Deletes the dead letters of the upstream rows that the batch retracts, and says how many there were. */
  async retract(): Promise<number> {
    await this.#flush();
    const { input } = this.#batch!;
    const mayHaveAny = this.#transaction || this.context.deadLetters.lastSeen?.files.size;
    if (input.kind !== "changes" || !mayHaveAny) return 0;
    const [[name, version]] = input.positions;
    const txnId = txnIdOf(this.context.appId, name);
    const versions = await retractDeadLetters(await this.#open(), { txnId, upstream: input.table, version });
    this.#count = Math.max(0, this.#count - versions.filter((each) => each === version).length);
    return versions.length;
  }

  /** Gives a function that undoes what follows. To be taken straight after `begin`. */
  savepoint(): () => Promise<void> {
    const count = this.#count;
    const deduplicated = this.#deduplicated;
    const rollBack = this.#transaction?.savepoint();
    const rollBackNotes = this.#laterChanges?.savepoint();
    return async () => {
      await rollBackNotes?.();
      this.#count = count;
      this.#countNoted = count;
      this.#ordinals = [];
      this.#waiting = [];
      this.#waitingBytes = 0;
      this.#deduplicated = deduplicated;
      if (rollBack) return rollBack();
      await this.#transaction?.abort();
      this.#transaction = null;
    };
  }

  /** The new version, or null if there was nothing to commit. */
  async commit(): Promise<Snapshot | null> {
    await this.#flush();
    await this.#laterChanges?.commit();
    const transaction = this.#transaction;
    if (!transaction || (!transaction.base && this.#count === 0)) return null;
    const committed = await transaction.commit("DEAD LETTERS");
    this.context.deadLetters.noteVersion(committed);
    return committed;
  }

  async abort(): Promise<void> {
    await this.#transaction?.abort();
    await this.#laterChanges?.abort();
  }

  async #flush(): Promise<void> {
    if (this.#waiting.length === 0) return;
    const failures = concatBatches(this.#waiting.splice(0));
    this.#waitingBytes = 0;
    const transaction = await this.#open();
    const { appId, sourceType: { measure } } = this.context;
    const ordinals = this.#ordinals.splice(0);
    const batch = await this.#laterChanges?.batchNumber();
    const shared = {
      failed_at: new Date(),
      batch,
      table_version: this.#emptied ? -1 : this.target.table?.version ?? -1,
    };
    const places = toRows(conform(failures, LINEAGE_FIELDS)).map((lineage, row) => {
      const name = this.#positionNameOf(lineage);
      const txnId = txnIdOf(appId, name);
      const reached = this.#batch!.input.positions.get(name)!;
      const before = positionIn(transaction.base, txnId) ?? -1;
      transaction.setPosition(txnId, measure === "fingerprint" ? reached : Math.max(reached, before));
      return {
        ...shared,
        ordinal: batch === undefined ? null : ordinals[row],
        position_id: txnId,
        position: measure === "offset" ? lineage._offset : reached,
      };
    });
    await transaction.append(withColumns(failures, PLACE_FIELDS, batchOf(PLACE_FIELDS, places).columns));
  }

  #positionNameOf({ _source, _partition }: Row): string {
    const [only] = this.#batch!.input.positions.keys();
    return this.context.sourceType.positionName?.(_source as string, _partition as number | null) ?? only;
  }

  async #open(): Promise<Transaction> {
    const { store } = this.context.deadLetters;
    if (!this.#transaction) {
      this.#transaction = new Transaction(store, await store.log.latest());
      // A table of format version 1 lacks the last columns.
      this.#transaction.define({ fields: DEAD_LETTER_FIELDS });
    }
    const transaction = this.#transaction;
    if (!this.#deduplicated && this.#wasReadBefore(transaction.base)) {
      await deleteWhere(transaction, this.#belongsToBatch());
    }
    this.#deduplicated = true;
    return transaction;
  }

  /** Whether `deadLetters` may hold some of this batch already. */
  #wasReadBefore(deadLetters: Snapshot | null): boolean {
    if (!this.#batch || this.#emptied) return false;
    const { appId, sourceType: { measure } } = this.context;
    const { readFrom, replaying } = this.#batch.range;
    return [...readFrom].some(([name, from = -1]) => {
      const reached = positionIn(deadLetters, txnIdOf(appId, name));
      return reached !== undefined && (measure === "fingerprint" || replaying.has(name) || reached > from);
    });
  }

  #belongsToBatch(): (deadLetter: Row) => boolean {
    const { appId, sourceType } = this.context;
    const { input, range } = this.#batch!;
    const names = new Map([...input.positions.keys()].map((name) => [txnIdOf(appId, name), name]));
    const messageTimes = new Map<string, number | null>();
    for (const { source, partition, offset, timestampMs } of input.kind === "messages" ? input.messages : []) {
      messageTimes.set(`${sourceType.positionName!(source, partition)} ${offset}`, timestampMs);
    }
    const files = input.kind === "files" ? input.messages : [];
    const corrected = new Set(
      files.filter(({ corrects }) => corrects).map(({ source }) => sourceType.positionName!(source, null)),
    );
    return ({ position_id, position, _timestamp }) => {
      const name = names.get(position_id as string);
      if (name === undefined) return false;
      const timeMs = _timestamp === null ? null : Date.parse(_timestamp as string);
      const replay = range.replaying.get(name);
      switch (sourceType.measure) {
        case "offset": {
          // A re-created topic uses its offsets again, so the time must match too, unless it is too large to parse.
          const messageTimeMs = messageTimes.get(`${name} ${position}`);
          return messageTimeMs === timeMs || (messageTimeMs !== undefined && Number.isNaN(timeMs));
        }
        case "fingerprint":
          // What an earlier content of the file left is kept: it may be the only copy.
          return replay !== undefined || corrected.has(name) || Number(position) === input.positions.get(name);
        case "version":
          return replay ? (timeMs ?? Infinity) >= replay.cursor : Number(position) > (range.readFrom.get(name) ?? -1);
      }
    };
  }
}
