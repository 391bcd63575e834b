import { SiltError } from "../../errors.ts";
import { transcoding } from "../encoding.ts";
import type { Decoder } from "../format.ts";
import {
  afterLiteral,
  afterName,
  afterPlainText,
  afterSpace,
  BANG,
  decode,
  Flaw,
  GREATER,
  LESS,
  matchedLength,
  QUESTION,
  SLASH,
  unexpected,
} from "./characters.ts";
import {
  afterCdata,
  afterComment,
  afterDoctype,
  afterInstruction,
  afterSpecialText,
  Attributes,
  declaredEncoding,
  startsComment,
} from "./markup.ts";
import type { RecordElement, Rule, StartTag } from "./rule.ts";
import { attributeText, contentText } from "./text.ts";
import { Window } from "./window.ts";

export const MAX_DEPTH = 1000;
/** For one tag, comment, CDATA section, processing instruction or DOCTYPE. */
export const MAX_TOKEN_BYTES = 16 << 20;
/** For one record, or one element whose text is kept. */
export const MAX_RECORD_BYTES = 64 << 20;

/** A large chunk is taken in slices, so that the window stays small enough for the processor's cache. */
const SLICE_BYTES = 1 << 16;

/**
 * Reads one XML document, strictly and in bounded memory. The root element counts as a child of `rule`, and the rules'
 * functions receive `state`.
 */
export function openXml<S>(rule: Rule<S>, state: S): Decoder {
  return transcoding(new Parser(rule, state), { declared: declaredEncoding });
}

/** How far the markup outside the root element has come. */
type Stage = "start" | "prolog" | "after-doctype" | "after-root";

/** It is also the start tag and the record that rules receive, so that neither is allocated. */
class Parser<S> implements Decoder, StartTag, RecordElement {
  readonly #window = new Window();
  readonly #attributes = new Attributes();
  readonly #state: S;
  #stage: Stage = "start";
  /** The start of the first token that has not been read. */
  #at = 0;
  /** How many unread bytes to wait for. Doubling it after each try keeps a long token from costing quadratic time. */
  #awaitedBytes = 0;

  #depth = 0;
  /** Where the name of each open element lies in the window. */
  readonly #nameStarts: number[] = [];
  readonly #nameLengths: number[] = [];
  /** The document's rule, then that of each open element down to the first that is skipped. */
  readonly #rules: Rule<S>[];
  /** Where the content of each element in `#rules` starts. It is used only while that content is held. */
  readonly #contentStarts: number[] = [0];
  /** The depth of the outermost element whose bytes are needed at its end, or 0. */
  #heldDepth = 0;
  #recordEnd = 0;

  constructor(rule: Rule<S>, state: S) {
    this.#rules = [rule];
    this.#state = state;
  }

