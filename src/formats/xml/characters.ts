/**
 * The smallest pieces of XML 1.0, read from UTF-8. Each function takes the offset where a piece starts and returns the
 * offset after it, or throws a `Flaw`.
 *
 * None of them looks for the end of the input. The bytes are followed by zeros, which XML allows nowhere, so a piece
 * that is cut short is a flaw at the very end, and the parser tries it again when it has more.
 */

export const MAX_NAME_BYTES = 1000;

/** Not an `Error`: one is thrown for most chunks, and a stack trace would be wasted on it. */
export class Flaw {
  constructor(readonly at: number, readonly cause: string) {}
}

export const LESS = 0x3c;
export const GREATER = 0x3e;
export const SLASH = 0x2f;
export const AMPERSAND = 0x26;
export const BANG = 0x21;
export const QUESTION = 0x3f;
export const CLOSE_BRACKET = 0x5d;

const NAME_START = 1;
const NAME_PART = 2;
const ASCII_CLASSES = Uint8Array.from({ length: 128 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  return (/[A-Za-z_:]/.test(character) ? NAME_START : 0) | (/[\w:.-]/.test(character) ? NAME_PART : 0);
});

/** NameStartChar and NameChar beyond ASCII: https://www.w3.org/TR/xml/#NT-NameStartChar */
// deno-fmt-ignore
const NAME_START_RANGES = [
  [0xc0, 0xd6], [0xd8, 0xf6], [0xf8, 0x2ff], [0x370, 0x37d], [0x37f, 0x1fff], [0x200c, 0x200d], [0x2070, 0x218f],
  [0x2c00, 0x2fef], [0x3001, 0xd7ff], [0xf900, 0xfdcf], [0xfdf0, 0xfffd], [0x10000, 0xeffff],
];
const NAME_PART_RANGES = [...NAME_START_RANGES, [0xb7, 0xb7], [0x300, 0x36f], [0x203f, 0x2040]];

const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

export function decode(bytes: Uint8Array, start: number, end: number): string {
  return utf8.decode(bytes.subarray(start, end));
}

export function isSpace(byte: number): boolean {
  return byte === 0x20 || byte === 0x0a || byte === 0x09 || byte === 0x0d;
}

export function isQuote(byte: number): boolean {
  return byte === 0x22 || byte === 0x27;
}

/** https://www.w3.org/TR/xml/#NT-Char */
export function isCharacter(code: number): boolean {
  if (code < 0xd800) return code >= 0x20 || isSpace(code);
  return (code >= 0xe000 && code <= 0xfffd) || (code >= 0x10000 && code <= 0x10ffff);
}

export function afterSpace(bytes: Uint8Array, at: number): number {
  while (isSpace(bytes[at])) at++;
  return at;
}

export function afterRequiredSpace(bytes: Uint8Array, at: number): number {
  if (!isSpace(bytes[at])) throw unexpected(bytes, at, "a space");
  return afterSpace(bytes, at);
}

/** https://www.w3.org/TR/xml/#NT-Name */
export function afterName(bytes: Uint8Array, start: number): number {
  for (let at = start; at - start <= MAX_NAME_BYTES;) {
    const code = codePointAt(bytes, at);
    const isAllowed = at === start ? isNameStart(code) : isNamePart(code);
    if (isAllowed) at += utf8Length(code);
    else if (at > start) return at;
    else throw unexpected(bytes, at, "a name");
  }
  throw new Flaw(start, `a name is longer than the limit of ${MAX_NAME_BYTES} bytes`);
}

function isNameStart(code: number): boolean {
  return code < 0x80 ? (ASCII_CLASSES[code] & NAME_START) !== 0 : isInRanges(code, NAME_START_RANGES);
}

function isNamePart(code: number): boolean {
  return code < 0x80 ? (ASCII_CLASSES[code] & NAME_PART) !== 0 : isInRanges(code, NAME_PART_RANGES);
}

function isInRanges(code: number, ranges: readonly number[][]): boolean {
  return ranges.some(([low, high]) => code >= low && code <= high);
}

/** After any one character that XML allows. */
export function afterCharacter(bytes: Uint8Array, at: number): number {
  const code = codePointAt(bytes, at);
  if (!isCharacter(code)) throw new Flaw(at, `the character ${describe(code)} is not allowed in XML`);
  return at + utf8Length(code);
}

/** After the ASCII text `literal`, which must be there. */
export function afterLiteral(bytes: Uint8Array, at: number, literal: string): number {
  const length = matchedLength(bytes, at, literal);
  if (length < literal.length) throw unexpected(bytes, at + length, `"${literal}"`);
  return at + length;
}

/** After the next `terminator`, with every character before it checked. */
export function afterNext(bytes: Uint8Array, at: number, terminator: string): number {
  while (matchedLength(bytes, at, terminator) < terminator.length) at = afterCharacter(bytes, at);
  return at + terminator.length;
}

/** How many of the first characters of the ASCII text `literal` are at `at`. */
export function matchedLength(bytes: Uint8Array, at: number, literal: string): number {
  let length = 0;
  while (length < literal.length && bytes[at + length] === literal.charCodeAt(length)) length++;
  return length;
}

export function unexpected(bytes: Uint8Array, at: number, expected: string): Flaw {
  return new Flaw(at, `expected ${expected}, but found ${describe(codePointAt(bytes, at))}`);
}

function describe(code: number): string {
  if (code === 0x22) return `'"'`;
  if (code >= 0x20 && code < 0x7f) return `"${String.fromCharCode(code)}"`;
  return `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
}

function utf8Length(code: number): number {
  return code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
}

function codePointAt(bytes: Uint8Array, at: number): number {
  const lead = bytes[at];
  if (lead < 0x80) return lead;
  if (lead < 0xc2 || lead > 0xf4) throw invalidUtf8(lead, at);
  const length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  let code = lead & (0x7f >> length);
  for (let next = at + 1; next < at + length; next++) {
    // A zero may be the end of the window. The flaw is placed there, so that the parser waits for more bytes.
    if ((bytes[next] & 0xc0) !== 0x80) throw invalidUtf8(lead, bytes[next] === 0 ? next : at);
    code = (code << 6) | (bytes[next] & 0x3f);
  }
  const isOverlong = utf8Length(code) !== length;
  const isSurrogate = code >= 0xd800 && code < 0xe000;
  if (isOverlong || isSurrogate || code > 0x10ffff) throw invalidUtf8(lead, at);
  return code;
}

function invalidUtf8(lead: number, at: number): Flaw {
  const advice = "save the document as UTF-8, or name its encoding in the XML declaration";
  return new Flaw(at, `the byte 0x${lead.toString(16).toUpperCase()} is not valid UTF-8 here: ${advice}`);
}
