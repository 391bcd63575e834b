/** Adds up what the splits of a batch say of open CSV columns. See `formats/csv/late_notation.ts`. */
import { isOverturned, type NotationClues } from "../../formats/tape/format.ts";

/** By `identifyColumn`. Plain data, so that a worker can send it. */
export type SplitClues = Map<string, NotationClues>;

/** `place` tells the documents of one message apart. */
export function identifyColumn(column: string, { message, place }: { message: number; place: string }): string {
  return JSON.stringify([message, place, column]);
}

function documentOf(id: string): string {
  return JSON.stringify(JSON.parse(id).slice(0, -1));
}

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

  /**
   * The columns whose deciding cell changes how others are read. A decimal mark also bears on the other columns of its
   * document: beside a decimal comma, `1.234` is ambiguous.
   */
  overturnedIn(split: number): SplitClues {
    const all = [...this.#bySplit.get(split) ?? []];
    const documents = Map.groupBy(all, ([id]) => documentOf(id));
    return new Map(all.filter(([id, clues]) => {
      const mark = clues.deciding?.choice;
      if (mark !== "." && mark !== ",") return isOverturned(clues);
      return documents.get(documentOf(id))!.some(([, { affecting }]) => affecting.has(mark));
    }));
  }
}
