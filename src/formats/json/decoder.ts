/** Splits a JSON document into records: lines, objects of several lines or side by side, or the elements of arrays. */
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { Backlog } from "../backlog.ts";
import { NOT_UTF8, utf8Text } from "../encoding.ts";
import type { Decoder, RawRecord, RecordSink } from "../format.ts";
import { MAX_RECORD_BYTES, RECORD_TOO_LARGE } from "../limits.ts";
import { isStruct, quoted } from "../values.ts";
import { linesBefore } from "./parse.ts";
import * as json from "./scan.ts";

/** A longer text is scanned before it is parsed, since parsing could take many times its size in memory. */
export const MAX_UNSCANNED_BYTES = 1 << 20;
/** What a dead letter keeps of a line that is past the limit. */
const KEPT_OF_LONG_LINE_BYTES = 1024;
/** More input is needed before the next step. */
const WAIT = -1;

type Struct = Record<string, unknown>;
/** `objects` is outside any array, and `long line` within a line that is being passed over. */
type Place = "start" | "objects" | "long line" | "first element" | "element" | "after element" | "after array";

export class JsonDecoder implements Decoder {
  readonly #backlog = new Backlog(MAX_RECORD_BYTES + 1);
  #bytes: Uint8Array = new Uint8Array(0);
  #ended = false;
  #place: Place = "start";
  /** The number of the line that holds the next byte. */
  #line = 1;
  /** Whether a record has been taken from this line already. */
  #midLine = false;
  #record: Uint8Array = this.#bytes;
  readonly #raw: RawRecord = () => this.#record.slice();

  constructor(private readonly sink: RecordSink<Struct>, private readonly parse: (text: string) => unknown) {}

  write(chunk: Uint8Array): void {
    if (this.#backlog.add(chunk)) this.#drain();
  }

  end(): void {
    this.#ended = true;
    this.#drain();
    if (this.#place.endsWith("element")) throw this.#failure("the JSON array is cut short");
  }

  #drain(): void {
    const bytes = this.#bytes = this.#backlog.take();
    let at = 0;
    while (at < bytes.length) {
      let next = at + 1;
      if (bytes[at] === json.NEWLINE) {
        this.#line++;
        this.#midLine = false;
        if (this.#place === "long line") this.#place = "objects";
      } else if (!json.isSpace(bytes[at])) next = this.#step(at);
      if (next === WAIT) break;
      at = next;
    }
    this.#backlog.keep(bytes.subarray(at));
  }

  /** Uses the bytes from `at`, and says where the unused ones start. */
  #step(at: number): number {
    const byte = this.#bytes[at];
    switch (this.#place) {
      case "objects":
        return this.#object(at);
      case "long line":
        return this.#lineEnd(at);
      case "start":
        return this.#start(at);
      case "after array":
        if (byte === json.OPEN_ARRAY) return this.#enter("first element", at + 1);
        if (byte === json.OPEN_OBJECT) return this.#enter("objects", at);
        throw this.#failure("other text follows the JSON array");
      case "first element":
        return byte === json.CLOSE_ARRAY ? this.#enter("after array", at + 1) : this.#element(at);
      case "element":
        return this.#element(at);
      case "after element":
        if (byte === json.COMMA) return this.#enter("element", at + 1);
        if (byte === json.CLOSE_ARRAY) return this.#enter("after array", at + 1);
        throw this.#failure('invalid JSON: expected "," or "]" after an element of the array');
    }
  }

  /** Comments and lines of a log, such as `[INFO] up`, may come before the JSON. */
  #start(at: number): number {
    const bytes = this.#bytes;
    if (bytes[at] === json.OPEN_OBJECT) return this.#enter("objects", at);
    if (bytes[at] !== json.OPEN_ARRAY) return this.#object(at);
    if (at + 1 === bytes.length && !this.#ended) return WAIT;
    return /[A-Z]/.test(String.fromCharCode(bytes[at + 1])) ? this.#badLine(at) : this.#enter("first element", at + 1);
  }

  #enter(place: Place, next: number): number {
    this.#place = place;
    return next;
  }

