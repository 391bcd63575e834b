/**
 * Brings a document in any encoding to UTF-8, which is all that the decoders read. The first of these decides:
 *
 * 1. a byte-order mark;
 * 2. the zero bytes of UTF-16 or UTF-32 in the first character;
 * 3. an encoding that the document declares, as XML does;
 * 4. the user's `--encoding`, but only if the bytes that follow the leading ASCII are not valid UTF-8;
 * 5. UTF-8.
 *
 * Encodings have the labels of https://encoding.spec.whatwg.org/#names-and-labels
 */
import { Buffer, isAscii, isUtf8 } from "node:buffer";
import { SiltError } from "../errors.ts";
import { Backlog } from "./backlog.ts";
import type { Decoder } from "./format.ts";

/** Enough of a document to hold its byte-order mark and any declaration of its encoding. */
const HEAD_BYTES = 1024;
/** Decoded at once. It bounds the temporary string, and how closely an error is placed. */
const SLICE_BYTES = 1 << 14;

/** UTF-32 comes first, because its little-endian mark starts as that of UTF-16 does. */
const BYTE_ORDER_MARKS = [
  { encoding: "utf-32le", mark: [0xff, 0xfe, 0, 0] },
  { encoding: "utf-32be", mark: [0, 0, 0xfe, 0xff] },
  { encoding: "utf-8", mark: [0xef, 0xbb, 0xbf] },
  { encoding: "utf-16le", mark: [0xff, 0xfe] },
  { encoding: "utf-16be", mark: [0xfe, 0xff] },
];

/**
 * Labels that are read as UTF-8. ASCII is a part of it. A label that was itself readable as ASCII cannot be in UTF-16:
 * the file was converted, or written from a .NET string, and the label stayed behind.
 */
const READ_AS_UTF8 = /^(utf-?8|(us-)?ascii|utf-?(16|32)(le|be)?|unicode|ucs-2)$/i;

/** From the first byte that is not ASCII, how much must be valid for a document to count as UTF-8. */
const SAMPLE_BYTES = 1 << 16;

export const NOT_UTF8 = "the text is not UTF-8: name its encoding, such as --encoding windows-1252";

const encoder = new TextEncoder();
/** What `Buffer`'s `toString` calls. On a small message it takes a third of the time that a `TextDecoder` does. */
const { utf8Slice } = Buffer.prototype as unknown as { utf8Slice(start: number, end: number): string };

/** Null if the bytes are not UTF-8. */
export function utf8Text(bytes: Uint8Array): string | null {
  const text = utf8Slice.call(bytes, 0, bytes.length);
  return text.includes("\ufffd") && !isUtf8(bytes) ? null : text;
}

/** The length of `bytes` without their last character, if that has several bytes and so may be unfinished. */
export function wholeCharacterBytes(bytes: Uint8Array): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 4) && bytes[at] >= 0x80; at--) {
    if (bytes[at] >= 0xc0) return at;
  }
  return bytes.length;
}

/** Refuses a value of `--encoding` that names none. */
export function checkEncoding(label: string): void {
  try {
    new TextDecoder(label);
  } catch (cause) {
    const problem = `--encoding ${JSON.stringify(label)} is not known: use a name such as windows-1252 or shift_jis`;
    throw new SiltError("usage", problem, { cause });
  }
}

export interface TranscodeOptions {
  /** Finds the encoding that a document names in its first bytes. A byte-order mark beats it. Default: UTF-8. */
  readonly declared?: (head: Uint8Array) => string | undefined;
  /** The encoding of a document that names none and is not valid UTF-8. One folder can then hold files of both. */
  readonly fallback?: string;
}

/**
 * Hands a document on to `target` as UTF-8 without a byte-order mark. Input that is UTF-8 already is neither copied
 * nor checked: the target checks it, since only it can say on which line a bad byte is.
 */
export function transcoding(target: Decoder, options: TranscodeOptions = {}): Decoder {
  return new Transcoder(target, options);
}

class Transcoder implements Decoder {
  /** The bytes so far, while they are too few to tell the encoding; null once it is known. */
  #head: Uint8Array | null = new Uint8Array(0);
  /** Null for UTF-8. */
  #decoder: TextDecoder | null = null;
  #offsetBytes = 0;
  /** Set while the document may yet turn out to be in the fallback encoding. */
  #undecided: Backlog | null = null;

