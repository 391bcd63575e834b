/** Reads values from bytes that are known to be well-formed. */
import { afterSpace, GREATER, isQuote, isSpace, matchedLength, SLASH } from "./characters.ts";
import { ENTITIES } from "./markup.ts";
import { afterTidyText } from "./skim.ts";
import type { Window } from "./window.ts";

/** Up to this length a string is built faster by hand than by a call to the runtime. */
const SHORT_BYTES = 8;
const SPACE = 0x20;
const EQUALS = 0x3d;

/** A reference (group 1), a CDATA section (group 2), a comment, a processing instruction, or a tag. */
const MARKUP = /&([^;]+);|<!\[CDATA\[(.*?)\]\]>|<!--.*?-->|<\?.*?\?>|<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>/gs;

/**
 * The text of an element's content, that of the elements inside it included. Each run of XML white space becomes one
 * space, and is dropped at both ends. Other spaces, such as U+00A0, stay.
 */
export function contentText(window: Window, start: number, end: number): string {
  const { bytes, words } = window;
  if (bytes[start] !== SPACE && bytes[end - 1] !== SPACE && afterTidyText(words, start) >= end) {
    return shortAscii(bytes, start, end) ?? window.text(start, end);
  }
  return window.text(start, end).replace(MARKUP, textOfMarkup).replace(/[ \t\n\r]+/g, " ").replace(/^ | $/g, "");
}

/** The value, tidied as text is, of the attribute `name` in the start tag whose own name ends at `at`. */
export function attributeText(window: Window, at: number, name: string): string | null {
  const { bytes } = window;
  for (at = afterSpace(bytes, at); bytes[at] !== GREATER && bytes[at] !== SLASH; at = afterSpace(bytes, at + 1)) {
    const length = matchedLength(bytes, at, name);
    at += length;
    const found = length === name.length && (bytes[at] === EQUALS || isSpace(bytes[at]));
    while (!isQuote(bytes[at])) at++;
    const quote = at++;
    while (bytes[at] !== bytes[quote]) at++;
    if (found) return contentText(window, quote + 1, at);
  }
  return null;
}

/** Hot: much of the text that is kept is an initial, a year or a flag. Null for anything longer or beyond ASCII. */
function shortAscii(bytes: Uint8Array, start: number, end: number): string | null {
  if (end - start > SHORT_BYTES) return null;
  let text = "";
  for (let at = start; at < end; at++) {
    if (bytes[at] >= 0x80) return null;
    text += String.fromCharCode(bytes[at]);
  }
  return text;
}

function textOfMarkup(_markup: string, reference?: string, cdata?: string): string {
  if (reference === undefined) return cdata ?? "";
  // With a 0 in place of the #, both 0233 and 0xE9 are numbers that JavaScript reads.
  return ENTITIES.get(reference) ?? String.fromCodePoint(Number(`0${reference.slice(1)}`));
}
