import { SiltError } from "../../errors.ts";
import type { RecordElement, Rule, StartTag } from "./rule.ts";
import { attributeText, contentText } from "./text.ts";
import { placeOf, type Window } from "./window.ts";

export const MAX_DEPTH = 1000;
/** For one record, or one element whose text is kept. */
export const MAX_RECORD_BYTES = 64 << 20;

/**
 * The stack of open elements. It finds the rule for each element that opens, and calls that rule's functions.
 *
 * Positions are offsets into the window. An element is retained, that is, its bytes stay in the window until its end
 * tag, if its rule wants its text or makes it a record. This object is also the `StartTag` and the `RecordElement`
 * that rules receive, so that neither is allocated.
 */
export class Elements<S> implements StartTag, RecordElement {
  depth = 0;
  readonly #window: Window;
  readonly #state: S;
  /** These lists are indexed by depth, and 0 is the document. */
  readonly #nameStarts: number[] = [0];
  readonly #nameLengths: number[] = [0];
  /** These two go only as deep as `#ruledDepth`. */
  readonly #rules: Rule<S>[];
  readonly #contentStarts: number[] = [0];
  /** The depth of the innermost element that has a rule. Elements inside it that are open are being skipped. */
  #ruledDepth = 0;
  /** The outermost element whose bytes are needed at its end. Its depth is 0 if there is none. */
  readonly #retained = { depth: 0, line: 0, column: 0, end: 0 };

  constructor(window: Window, { rule, state }: { rule: Rule<S>; state: S }) {
    this.#window = window;
    this.#rules = [rule];
    this.#state = state;
  }

  /** Where the name of the innermost element starts. */
  get nameStart(): number {
    return this.#nameStarts[this.depth];
  }

  get nameLength(): number {
    return this.#nameLengths[this.depth];
  }

  /** Hot, as is `close`: for a skipped element they only move the stack. */
  open(nameStart: number, nameEnd: number, tagEnd: number): void {
    const depth = ++this.depth;
    this.#nameStarts[depth] = nameStart;
    this.#nameLengths[depth] = nameEnd - nameStart;
    if (depth > MAX_DEPTH) throw this.#tooDeep();
    if (depth === this.#ruledDepth + 1) this.#enter(nameStart, nameEnd, tagEnd);
  }

  close(contentEnd: number, tagEnd: number): void {
    if (this.depth === this.#ruledDepth) this.#leave(contentEnd, tagEnd);
    this.depth--;
  }

  /** Whether the bytes from `start` to `end` spell the name of the innermost element. */
  isNamed(start: number, end: number): boolean {
    const { bytes } = this.#window;
    const distance = start - this.nameStart;
    let at = start;
    while (at < end && bytes[at] === bytes[at - distance]) at++;
    return at === end && end - start === this.nameLength;
  }

  name(): string {
    return this.#window.text(this.nameStart, this.nameStart + this.nameLength);
  }

  attribute(name: string): string | null {
    return attributeText(this.#window, this.nameStart + this.nameLength, name);
  }

  place(): string {
    return placeOf(this.#retained.line, this.#retained.column);
  }

  bytes(copy?: (bytes: Uint8Array) => Uint8Array): Uint8Array {
    const bytes = this.#window.bytes.subarray(this.nameStart - 1, this.#retained.end);
    return copy ? copy(bytes) : bytes.slice();
  }

  /** Refuses the retained element if, reaching as far as `end`, it is too large. */
  checkRetainedSize(end: number): void {
    if (this.#retained.depth === 0 || end - this.#retainedStart() <= MAX_RECORD_BYTES) return;
    const cause = `the record that starts here is larger than the limit of ${MAX_RECORD_BYTES >> 20} MiB`;
    throw new SiltError("input", `${this.place()}: ${cause}`);
  }

  /**
   * Frees the window before `at`, but for the retained element and the names of the elements around it, which are
   * packed in front. Returns how far the rest moved down.
   */
  dropBefore(at: number): number {
    const keepFrom = this.#retained.depth > 0 ? this.#retainedStart() : at;
    let packedEnd = 0;
    let depth = 1;
    for (; depth <= this.depth && this.#nameStarts[depth] < keepFrom; depth++) {
      const start = this.#nameStarts[depth];
      this.#window.bytes.copyWithin(packedEnd, start, start + this.#nameLengths[depth]);
      this.#nameStarts[depth] = packedEnd;
      packedEnd += this.#nameLengths[depth];
    }
    const movedBytes = keepFrom - packedEnd;
    this.#window.slide(keepFrom, packedEnd);
    for (; depth <= this.depth; depth++) {
      this.#nameStarts[depth] -= movedBytes;
      if (depth <= this.#ruledDepth) this.#contentStarts[depth] -= movedBytes;
    }
    return movedBytes;
  }

  #enter(nameStart: number, nameEnd: number, contentStart: number): void {
    const rule = this.#rules[this.#ruledDepth].childAt(this.#window, nameStart, nameEnd);
    if (rule === null || rule.open?.(this.#state, this) === false) return;
    const depth = ++this.#ruledDepth;
    this.#rules[depth] = rule;
    this.#contentStarts[depth] = contentStart;
    if (this.#retained.depth > 0 || !(rule.record || rule.text)) return;
    this.#retained.depth = depth;
    this.#retained.line = this.#window.line;
    this.#retained.column = this.#window.columnOf(nameStart - 1);
  }

  #leave(contentEnd: number, tagEnd: number): void {
    const depth = this.#ruledDepth--;
    const rule = this.#rules[depth];
    if (this.#retained.depth === depth) {
      this.checkRetainedSize(tagEnd);
      this.#retained.depth = 0;
      this.#retained.end = tagEnd;
    }
    rule.text?.(this.#state, contentText(this.#window, this.#contentStarts[depth], contentEnd));
    rule.record?.(this.#state, this);
  }

  #retainedStart(): number {
    return this.#nameStarts[this.#retained.depth] - 1;
  }

  #tooDeep(): SiltError {
    const place = placeOf(this.#window.line, this.#window.columnOf(this.nameStart - 1));
    return new SiltError("input", `${place}: elements nest deeper than the limit of ${MAX_DEPTH}`);
  }
}
