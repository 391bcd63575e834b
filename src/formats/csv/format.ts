import { Buffer, isUtf8 } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { Backlog } from "../backlog.ts";
import { NOT_UTF8, transcoding, utf8Text, wholeCharacterBytes } from "../encoding.ts";
import type { Decoder, RecordSink } from "../format.ts";
import type { StructFormat } from "../struct_format.ts";
import { MAX_RECORD_BYTES, RECORD_TOO_LARGE } from "../limits.ts";
import type { Notation } from "../notation.ts";
import { quoted } from "../values.ts";
import { Body } from "./body.ts";
import { DELIMITERS, type Layout, layoutOf } from "./layout.ts";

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

/** Delimited text with a header. An empty cell is null. */
export function csvFormat(options: CsvOptions = {}): StructFormat {
  const decoderFor = (sink: RecordSink<Struct>, name: string, isMessage: boolean) => {
    const extension = /\.(csv|tsv|tab)(?:\.gz)?$/i.exec(name)?.[1].toLowerCase();
    const guessed = options.guessed && (isMessage || extension === undefined);
    const likelyDelimiter = extension?.startsWith("t") ? "\t" : undefined;
    return new CsvDecoder(sink, { ...options, guessed, likelyDelimiter, needsRow: guessed || isMessage });
  };
  const transcoded = (decoder: Decoder) => transcoding(decoder, { fallback: options.encoding });
  /** Messages mostly repeat one header, and working out a layout costs far more than reading a row. */
  let last: { readonly headerLine: string; readonly body: Body } | undefined;
  return {
    open: (sink, name) => transcoded(decoderFor(sink, name, false)),
    decode(bytes, sink, name) {
      const text = bytes.length <= HEAD_BYTES && utf8Text(bytes) || "";
      if (last && text.startsWith(last.headerLine)) {
        if (last.body.readSole(text.slice(last.headerLine.length), { sink, given: options })) return;
      }
      const decoder = decoderFor(sink, name, true), outer = transcoded(decoder);
      outer.write(bytes);
      outer.end();
      const headerLine = text.slice(0, text.indexOf("\n") + 1), body = decoder.body!;
      if (isOnlyHeader(headerLine, body.layout)) last = { headerLine, body };
    },
  };
}

/** Whether the line is the header, and could be read with no other delimiter whatever row follows it. */
function isOnlyHeader(line: string, { bodyStart, delimiter, header, newline }: Layout): boolean {
  return bodyStart === line.length && header.length > 1 && newline === "\n" && !line.includes("\0") &&
    DELIMITERS.every((other) => other === delimiter || !line.includes(other));
}

class CsvDecoder implements Decoder {
  readonly #backlog = new Backlog(MAX_RECORD_BYTES, HEAD_BYTES + 1);
  /** Null until the header has been read. */
  body: Body | null = null;

  constructor(
    private readonly sink: RecordSink<Struct>,
    private readonly options: CsvOptions & { likelyDelimiter?: string; needsRow: boolean },
  ) {}

  write(chunk: Uint8Array): void {
    if (this.#backlog.add(chunk)) this.#drain(true);
  }

  end(): void {
    this.#drain(false);
    if (!this.options.needsRow || this.body?.hasRows) return;
    if (this.body === null) throw new SiltError("input", "there is nothing but blank lines");
    throw this.#notCsv(this.body.layout);
  }

  #drain(partial: boolean): void {
    const bytes = this.#backlog.take();
    const wholeBytes = partial ? wholeCharacterBytes(bytes) : bytes.length;
    let text = this.#textOf(bytes.subarray(0, wholeBytes));
    if (this.body === null) {
      const head = partial ? this.#textOf(bytes.subarray(0, wholeCharacterBytes(bytes.subarray(0, HEAD_BYTES)))) : text;
      const layout = layoutOf(head, { ...this.options, partial });
      if (layout === null) return;
      if (this.options.guessed && layout.header.length < 2 && !layout.declared) throw this.#notCsv(layout);
      const line = text.slice(0, layout.bodyStart).split(layout.newline).length;
      this.body = new Body(layout, { line, plain: this.options.plain, given: this.options });
      text = text.slice(layout.bodyStart);
    }
    const restBytes = Buffer.byteLength(text.slice(this.body.read(text, { partial, sink: this.sink })));
    if (restBytes > MAX_RECORD_BYTES) {
      throw new SiltError("input", `line ${this.body.line}: ${RECORD_TOO_LARGE}, or a quote is never closed`);
    }
    this.#backlog.keep(bytes.subarray(wholeBytes - restBytes));
  }

  #textOf(bytes: Uint8Array): string {
    const text = utf8Text(bytes);
    if (text !== null) return text;
    let line = this.body?.line ?? 1;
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
