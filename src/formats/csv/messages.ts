/**
 * Messages mostly repeat one header above one row, and detecting a layout costs far more than reading a row. This reads
 * such a message with the layout of an earlier one, but only where detection could come to no other result.
 */
import { isUtf8 } from "node:buffer";
import type { Field } from "../../columnar/schema.ts";
import type { TapeSink } from "../tape/format.ts";
import { decideColumnsOfRow } from "./column_notation.ts";
import { DELIMITERS } from "./dialect.ts";
import { doubtHeader } from "./header.ts";
import { describeColumns } from "./guesses.ts";
import type { Layout } from "./layout.ts";
import type { CsvOptions } from "./options.ts";
import { RowWriter } from "./row_writer.ts";
import { Scan, Tokenizer } from "./tokenizer.ts";

const BACKSLASH = 0x5c;
const MAX_WRITERS = 64;
const encoder = new TextEncoder();

export class RepeatedHeader {
  readonly #tokenizer: Tokenizer;
  readonly #fields: readonly (Field | undefined)[];
  /** By the notation of their columns. */
  readonly #writers = new Map<string, RowWriter>();

  private constructor(
    private readonly line: Uint8Array,
    private readonly layout: Layout,
    private readonly options: CsvOptions,
  ) {
    this.#tokenizer = new Tokenizer(layout.dialect);
    this.#fields = layout.names.map((name) => options.known?.find(name));
  }

  /** Undefined unless the message starts with a line that is a header, with this delimiter, whatever row follows it. */
  static of(message: Uint8Array, layout: Layout, options: CsvOptions): RepeatedHeader | undefined {
    const { header, dialect, names } = layout;
    if (!header || layout.bodyLine !== 2 || names.length < 2 || layout.hasDoubtfulNames) return undefined;
    const line = encoder.encode(header.text);
    const hasOtherDelimiter = DELIMITERS.some((other) => other !== dialect.delimiter && header.text.includes(other));
    const isPlain = dialect.newline === "\n" && !hasOtherDelimiter && !/^#|["\0]/.test(header.text);
    const hasUsualQuoting = dialect.quote === (options.quote ?? '"') && dialect.escape === null;
    const isSure = !doubtHeader([{ cells: header.cells, start: 0, end: 0, line: 1 }], options.known);
    if (!isPlain || !hasUsualQuoting || !isSure || layout.endsWithDelimiter || !startsWith(message, line)) {
      return undefined;
    }
    return new RepeatedHeader(line, layout, options);
  }

  /** Reads a message that is this header and one sound row. For any other, it does nothing and returns false. */
  decode(message: Uint8Array, sink: TapeSink): boolean {
    if (!startsWith(message, this.line)) return false;
    const bytes = message.subarray(this.line.length);
    const row = this.#tokenizer;
    row.reset(bytes, true);
    const isOneRow = row.scan(0) === Scan.Row && row.end === bytes.length && row.innerBreaks === 0;
    if (!isOneRow || row.count !== this.layout.names.length || row.isBlank()) return false;
    if (bytes.includes(BACKSLASH) || !isUtf8(bytes)) return false;
    const writer = this.#writerFor(row);
    for (const guess of writer.layout.guesses) sink.note("guess", guess);
    writer.restart(2);
    writer.write(bytes, true, sink);
    return true;
  }

  #writerFor(row: Tokenizer): RowWriter {
    const { options } = this;
    const columns = decideColumnsOfRow(row, { options, fields: this.#fields });
    let signature = "";
    for (const { notation, isText, holdsValues } of columns) {
      const flags = Number(isText) + 2 * Number(holdsValues) + 4 * Number(notation.pointMayGroup);
      signature += `${notation.decimalMark ?? ""}${notation.dateOrder ?? ""}${flags}`;
    }
    let writer = this.#writers.get(signature);
    if (writer) return writer;
    if (this.#writers.size === MAX_WRITERS) this.#writers.clear();
    const ofDialect = this.layout.guesses.filter((guess) => !describeColumns(this.layout, options).includes(guess));
    const layout = { ...this.layout, columns };
    writer = new RowWriter({ ...layout, guesses: [...ofDialect, ...describeColumns(layout, options)] }, options, 2);
    this.#writers.set(signature, writer);
    return writer;
  }
}

function startsWith(bytes: Uint8Array, start: Uint8Array): boolean {
  for (let at = 0; at < start.length; at++) {
    if (bytes[at] !== start[at]) return false;
  }
  return true;
}
