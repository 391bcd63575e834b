/**
 * Checks one JSON value and puts it on a tape: https://www.rfc-editor.org/rfc/rfc8259
 *
 * It also takes `NaN`, `Infinity` and `-Infinity`, as Python writes them. The caller checks that the bytes are UTF-8.
 * No loop looks for the end of the input: the zeros that follow it on the tape are valid nowhere in JSON.
 *
 * Every byte of JSON input passes through `tokenize`, so it is one loop that keeps its state in local variables.
 */
import { MAX_NESTING, MAX_PARTS, NESTED_TOO_DEEP, TOO_MANY_PARTS } from "../limits.ts";
import type { Keys } from "../tape/keys.ts";
import { Kind, KIND_BITS, KIND_MASK, NO_KEY, type Tape, TOKEN_WORDS } from "../tape/tape.ts";
import { escapeLength } from "./escapes.ts";
import { Entry, matches, MemberNames, ROOT } from "./member_names.ts";
import { Byte } from "./scan.ts";

export const INVALID = -1;

/** Four letters as a little-endian word. */
const enum Word {
  Null = 0x6c6c756e,
  True = 0x65757274,
  Fals = 0x736c6166,
}

const NON_FINITE = ["NaN", "Infinity", "-Infinity"];

export class JsonTokenizer {
  /** The line breaks within the last value. */
  lineBreaks = 0;
  /** Why the last value was invalid, and where in the tape's bytes. */
  problem = "";
  problemAt = 0;
  #names: MemberNames;
  #keys: Keys;
  #hasEscape = false;
  /** For each container that is open around the present one: its token, and the entry of the name it lies under. */
  readonly #stack = new Int32Array(2 * MAX_NESTING + 2);

  constructor(readonly tape: Tape) {
    this.#names = new MemberNames(tape);
    this.#keys = tape.keys;
  }

  /** Adds the value at `start` to the tape and returns where it ends, or adds nothing and returns `INVALID`. */
  tokenize(start: number): number {
    const { tape } = this;
    if (this.#keys !== tape.keys) {
      this.#names = new MemberNames(tape);
      this.#keys = tape.keys;
    }
    let { bytes, view } = tape;
    const stack = this.#stack;
    let { words, length: token } = tape;
    let { entries } = this.#names;
    let at = start;
    let depth = 0;
    let parts = 0;
    let container = 0;
    let inObject = false;
    /** The entries of the name that the container lies under, and of the name that the next value lies under. */
    let parent = ROOT;
    let name = ROOT;
    /** Where in `entries` the next name is predicted. */
    let prediction = 0;
    this.lineBreaks = 0;

    while (true) {
      if (bytes[at] <= Byte.Space) at = this.#skipSpace(at);
      let key = NO_KEY;
      if (inObject) {
        if (bytes[at] !== Byte.Quote) return this.#expected("a name in double quotes", at);
        at++;
        name = entries[prediction];
        if (!matches(entries, name, view, at)) {
          const end = this.#findQuote(at);
          if (end === INVALID) return INVALID;
          name = this.#names.find(parent, at, end);
          entries = this.#names.entries;
          entries[prediction] = name;
        }
        at += entries[name + Entry.SizeBytes];
        key = entries[name + Entry.Key] << KIND_BITS;
        if (bytes[at] !== Byte.Colon) {
          at = this.#skipSpace(at);
          if (bytes[at] !== Byte.Colon) return this.#expected('":" after a name', at);
        }
        at++;
        if (bytes[at] <= Byte.Space) at = this.#skipSpace(at);
      }

      if (token + TOKEN_WORDS > words.length) {
        words = tape.reserveTokens(token);
        bytes = tape.bytes;
        view = tape.view;
      }
      const first = bytes[at];
      if (first === Byte.Quote) {
        const end = this.#findQuote(at + 1);
        if (end === INVALID) return INVALID;
        words[token] = key | (this.#hasEscape ? Kind.EscapedText : Kind.Text);
        words[token + 1] = at + 1;
        words[token + 2] = end;
        at = end + 1;
        token += TOKEN_WORDS;
      } else if (first === Byte.OpenObject || first === Byte.OpenArray) {
        if (depth === MAX_NESTING) return this.#fail(NESTED_TOO_DEEP, at);
        if (++parts > MAX_PARTS) return this.#fail(TOO_MANY_PARTS, at);
        stack[2 * depth] = container;
        stack[2 * depth + 1] = parent;
        depth++;
        container = token;
        parent = name;
        prediction = name + Entry.First;
        inObject = first === Byte.OpenObject;
        words[token] = key | (inObject ? Kind.Object : Kind.Array);
        words[token + 1] = at;
        token += TOKEN_WORDS;
        at++;
        if (bytes[at] <= Byte.Space) at = this.#skipSpace(at);
        if (bytes[at] !== (inObject ? Byte.CloseObject : Byte.CloseArray)) continue;
      } else {
        words[token] = key;
        at = first <= Byte.Nine ? this.#readNumber(at, token) : this.#readWord(at, token);
        if (at === INVALID) return INVALID;
        token += TOKEN_WORDS;
      }

      // A value has ended. Containers close until a comma says that another follows.
      while (true) {
        if (depth === 0) {
          tape.length = token;
          return at;
        }
        if (bytes[at] <= Byte.Space) at = this.#skipSpace(at);
        const byte = bytes[at++];
        if (byte === Byte.Comma) break;
        if (byte !== (inObject ? Byte.CloseObject : Byte.CloseArray)) {
          return this.#expected(inObject ? '"," or "}"' : '"," or "]"', at - 1);
        }
        words[container + 2] = token;
        depth--;
        name = parent;
        container = stack[2 * depth];
        parent = stack[2 * depth + 1];
        inObject = (words[container] & KIND_MASK) === Kind.Object;
      }
      prediction = name + Entry.Next;
    }
  }

  #skipSpace(start: number): number {
    const { bytes } = this.tape;
    for (let at = start;; at++) {
      const byte = bytes[at];
      if (byte === Byte.Space) continue;
      if (byte === Byte.Newline) this.lineBreaks++;
      else if (byte !== Byte.Return && byte !== Byte.Tab) return at;
    }
  }

