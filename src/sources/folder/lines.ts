/** Finds where a file of JSON Lines or CSV can be cut between two records, so that it can be taken in parts. */
import { Buffer } from "node:buffer";
import { NEWLINE } from "./content.ts";

const HEAD_BYTES = 1 << 16;
const CARRIAGE_RETURN = 0x0d;
const QUOTE = 0x22;

export interface Lines {
  readonly kind: "json" | "delimited";
  /** The end of the last record that has its newline, or 0. */
  readonly wholeBytes: number;
  /** The same for the part that was taken. */
  readonly takenWholeBytes: number;
  /** Whether the part that was taken ends inside a line which has since gone on. */
  readonly splitsLine: boolean;
}

/** Null for content of any other kind: one JSON or XML document, binary data, or text in UTF-16. */
export async function scanLines(chunks: AsyncIterable<Uint8Array>, takenBytes: number): Promise<Lines | null> {
  let kind: Lines["kind"] | null = null;
  let offset = 0;
  let wholeBytes = 0;
  let takenWholeBytes = 0;
  let nextByte = NEWLINE;
  const quotes = new QuoteTracker();
  for await (const chunk of withLongHead(chunks)) {
    kind ??= kindOf(chunk.subarray(0, HEAD_BYTES));
    // A downloader that sets the size first leaves zeros where it has yet to write.
    if (kind === null || chunk.includes(0)) return null;
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline + 1;
      if (kind === "delimited") quotes.add(chunk.subarray(start, end));
      if (newline >= 0 && !quotes.isInside) wholeBytes = offset + end;
      if (wholeBytes <= takenBytes) takenWholeBytes = wholeBytes;
      start = end;
    }
    nextByte = chunk[takenBytes - offset] ?? nextByte;
    offset += chunk.length;
  }
  const splitsLine = takenWholeBytes < takenBytes && nextByte !== NEWLINE && nextByte !== CARRIAGE_RETURN;
  return kind && { kind, wholeBytes, takenWholeBytes, splitsLine };
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function kindOf(head: Uint8Array): Lines["kind"] | null {
  const isControl = (byte: number) => byte < 0x09;
  const text = new TextDecoder().decode(head).trimStart();
  if (head.subarray(0, 8).some(isControl) || text.startsWith("<")) return null;
  if (!/^[[{]/.test(text)) return "delimited";
  const lines = text.split("\n");
  if (text.startsWith("[")) return lines.length > 1 && isJson(lines[0]) ? "json" : null;
  // A first line that fills the head is a long record. A document that is laid out has no whole object at its margin.
  const isOpenEnded = /[[{,]\s*$/.test(lines[0]);
  const hasRecord = lines.some((line) => line.startsWith("{") && isJson(line));
  return lines.length === 1 || (hasRecord && !isOpenEnded) ? "json" : null;
}

/** Tells a newline inside a quoted field from one between records. A quote opens a field only at its start. */
class QuoteTracker {
  static readonly #opensAfter = new Set(Buffer.from('\n,;\t|"'));
  isInside = false;
  #lastByte = NEWLINE;

  add(bytes: Uint8Array): void {
    for (let at = bytes.indexOf(QUOTE); at >= 0; at = bytes.indexOf(QUOTE, at + 1)) {
      this.isInside = !this.isInside && QuoteTracker.#opensAfter.has(bytes[at - 1] ?? this.#lastByte);
    }
    this.#lastByte = bytes.at(-1) ?? this.#lastByte;
  }
}

/** The same bytes, with at least `HEAD_BYTES` in the first chunk if there are that many. */
async function* withLongHead(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  let head: Uint8Array | null = new Uint8Array(0);
  for await (const chunk of chunks) {
    if (head === null) {
      yield chunk;
      continue;
    }
    head = Buffer.concat([head, chunk]);
    if (head.length < HEAD_BYTES) continue;
    yield head;
    head = null;
  }
  if (head?.length) yield head;
}