  #element(at: number): number {
    const end = json.scanValue(this.#bytes, at);
    if (typeof end !== "number") throw this.#failure(end.problem, this.#linesIn(at, end.at));
    if (end === at) throw this.#failure("invalid JSON: expected an element of the array");
    if ((end === json.UNFINISHED ? this.#bytes.length : end) - at > MAX_RECORD_BYTES) {
      throw this.#failure(RECORD_TOO_LARGE);
    }
    if (end === json.UNFINISHED) return WAIT;
    this.#deliver(this.#parsed(at, end));
    this.#line += this.#linesIn(at, end);
    return this.#enter("after element", end);
  }

  /** Nearly always the rest of the line is one object. */
  #object(at: number): number {
    const bytes = this.#bytes;
    // Files that were joined end to end keep their byte-order marks.
    if (bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) return at + 3;
    if (bytes[at] !== json.OPEN_OBJECT) return this.#badLine(at);
    const lineEnd = this.#midLine ? bytes.length : this.#lineEnd(at);
    if (!this.#midLine && lineEnd - at <= MAX_UNSCANNED_BYTES) {
      if (lineEnd === bytes.length && !this.#ended) return WAIT;
      const end = bytes[lineEnd - 1] === json.RETURN ? lineEnd - 1 : lineEnd;
      const value = bytes[end - 1] === json.CLOSE_OBJECT ? this.#parsed(at, end) : undefined;
      if (isStruct(value)) {
        this.sink.record(value, this.#raw);
        return lineEnd;
      }
    }
    return this.#scannedObject(at);
  }

  /** An object that shares its line, has several, is large, or is broken. */
  #scannedObject(at: number): number {
    const bytes = this.#bytes;
    const end = json.scanValue(bytes, at);
    const whole = typeof end === "number" && end !== json.UNFINISHED;
    const reached = whole ? end : typeof end === "number" ? bytes.length : end.at;
    let next = reached;
    while (whole && next < bytes.length && bytes[next] !== json.NEWLINE && json.isSpace(bytes[next])) next++;
    if (next === bytes.length && !this.#ended && next - at <= MAX_RECORD_BYTES) return WAIT;
    const tooLarge = reached - at > MAX_RECORD_BYTES;
    const followedWell = next === bytes.length || bytes[next] === json.NEWLINE || bytes[next] === json.OPEN_OBJECT;
    const lines = this.#linesIn(at, reached);
    if (whole && !tooLarge && followedWell) {
      const value = this.#parsed(at, end);
      if (value instanceof Error && lines > 0 && !this.#isLaidOut(at)) return this.#badLine(at);
      this.#deliver(value);
      this.#line += lines;
      this.#midLine = true;
      return end;
    }
    if (lines === 0 || !this.#isLaidOut(at)) return this.#badLine(at);
    if (tooLarge) throw this.#failure(RECORD_TOO_LARGE);
    if (typeof end !== "number") throw this.#failure(end.problem, lines);
    throw this.#failure(whole ? "other text follows the JSON object" : "the JSON object is cut short", lines);
  }

  /** Whether the object at `at` is meant to go on over the next lines, rather than being a line that was cut short. */
  #isLaidOut(at: number): boolean {
    const bytes = this.#bytes;
    const firstEnd = this.#lineEnd(at), second = json.skipSpace(bytes, firstEnd);
    if (bytes[second] === json.QUOTE || bytes[second] === json.CLOSE_OBJECT) return true;
    const lastBefore = (end: number) => bytes.subarray(at, end).findLast((byte) => !json.isSpace(byte));
    if (lastBefore(firstEnd) !== json.OPEN_ARRAY || second === bytes.length) return false;
    return bytes[second - 1] !== json.NEWLINE || lastBefore(this.#lineEnd(second)) === json.COMMA;
  }

  #badLine(at: number): number {
    const end = this.#lineEnd(at);
    if (end - at > MAX_RECORD_BYTES) {
      this.#record = this.#bytes.subarray(at, at + KEPT_OF_LONG_LINE_BYTES);
      this.sink.reject(`line ${this.#line}: ${RECORD_TOO_LARGE}, and only its start is kept`, this.#raw);
      return this.#enter("long line", end);
    }
    if (end === this.#bytes.length && !this.#ended) return WAIT;
    const textEnd = this.#bytes[end - 1] === json.RETURN ? end - 1 : end;
    const line = this.#record = this.#bytes.subarray(at, textEnd);
    const flaw = line.length > MAX_UNSCANNED_BYTES ? json.scanValue(line, 0) : 0;
    this.#deliver(typeof flaw === "number" ? this.#parsed(at, textEnd) : new SiltError("input", flaw.problem));
    return end;
  }

  /** The value of these bytes, or the error that says why they have none. They become the raw record. */
  #parsed(start: number, end: number): unknown {
    const text = utf8Text(this.#record = this.#bytes.subarray(start, end));
    if (text === null) return new SiltError("input", NOT_UTF8);
    try {
      return this.parse(text);
    } catch (error) {
      if (isKind(error, "input")) return error;
      throw error;
    }
  }

  #deliver(value: unknown): void {
    if (value instanceof Error) {
      this.sink.reject(`line ${this.#line + linesBefore(value)}: ${messageOf(value)}`, this.#raw);
    } else if (isStruct(value)) this.sink.record(value, this.#raw);
    else this.sink.reject(`line ${this.#line}: a record must be a JSON object, not ${quoted(value)}`, this.#raw);
  }

  #lineEnd(from: number): number {
    const end = this.#bytes.indexOf(json.NEWLINE, from);
    return end < 0 ? this.#bytes.length : end;
  }

  #linesIn(start: number, end: number): number {
    const bytes = this.#bytes;
    let lines = 0;
    for (let at = start; at < end; at++) if (bytes[at] === json.NEWLINE) lines++;
    return lines;
  }

  #failure(problem: string, linesOn = 0): SiltError {
    return new SiltError("input", `line ${this.#line + linesOn}: ${problem}`);
  }
}
