import { isUtf8 } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { Backlog } from "../backlog.ts";
import { NOT_UTF8, transcoding, utf8Text, wholeCharacterBytes } from "../encoding.ts";
import type { Decoder, RawRecord, RecordSink } from "../format.ts";
import type { StructFormat } from "../struct_format.ts";
import { MAX_RECORD_BYTES, RECORD_TOO_LARGE } from "../limits.ts";
import { type Notation, readNumber, readTime } from "../notation.ts";
import { Cell, quoted } from "../values.ts";
import { DELIMITERS, type Layout, layoutOf, unpadded, Votes } from "./layout.ts";
import { csvLine, type CsvRow, isBlank, splitRows } from "./rows.ts";

/** The start of a file, from which its layout and notation are worked out. */
const HEAD_BYTES = 4 << 20;

type Struct = Record<string, unknown>;

export interface CsvOptions extends Notation {
  readonly delimiter?: string;
  /** For a document that is not UTF-8 and does not say what it is. */
  readonly encoding?: string;
  /** Give strings rather than `Cell`s. */
  readonly plain?: boolean;
  /** Nobody said that this is CSV, so it must have two columns and a row, or a name that says so. */
  readonly guessed?: boolean;
}

const encoder = new TextEncoder();

/** Delimited text with a header. An empty cell is null. */
export function csvFormat(options: CsvOptions = {}): StructFormat {
  const open = (sink: RecordSink<Struct>, name: string, isMessage: boolean) => {
    const extension = /\.(csv|tsv|tab)(?:\.gz)?$/i.exec(name)?.[1].toLowerCase();
    const guessed = options.guessed && (isMessage || extension === undefined);
    const likelyDelimiter = extension?.startsWith("t") ? "\t" : undefined;
    const decoder = new CsvDecoder(sink, { ...options, guessed, likelyDelimiter, needsRow: guessed || isMessage });
    return transcoding(decoder, { fallback: options.encoding });
  };
  return {
    open: (sink, name) => open(sink, name, false),
    decode(bytes, sink, name) {
      const decoder = open(sink, name, true);
      decoder.write(bytes);
      decoder.end();
    },
  };
}

class CsvDecoder implements Decoder {
  readonly #backlog = new Backlog(MAX_RECORD_BYTES, HEAD_BYTES + 1);
  #body: Body | null = null;

  constructor(
    private readonly sink: RecordSink<Struct>,
    private readonly options: CsvOptions & { likelyDelimiter?: string; needsRow: boolean },
  ) {}

  write(chunk: Uint8Array): void {
    if (this.#backlog.add(chunk)) this.#drain(true);
  }

  end(): void {
    this.#drain(false);
    if (!this.options.needsRow || this.#body?.hasRows) return;
    if (this.#body === null) throw new SiltError("input", "there is nothing but blank lines");
    throw this.#notCsv(this.#body.layout);
  }

  #drain(partial: boolean): void {
    const bytes = this.#backlog.take();
    const wholeBytes = partial ? wholeCharacterBytes(bytes) : bytes.length;
    let text = this.#textOf(bytes.subarray(0, wholeBytes));
    if (this.#body === null) {
      const head = partial ? this.#textOf(bytes.subarray(0, wholeCharacterBytes(bytes.subarray(0, HEAD_BYTES)))) : text;
      const layout = layoutOf(head, { ...this.options, partial });
      if (layout === null) return;
      if (this.options.guessed && layout.header.length < 2 && !layout.declared) throw this.#notCsv(layout);
      const line = text.slice(0, layout.bodyStart).split(layout.newline).length;
      this.#body = new Body(this.sink, { layout, line, plain: this.options.plain });
      text = text.slice(layout.bodyStart);
    }
    const restBytes = encoder.encode(text.slice(this.#body.read(text, partial))).length;
    if (restBytes > MAX_RECORD_BYTES) {
      throw new SiltError("input", `line ${this.#body.line}: ${RECORD_TOO_LARGE}, or a quote is never closed`);
    }
    this.#backlog.keep(bytes.subarray(wholeBytes - restBytes));
  }

  #textOf(bytes: Uint8Array): string {
    const text = utf8Text(bytes);
    if (text !== null) return text;
    let line = this.#body?.line ?? 1;
    for (let at = 0, end; (end = bytes.indexOf(0x0a, at)) >= 0 && isUtf8(bytes.subarray(at, end)); at = end + 1) line++;
    throw new SiltError("input", `line ${line}: ${NOT_UTF8}`);
  }

  #notCsv({ header, delimiter }: Layout): SiltError {
    const problem = !this.options.guessed
      ? "is a CSV header with no row below it"
      : "starts neither JSON nor CSV with a header and rows: name the --format or the --delimiter, or keep the text " +
        "as it is with --pipeline bronze";
    return new SiltError("input", `line 1: ${quoted(header.join(delimiter))} ${problem}`);
  }
}

/** The rows below the header. */
class Body {
  readonly layout: Layout;
  /** The number of the line on which the next row starts. */
  line: number;
  hasRows = false;
  readonly #plain: boolean;
  readonly #names: readonly string[];
  /** Copying it keeps one hidden class for all rows, and makes a column called __proto__ an ordinary property. */
  readonly #template: Struct;
  #cells: readonly string[] = [];
  readonly #raw: RawRecord = () => this.#document(csvLine(this.#cells, this.layout.delimiter));

  constructor(private readonly sink: RecordSink<Struct>, start: { layout: Layout; line: number; plain?: boolean }) {
    this.layout = start.layout;
    this.line = start.line;
    this.#plain = start.plain ?? false;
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
  read(text: string, partial: boolean): number {
    const { delimiter, newline } = this.layout;
    const onRow = (row: CsvRow) => {
      this.#row(row, text);
      for (let at = row.start; at < row.end && (at = text.indexOf(newline, at) + 1) > 0;) this.line++;
    };
    return splitRows(text, { delimiter, newline, partial, onRow });
  }

  #row({ cells, badQuote, start, end }: CsvRow, text: string): void {
    if (badQuote === "unclosed") throw new SiltError("input", `line ${this.line}: a quote is never closed`);
    if (!badQuote && isBlank(cells)) return;
    this.hasRows = true;
    const { padded, notation } = this.layout, names = this.#names;
    this.#cells = cells = padded ? cells.map(unpadded) : cells;
    const problem = badQuote ? "text follows the closing quote of a cell" : this.#problemOf(cells);
    if (problem) {
      const raw = badQuote ? () => this.#document(text.slice(start, end)) : this.#raw;
      return this.sink.reject(`line ${this.line}: ${problem}`, raw);
    }
    const record = { ...this.#template };
    for (let i = 0; i < names.length; i++) {
      if (cells[i] !== "") record[names[i]] = this.#plain ? cells[i] : new Cell(cells[i], notation);
    }
    this.sink.record(record, this.#raw);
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

  /** The header and one row, below whatever they need in order to be read as they were in their file. */
  #document(row: string): Uint8Array {
    const { header, delimiter, notation } = this.layout;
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
