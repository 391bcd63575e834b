/** The writing half of the loop: stages batches in one transaction, then commits their dead letters and their rows. */
import { toRows } from "../columnar/values.ts";
import { sliceRows } from "../columnar/batch.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { Transaction } from "../table/transaction.ts";
import { LetterWriter, placeOf } from "./dead_letters.ts";
import type { Decoded } from "./decode.ts";
import type { Feed, ReadBatch } from "./feed.ts";
import type { Part } from "./part_builder.ts";
import { isBlank, type Plan } from "./plan.ts";
import { claimPositions, forgetPositions } from "./positions.ts";
import { removeReplayed } from "./replay.ts";
import { addCounts, type Counts, NO_COUNTS } from "./report.ts";
import type { Run } from "./run.ts";
import { rowFields } from "./shape.ts";
import { operationOf, prepareTable, Sink } from "./sink.ts";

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

/** One commit of ingest. It takes one batch, or in a rebuild all of them. */
export class Staging implements AsyncDisposable {
  readonly transaction: Transaction;
  /** The dead letters' table as this commit left it, if it changed that. */
  letters: Snapshot | null = null;
  readonly #letterWriter: LetterWriter;
  readonly #positions = new Map<string, number>();
  readonly #notes: string[] = [];
  #counts = NO_COUNTS;
  #usable = false;
  #firstFailure: string | undefined;

  constructor(private readonly run: Run, private readonly options: StagingOptions) {
    this.transaction = new Transaction(run.store, options.table);
    this.#letterWriter = new LetterWriter(run.letters, { appId: run.appId, known: options.letters });
  }

  /** Empties the table, its positions and its dead letters, for a rebuild. */
  async clear(): Promise<void> {
    const { transaction } = this, { plan, table } = this.options;
    transaction.clear();
    forgetPositions(transaction);
    await prepareTable(transaction, { plan, rows: rowFields(plan, table) });
    await this.#letterWriter.clearAll();
  }

  /** `decoded` is the batch's own, or what was kept of it by an attempt that met a conflict. */
  async add(read: ReadBatch, decoded: AsyncIterable<Decoded> | Iterable<Decoded>): Promise<void> {
    const { transaction } = this, { plan, feed } = this.options, { batch, move, everything } = read;
    if (plan.rebuild) move.updates.forEach(({ to }, txnId) => transaction.setPosition(txnId, to));
    else claimPositions(transaction, move);
    await this.#letterWriter.begin(plan.rebuild ? { batch, move: { ...move, readFrom: new Map() } } : read);
    const replay = move.replaying.size > 0;
    if (replay && plan.recipe.key.length === 0 && !plan.forEachBatch) await removeReplayed(transaction, read);

    const newSink = () =>
      new Sink(transaction, { plan, replay, everything, arrival: replay || batch.table ? "again" : "fresh" });
    const undoRows = transaction.savepoint(), undoLetters = this.#letterWriter.savepoint();
    let sink = newSink(), records = 0, usable = false, failure: string | undefined;
    for await (const item of decoded) {
      this.run.options.signal?.throwIfAborted();
      if ("restart" in item) {
        undoRows();
        await undoLetters();
        sink = newSink(), records = 0, usable = false, failure = undefined;
        continue;
      }
      failure ??= this.#failureIn(item.part);
      records += item.part.records;
      usable ||= item.part.usable;
      await this.#letterWriter.add(item.part.letters);
      await sink.add(item.part);
    }
    feed.prefetch();
    await sink.finish();
    // With no rows there is still a table to create, or a property to set.
    if (!sink.hasWritten && !plan.rebuild) {
      await prepareTable(transaction, { plan, rows: rowFields(plan, transaction.base) });
    }

    this.#usable ||= usable;
    this.#firstFailure ??= failure;
    this.#counts = addCounts(this.#counts, { ...read.input, records });
    batch.positions.forEach((position, name) => this.#positions.set(name, position));
    this.#notes.push(...batch.notes ?? []);
  }

  async commit(): Promise<Committed> {
    const { transaction } = this, { plan, table } = this.options;
    if (this.#firstFailure !== undefined && !this.#usable && (plan.rebuild || isBlank(table))) {
      const hint = plan.recipe.format === "pubmed" ? " For JSON or CSV, use --pipeline records." : "";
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
    return { table: committed, counts, positions: this.#positions, commitMs: performance.now() - startedMs };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.transaction.abort();
    await this.#letterWriter.abort();
  }

  #failureIn({ letters }: Part): string | undefined {
    if (letters.length === 0) return undefined;
    const [letter] = toRows(sliceRows(letters, 0, 1));
    const failure = `${placeOf(letter)}: ${letter.reason}`;
    if (this.run.options.onError === "fail") throw new SiltError("input", `cannot use ${failure}`);
    return failure;
  }
}
