/**
 * Splits a JSON document into records: lines, objects of several lines or side by side, or the elements of arrays.
 *
 * A valid record is found by tokenizing it. The rest of this file decides how much of the input a broken one takes with
 * it: its own line if the document has a record to a line, and otherwise the whole document.
 */
import { isUtf8 } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { Backlog } from "../backlog.ts";
import { NOT_UTF8, wholeCharacterBytes } from "../encoding.ts";
import { MAX_RECORD_BYTES, RECORD_TOO_LARGE } from "../limits.ts";
import { giveRows, type Piece, type PieceDecoder, type TapeSink } from "../tape/format.ts";
import { describeToken } from "../tape/read_value.ts";
import { Kind } from "../tape/tape.ts";
import { Byte, isSpace, scanValue, skipSpace, UNFINISHED } from "./scan.ts";
import { INVALID, type JsonTokenizer } from "./tokenizer.ts";

/** What a dead letter keeps of a line that is past the limit. */
const KEPT_OF_LONG_LINE_BYTES = 1024;
/** More input is needed before the next step. */
const WAIT = -1;

/** Why some bytes are no record, and how many lines into them that shows. */
interface Problem {
  readonly reason: string;
  readonly lines: number;
}

/** `objects` is outside any array, and `long line` within a line that is being passed over. */
type Place = "start" | "objects" | "long line" | "first element" | "element" | "after element" | "after array";

export class JsonDecoder implements PieceDecoder {
  readonly #backlog = new Backlog(MAX_RECORD_BYTES + 1);
  #bytes: Uint8Array = new Uint8Array(0);
  /** Where the tape's copy of `#bytes` starts. */
  #base = 0;
  /** How much of `#bytes` is known to be UTF-8. */
  #checkedBytes = 0;
  #ended = false;
  #place: Place = "start";
  /** The number of the line that holds the next byte. */
  #line = 1;

  constructor(
    private readonly sink: TapeSink,
    private readonly tokenizer: JsonTokenizer,
    private readonly piece?: Piece,
  ) {
    if (piece && !piece.isFirst) this.#place = "objects";
  }

  get lineBreaks(): number {
    return this.#line - 1;
  }

