import { SiltError } from "../../errors.ts";
import type { RawRecord, RecordSink } from "../format.ts";
import { type Notation, readNumber, readTime } from "../notation.ts";
import { Cell } from "../values.ts";
import { DELIMITERS, type Layout, unpadded, Votes } from "./layout.ts";
import { csvLine, type CsvRow, isBlank, splitRows } from "./rows.ts";

type Struct = Record<string, unknown>;

const THOUSANDS_OR_FRACTION = /^\s*[(+−-]?[1-9]\d{0,2}\.\d{3}[)-]?\s*$/;
const encoder = new TextEncoder();

/** The rows below the header. */
export class Body {
  /** The number of the line on which the next row starts. */
  line: number;
  hasRows = false;
  readonly #plain: boolean;
  /** Strings do not carry the decimal mark that their file showed, so only one that was given reaches the columns. */
  readonly #losesMark: boolean;
  readonly #names: readonly string[];
  /** Copying it keeps one hidden class for all rows, and makes a column called __proto__ an ordinary property. */
  readonly #template: Struct;
  #notation: Notation;
  #cells: readonly string[] = [];
  readonly #raw: RawRecord = () => this.#document(csvLine(this.#cells, this.layout.delimiter));

  constructor(readonly layout: Layout, start: { line: number; plain?: boolean; given?: Notation }) {
    this.#notation = layout.notation;
    this.line = start.line;
    this.#plain = start.plain ?? false;
    this.#losesMark = this.#plain && start.given?.decimalMark === undefined;
    const { header } = this.layout;
    this.#names = header.map((name, index) => {
      // As Spark names a column that has no name.
      let made = name || `_c${index}`;
      while (name === "" && header.includes(made)) made += "_";
      return made;
    });
    this.#template = Object.fromEntries(this.#names.map((name) => [name, null]));
  }

  /** Returns how much of `text` was used. */
  read(text: string, { partial, sink }: { partial: boolean; sink: RecordSink<Struct> }): number {
    const { delimiter, newline } = this.layout;
    const onRow = (row: CsvRow) => {
      this.#row(row, { text, sink });
      for (let at = row.start; at < row.end && (at = text.indexOf(newline, at) + 1) > 0;) this.line++;
    };
    return splitRows(text, { delimiter, newline, partial, onRow });
  }

  /** Reads another document's body under this header, if that is one sound row. If not, it does nothing and says so. */
  readSole(text: string, { sink, given }: { sink: RecordSink<Struct>; given: Notation }): boolean {
    const { delimiter, newline } = this.layout, rows: CsvRow[] = [];
    splitRows(text, { delimiter, newline, partial: false, onRow: (row) => rows.push(row) < 2 });
    const [row] = rows;
    if (rows.length !== 1 || row.badQuote || isBlank(row.cells) || this.#problemOf(row.cells)) return false;
    const votes = new Votes(delimiter);
    votes.count(row.cells);
    this.#notation = votes.notation(given);
    this.#row(row, { text, sink });
    return true;
  }

  #row({ cells, badQuote, start, end }: CsvRow, { text, sink }: { text: string; sink: RecordSink<Struct> }): void {
    if (badQuote === "unclosed") throw new SiltError("input", `line ${this.line}: a quote is never closed`);
    if (!badQuote && isBlank(cells)) return;
    this.hasRows = true;
    const { padded } = this.layout, notation = this.#notation, names = this.#names;
    this.#cells = cells = padded ? cells.map(unpadded) : cells;
    const problem = badQuote
      ? "text follows the closing quote of a cell"
      : this.#problemOf(cells) ?? this.#misreadIn(cells);
    if (problem) {
      const raw = badQuote ? () => this.#document(text.slice(start, end)) : this.#raw;
      return sink.reject(`line ${this.line}: ${problem}`, raw);
    }
    const record = { ...this.#template };
    for (let i = 0; i < names.length; i++) {
      if (cells[i] !== "") record[names[i]] = this.#plain ? cells[i] : new Cell(cells[i], notation);
    }
    sink.record(record, this.#raw);
  }

  #problemOf(cells: readonly string[]): string | undefined {
    const { header, delimiter } = this.layout;
    if (cells.length !== header.length) {
      return `the row has ${cells.length} ${cells.length === 1 ? "cell" : "cells"} and the header ${header.length}, ` +
        `with ${JSON.stringify(delimiter)} as the --delimiter`;
    }
    const repeats = cells.length > 1 && cells.every((cell, i) => cell.trim() === header[i]);
    return repeats ? "the row repeats the header" : undefined;
  }

  #misreadIn(cells: readonly string[]): string | undefined {
    if (!this.#losesMark || this.#notation.decimalMark !== ",") return undefined;
    const cell = cells.find((each) => THOUSANDS_OR_FRACTION.test(each));
    return cell &&
      `the file has decimal commas, but a transform would pass on ${
        JSON.stringify(cell)
      } as a fraction: give --decimal-mark ,`;
  }

  /** The header and one row, below whatever they need in order to be read as they were in their file. */
  #document(row: string): Uint8Array {
    const { header, delimiter } = this.layout, notation = this.#notation;
    const detectable = DELIMITERS.includes(delimiter) && header.length > 1;
    const votes = new Votes(delimiter);
    votes.count(this.#cells);
    const alone = votes.notation();
    const differs = (read: typeof readNumber) => this.#cells.some((cell) => read(cell, alone) !== read(cell, notation));
    const mark = notation.decimalMark !== alone.decimalMark && notation.decimalMark && differs(readNumber);
    const order = notation.dateOrder !== alone.dateOrder && notation.dateOrder && differs(readTime);
    const note = (mark ? ` decimal-mark=${notation.decimalMark}` : "") +
      (order ? ` date-order=${notation.dateOrder}` : "");
    const preamble = (detectable ? "" : `sep=${delimiter}\n`) + (note && `#${note}\n`);
    return encoder.encode(preamble + csvLine(this.#names, delimiter) + row);
  }
}
