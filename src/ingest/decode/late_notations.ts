/** Adds up what the splits of a batch say of open CSV columns. See `formats/csv/late_notation.ts`. */
import { isOverturned, type NotationClues } from "../../formats/tape/format.ts";

/** By message, document and column. Plain data, so that a worker can send it. */
export type SplitClues = Map<string, NotationClues>;

export class LateNotations {
  readonly #bySplit = new Map<number, SplitClues>();

  /** The pieces of a file come in order. True if the split must be decoded again. */
  add(split: number, more: SplitClues): boolean {
    const all: SplitClues = this.#bySplit.get(split) ?? new Map();
    const before = this.overturnedIn(split).size;
    for (const [id, { deciding, affecting }] of more) {
      const known = all.get(id);
      all.set(id, { deciding: known?.deciding ?? deciding, affecting: affecting.union(known?.affecting ?? new Set()) });
    }
    this.#bySplit.set(split, all);
    return this.overturnedIn(split).size > before;
  }

  overturnedIn(split: number): SplitClues {
    return new Map(this.#bySplit.get(split)?.entries().filter(([, clues]) => isOverturned(clues)));
  }
}
