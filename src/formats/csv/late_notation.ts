/**
 * Watches the columns whose notation the start of a large file leaves open, as dates that are sorted do until the 13th.
 *
 * A later cell may decide such a column, and so change how earlier cells are read. The sink keeps the clues, and its
 * owner then has the file decoded again, with that cell counted among the votes of the start.
 */
import { markShownBy, type Notation, orderShownBy, readNumber, readTime } from "../notation.ts";
import { isOverturned, type NotationClues, ROW_WORDS, type TapeSink } from "../tape/format.ts";
import { Kind, KIND_MASK, type Tape, TOKEN_WORDS } from "../tape/tape.ts";
import { mayShowNotation } from "./column_notation.ts";
import type { Layout } from "./layout.ts";

const CHOICES = [".", ",", "dmy", "mdy"] as const;

interface OpenColumn {
  /** From a row's token to its cell's. */
  readonly offset: number;
  readonly notation: Notation;
  readonly clues: NotationClues;
}

export class NotationWatch {
  readonly #columns: readonly OpenColumn[];
  readonly #offsets: Int32Array;

  constructor({ names, columns }: Layout, sink: TapeSink) {
    this.#columns = columns.flatMap(({ notation, isOpen }, cell) => {
      const clues = isOpen && sink.cluesOf?.(names[cell]);
      return clues ? { offset: (cell + 1) * TOKEN_WORDS, notation, clues } : [];
    });
    this.#offsets = Int32Array.from(this.#columns, ({ offset }) => offset);
  }

  /** `rows` are as `giveRows` takes them. */
  look(tape: Tape, rows: Int32Array): void {
    if (this.#columns.length === 0) return;
    const { memory } = tape;
    const count = rows.length / ROW_WORDS;
    const input = memory.claimWith(rows);
    const offsets = memory.extendScratch(this.#offsets.byteLength);
    memory.ints.set(this.#offsets, offsets / 4);
    const findFrom = (row: number) => {
      return memory.kernels.findNotationRow(input, ROW_WORDS, row, count, offsets, this.#offsets.length);
    };
    for (let row = findFrom(0); row < count; row = findFrom(row + 1)) {
      for (const column of this.#columns) {
        const token = rows[row * ROW_WORDS] + column.offset;
        if (mayTell(tape, token) && !isOverturned(column.clues)) addClue(column, tape.sourceOf(token).trim());
      }
    }
  }
}

function mayTell({ words, bytes }: Tape, token: number): boolean {
  return (words[token] & KIND_MASK) === Kind.Cell && mayShowNotation(bytes, words[token + 1], words[token + 2]);
}

function addClue({ notation, clues }: OpenColumn, text: string): void {
  const choice = markShownBy(text) ?? orderShownBy(text, { isYearLast: notation.dateOrder !== undefined });
  if (choice !== undefined) {
    clues.deciding ??= { text, choice };
    return;
  }
  for (const each of CHOICES.filter((each) => !clues.affecting.has(each))) {
    const isMark = each === "." || each === ",";
    const read = isMark ? readNumber : readTime;
    const other = isMark ? { ...notation, decimalMark: each } : { ...notation, dateOrder: each };
    if (read(text, other) !== read(text, notation)) clues.affecting.add(each);
  }
}
