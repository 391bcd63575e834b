/**
 * Writes the steps of a pipeline that has a key: resolves tombstones, and merges.
 *
 * From an upstream table, a key may be fed by several rows, of which the table keeps only the winner. When that one is
 * retracted, the next best is not at hand. The key is then stale, and at the end of the batch it is computed again from
 * all the rows of the upstream table.
 */
import { concatBatches, filterRows, rowsWhere } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { forEachShared, groupRows } from "../../columnar/groups.ts";
import { type Field, fieldNamed, findField } from "../../columnar/schema.ts";
import type { Row } from "../../columnar/values.ts";
import { DELETED_COLUMN } from "../../table/lineage.ts";
import { type Changes, concatChanges, deletes, takeChanges, upserts } from "../../table/merge/changes.ts";
import type { Arrival } from "../../table/merge/precedence.ts";
import { mergeChanges, type MergeOutcome, type MergeSpec } from "../../table/merge/upsert.ts";
import type { Transaction } from "../../table/transaction.ts";
import type { Plan } from "../plan/plan.ts";
import { stampRows } from "./ownership.ts";
import type { Step, TaggedTombstone } from "./step.ts";
import { resolveTombstones, type TombstoneDelete } from "./tombstones.ts";

/** The table that a batch's changes come from. */
export interface Upstream {
  /** Whether each key here is fed by one key there, so that a retraction leaves nothing else behind. */
  readonly hasSameKey: boolean;
  /** What all its rows give, as of this batch. */
  everything(): AsyncIterable<Changes>;
}

export interface KeyedOptions {
  readonly plan: Plan;
  readonly arrival: Arrival;
  readonly replay?: boolean;
  readonly upstream?: Upstream;
  /** Told the tag of each change that loses to what its key has. */
  readonly onLoss?: (tag: number) => void;
  /** Sees each step before it is merged, and may give a smaller one. */
  readonly review: (step: Step) => Promise<Step> | Step;
  readonly onTombstoneFailure: (tombstone: TaggedTombstone, reason: string) => void;
}

export class KeyedWriter {
  /** In a replay: the key, order and lineage of each change that has rows. */
  readonly emitted: Batch[] = [];
  #stale: Batch[] = [];

  constructor(private readonly transaction: Transaction, private readonly options: KeyedOptions) {}

  async write(given: Step): Promise<void> {
    const { plan, arrival, review, replay, upstream, onLoss } = this.options;
    const { key, orderBy } = plan.config.settings;
    // Until a record has brought the order column, only deletes can have come, and nothing is stored.
    if (orderBy !== undefined && !findField(this.transaction.definition.fields, orderBy)) return;

    const { changes, conditions, tags } = await this.#withTombstones(await review(given));
    const outcome = await this.#merge(changes, { key, orderBy, arrival, conditions });
    const hasRows = (change: number) => changes.bounds[change + 1] > changes.bounds[change];
    if (replay) this.emitted.push(filterRows(changes.keys, hasRows));
    if (upstream) this.#noteStale(changes, outcome, upstream);
    if (!onLoss) return;
    for (const [change, won] of outcome.applied.entries()) if (!won && !conditions?.has(change)) onLoss(tags[change]);
  }

