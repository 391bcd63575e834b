/** Compaction between batches. If it fails, ingest goes on. */
import { isKind, messageOf } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { TableContext } from "../table/context.ts";
import { compactIfDue } from "../table/maintenance/optimize.ts";
import type { IngestRun } from "./run.ts";
import type { Committed } from "./run_metrics.ts";

const PAUSE_AFTER_FAILURE_MS = 60_000;

export class Maintenance {
  #pausedUntilMs = 0;

  constructor(private readonly run: IngestRun) {}

  async compactAfter({ table, deadLetters }: Committed): Promise<void> {
    const { context, metrics } = this.run;
    metrics.noteVersion(await this.#compact(context.store, table));
    if (deadLetters) context.deadLetters.noteVersion(await this.#compact(context.deadLetters.store, deadLetters));
  }

  async #compact(store: TableContext, snapshot: Snapshot): Promise<Snapshot> {
    const { signal, warn } = this.run.context;
    if (signal?.aborted || Date.now() < this.#pausedUntilMs) return snapshot;
    try {
      return await compactIfDue(store, snapshot) ?? snapshot;
    } catch (error) {
      if (isKind(error, "conflict")) return snapshot;
      this.#pausedUntilMs = Date.now() + PAUSE_AFTER_FAILURE_MS;
      warn(`compaction failed, and will be tried again: ${messageOf(error)}`);
      return snapshot;
    }
  }
}
