import type { Snapshot } from "../../log/snapshot.ts";
import type { TableContext } from "../../table/context.ts";

/** The Delta table `<TABLE>_dead_letters`. Most batches have no dead letters, and must not pay for a look at its log. */
export class DeadLetterTable {
  #lastSeen: Snapshot | null = null;

  constructor(readonly store: TableContext, readonly laterChanges: TableContext) {}

  /** Not always the newest version, but it includes all that this process and its earlier runs committed. */
  get lastSeen(): Snapshot | null {
    return this.#lastSeen;
  }

  async refresh(): Promise<void> {
    this.#lastSeen = await this.store.log.latest();
  }

  noteVersion(snapshot: Snapshot): void {
    this.#lastSeen = snapshot;
  }
}