  async recomputeStale(everything: Upstream["everything"]): Promise<void> {
    if (!this.#stale.some(({ length }) => length > 0)) return;
    const { key, orderBy, softDelete } = this.options.plan.config.settings;
    const fields = this.#keyFields();
    const stale = groupRows(concatBatches(this.#stale.map((keys) => conform(keys, fields))));
    const started = new Uint8Array(stale.keys.length);
    for await (const changes of everything()) {
      const own = groupRows(conform(changes.keys, fields));
      const staleOf = new Int32Array(own.keys.length).fill(-1);
      forEachShared(own, stale, (inOwn, inStale) => {
        staleOf[inOwn] = inStale;
      });
      if (softDelete) {
        // The row that a retraction left has the retracted order, and would beat the rows that are still upstream.
        const first = filterRows(own.keys, (each) => staleOf[each] >= 0 && started[staleOf[each]]++ === 0);
        await mergeChanges(this.transaction, deletes(first), { key, arrival: "ignoreLineage" });
        for (const each of staleOf) if (each >= 0) started[each] = 1;
      }
      const chosen = rowsWhere(changes.keys.length, (change) => staleOf[own.groupOf[change]] >= 0);
      await this.#merge(takeChanges(changes, chosen), { key, orderBy, arrival: "again" });
    }
    this.#stale = [];
  }

  #merge(changes: Changes, spec: MergeSpec): Promise<MergeOutcome> {
    const rows = stampRows(changes.rows, this.options.plan.job.stamp);
    return mergeChanges(this.transaction, { ...changes, rows }, spec);
  }

  #keyFields(): Field[] {
    return this.options.plan.config.settings.key.map((name) => fieldNamed(this.transaction.definition.fields, name));
  }

  #noteStale({ keys, retracts }: Changes, { applied, keyOf, beats }: MergeOutcome, { hasSameKey }: Upstream): void {
    const { softDelete } = this.options.plan.config.settings;
    /** By key: the change that casts doubt on it, or -1. */
    const doubt = new Int32Array(keys.length).fill(-1);
    for (let change = 0; change < keys.length; change++) {
      const key = keyOf[change];
      if (retracts[change] !== 0) {
        if (!hasSameKey && (doubt[key] < 0 || beats(change, doubt[key]))) doubt[key] = change;
      } else if (applied[change] === 0) {
        // It may have lost to a row that was retracted, as when the upstream table is restored to an earlier order.
        if (softDelete) doubt[key] = Math.max(doubt[key], change);
      } else if (doubt[key] >= 0 && beats(change, doubt[key])) {
        // What beats the retracted row also beats all that had lost to it.
        doubt[key] = -1;
      }
    }
    this.#stale.push(filterRows(conform(keys, this.#keyFields()), (change) => doubt[keyOf[change]] === change));
  }

  /** The step's changes, with a delete in its place for each key that a tombstone may mean. */
  async #withTombstones(step: Step): Promise<Pick<Step, "changes" | "tags"> & Pick<MergeSpec, "conditions">> {
    const { changes, tombstones } = step;
    if (tombstones.length === 0) return step;
    const { plan, onTombstoneFailure: onFailure } = this.options;
    const { fields } = changes.rows;
    const { keys } = changes;
    const isDelete = (change: number) => changes.bounds[change + 1] === changes.bounds[change];
    const found = await resolveTombstones(this.transaction, { plan, changes: keys, isDelete, tombstones, onFailure });
    if (found.length === 0) return step;

    const count = keys.length;
    const order = new Int32Array(count + found.length);
    const conditions = new Map<number, TombstoneDelete["applies"]>();
    for (let at = 0, change = 0, next = 0; at < order.length; at++) {
      const isDue = next < found.length && found[next].tombstone.change <= change;
      if (isDue) conditions.set(at, found[next].applies);
      order[at] = isDue ? count + next++ : change++;
    }
    const tagOf = (index: number) => index < count ? step.tags[index] : found[index - count].tombstone.tag;
    const all = concatChanges([changes, this.#asChanges(found, changes)], fields);
    return { changes: takeChanges(all, order), tags: Float64Array.from(order, tagOf), conditions };
  }

  #asChanges(found: readonly TombstoneDelete[], like: Changes): Changes {
    const rows: Row[] = found.map(({ key, tombstone }) => ({ ...key, ...tombstone.lineage }));
    if (this.options.plan.config.settings.softDelete) {
      return upserts(batchOf(like.rows.fields, rows.map((row) => ({ ...row, [DELETED_COLUMN]: true }))));
    }
    const keys = batchOf(like.keys.fields.map((each) => ({ ...each, nullable: true })), rows);
    return deletes(keys);
  }
}
