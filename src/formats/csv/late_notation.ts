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
  readonly cell: number;
  readonly notation: Notation;
  readonly clues: NotationClues;
}

export class NotationWatch {
  readonly #columns: readonly OpenColumn[];

  constructor({ names, columns }: Layout, sink: TapeSink) {
    this.#columns = columns.flatMap(({ notation, isOpen }, cell) => {
      const clues = isOpen && sink.cluesOf?.(names[cell]);
      return clues ? { cell, notation, clues } : [];
    });
  }

  /** `rows` are as `giveRows` takes them. */
  look(tape: Tape, rows: Int32Array): void {
    for (const column of this.#columns) {
      const offset = (column.cell + 1) * TOKEN_WORDS;
      const findFrom = (at: number) => findTellingRow(tape.words, tape.bytes, rows, offset, at);
      for (let at = findFrom(0); at < rows.length && !isOverturned(column.clues); at = findFrom(at + ROW_WORDS)) {
        addClue(column, tape.sourceOf(rows[at] + offset).trim());
      }
    }
  }
}

/** A bare loop, for the reason that columnar/kernels.ts gives. */
function findTellingRow(words: Int32Array, bytes: Uint8Array, rows: Int32Array, offset: number, at: number): number {
  for (; at < rows.length; at += ROW_WORDS) {
    const token = rows[at] + offset;
    if ((words[token] & KIND_MASK) === Kind.Cell && mayShowNotation(bytes, words[token + 1], words[token + 2])) break;
  }
  return at;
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