  write(chunk: Uint8Array): void {
    if (this.#backlog.add(chunk)) this.#drain();
  }

  end(): void {
    this.#ended = true;
    this.#drain();
    if (this.#place.endsWith("element")) throw this.#failure("the JSON array is cut short");
    // The next piece is read as if objects came before it.
    if (this.piece && this.#place !== "objects") throw this.#failure("the piece does not end between objects");
  }

  #drain(): void {
    const bytes = this.#backlog.take();
    const whole = this.#ended ? bytes.length : wholeCharacterBytes(bytes);
    this.#bytes = bytes;
    this.#base = this.sink.tape.load(bytes);
    this.#checkedBytes = isUtf8(bytes.subarray(0, whole)) ? whole : 0;
    let at = 0;
    while (at < bytes.length) {
      let next = at + 1;
      if (bytes[at] === Byte.Newline) {
        this.#line++;
        if (this.#place === "long line") this.#place = "objects";
      } else if (!isSpace(bytes[at])) next = this.#step(at);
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
        if (byte === Byte.OpenArray) return this.#enter("first element", at + 1);
        if (byte === Byte.OpenObject) return this.#enter("objects", at);
        throw this.#failure("other text follows the JSON array");
      case "first element":
        return byte === Byte.CloseArray ? this.#enter("after array", at + 1) : this.#element(at);
      case "element":
        return this.#element(at);
      case "after element":
        if (byte === Byte.Comma) return this.#enter("element", at + 1);
        if (byte === Byte.CloseArray) return this.#enter("after array", at + 1);
        throw this.#failure('invalid JSON: expected "," or "]" after an element of the array');
    }
  }

  /** Comments and lines of a log, such as `[INFO] up`, may come before the JSON. */
  #start(at: number): number {
    const bytes = this.#bytes;
    if (bytes[at] === Byte.OpenObject) return this.#enter("objects", at);
    if (bytes[at] !== Byte.OpenArray) return this.#object(at);
    if (at + 1 === bytes.length && !this.#ended) return WAIT;
    return /[A-Z]/.test(String.fromCharCode(bytes[at + 1])) ? this.#badLine(at) : this.#enter("first element", at + 1);
  }

  #enter(place: Place, next: number): number {
    this.#place = place;
    return next;
  }

  #element(at: number): number {
    const token = this.sink.tape.length;
    const objectEnd = this.#tokenizeObject(at);
    if (objectEnd !== INVALID) {
      this.#line += this.tokenizer.lineBreaks;
      this.sink.row(token, this.#base + at, this.#base + objectEnd);
      return this.#enter("after element", objectEnd);
    }
    const end = scanValue(this.#bytes, at);
    if (typeof end !== "number") throw this.#failure(end.problem, this.#linesIn(at, end.at));
    if (end === at) throw this.#failure("invalid JSON: expected an element of the array");
    if ((end === UNFINISHED ? this.#bytes.length : end) - at > MAX_RECORD_BYTES) {
      throw this.#failure(RECORD_TOO_LARGE);
    }
    if (end === UNFINISHED) return WAIT;
    this.#deliver(this.#parse(at, end), at, end);
    this.#line += this.#linesIn(at, end);
    return this.#enter("after element", end);
  }

  /** Nearly always the rest of the line is one object. */
  #object(at: number): number {
    const bytes = this.#bytes;
    // Files that were joined end to end keep their byte-order marks.
    if (bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) return at + 3;
    if (bytes[at] !== Byte.OpenObject) return this.#badLine(at);
    const linesEnd = this.#takeLines(at);
    if (linesEnd > at) return linesEnd;
    const { tape } = this.sink;
    const token = tape.length;
    const end = this.#tokenizeObject(at);
    if (end !== INVALID) {
      const next = bytes[end] === Byte.Return ? end + 1 : end;
      if (bytes[next] === Byte.Newline) {
        this.#line += this.tokenizer.lineBreaks;
        this.sink.row(token, this.#base + at, this.#base + end);
        return next;
      }
      tape.length = token;
    }
    return this.#scannedObject(at);
  }

  /** Gives the run of valid lines from `at` on, which may be empty, and says where its last object ends. */
  #takeLines(at: number): number {
    const { sink, tokenizer } = this;
    const base = this.#base;
    const end = Math.min(this.#checkedBytes, at + MAX_RECORD_BYTES);
    if (!tokenizer.takesLines || end <= at) return at;
    const lines = tokenizer.tokenizeLines(base + at, base + end);
    if (lines.length === 0) return at;
    this.#line += tokenizer.lineBreaks;
    giveRows(sink, lines);
    return lines[lines.length - 1] - base;
  }

  /** Puts the object at `at` on the tape and says where it ends, if it is whole and nothing is wrong with it. */
  #tokenizeObject(at: number): number {
    const { tape } = this.sink;
    const token = tape.length;
    const end = this.#bytes[at] === Byte.OpenObject ? this.tokenizer.tokenize(this.#base + at) : INVALID;
    if (end === INVALID) return INVALID;
    if (end - this.#base - at <= MAX_RECORD_BYTES && this.#isUtf8(at, end - this.#base)) return end - this.#base;
    tape.length = token;
    return INVALID;
  }

  #isUtf8(start: number, end: number): boolean {
    return end <= this.#checkedBytes || isUtf8(this.#bytes.subarray(start, end));
  }

  /** An object that shares its line, is unfinished, or is broken. */
  #scannedObject(at: number): number {
    const bytes = this.#bytes;
    const end = scanValue(bytes, at);
    const whole = typeof end === "number" && end !== UNFINISHED;
    const reached = whole ? end : typeof end === "number" ? bytes.length : end.at;
    let next = reached;
    while (whole && next < bytes.length && bytes[next] !== Byte.Newline && isSpace(bytes[next])) next++;
    if (end === UNFINISHED && this.#ended && this.piece?.isLast === false) {
      throw this.#failure("the piece is cut short");
    }
    if (next === bytes.length && !this.#ended && next - at <= MAX_RECORD_BYTES) return WAIT;
    const tooLarge = reached - at > MAX_RECORD_BYTES;
    const followedWell = next === bytes.length || bytes[next] === Byte.Newline || bytes[next] === Byte.OpenObject;
    const lines = this.#linesIn(at, reached);
    if (whole && !tooLarge && followedWell) {
      const parsed = this.#parse(at, end);
      if (typeof parsed !== "number" && lines > 0 && !this.#isLaidOut(at)) return this.#badLine(at);
      this.#deliver(parsed, at, end);
      this.#line += lines;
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
    const firstEnd = this.#lineEnd(at);
    const second = skipSpace(bytes, firstEnd);
    if (bytes[second] === Byte.Quote || bytes[second] === Byte.CloseObject) return true;
    const lastBefore = (end: number) => bytes.subarray(at, end).findLast((byte) => !isSpace(byte));
    if (lastBefore(firstEnd) !== Byte.OpenArray || second === bytes.length) return false;
    return bytes[second - 1] !== Byte.Newline || lastBefore(this.#lineEnd(second)) === Byte.Comma;
  }

  #badLine(at: number): number {
    const end = this.#lineEnd(at);
    if (end - at > MAX_RECORD_BYTES) {
      const reason = `${RECORD_TOO_LARGE}, and only its start is kept`;
      this.#deliver({ reason, lines: 0 }, at, at + KEPT_OF_LONG_LINE_BYTES);
      return this.#enter("long line", end);
    }
    if (end === this.#bytes.length && !this.#ended) return WAIT;
    const textEnd = this.#bytes[end - 1] === Byte.Return ? end - 1 : end;
    this.#deliver(this.#parse(at, textEnd), at, textEnd);
    return end;
  }

  /** The token of the one value that these bytes hold. */
  #parse(start: number, end: number): number | Problem {
    if (!this.#isUtf8(start, end)) return { reason: NOT_UTF8, lines: 0 };
    const { tokenizer } = this;
    const { tape } = this.sink;
    const token = tape.length;
    // A copy of their own keeps the tokenizer from going on into the next line.
    const bytes = this.#bytes.subarray(start, end);
    const base = tape.load(bytes);
    const valueEnd = tokenizer.tokenize(base);
    const reached = valueEnd === INVALID ? tokenizer.problemAt - base : skipSpace(bytes, valueEnd - base);
    if (valueEnd !== INVALID && reached === bytes.length) return token;
    tape.length = token;
    const problem = valueEnd === INVALID ? tokenizer.problem : "invalid JSON: other text follows the value";
    const column = tape.textAt(base + bytes.subarray(0, reached).lastIndexOf(Byte.Newline) + 1, base + reached).length;
    const reason = problem.startsWith("invalid") ? `${problem} at column ${column + 1}` : problem;
    return { reason, lines: this.#linesIn(start, start + reached) };
  }

  #deliver(parsed: number | Problem, start: number, end: number): void {
    const { sink } = this;
    const raw = () => this.#bytes.slice(start, end);
    if (typeof parsed !== "number") sink.reject(`line ${this.#line + parsed.lines}: ${parsed.reason}`, raw);
    else if (sink.tape.kindOf(parsed) === Kind.Object) sink.row(parsed, this.#base + start, this.#base + end);
    else {sink.reject(
        `line ${this.#line}: a record must be a JSON object, not ${describeToken(sink.tape, parsed)}`,
        raw,
      );}
  }

  #lineEnd(from: number): number {
    const end = this.#bytes.indexOf(Byte.Newline, from);
    return end < 0 ? this.#bytes.length : end;
  }

  #linesIn(start: number, end: number): number {
    const bytes = this.#bytes;
    let lines = 0;
    for (let at = start; at < end; at++) if (bytes[at] === Byte.Newline) lines++;
    return lines;
  }

  #failure(problem: string, linesOn = 0): SiltError {
    return new SiltError("input", `line ${this.#line + linesOn}: ${problem}`);
  }
}