  constructor(private readonly target: Decoder, private readonly options: TranscodeOptions) {}

  write(chunk: Uint8Array): void {
    if (this.#head === null) return this.#pass(chunk);
    this.#head = this.#head.length === 0 ? chunk : Buffer.concat([this.#head, chunk]);
    if (this.#head.length >= HEAD_BYTES) this.#begin(this.#head);
  }

  end(): void {
    if (this.#head !== null) this.#begin(this.#head);
    if (this.#undecided) this.#chooseEncoding(this.#undecided.take());
    if (this.#decoder) this.#decode(this.#decoder, undefined);
    this.target.end();
  }

  #begin(head: Uint8Array): void {
    this.#head = null;
    const marked = BYTE_ORDER_MARKS.find(({ mark }) => mark.every((byte, index) => head[index] === byte));
    const encoding = marked?.encoding ?? wideEncodingOf(head) ?? this.#declaredIn(head);
    if (encoding !== "utf-8") this.#decoder = textDecoderFor(encoding);
    else if (!marked && this.options.fallback) this.#undecided = new Backlog(SAMPLE_BYTES, SAMPLE_BYTES + 1);
    this.#offsetBytes = marked?.mark.length ?? 0;
    this.#pass(marked ? head.subarray(marked.mark.length) : head);
  }

  #declaredIn(head: Uint8Array): string {
    const label = this.options.declared?.(head.subarray(0, HEAD_BYTES));
    return label === undefined || READ_AS_UTF8.test(label) ? "utf-8" : label;
  }

  #pass(chunk: Uint8Array): void {
    if (this.#undecided) return this.#passAscii(chunk, this.#undecided);
    if (!this.#decoder) return this.target.write(chunk);
    for (let at = 0; at < chunk.length; at += SLICE_BYTES) {
      this.#decode(this.#decoder, chunk.subarray(at, at + SLICE_BYTES));
    }
  }

  /** ASCII reads the same either way. What follows it is held until there is enough to tell. */
  #passAscii(chunk: Uint8Array, held: Backlog): void {
    const asciiBytes = held.isEmpty ? countLeadingAscii(chunk) : 0;
    this.#offsetBytes += asciiBytes;
    if (asciiBytes > 0) this.target.write(chunk.subarray(0, asciiBytes));
    if (held.add(chunk.subarray(asciiBytes))) this.#chooseEncoding(held.take());
  }

  #chooseEncoding(held: Uint8Array): void {
    this.#undecided = null;
    const sampleBytes = held.length > SAMPLE_BYTES ? wholeCharacterBytes(held.subarray(0, SAMPLE_BYTES)) : held.length;
    if (!isUtf8(held.subarray(0, sampleBytes))) this.#decoder = textDecoderFor(this.options.fallback!);
    this.#pass(held);
  }

  /** No `slice` means the end of the document. */
  #decode(decoder: TextDecoder, slice: Uint8Array | undefined): void {
    const start = this.#offsetBytes;
    this.#offsetBytes += slice?.length ?? 0;
    let text: string;
    try {
      text = decoder.decode(slice, { stream: slice !== undefined });
    } catch (cause) {
      const problem = slice
        ? `bytes ${start} to ${this.#offsetBytes}: the text is not valid ${decoder.encoding}`
        : `byte ${start}: the text ends inside a ${decoder.encoding} character`;
      throw new SiltError("input", problem, { cause });
    }
    this.target.write(encoder.encode(text));
  }
}

function countLeadingAscii(bytes: Uint8Array): number {
  return isAscii(bytes) ? bytes.length : bytes.findIndex((byte) => byte >= 0x80);
}

/** Without a mark, wide encodings show by the zero bytes of the first character, which is ASCII in our formats. */
function wideEncodingOf([first, second, third, fourth]: Uint8Array): string | undefined {
  if (fourth === undefined) return undefined;
  if (first !== 0 && second === 0) return third === 0 && fourth === 0 ? "utf-32le" : "utf-16le";
  if (first !== 0) return undefined;
  if (second !== 0) return "utf-16be";
  return third === 0 && fourth !== 0 ? "utf-32be" : undefined;
}

function textDecoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  } catch (cause) {
    throw new SiltError("input", `byte 0: the encoding ${encoding} is not supported: save it as UTF-8`, { cause });
  }
}
