/** Decodes one CSV document, or one piece of a large one, from chunks of UTF-8 that are cut anywhere. */
import { isUtf8 } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { Backlog } from "../backlog.ts";
import { NOT_UTF8, wholeCharacterBytes } from "../encoding.ts";
import { MAX_RECORD_BYTES } from "../limits.ts";
import type { PieceDecoder, TapeSink } from "../tape/format.ts";
import { quoted } from "../values.ts";
import { detectLayout, HEAD_BYTES } from "./detect.ts";
import { NotationWatch } from "./late_notation.ts";
import type { Layout } from "./layout.ts";
import { RowWriter } from "./row_writer.ts";
import type { SniffOptions } from "./sniff.ts";

export interface DecoderOptions extends SniffOptions {
  /** Nothing says that the document is CSV, so it must have two columns and a row. */
  readonly isUnnamed?: boolean;
  /** A header alone is an error, as it is in a message. */
  readonly needsRow?: boolean;
  /** For a piece: the layout of its file, and whether it starts the file. */
  readonly piece?: { readonly layout: Layout; readonly isFirst: boolean };
}

export class CsvDecoder implements PieceDecoder {
  readonly #backlog: Backlog;
  /** Null until the layout is known. */
  #writer: RowWriter | null = null;

  constructor(private readonly sink: TapeSink, private readonly options: DecoderOptions) {
    const { piece } = options;
    const firstBytes = piece ? piece.isFirst ? piece.layout.bodyStart : 0 : HEAD_BYTES + 1;
    this.#backlog = new Backlog(MAX_RECORD_BYTES, firstBytes);
    if (piece && !piece.isFirst) this.#writer = this.#createWriter(piece.layout, { line: 1, isLarge: true });
  }

  get layout(): Layout | undefined {
    return this.#writer?.layout;
  }

  get lineBreaks(): number {
    return (this.#writer?.line ?? 1) - 1;
  }

  write(chunk: Uint8Array): void {
    if (this.#backlog.add(chunk)) this.#drain(false);
  }

  end(): void {
    this.#drain(true);
    if (!this.options.needsRow || this.#writer?.hasRows) return;
    if (this.#writer === null) throw new SiltError("input", "there is nothing but blank lines");
    throw notCsv(this.#writer.layout, this.options);
  }

  #drain(isLast: boolean): void {
    let bytes = this.#backlog.take();
    checkUtf8(bytes.subarray(0, isLast ? bytes.length : wholeCharacterBytes(bytes)), this.#writer?.line ?? 1);
    if (this.#writer === null) {
      const { options, sink } = this;
      const isLarge = options.piece !== undefined || bytes.length > HEAD_BYTES;
      const findLateCell = isLarge ? (column: string) => sink.cluesOf?.(column).deciding?.text : undefined;
      const layout = options.piece?.layout ?? readLayout(bytes, isLast, { ...options, findLateCell });
      if (layout === null) return;
      if (layout.skippedLines > 0) this.sink.skip(layout.skippedLines);
      for (const guess of layout.guesses) this.sink.note("guess", guess);
      this.#writer = this.#createWriter(layout, { line: layout.bodyLine, isLarge });
      bytes = bytes.subarray(layout.bodyStart);
    }
    const usedBytes = this.#writer.write(bytes, isLast, this.sink);
    this.#backlog.keep(bytes.subarray(usedBytes));
  }

  #createWriter(layout: Layout, { line, isLarge }: { line: number; isLarge: boolean }): RowWriter {
    const writer = new RowWriter(layout, this.options, line);
    if (isLarge) writer.watch = new NotationWatch(layout, this.sink);
    return writer;
  }
}

/** The layout that the first `HEAD_BYTES` show, so that it is the same however the document is cut into chunks. */
export function readLayout(bytes: Uint8Array, isLast: boolean, options: DecoderOptions): Layout | null {
  const layout = detectLayout(bytes.subarray(0, HEAD_BYTES), isLast && bytes.length <= HEAD_BYTES, options);
  if (layout && options.isUnnamed && layout.names.length < 2 && !layout.isDeclared) throw notCsv(layout, options);
  return layout;
}

function checkUtf8(bytes: Uint8Array, firstLine: number): void {
  if (isUtf8(bytes)) return;
  let line = firstLine;
  let start = 0;
  for (let end = bytes.indexOf(0x0a); end >= 0 && isUtf8(bytes.subarray(start, end)); line++) {
    start = end + 1;
    end = bytes.indexOf(0x0a, start);
  }
  throw new SiltError("input", `line ${line}: ${NOT_UTF8}`);
}

function notCsv({ header, names, dialect }: Layout, { isUnnamed }: DecoderOptions): SiltError {
  const problem = isUnnamed
    ? "starts neither JSON nor CSV with a header and rows: name the --format or the --delimiter, or keep the text " +
      "as it is with --pipeline bronze"
    : "is a CSV header with no row below it";
  return new SiltError("input", `line 1: ${quoted((header?.cells ?? names).join(dialect.delimiter))} ${problem}`);
}
