import type { Window } from "./window.ts";

/** The start tag that is being read. It is valid only during the call that passes it. */
export interface StartTag {
  name(): string;
  /** The value of the attribute with this ASCII name, with white space collapsed and trimmed, or null. */
  attribute(name: string): string | null;
}

/** A record that has just ended. It is valid only during the call that passes it. */
export interface RecordElement {
  /** The line and column of its start tag. */
  place(): string;
  /** A copy of the whole element, in UTF-8, made by `copy` if that is given. */
  bytes(copy?: (bytes: Uint8Array) => Uint8Array): Uint8Array;
}

/** What to do with one kind of element. `S` is the reader's state, one for each document. */
export interface RuleOptions<S> {
  /** The rules for its children, by ASCII name. A namespace prefix on a child is ignored. */
  readonly children?: Readonly<Record<string, Rule<S>>>;
  /** What becomes of other children: `skip` only checks them, `same` gives them this rule. Default: `skip`. */
  readonly others?: "skip" | "same";
  /** Returning false skips the element. */
  readonly open?: (state: S, tag: StartTag) => boolean | void;
  /** Receives, at the element's end, all the text inside it, with white space collapsed and trimmed. */
  readonly text?: (state: S, text: string) => void;
  /** Makes the element a record, and receives it at its end. It may not lie in a record or in kept text. */
  readonly record?: (state: S, element: RecordElement) => void;
}

const COLON = 0x3a;
const SLOTS = 32;

interface Child<S> {
  readonly name: Uint8Array;
  /** The name's first bytes in whole words, to compare four at a time. */
  readonly words: readonly number[];
  readonly rule: Rule<S>;
  readonly next: Child<S> | null;
}

/** A tree of rules says which parts of a document are wanted. All else costs no call and no allocation. */
export class Rule<S> {
  readonly open: RuleOptions<S>["open"];
  readonly text: RuleOptions<S>["text"];
  readonly record: RuleOptions<S>["record"];
  /** A chained hash table by the last byte of the child's name, so that most other names cost one look-up. */
  readonly #children: (Child<S> | null)[] = Array.from({ length: SLOTS }, () => null);
  readonly #others: Rule<S> | null;

  constructor({ children = {}, others, open, text, record }: RuleOptions<S>) {
    this.open = open;
    this.text = text;
    this.record = record;
    for (const [key, rule] of Object.entries(children)) {
      const name = new TextEncoder().encode(key);
      const view = new DataView(name.buffer);
      const slot = name[name.length - 1] % SLOTS;
      const words = Array.from({ length: name.length >> 2 }, (_, word) => view.getInt32(4 * word, true));
      this.#children[slot] = { name, words, rule, next: this.#children[slot] };
    }
    this.#others = others === "same" ? this : null;
  }

  /** Hot: it finds the rule for the child whose name lies between `start` and `end`, without making a string. */
  childAt({ bytes, words: view }: Window, start: number, end: number): Rule<S> | null {
    for (let child = this.#children[bytes[end - 1] % SLOTS]; child !== null; child = child.next) {
      const { name, words } = child;
      const from = end - name.length;
      // The name must be the whole tag name, or all that follows a namespace prefix.
      if (from !== start && (from < start || bytes[from - 1] !== COLON)) continue;
      let length = 0;
      while ((length >> 2) < words.length && view.getInt32(from + length, true) === words[length >> 2]) length += 4;
      while (length < name.length && bytes[from + length] === name[length]) length++;
      if (length === name.length) return child.rule;
    }
    return this.#others;
  }
}