  write(chunk: Uint8Array): void {
    for (let from = 0; from < chunk.length; from += SLICE_BYTES) {
      const slice = chunk.length <= SLICE_BYTES ? chunk : chunk.subarray(from, from + SLICE_BYTES);
      if (!this.#window.hasRoomFor(slice.length)) this.#dropReadBytes();
      this.#window.append(slice);
      if (this.#window.end - this.#at >= this.#awaitedBytes) this.#read();
    }
  }

  end(): void {
    const { end } = this.#window;
    if (this.#at < end) this.#read();
    if (this.#depth > 0) throw this.#error(end, `the document is cut short: it ends inside <${this.name()}>`);
    if (this.#at < end) throw this.#error(this.#at, "the document is cut short: it ends inside this markup");
    if (this.#stage !== "after-root") throw this.#error(end, "the document is empty: it has no root element");
    this.#window.release();
  }

  name(): string {
    const start = this.#nameStarts[this.#depth - 1];
    return decode(this.#window.bytes, start, start + this.#nameLengths[this.#depth - 1]);
  }

  attribute(name: string): string | null {
    const { bytes } = this.#window;
    const { count, places } = this.#attributes;
    for (let slot = 0; slot < count * 4; slot += 4) {
      if (places[slot + 1] - places[slot] !== name.length) continue;
      if (matchedLength(bytes, places[slot], name) < name.length) continue;
      return attributeText(bytes, places[slot + 2], places[slot + 3]);
    }
    return null;
  }

  place(): string {
    return this.#window.placeOf(this.#tagStart(this.#depth));
  }

  bytes(): Uint8Array {
    return this.#window.bytes.slice(this.#tagStart(this.#depth), this.#recordEnd);
  }

  /** Reads every whole token in the window. */
  #read(): void {
    const { end } = this.#window;
    try {
      while (this.#at < end) {
        if (this.#depth === 0) this.#readOutsideRoot();
        else this.#readContent();
      }
    } catch (flaw) {
      if (!(flaw instanceof Flaw)) throw flaw;
      if (flaw.at < end) throw this.#error(flaw.at, flaw.cause);
    }
    this.#checkToken(this.#at, end);
    this.#checkHeld(end);
    this.#awaitedBytes = Math.min(2 * (end - this.#at), MAX_TOKEN_BYTES + 1);
  }

  /** Hot: the loop over text and tags. It returns at the end of the window or of the root element. */
  #readContent(): void {
    const { bytes, end } = this.#window;
    let at = this.#at;
    while (this.#depth > 0) {
      const start = this.#at = afterPlainText(bytes, at);
      if (bytes[start] === LESS) {
        const next = bytes[start + 1];
        if (next === SLASH) at = this.#afterEndTag(bytes, start);
        else if (next === BANG || next === QUESTION) at = this.#afterOtherMarkup(bytes, start);
        else at = this.#afterStartTag(bytes, start);
      } else if (start === end) return;
      else at = afterSpecialText(bytes, start);
      this.#checkToken(start, at);
    }
    this.#at = at;
  }

  #readOutsideRoot(): void {
    const { bytes, end } = this.#window;
    const start = this.#at = afterSpace(bytes, this.#at);
    if (start === end) return;
    const next = bytes[start + 1];
    const afterRoot = this.#stage === "after-root";
    if (bytes[start] !== LESS) {
      throw unexpected(
        bytes,
        start,
        afterRoot ? "nothing after the root element" : 'an XML document, starting with "<"',
      );
    }
    if (next === QUESTION || (next === BANG && startsComment(bytes, start))) {
      this.#at = this.#afterOtherMarkup(bytes, start);
      if (this.#stage === "start") this.#stage = "prolog";
    } else if (next === BANG) {
      this.#at = afterDoctype(bytes, start);
      if (afterRoot || this.#stage === "after-doctype") {
        throw new Flaw(start, "a DOCTYPE is allowed only once, before the root element");
      }
      this.#stage = "after-doctype";
    } else if (next === SLASH) {
      throw new Flaw(start, "this end tag has no start tag");
    } else if (afterRoot) {
      afterName(bytes, start + 1);
      throw new Flaw(start, "a document has one root element, and this is a second: wrap them in one");
    } else {
      this.#at = this.#afterStartTag(bytes, start);
      this.#stage = "after-root";
    }
    this.#checkToken(start, this.#at);
  }

  #afterOtherMarkup(bytes: Uint8Array, start: number): number {
    if (bytes[start + 1] === QUESTION) return afterInstruction(bytes, start, this.#stage === "start");
    return startsComment(bytes, start) ? afterComment(bytes, start) : afterCdata(bytes, start);
  }

  /** Nothing changes until the whole tag has been checked, because one that is cut short is read again. */
  #afterStartTag(bytes: Uint8Array, start: number): number {
    const nameEnd = afterName(bytes, start + 1);
    this.#attributes.count = 0;
    const closer = bytes[nameEnd] === GREATER ? nameEnd : this.#attributes.read(bytes, nameEnd);
    const empty = bytes[closer] === SLASH;
    const end = empty ? afterLiteral(bytes, closer, "/>") : closer + 1;
    const depth = this.#depth++;
    if (depth === MAX_DEPTH) throw new Flaw(start, `elements nest deeper than the limit of ${MAX_DEPTH}`);
    this.#nameStarts[depth] = start + 1;
    this.#nameLengths[depth] = nameEnd - start - 1;
    if (this.#rules.length === depth + 1) {
      const rule = this.#rules[depth].childAt(bytes, start + 1, nameEnd);
      if (rule !== null) this.#enter(rule, end);
    }
    if (empty) this.#close(end, end);
    return end;
  }

  #afterEndTag(bytes: Uint8Array, start: number): number {
    const length = this.#nameLengths[this.#depth - 1];
    const nameEnd = start + 2 + length;
    const matches = this.#repeats(this.#nameStarts[this.#depth - 1], start + 2, length);
    const end = matches && bytes[nameEnd] === GREATER ? nameEnd + 1 : this.#afterUnusualEndTag(bytes, start);
    this.#close(start, end);
    return end;
  }

  /** Hot: end tags are a quarter of a document, so they are compared with their start tags four bytes at a time. */
  #repeats(first: number, second: number, length: number): boolean {
    const { words } = this.#window;
    let done = 0;
    for (; done + 4 < length; done += 4) {
      if (words.getInt32(first + done, true) !== words.getInt32(second + done, true)) return false;
    }
    // The shift drops the bytes after the name.
    return (words.getInt32(first + done, true) ^ words.getInt32(second + done, true)) << 8 * (done + 4 - length) === 0;
  }

  #afterUnusualEndTag(bytes: Uint8Array, start: number): number {
    const nameEnd = afterName(bytes, start + 2);
    const end = afterLiteral(bytes, afterSpace(bytes, nameEnd), ">");
    const name = decode(bytes, start + 2, nameEnd);
    if (name !== this.name()) throw new Flaw(start, `expected </${this.name()}>, but found </${name}>`);
    return end;
  }

  #enter(rule: Rule<S>, contentStart: number): void {
    if (rule.open?.(this.#state, this) === false) return;
    this.#rules.push(rule);
    this.#contentStarts[this.#depth] = contentStart;
    if (this.#heldDepth === 0 && (rule.record || rule.text)) this.#heldDepth = this.#depth;
  }

  #close(contentEnd: number, end: number): void {
    if (this.#rules.length > this.#depth) this.#leave(contentEnd, end);
    this.#depth--;
  }

  #leave(contentEnd: number, end: number): void {
    const rule = this.#rules.pop()!;
    if (this.#heldDepth === this.#depth) {
      this.#checkHeld(end);
      this.#heldDepth = 0;
    }
    rule.text?.(this.#state, contentText(this.#window.bytes, this.#contentStarts[this.#depth], contentEnd));
    this.#recordEnd = end;
    rule.record?.(this.#state, this);
  }

  /** Keeps the held element and the unread bytes, and packs the names of the elements around them in front. */
  #dropReadBytes(): void {
    const window = this.#window;
    const keepFrom = this.#heldDepth > 0 ? this.#tagStart(this.#heldDepth) : this.#at;
    window.countTo(keepFrom);
    let packedEnd = 0;
    let depth = 0;
    for (; depth < this.#depth && this.#nameStarts[depth] < keepFrom; depth++) {
      window.bytes.copyWithin(packedEnd, this.#nameStarts[depth], this.#nameStarts[depth] + this.#nameLengths[depth]);
      this.#nameStarts[depth] = packedEnd;
      packedEnd += this.#nameLengths[depth];
    }
    const droppedBytes = keepFrom - packedEnd;
    window.slide(keepFrom, packedEnd);
    this.#at -= droppedBytes;
    for (; depth < this.#depth; depth++) {
      this.#nameStarts[depth] -= droppedBytes;
      if (depth + 1 < this.#rules.length) this.#contentStarts[depth + 1] -= droppedBytes;
    }
  }

  #tagStart(depth: number): number {
    return this.#nameStarts[depth - 1] - 1;
  }

  #checkToken(start: number, end: number): void {
    if (end - start > MAX_TOKEN_BYTES) throw this.#tooLarge(start, "markup", MAX_TOKEN_BYTES);
  }

  #checkHeld(end: number): void {
    if (this.#heldDepth === 0) return;
    const start = this.#tagStart(this.#heldDepth);
    if (end - start > MAX_RECORD_BYTES) throw this.#tooLarge(start, "record", MAX_RECORD_BYTES);
  }

  #tooLarge(start: number, what: string, limitBytes: number): SiltError {
    return this.#error(start, `the ${what} that starts here is larger than the limit of ${limitBytes >> 20} MiB`);
  }

  #error(at: number, cause: string): SiltError {
    return new SiltError("input", `${this.#window.placeOf(at)}: ${cause}`);
  }
}
