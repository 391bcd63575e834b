/** The writing half of the loop: stages batches in one transaction, then commits their dead letters and their rows. */
import { toRows } from "../columnar/values.ts";
import { sliceRows } from "../columnar/batch.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { hasInput } from "../sources/source.ts";
import { Transaction } from "../table/transaction.ts";
import { LetterWriter, placeOf } from "./dead_letters/writer.ts";
import type { Decoded } from "./decode/batch_decoder.ts";
import type { Feed, ReadBatch } from "./batch_reader.ts";
import type { Part } from "./decode/change_builder.ts";
import { isBlank, type Plan } from "./plan/plan.ts";
import { claimPositions, forgetPositions } from "./positions/positions.ts";
import { removeReplayed } from "./positions/replay.ts";
import { addCounts, type Counts, NO_COUNTS } from "./report.ts";
import type { Run } from "./context.ts";
import { rowFields } from "./plan/schema_evolution.ts";
import { operationOf, prepareTable, Sink } from "./write/sink.ts";

export interface StagingOptions {
  readonly plan: Plan;
  readonly feed: Feed;
  readonly table: Snapshot | null;
  readonly letters: Snapshot | null;
}

export interface Committed {
  readonly table: Snapshot;
  readonly counts: Counts;
  readonly positions: ReadonlyMap<string, number>;
  readonly commitMs: number;
}

/** What the parts of one batch have held so far. */
function nothingSeen(): {
  records: number;
  usable: boolean;
  failure?: string;
  retracts: boolean;
  failedRetractions: number;
} {
  return { records: 0, usable: false, retracts: false, failedRetractions: 0 };
}

/** One commit of ingest. It takes one batch, or in a rebuild all of them. */
export class Staging implements AsyncDisposable {
  readonly transaction: Transaction;
  /** The dead letters' table as this commit left it, if it changed that. */
  letters: Snapshot | null = null;
  /** Whether any batch had a message, or came from a table. */
  hasInput = false;
  readonly #letterWriter: LetterWriter;
  /** How far the staged batches have read. */
  readonly positions = new Map<string, number>();
  readonly #notes: string[] = [];
  #counts = NO_COUNTS;
  #usable = false;
  #hasMore = false;
  #firstFailure: string | undefined;

  constructor(private readonly run: Run, private readonly options: StagingOptions) {
    this.transaction = new Transaction(run.store, options.table);
    this.#letterWriter = new LetterWriter(run.letters, { appId: run.appId, known: options.letters });
  }

  /** Empties the table, its positions and its dead letters, for a rebuild. */
  async clear(): Promise<void> {
    const { transaction } = this;
    const { plan, table } = this.options;
    transaction.clear();
    forgetPositions(transaction);
    await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
    await this.#letterWriter.clearAll();
  }

  /** `decoded` is the batch's own, or what was kept of it by an attempt that met a conflict. */
  async add(read: ReadBatch, decoded: AsyncIterable<Decoded> | Iterable<Decoded>): Promise<void> {
    const { transaction } = this;
    const { plan, feed } = this.options;
    const { batch, move, everything } = read;
    if (plan.rebuild) move.updates.forEach(({ to }, txnId) => transaction.setPosition(txnId, to));
    else claimPositions(transaction, move);
    await this.#letterWriter.begin(plan.rebuild ? { batch, move: { ...move, readFrom: new Map() } } : read);
    const replay = move.replaying.size > 0;
    if (replay && plan.recipe.key.length === 0 && !plan.forEachBatch) await removeReplayed(transaction, read);

    const newSink = () =>
      new Sink(transaction, {
        plan,
        replay,
        everything,
        arrival: replay || batch.kind === "changes" ? "again" : "fresh",
      });
    const undoRows = transaction.savepoint();
    const undoLetters = this.#letterWriter.savepoint();
    let sink = newSink();
    let seen = nothingSeen();
    for await (const item of decoded) {
      this.run.options.signal?.throwIfAborted();
      if ("restart" in item) {
        undoRows();
        await undoLetters();
        sink = newSink();
        seen = nothingSeen();
        continue;
      }
      const { part } = item;
      seen.failure ??= this.#failureIn(part);
      seen.records += part.records;
      seen.usable ||= part.usable;
      seen.retracts ||= part.failedRetractions > 0 || part.changes.retracts.includes(1);
      seen.failedRetractions += part.failedRetractions;
      await this.#letterWriter.add(part.letters);
      await sink.add(part);
    }
    if (seen.retracts) await this.#withdrawLetters(seen.failedRetractions);
    feed.prefetch();
    await sink.finish();
    // With no rows there is still a table to create, or a property to set.
    if (!sink.hasWritten && !plan.rebuild) {
      await prepareTable(transaction, { plan, rows: rowFields(plan, transaction.base) });
    }

    this.hasInput ||= hasInput(batch);
    this.#hasMore = batch.remaining > 0;
    this.#usable ||= seen.usable;
    this.#firstFailure ??= seen.failure;
    this.#counts = addCounts(this.#counts, { ...read.input, records: seen.records });
    batch.positions.forEach((position, name) => this.positions.set(name, position));
    this.#notes.push(...batch.notes ?? []);
  }

  async commit(): Promise<Committed> {
    const { transaction } = this;
    const { plan, table } = this.options;
    if (this.#firstFailure !== undefined && !this.#usable && (plan.rebuild || isBlank(table))) {
      let hint = plan.recipe.format === "pubmed" ? " For JSON or CSV, use --pipeline records." : "";
      // The same first batch would be refused for ever, however good the input behind it is.
      if (this.#hasMore) hint += " If only the start of the input is bad, a larger first batch gets past it.";
      throw new SiltError(
        "input",
        `nothing in the input is usable, so nothing was committed. The first problem is in ${this.#firstFailure}.${hint}`,
      );
    }
    const startedMs = performance.now();
    // Letters go first. If the rows then fail to follow, the batch is read again and replaces them.
    this.letters = await this.#letterWriter.commit();
    const { rowsAdded, rowsRemoved } = transaction;
    const counts = addCounts(this.#counts, { rowsAdded, rowsRemoved, deadLetters: this.#letterWriter.count });
    const committed = await transaction.commit(plan.rebuild ? "REBUILD" : operationOf(plan), {
      parameters: {
        pipeline: plan.memory.pipeline,
        appId: this.run.appId,
        skipped: this.#notes.join("\n") || undefined,
      },
      metrics: { numMessages: counts.messages, numRecords: counts.records, numDeadLetters: counts.deadLetters },
    });
    return { table: committed, counts, positions: this.positions, commitMs: performance.now() - startedMs };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.transaction.abort();
    await this.#letterWriter.abort();
  }

  /** A row that failed when it came and passes now that it goes would be taken from a result that never had it. */
  async #withdrawLetters(failedRetractions: number): Promise<void> {
    const { aggregate, forEachBatch } = this.options.plan;
    const withdrawn = await this.#letterWriter.withdraw();
    if (withdrawn <= failedRetractions || (!aggregate && !forEachBatch)) return;
    throw new SiltError(
      "usage",
      "the source table has changed rows that are still dead letters here, and that the pipeline now accepts; " +
        `first run: silt dead-letters ${this.run.store.storage.location} --retry`,
    );
  }

  #failureIn({ letters }: Part): string | undefined {
    if (letters.length === 0) return undefined;
    const [letter] = toRows(sliceRows(letters, 0, 1));
    const failure = `${placeOf(letter)}: ${letter.reason}`;
    if (this.run.options.onError === "fail") throw new SiltError("input", `cannot use ${failure}`);
    return failure;
  }
}
