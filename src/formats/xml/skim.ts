/**
 * The fast path: a loop over the plainest XML, which is nearly all of a data file. It accepts nothing that the parser
 * would refuse and it reports no errors: it stops before anything else, and leaves that token to the parser.
 *
 * It tests four bytes at once, as one little-endian word (SWAR). Each test sets the top bit of the bytes that match:
 *
 *     word                               the byte is 0x80 or more, so beyond ASCII
 *     word - 0x20202020                  the byte is below 0x20, so the subtraction wraps around
 *     (word ^ 0x3c3c3c3c) - 0x01010101   the byte is 0x3c: it becomes zero, and the subtraction wraps around
 *
 * A borrow can also flag the bytes after a match, but none before it, and only the first flag is used.
 * The constants are declared again here, because V8 loads an imported one from memory at each use.
 */
import type { Window } from "./window.ts";

const TAB = 0x09;
const LINE_FEED = 0x0a;
const RETURN = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const SLASH = 0x2f;
const LESS = 0x3c;
const EQUALS = 0x3d;
const GREATER = 0x3e;
const TOP_BITS = 0x80808080 | 0;
/** A tag of this size is within the limits on names and on the number of attributes. */
const MAX_TAG_BYTES = 1000;

/** What the fast path needs of the stack of open elements. See `Elements`. */
export interface ElementStack {
  readonly depth: number;
  readonly nameStart: number;
  readonly nameLength: number;
  open(nameStart: number, nameEnd: number, tagEnd: number): void;
  close(contentEnd: number, tagEnd: number): void;
}

/** Reads text and tags inside the root element from `at`, and returns the offset of the first token that it leaves. */
export function skim(window: Window, elements: ElementStack, at: number): number {
  const { bytes, words } = window;
  while (true) {
    if (bytes[at] !== LESS) {
      // Text. It stops at "]" (0x5d), since "]]>" is not allowed in it.
      if (bytes[at] !== LINE_FEED) at = afterPlain(words, at, 0x5d5d5d5d);
      const byte = bytes[at];
      if (byte === LINE_FEED) {
        window.startLine(at + 1);
        at = afterSpaces(words, at + 1);
        if (bytes[at] !== LESS) continue;
      } else if (byte === RETURN || byte === TAB) {
        at++;
        continue;
      } else if (byte !== LESS) return at;
    }
    if (bytes[at + 1] === SLASH) {
      // An end tag: "</", the open element's name, and ">".
      const length = elements.nameLength;
      const end = at + length + 3;
      if (!bytesEqual(words, elements.nameStart, at + 2, length) || bytes[end - 1] !== GREATER) return at;
      elements.close(at, end);
      at = end;
      if (elements.depth === 0) return at;
    } else {
      // A start tag. One that closes itself is left to the parser.
      const nameEnd = afterLetters(words, at + 1);
      const tagClose = bytes[nameEnd] === SPACE ? afterPlainAttributes(bytes, words, nameEnd) : nameEnd;
      if (bytes[tagClose] !== GREATER || nameEnd === at + 1 || tagClose - at > MAX_TAG_BYTES) return at;
      elements.open(at + 1, nameEnd, tagClose + 1);
      at = tagClose + 1;
    }
  }
}

/** After the attributes of the form ` letters="plain text"` whose names are surely all different. */
function afterPlainAttributes(bytes: Uint8Array, words: DataView, at: number): number {
  let seen = 0;
  while (bytes[at] === SPACE) {
    const equals = afterLetters(words, at + 1);
    // Equal names have the same length and first letter, and so the same bit. A possible duplicate goes to the parser.
    const bit = 1 << (equals - at + bytes[at + 1]);
    if (equals === at + 1 || bytes[equals] !== EQUALS || bytes[equals + 1] !== QUOTE || (seen & bit) !== 0) break;
    // 0x22 is the closing quote.
    const quote = afterPlain(words, equals + 2, 0x22222222);
    if (bytes[quote] !== QUOTE) break;
    seen |= bit;
    at = quote + 1;
  }
  return at;
}

/** Indentation is a third of NLM's files, and needs fewer tests than other text. */
function afterSpaces(words: DataView, at: number): number {
  for (;; at += 4) {
    const others = words.getInt32(at, true) ^ 0x20202020;
    if (others !== 0) return at + firstFlagged(others);
  }
}

function afterLetters(words: DataView, at: number): number {
  for (;; at += 4) {
    const word = words.getInt32(at, true);
    const lowerCase = (word | 0x20202020) & 0x7f7f7f7f;
    // Beyond ASCII, below "a", or above "z".
    const stops = (word | ~(lowerCase + 0x1f1f1f1f) | (lowerCase + 0x05050505)) & TOP_BITS;
    if (stops !== 0) return at + firstFlagged(stops);
  }
}

/** Stops beyond ASCII, below a space, at `<`, at `&`, and at the byte that `others` holds four times. */
function afterPlain(words: DataView, at: number, others: number): number {
  for (;; at += 4) {
    const word = words.getInt32(at, true);
    const sought = ((word ^ 0x3c3c3c3c) - 0x01010101) | ((word ^ 0x26262626) - 0x01010101) |
      ((word ^ others) - 0x01010101);
    const stops = (word | (word - 0x20202020) | sought) & TOP_BITS;
    if (stops !== 0) return at + firstFlagged(stops);
  }
}

/** Stops below a space, at `<`, at `&` and at two spaces in a row: text up to there needs no tidying. */
export function afterTidyText(words: DataView, at: number): number {
  for (;; at += 4) {
    const word = words.getInt32(at, true);
    const sought = (word - 0x20202020) | ((word ^ 0x3c3c3c3c) - 0x01010101) | ((word ^ 0x26262626) - 0x01010101);
    // A byte of this is zero where a space is followed by a space.
    const pairs = (word ^ 0x20202020) | (words.getInt32(at + 1, true) ^ 0x20202020);
    const stops = ((sought & ~word) | ((pairs - 0x01010101) & ~pairs)) & TOP_BITS;
    if (stops !== 0) return at + firstFlagged(stops);
  }
}

/** Which of a word's bytes is the first with a bit set. */
function firstFlagged(stops: number): number {
  // `stops & -stops` keeps only the lowest bit that is set.
  return (31 - Math.clz32(stops & (-stops | 0))) >> 3;
}

function bytesEqual(words: DataView, first: number, second: number, length: number): boolean {
  let done = 0;
  for (; done + 4 < length; done += 4) {
    if (words.getInt32(first + done, true) !== words.getInt32(second + done, true)) return false;
  }
  // The shift drops the bytes after the name.
  return (words.getInt32(first + done, true) ^ words.getInt32(second + done, true)) << 8 * (done + 4 - length) === 0;
}
