/**
 * The write and commit steps. A `PendingCommit` gathers data files, positions and dead letters, none of which a reader
 * sees until `commit`. It holds one batch, or in a rebuild all of them.
 */
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { DEFAULT_PIPELINE, isDocumentFormat } from "../pipelines/built_in.ts";
import { Transaction } from "../table/transaction.ts";
import type { IngestContext } from "./context.ts";
import { describeFailures } from "./dead_letters/reader.ts";
import { DeadLetterWriter } from "./dead_letters/writer.ts";
import type { DecodedChunk } from "./decode/chunk.ts";
import { formatOf } from "./decode/config.ts";
import { isBlank, type Plan } from "./plan/plan.ts";
import { prepareTable, rowFields } from "./plan/schema_evolution.ts";
import { PositionClaims } from "./positions/positions.ts";
import { removeReplayed } from "./positions/replay.ts";
import type { MicroBatch } from "./prefetch.ts";
import { addCounts, NO_COUNTS } from "./report.ts";
import type { Committed } from "./run_metrics.ts";
import { Sink } from "./write/sink.ts";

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
  /** The sink of the last batch added. */
  #sink: Sink | undefined;
  #counts = NO_COUNTS;
  #startsEmpty: boolean;
  #hasSchema = false;
  #anyUsable = false;
  #hasBacklog = false;
  #firstFailure: string | undefined;

  constructor(private readonly context: IngestContext, { plan, table }: { plan: Plan; table: Snapshot | null }) {
    this.transaction = new Transaction(context.store, table);
    this.#plan = plan;
    this.#claims = new PositionClaims(this.transaction);
    this.#deadLetters = new DeadLetterWriter(context);
    this.#startsEmpty = isBlank(table);
  }

  /** Empties the table, its positions and its dead letters. */
  async clearTable(): Promise<void> {
    this.transaction.clear();
    this.#claims.forgetAll();
    this.#startsEmpty = true;
    await this.#applyPlan();
    await this.#deadLetters.clearAll();
  }

  /** Takes the batch's chunks as they are decoded. A large batch is written in steps, and `flush` writes the rest. */
  async add(batch: MicroBatch): Promise<void> {
    const { input, range, decoded } = batch;
    this.#claims.claim(range);
    await this.#deadLetters.begin(batch);
    if (range.replaying.size > 0 && this.#plan.writeMode === "append") {
      await removeReplayed(this.transaction, { input, range, sourceType: this.context.sourceType });
    }

    const summary = await decoded.consume((chunks) => this.#writeChunks(batch, chunks));
    if (summary.retracts) await this.#retractDeadLetters(summary.failedRetractions);

    this.#hasBacklog = input.remaining > 0;
    this.#anyUsable ||= summary.usable;
    this.#firstFailure ??= summary.firstFailure;
    this.#counts = addCounts(this.#counts, { ...decoded.inputSize, records: summary.records });
    input.positions.forEach((position, name) => this.positions.set(name, position));
    this.#notes.push(...input.notes ?? []);
  }

  /** Writes what is left of the batch that was added. */
  async flush(): Promise<void> {
    await this.#sink!.finish();
    // With no rows there is still a table to create, or a property to set.
    if (!this.#sink!.hasWritten && !this.#hasSchema) await this.#applyPlan();
  }

  async commit(operation: string): Promise<Committed> {
    const { transaction, positions } = this;
    this.#checkAnyUsable();
    const startedMs = performance.now();
    // Dead letters go first. If the rows then fail to follow, the batch is read again and replaces them.
    const deadLetters = await this.#deadLetters.commit();
    const { rowsAdded, rowsRemoved, rowsCopied } = transaction;
    const counts = addCounts(this.#counts, { rowsAdded, rowsRemoved, deadLetters: this.#deadLetters.count });
    const table = await transaction.commit(operation, {
      parameters: {
        pipeline: this.#plan.name,
        appId: this.context.appId,
        skipped: this.#notes.join("\n") || undefined,
      },
      metrics: { numMessages: counts.messages, numRecords: counts.records, numDeadLetters: counts.deadLetters },
    });
    return { table, deadLetters, counts, rowsCopied, positions, commitMs: performance.now() - startedMs };
  }

  /** Deletes the files that no commit names. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.transaction.abort();
    await this.#deadLetters.abort();
  }

  /** All or nothing: if the chunks break off, the commit is as it was, and the batch can be written again. */
  async #writeChunks(
    { input, range, everything }: MicroBatch,
    chunks: AsyncIterable<DecodedChunk>,
  ): Promise<ChunkSummary> {
    const replay = range.replaying.size > 0;
    const arrival = replay || input.kind === "changes" ? "again" : "fresh";
    const sink = new Sink(this.transaction, { plan: this.#plan, replay, everything, arrival });
    const summary: ChunkSummary = { records: 0, usable: false, retracts: false, failedRetractions: 0 };
    const rollBackRows = this.transaction.savepoint();
    const rollBackDeadLetters = this.#deadLetters.savepoint();
    try {
      for await (const chunk of chunks) {
        this.context.signal?.throwIfAborted();
        summary.firstFailure ??= this.#firstFailureIn(chunk);
        summary.records += chunk.records;
        summary.usable ||= chunk.usable;
        summary.retracts ||= chunk.failedRetractions > 0 || chunk.changes.retracts.includes(1);
        summary.failedRetractions += chunk.failedRetractions;
        await this.#deadLetters.add(chunk.deadLetters);
        await sink.add(chunk);
      }
    } catch (error) {
      rollBackRows();
      await rollBackDeadLetters();
      throw error;
    }
    this.#sink = sink;
    return summary;
  }

  async #applyPlan(): Promise<void> {
    const plan = this.#plan;
    await prepareTable(this.transaction, { plan, rows: rowFields(plan, this.transaction.base) });
    this.#hasSchema = true;
  }

  #firstFailureIn({ deadLetters }: DecodedChunk): string | undefined {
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
    let hint = isDocumentFormat(formatOf(this.#plan.config))
      ? ` For JSON or CSV, use --pipeline ${DEFAULT_PIPELINE}.`
      : "";
    // The same first batch would be refused for ever, however good the input behind it is.
    if (this.#hasBacklog) hint += " If only the start of the input is bad, a larger first batch gets past it.";
    throw new SiltError(
      "input",
      `nothing in the input is usable, so nothing was committed. The first problem is in ${this.#firstFailure}.${hint}`,
    );
  }
}
