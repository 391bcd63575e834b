/** Adds up a run, and tells the caller of each batch. */
import type { Snapshot } from "../log/snapshot.ts";
import { addCounts, type Counts, type IngestReport, NO_COUNTS } from "./report.ts";
import type { Run } from "./context.ts";
import type { Committed } from "./batch_commit.ts";

/** Rewriting is worth a word once it has copied this many rows, and this many for each one that it changed. */
const NOTABLE_COPIES = 200_000;
const NOTABLE_COPIES_PER_ROW = 20;

export class Tally {
  readonly progress = { done: 0, rows: 0 };
  table: Snapshot | null = null;
  /** Conflicts since the last commit. */
  conflicts = 0;
  readonly #startedMs = performance.now();
  #counts: Counts = NO_COUNTS;
  #batches = 0;
  #rowsCopied = 0;

  constructor(private readonly run: Run) {}

  add(
    { table, counts, positions, commitMs }: Committed,
    { startedMs, rowsCopied }: { startedMs: number; rowsCopied: number },
  ): void {
    const own = addCounts(counts, { conflicts: this.conflicts });
    this.table = table;
    this.conflicts = 0;
    this.#counts = addCounts(this.#counts, own);
    this.#batches++;
    if (counts.rowsRemoved > 0) this.#rowsCopied += rowsCopied;
    this.run.options.onBatch?.({
      table: this.run.store.storage.location,
      version: table.version,
      ...own,
      positions: Object.fromEntries(positions),
      durationMs: Math.round(performance.now() - startedMs),
      commitMs: Math.round(commitMs),
    });
  }

  report(): IngestReport {
    const { store, options } = this.run;
    return {
      table: store.storage.location,
      version: this.table?.version ?? null,
      batches: this.#batches,
      ...addCounts(this.#counts, { conflicts: this.conflicts }),
      durationMs: Math.round(performance.now() - this.#startedMs),
      stopped: options.signal?.aborted ?? false,
      advice: this.#advice(),
    };
  }

  #advice(): string[] {
    const { messages, records, deadLetters, rowsRemoved } = this.#counts;
    const advice: string[] = [];
    if (messages > 0 && records + deadLetters === 0) {
      advice.push("The input held no records. Is it what this pipeline reads?");
    }
    if (this.#rowsCopied >= Math.max(NOTABLE_COPIES, rowsRemoved * NOTABLE_COPIES_PER_ROW)) {
      advice.push(
        `Merging copied ${this.#rowsCopied.toLocaleString("en")} rows to change ${rowsRemoved.toLocaleString("en")}. ` +
          "With --property delta.enableDeletionVectors=true it copies none, but deltalake's to_pandas() then refuses the table.",
      );
    }
    return advice;
  }
}