  /** The closing quote of the string whose content begins at `start`. */
  #findQuote(start: number): number {
    const { bytes, view } = this.tape;
    this.#hasEscape = false;
    let at = start;
    while (true) {
      // Four bytes at a time. A subtraction sets a byte's top bit if it is a control character, a quote or a backslash.
      // https://graphics.stanford.edu/~seander/bithacks.html#HasLessInWord
      const word = view.getInt32(at, true);
      const borrows = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
      const found = borrows & ~word & 0x80808080;
      if (found === 0) {
        at += 4;
        continue;
      }
      at += (31 - Math.clz32(found & -found)) >> 3;
      if (bytes[at] === Byte.Quote) return at;
      if (bytes[at] !== Byte.Backslash) return this.#expected("a closing quote", at);
      const length = escapeLength(bytes, at);
      if (length === 0) return this.#expected("a valid escape", at);
      this.#hasEscape = true;
      at += length;
    }
  }

  /** This and the next complete a token that has its key, and return where the value ends. */
  #readNumber(start: number, token: number): number {
    const { bytes, words } = this.tape;
    const digits = bytes[start] === Byte.Minus ? start + 1 : start;
    let kind = Kind.Integer;
    let at = bytes[digits] === Byte.Zero ? digits + 1 : skipDigits(bytes, digits);
    if (at === digits) return this.#readNonFinite(start, token);
    if (bytes[at] === Byte.Point) {
      kind = Kind.Fraction;
      const fraction = at + 1;
      at = skipDigits(bytes, fraction);
      if (at === fraction) return this.#expected("a digit", at);
    }
    if (bytes[at] === Byte.SmallE || bytes[at] === Byte.CapitalE) {
      kind = Kind.Scientific;
      const exponent = bytes[at + 1] === Byte.Minus || bytes[at + 1] === Byte.Plus ? at + 2 : at + 1;
      at = skipDigits(bytes, exponent);
      if (at === exponent) return this.#expected("a digit", at);
    }
    words[token] |= kind;
    words[token + 1] = start;
    words[token + 2] = at;
    return at;
  }

  #readWord(start: number, token: number): number {
    const { bytes, view, words } = this.tape;
    const word = view.getInt32(start, true);
    if (word === Word.Null) return start + 4;
    if (word === Word.True) {
      words[token] |= Kind.True;
      return start + 4;
    }
    if (word !== Word.Fals || bytes[start + 4] !== Byte.SmallE) return this.#readNonFinite(start, token);
    words[token] |= Kind.False;
    return start + 5;
  }

  #readNonFinite(start: number, token: number): number {
    const { bytes, words } = this.tape;
    const word = NON_FINITE.find((each) => [...each].every((letter, at) => bytes[start + at] === letter.charCodeAt(0)));
    if (word === undefined) return this.#expected("a value", start);
    words[token] |= Kind.Scientific;
    words[token + 1] = start;
    words[token + 2] = start + word.length;
    return start + word.length;
  }

  #expected(what: string, at: number): number {
    return this.#fail(`invalid JSON: expected ${what}`, at);
  }

  #fail(problem: string, at: number): number {
    this.problem = problem;
    this.problemAt = at;
    return INVALID;
  }
}

function skipDigits(bytes: Uint8Array, start: number): number {
  let at = start;
  while ((bytes[at] - Byte.Zero) >>> 0 <= 9) at++;
  return at;
}
