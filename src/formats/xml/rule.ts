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
  /** A copy of the whole element, in UTF-8. */
  bytes(): Uint8Array;
}

/** What to do with one kind of element. `S` is the reader's state, one for each document. */
export interface RuleOptions<S> {
  /** The rules for its children, by ASCII name. A namespace prefix on a child is passed over. */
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

/** A tree of rules says which parts of a document are wanted. All else costs no call and no allocation. */
export class Rule<S> {
  readonly open: RuleOptions<S>["open"];
  readonly text: RuleOptions<S>["text"];
  readonly record: RuleOptions<S>["record"];
  /** By the last byte of the child's name, so that most names are turned down at a glance. */
  readonly #children: { name: Uint8Array; rule: Rule<S> }[][] = Array.from({ length: 256 }, () => []);
  readonly #others: Rule<S> | null;

  constructor({ children = {}, others, open, text, record }: RuleOptions<S>) {
    this.open = open;
    this.text = text;
    this.record = record;
    for (const [key, rule] of Object.entries(children)) {
      const name = new TextEncoder().encode(key);
      this.#children[name[name.length - 1]].push({ name, rule });
    }
    this.#others = others === "same" ? this : null;
  }

  /** Hot: it finds the rule for the child whose name lies between `start` and `end`, without making a string. */
  childAt(bytes: Uint8Array, start: number, end: number): Rule<S> | null {
    const candidates = this.#children[bytes[end - 1]];
    for (let index = 0; index < candidates.length; index++) {
      const { name, rule } = candidates[index];
      const from = end - name.length;
      if (from !== start && (from < start || bytes[from - 1] !== COLON)) continue;
      let length = 0;
      while (length < name.length && bytes[from + length] === name[length]) length++;
      if (length === name.length) return rule;
    }
    return this.#others;
  }
}
