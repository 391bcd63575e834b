/**
 * Puts the rows below a header on the tape, a token for each cell, and rejects those that do not fit the header. After
 * each sound row, a kernel takes those that follow for as long as there is nothing to decide about them.
 */
import { type Frame, giveRows, type TapeSink } from "../tape/format.ts";
import type { Key } from "../tape/keys.ts";
import { Kind, KIND_BITS, KIND_MASK, type Tape, TOKEN_WORDS } from "../tape/tape.ts";
import { quoted } from "../values.ts";
import { isNullMarker } from "./column_notation.ts";
import { frameRejected, frameRow } from "./document.ts";
import type { NotationWatch } from "./late_notation.ts";
import type { Layout } from "./layout.ts";
import type { CsvOptions } from "./options.ts";
import { RowKernel } from "./row_kernel.ts";
import { RowReader } from "./rows.ts";
import { ESCAPED, type Tokenizer } from "./tokenizer.ts";

const SPACE = 0x20;
/** The first byte of a byte-order mark, which files that were joined have before each header. */
const BOM_START = 0xef;
const MAX_CACHED_KEY_LISTS = 256;
const DOUBTFUL_ROWS =
  "a quoted CSV cell spans lines that each look like a row, and was read as one cell: if quotes are text, give --quote none";

const encoder = new TextEncoder();
const keyLists = new Map<string, readonly Key[]>();

/** Equal columns get the same keys, so that many small files cost the tape no more than one. */
function keysOf({ names, columns }: Layout): readonly Key[] {
  const notations = columns.map(({ notation }) =>
    `${notation.decimalMark}${notation.dateOrder}${notation.pointMayGroup}`
  );
  const signature = JSON.stringify(names) + notations.join();
  let keys = keyLists.get(signature);
  if (keys) return keys;
  if (keyLists.size === MAX_CACHED_KEY_LISTS) keyLists.clear();
  keys = names.map((name, index) => ({ name, notation: columns[index].notation }));
  keyLists.set(signature, keys);
  return keys;
}

export class RowWriter {
  /** Whether there has been a row, sound or not. */
  hasRows = false;
  /** For a document that is longer than the start from which its layout was detected. */
  watch: NotationWatch | undefined;
  readonly #reader: RowReader;
  readonly #keys: readonly Key[];
  #kernel: RowKernel | undefined;
  #ids: Int32Array | undefined;
  #heads = new Int32Array(0);
  readonly #frame: Frame = (row) => frameRow(row, this.layout, this.options);
  readonly #firstName: Uint8Array;
  /** For each byte, the lengths of the null markers that start with it, as bits. Most cells are ruled out by this. */
  readonly #markerLengths = new Int32Array(256);
  /** The columns in which a null marker has been met. */
  readonly #notedNulls = new Set<number>();

  constructor(readonly layout: Layout, private readonly options: CsvOptions, line: number) {
    this.#reader = new RowReader(layout.dialect, { width: layout.names.length, line });
    this.#keys = keysOf(layout);
    this.#firstName = encoder.encode(layout.header?.cells[0] ?? "");
    for (const marker of new Set(layout.columns.flatMap((column) => column.nullMarkers))) {
      const bytes = encoder.encode(marker);
      this.#markerLengths[bytes[0]] |= 1 << bytes.length;
    }
  }

  /** The number of the line on which the next row starts. */
  get line(): number {
    return this.#reader.nextLine;
  }

  /** Makes ready for another document of the same layout, whose first row is on `line`. */
  restart(line: number): void {
    this.#reader.nextLine = line;
    this.#notedNulls.clear();
  }

  /** Writes the whole rows in `bytes`, which are UTF-8, and returns how many bytes they take up. */
  write(bytes: Uint8Array, isLast: boolean, sink: TapeSink): number {
    const reader = this.#reader.reset(bytes, isLast);
    sink.frame = this.#frame;
    const straysBefore = reader.straysAsText;
    const skipped = this.#writeRows(bytes, sink);
    if (skipped > 0) sink.skip(skipped);
    if (reader.doubtfulRows > 0) sink.note("warning", DOUBTFUL_ROWS);
    if (reader.straysAsText > straysBefore) {
      sink.note("guess", "quotes that do not enclose a CSV cell are text (--quote)");
    }
    return reader.end;
  }

