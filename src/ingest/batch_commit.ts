/**
 * The write and commit steps. A `PendingCommit` gathers data files, positions and dead letters, none of which a reader
 * sees until `commit`. It holds one batch, or in a rebuild all of them.
 */
import { batchOf } from "../columnar/builder.ts";
import type { Batch } from "../columnar/column.ts";
import type { Field } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { DEFAULT_PIPELINE } from "../pipelines/built_in.ts";
import { Transaction } from "../table/transaction.ts";
import type { IngestContext } from "./context.ts";
import { OrdinalCounter } from "./dead_letters/ordinals.ts";
import { describeFailures } from "./dead_letters/reader.ts";
import { FAILURE_FIELDS } from "./dead_letters/schema.ts";
import { DeadLetterWriter } from "./dead_letters/writer.ts";
import type { DecodedChunk } from "./decode/chunk.ts";
import { formatOf } from "./decode/config.ts";
import type { Remarks } from "./decode/remarks.ts";
import { checkAppIdNotForgotten } from "./plan/jobs.ts";
import { isBlank, type Plan } from "./plan/plan.ts";
import { checkPlanIsCurrent } from "./plan/properties.ts";
import { prepareTable, rowFields } from "./plan/schema_evolution.ts";
import { markRebuild, PositionClaims } from "./positions/positions.ts";
import { removeOrphans, removeReplayed, type ReplayedBatch } from "./positions/replaced_rows.ts";
import { askForSecondPass, isSecondPass } from "./positions/replay.ts";
import type { MicroBatch } from "./prefetch.ts";
import { saveInputSchema } from "./query/stored_schemas.ts";
import { addCounts, NO_COUNTS } from "./report.ts";
import type { Committed } from "./run_metrics.ts";
import { Sink } from "./write/sink.ts";
import type { Rejected } from "./write/step.ts";

/** What the chunks of one batch held. */
interface ChunkSummary {
  records: number;
  usable: boolean;
  firstFailure?: string;
  retracts: boolean;
  failedRetractions: number;
}

export class PendingCommit implements AsyncDisposable {
  readonly transaction: Transaction;
  /** How far its batches have read. */
  readonly positions = new Map<string, number>();

  readonly #plan: Plan;
  readonly #claims: PositionClaims;
  readonly #deadLetters: DeadLetterWriter;
  readonly #notes: string[] = [];
  readonly #remarks: Remarks[] = [];
  /** The sink of the last batch added. */
  #sink: Sink | undefined;
  /** The last batch added, if some of it is being replayed. */
  #replayed: ReplayedBatch | undefined;
  /** The records that the merge could not use, with the reasons. */
  #rejected = new Map<Rejected, string>();
  readonly #ordinals = new OrdinalCounter();
  #counts = NO_COUNTS;
  #startsEmpty: boolean;
  #hasSchema = false;
  #inputFields: readonly Field[] | undefined;
  #anyUsable = false;
  #hasBacklog = false;
  #brokers: string | undefined;
  #sourceTable: string | undefined;
  #firstFailure: string | undefined;

  constructor(private readonly context: IngestContext, { plan, table }: { plan: Plan; table: Snapshot | null }) {
    checkPlanIsCurrent(plan, table);
    this.transaction = new Transaction(context.store, table);
    this.#plan = plan;
    this.#claims = new PositionClaims(this.transaction);
    this.#deadLetters = new DeadLetterWriter(context, { plan, table });
    this.#startsEmpty = isBlank(table);
  }

  /** Empties the table, its positions and its dead letters. */
  async clearTable(): Promise<void> {
    this.transaction.clear();
    this.#claims.forgetAll();
    markRebuild(this.transaction, this.transaction.base);
    this.#startsEmpty = true;
    await this.#applyPlan();
    await this.#deadLetters.clearAll();
  }

