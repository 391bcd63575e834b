/** Turns bytes that are known to be well-formed into the text that they stand for. */
import { AMPERSAND, decode, LESS } from "./characters.ts";
import { ENTITIES } from "./markup.ts";

/** Up to this length a string is built faster by hand than by a call to the runtime, and it is still flat. */
const SHORT_BYTES = 12;

const MARKUP = /&([^;]+);|<!\[CDATA\[(.*?)\]\]>|<!--.*?-->|<\?.*?\?>|<[^>"']*(?:(?:"[^"]*"|'[^']*')[^>"']*)*>/gs;
const NEEDS_WORK = /[&<\r]/;

/** The text of an element's content, that of the elements inside it included. */
export function contentText(bytes: Uint8Array, start: number, end: number): string {
  const short = shortPlainText(bytes, start, end);
  if (short !== null) return short;
  const source = decode(bytes, start, end);
  return NEEDS_WORK.test(source) ? source.replace(/\r\n?/g, "\n").replace(MARKUP, textOfMarkup) : source;
}

export function attributeText(bytes: Uint8Array, start: number, end: number): string {
  return shortPlainText(bytes, start, end) ??
    decode(bytes, start, end).replace(/\r\n|[\t\n\r]/g, " ").replace(MARKUP, textOfMarkup);
}

/** Makes each run of XML white space one space, and drops it at both ends. Other spaces, such as U+00A0, stay. */
export function collapseSpace(text: string): string {
  if (!/[\t\n\r]| {2}|^ | $/.test(text)) return text;
  return text.replace(/[ \t\n\r]+/g, " ").replace(/^ | $/g, "");
}

/** Hot: most kept text is a name, an initial or a number. Null if it is anything else. */
function shortPlainText(bytes: Uint8Array, start: number, end: number): string | null {
  if (end - start > SHORT_BYTES) return null;
  let text = "";
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte < 0x20 || byte >= 0x80 || byte === AMPERSAND || byte === LESS) return null;
    text += String.fromCharCode(byte);
  }
  return text;
}

function textOfMarkup(_markup: string, reference?: string, cdata?: string): string {
  if (reference === undefined) return cdata ?? "";
  // With a 0 in place of the #, both 0233 and 0xE9 are numbers that JavaScript reads.
  return ENTITIES.get(reference) ?? String.fromCodePoint(Number(`0${reference.slice(1)}`));
}