  /** The first word of each column's tokens. */
  #headsOn(tape: Tape): Int32Array {
    const ids = tape.keys.idsOf(this.#keys);
    if (ids !== this.#ids) {
      this.#ids = ids;
      this.#heads = ids.map((id, cell) =>
        (id << KIND_BITS) | (this.layout.columns[cell].isText ? Kind.Text : Kind.Cell)
      );
    }
    return this.#heads;
  }

  /** Returns the number of lines that were blank. */
  #writeRows(bytes: Uint8Array, sink: TapeSink): number {
    const reader = this.#reader;
    const heads = this.#headsOn(sink.tape);
    // Where `bytes` are on the tape. They are not copied there for a huge row that is unfinished or unusable.
    let base = -1;
    let skipped = 0;
    while (reader.next()) {
      if (reader.problem === undefined && reader.cells.isBlank()) {
        skipped += reader.nextLine - reader.line;
        continue;
      }
      this.hasRows = true;
      const problem = reader.problem ?? this.#findProblem(reader.cells);
      if (problem !== undefined) {
        this.#reject(sink, problem);
        continue;
      }
      if (base < 0) base = sink.tape.load(bytes);
      const token = this.#writeCells(sink, base, heads);
      this.watch?.look(sink.tape, Int32Array.of(token, base + reader.start, base + reader.end));
      sink.row(token, base + reader.start, base + reader.end);
      if (reader.end < bytes.length && RowKernel.suits(this.layout)) this.#writeOrdinaryRows(sink, base, heads);
    }
    return skipped;
  }

  #writeOrdinaryRows(sink: TapeSink, base: number, heads: Int32Array): void {
    const reader = this.#reader;
    this.#kernel ??= new RowKernel(this.layout);
    const kernel = this.#kernel;
    if (!kernel.passRow()) return;
    const notesNulls = this.options.nullMarker === undefined;
    heads.forEach((head, cell) => kernel.setColumn(cell, head, notesNulls && !this.#notedNulls.has(cell)));
    const { rows, sizeBytes, lines } = kernel.write(sink.tape, base + reader.end, base + reader.cells.bytes.length);
    reader.skip(sizeBytes, lines);
    this.watch?.look(sink.tape, rows);
    if (rows.length > 0) giveRows(sink, rows);
  }

  #reject(sink: TapeSink, problem: string): void {
    const { cells, start, end, line } = this.#reader;
    const row = cells.bytes.subarray(start, end);
    sink.reject(`line ${line}: ${problem}`, () => frameRejected(row, this.layout, this.options));
  }

  #writeCells(sink: TapeSink, base: number, heads: Int32Array): number {
    const { tape } = sink;
    const row = this.#reader.cells;
    const { bytes, starts, ends, flags } = row;
    const markerLengths = this.#markerLengths;
    const object = tape.length;
    const next = object + (heads.length + 1) * TOKEN_WORDS;
    let words = next > tape.words.length ? tape.reserveTokens(heads.length + 1) : tape.words;
    words[object] = Kind.Object;
    words[object + 1] = 0;
    words[object + 2] = next;
    for (let cell = 0, token = object + TOKEN_WORDS; token < next; cell++, token += TOKEN_WORDS) {
      const start = starts[cell];
      const length = ends[cell] - start;
      words[token] = heads[cell];
      words[token + 1] = base + start;
      words[token + 2] = base + start + length;
      if (length === 0 || ((markerLengths[bytes[start]] & (1 << length)) !== 0 && this.#isNull(sink, cell))) {
        words[token] = (heads[cell] & ~KIND_MASK) | Kind.Null;
      } else if (flags[cell] & ESCAPED) {
        unescapeOnto(tape, token, row, cell);
        words = tape.words;
      }
    }
    tape.length = next;
    return object;
  }

  #isNull(sink: TapeSink, cell: number): boolean {
    const row = this.#reader.cells;
    if (!isNullMarker(row, cell, this.layout.columns[cell])) return false;
    if (this.options.nullMarker === undefined && !this.#notedNulls.has(cell)) {
      this.#notedNulls.add(cell);
      sink.note("guess", `${row.text(cell)} is null in column ${quoted(this.layout.names[cell])} (--null)`);
    }
    return true;
  }

  #findProblem(row: Tokenizer): string | undefined {
    const { names, dialect, header, endsWithDelimiter } = this.layout;
    if (row.count !== names.length && !(endsWithDelimiter && row.hasSpareCell(names.length))) {
      if (this.#repeatsHeader(row)) return "the row is the header of another table: give each table a file of its own";
      const cells = `${row.count} ${row.count === 1 ? "cell" : "cells"}`;
      return `the row has ${cells} and the ${header ? "header" : "first row"} ${names.length}, ` +
        `with ${JSON.stringify(dialect.delimiter)} as the --delimiter`;
    }
    return this.#repeatsHeader(row) ? "the row repeats the header" : undefined;
  }

  #repeatsHeader(row: Tokenizer): boolean {
    const name = this.#firstName;
    const start = row.starts[0];
    const first = row.bytes[start];
    if (first > SPACE && first !== BOM_START && row.ends[0] > start) {
      if (name.length === 0) return false;
      for (let i = 0; i < name.length; i++) {
        if (row.bytes[start + i] !== name[i]) return false;
      }
    }
    const cells = this.layout.header?.cells ?? [];
    return cells.length > 1 && row.count >= cells.length && cells.every((cell, i) => row.text(i).trim() === cell);
  }
}

/** Points `token` at a copy of the cell's content. The row's own bytes stay as they are, for a dead letter. */
function unescapeOnto(tape: Tape, token: number, row: Tokenizer, cell: number): void {
  const start = tape.reserve(row.ends[cell] - row.starts[cell]);
  tape.words[token + 1] = start;
  tape.words[token + 2] = row.unescape(cell, tape.bytes, start);
}