  /** Takes the batch's chunks as they are decoded. A large batch is written in steps, and `flush` writes the rest. */
  async add(batch: MicroBatch): Promise<void> {
    const { input, range, decoded } = batch;
    const { appId, hasNamedAppId, sourceType } = this.context;
    if (!hasNamedAppId) checkAppIdNotForgotten(this.transaction.base, { appId, positions: input.positions });
    this.#claims.claim(range);
    await this.#deadLetters.begin(batch);
    this.#replayed = range.replaying.size > 0 ? { input, range, sourceType, plan: this.#plan } : undefined;
    if (this.#replayed && this.#plan.writeMode === "append") await removeReplayed(this.transaction, this.#replayed);

    const summary = await decoded.consume((chunks) => this.#writeChunks(batch, chunks));
    if (summary.retracts) await this.#retractDeadLetters(summary.failedRetractions);

    this.#hasBacklog = input.remaining > 0;
    if (input.kind === "messages") this.#brokers = input.brokers;
    if (input.kind === "changes") this.#sourceTable = input.location;
    this.#anyUsable ||= summary.usable;
    this.#firstFailure ??= summary.firstFailure;
    this.#counts = addCounts(this.#counts, { ...decoded.inputSize, records: summary.records });
    input.positions.forEach((position, name) => this.positions.set(name, position));
    this.#remarks.push(decoded.remarks);
    this.#inputFields = decoded.inputFields;
    this.#notes.push(...input.notes ?? []);
  }

  /** Writes what is left of the batch that was added. */
  async flush(): Promise<void> {
    const { transaction, context: { appId } } = this;
    const sink = this.#sink!;
    await sink.finish();
    await this.#addRejected();
    if (this.#replayed && sink.keyed && !isSecondPass(transaction.base, appId)) {
      const removedAny = await removeOrphans(transaction, { ...this.#replayed, emitted: sink.keyed.emitted });
      if (removedAny) askForSecondPass(transaction, appId);
    }
    // With no rows there is still a table to create, or a property to set.
    if (!sink.hasWritten && !this.#hasSchema) await this.#applyPlan();
    const { job, managed, storedSchema } = this.#plan;
    const replaces = storedSchema === "discarded" || storedSchema === "retypable";
    if (this.#inputFields && managed) {
      saveInputSchema(transaction, this.#inputFields, { appId: job.stamp, replaces });
    }
  }

  async commit(operation: string): Promise<Committed> {
    const { transaction, positions } = this;
    this.#checkAnyUsable();
    const startedMs = performance.now();
    // A writer that has lost its batch to another must not note it again, behind what that one has read since.
    if (await this.#deadLetters.takesPlaces()) this.#claims.checkAgainst(await this.context.store.log.latest());
    // Dead letters go first. If the rows then fail to follow, the batch is read again and replaces them.
    const deadLetters = await this.#deadLetters.commit();
    const { rowsAdded, rowsRemoved, rowsCopied } = transaction;
    const counts = addCounts(this.#counts, { rowsAdded, rowsRemoved, deadLetters: this.#deadLetters.count });
    const table = await transaction.commit(operation, {
      parameters: {
        pipeline: this.#plan.name,
        appId: this.context.appId,
        brokers: this.#brokers,
        sourceTable: this.#sourceTable,
        catalog: this.context.catalog,
        skipped: this.#notes.join("\n") || undefined,
      },
      metrics: { numMessages: counts.messages, numRecords: counts.records, numDeadLetters: counts.deadLetters },
    });
    return {
      table,
      deadLetters,
      counts,
      rowsCopied,
      positions,
      remarks: this.#remarks,
      commitMs: performance.now() - startedMs,
    };
  }

  /** Deletes the files that no commit names. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.transaction.abort();
    await this.#deadLetters.abort();
  }

  /** All or nothing: if the chunks break off, the commit is as it was, and the batch can be written again. */
  async #writeChunks(
    { input, range, everything, decoded }: MicroBatch,
    chunks: AsyncIterable<DecodedChunk>,
  ): Promise<ChunkSummary> {
    const replay = range.replaying.size > 0;
    const arrival = replay || input.kind === "changes" ? "again" : "fresh";
    const plan = this.#plan;
    this.#rejected = new Map();
    const sink = new Sink(this.transaction, {
      plan,
      replay,
      arrival,
      upstream: input.kind === "changes"
        ? { everything: everything!, hasSameKey: keepsKey(plan, input.table.key) }
        : undefined,
      review: (step) => this.#deadLetters.noteChanges(step).then(() => step),
      onRejected: (record, reason) => this.#rejected.set(record, reason),
      ownsChunks: () => decoded.isTooLargeToKeep,
      onUnmatched: (count) => this.#reportUnmatched(count),
    });
    const summary: ChunkSummary = { records: 0, usable: false, retracts: false, failedRetractions: 0 };
    const rollBackRows = this.transaction.savepoint();
    const rollBackDeadLetters = this.#deadLetters.savepoint();
    try {
      for await (const chunk of chunks) {
        this.context.signal?.throwIfAborted();
        summary.firstFailure ??= this.#firstFailureIn(chunk.deadLetters);
        summary.records += chunk.records;
        summary.usable ||= chunk.usable;
        summary.retracts ||= chunk.failedRetractions > 0 || chunk.changes.retracts.includes(1);
        summary.failedRetractions += chunk.failedRetractions;
        const ordinals = this.#ordinals.number(chunk);
        await this.#deadLetters.add(chunk.deadLetters, ordinals.deadLetters);
        await sink.add(chunk, ordinals);
      }
    } catch (error) {
      rollBackRows();
      await rollBackDeadLetters();
      throw error;
    }
    this.#sink = sink;
    return summary;
  }

  async #addRejected(): Promise<void> {
    const failures = [...this.#rejected];
    const rows = batchOf(
      FAILURE_FIELDS,
      failures.map(([{ lineage, headers, value, record }, reason]) => ({ ...lineage, headers, value, record, reason })),
    );
    this.#firstFailure ??= this.#firstFailureIn(rows);
    this.#counts = addCounts(this.#counts, { records: -failures.length });
    await this.#deadLetters.add(rows, failures.map(([{ tag }]) => tag));
  }

  /** The table does not hold what the pipeline now makes of the rows that went upstream, so the two have drifted apart. */
  #reportUnmatched(count: number): void {
    const { store, sourceSettings, warn } = this.context;
    const rows = count === 1 ? "a row that was" : `${count} rows that were`;
    const problem =
      `${store.storage.location} does not hold what the pipeline makes of ${rows} changed or deleted upstream`;
    if (sourceSettings.onDataLoss === "skip") return warn(`${problem}; going on, so it may differ from its rebuild`);
    throw new SiltError(
      "data-loss",
      `${problem}: the pipeline was changed or is not pure, or the table was edited. ` +
        "Use --rebuild to compute it again, or --on-data-loss skip to go on",
    );
  }

  async #applyPlan(): Promise<void> {
    const plan = this.#plan;
    await prepareTable(this.transaction, { plan, rows: rowFields(plan, this.transaction.base) });
    this.#hasSchema = true;
  }

  #firstFailureIn(deadLetters: Batch): string | undefined {
    const [failure] = describeFailures(deadLetters, 1);
    if (failure !== undefined && this.context.onError === "fail") throw new SiltError("input", `cannot use ${failure}`);
    return failure;
  }

  /** A row that failed on insert but passes on retraction would be subtracted from a result that never had it. */
  async #retractDeadLetters(failedRetractions: number): Promise<void> {
    const { writeMode } = this.#plan;
    const retracted = await this.#deadLetters.retract();
    if (retracted <= failedRetractions || writeMode === "append" || writeMode === "upsert") return;
    throw new SiltError(
      "usage",
      "the source table has changed rows that are still dead letters here, and that the pipeline now accepts; " +
        `first run: silt dead-letters ${this.context.store.storage.location} --retry`,
    );
  }

  /** A table is not started from input that is all unusable: the pipeline or the source is most likely the wrong one. */
  #checkAnyUsable(): void {
    if (this.#firstFailure === undefined || this.#anyUsable || !this.#startsEmpty) return;
    let hint = formatOf(this.#plan.config) === "pubmed" ? ` For JSON or CSV, use --pipeline ${DEFAULT_PIPELINE}.` : "";
    // The same first batch would be refused for ever, however good the input behind it is.
    if (this.#hasBacklog) hint += " If only the start of the input is bad, a larger first batch gets past it.";
    const problem = this.#firstFailure.endsWith("?") ? this.#firstFailure : `${this.#firstFailure}.`;
    throw new SiltError(
      "input",
      `nothing in the input is usable, so nothing was committed. The first problem is in ${problem}${hint}`,
    );
  }
}

/** Whether rows come through with the key that they have upstream, and all that share it come and go together. */
function keepsKey({ hasTransform, config: { settings } }: Plan, upstreamKey: readonly string[]): boolean {
  const own = new Set(settings.key.map((name) => name.toLowerCase()));
  return !hasTransform && upstreamKey.length > 0 && upstreamKey.every((name) => own.has(name.toLowerCase()));
}
