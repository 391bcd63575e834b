import { columnNamed, type FixedColumn } from "../../columnar/column.ts";
import type { DecodedChunk } from "../decode/chunk.ts";
import type { Tags } from "../write/step.ts";

export interface Ordinals extends Tags {
  readonly deadLetters: readonly number[];
}

/** Numbers the changes, tombstones and dead letters of one commit in the order of their records. */
export class OrdinalCounter {
  #next = 0;

  number({ changes, deadLetters, tombstones }: DecodedChunk): Ordinals {
    const [changesBefore, messages] = ["change", "message"].map((name) =>
      (columnNamed(deadLetters, name) as FixedColumn).words
    );
    const result = {
      changes: new Float64Array(changes.keys.length),
      tombstones: [] as number[],
      deadLetters: [] as number[],
    };
    if (deadLetters.length === 0 && tombstones.length === 0) {
      countFrom(this.#next, result.changes);
      this.#next += result.changes.length;
      return result;
    }
    for (let change = 0; change <= changes.keys.length; change++) {
      while (true) {
        const letter = result.deadLetters.length;
        const tombstone = tombstones[result.tombstones.length];
        const isLetterDue = letter < deadLetters.length && changesBefore[letter] === change;
        const isTombstoneDue = tombstone?.change === change;
        if (isLetterDue && !(isTombstoneDue && tombstone.message < messages[letter])) {
          result.deadLetters.push(this.#next++);
        } else if (isTombstoneDue) result.tombstones.push(this.#next++);
        else break;
      }
      if (change < changes.keys.length) result.changes[change] = this.#next++;
    }
    return result;
  }
}

/** Most chunks need only this loop, which V8 compiles far sooner than the general one. */
function countFrom(first: number, ordinals: Float64Array): void {
  for (let index = 0; index < ordinals.length; index++) ordinals[index] = first + index;
}
