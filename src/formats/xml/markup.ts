/**
 * The larger productions of XML 1.0. As in characters.ts, each function takes the offset where one starts and returns
 * the offset after it, or throws a `Flaw`.
 */
import {
  afterCharacter,
  afterLiteral,
  afterName,
  afterNext,
  afterRequiredSpace,
  afterSpace,
  AMPERSAND,
  CLOSE_BRACKET,
  decode,
  Flaw,
  GREATER,
  isCharacter,
  isQuote,
  LESS,
  matchedLength,
  QUESTION,
  SLASH,
  unexpected,
} from "./characters.ts";

export const MAX_ATTRIBUTES = 256;

export const ENTITIES: ReadonlyMap<string, string> = new Map(
  Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" }),
);
const ENTITY_ENDINGS = [...ENTITIES.keys()].map((name) => `${name};`);

const HASH = 0x23;
const PERCENT = 0x25;
const HYPHEN = 0x2d;
const SEMICOLON = 0x3b;
const EQUALS = 0x3d;
const UPPER_A = 0x41;
const OPEN_BRACKET = 0x5b;
const LOWER_X = 0x78;
/** Caps the value of a character reference, however many digits it has. */
const PAST_UNICODE = 0x110000;

const pseudoAttribute = (name: string, value: string) =>
  `(?:[ \\t\\r\\n]+${name}[ \\t\\r\\n]*=[ \\t\\r\\n]*(?:"${value}"|'${value}'))`;
/** https://www.w3.org/TR/xml/#NT-XMLDecl */
const DECLARATION = new RegExp(
  `^<\\?xml${pseudoAttribute("version", "1\\.\\d+")}${pseudoAttribute("encoding", "[A-Za-z][\\w.-]*")}?` +
    `${pseudoAttribute("standalone", "(?:yes|no)")}?[ \\t\\r\\n]*\\?>$`,
);

/** The encoding that the XML declaration at the start of `head` names. */
export function declaredEncoding(head: Uint8Array): string | undefined {
  const start = afterSpace(head, 0);
  if (head[start + 1] !== QUESTION) return undefined;
  const declaration = decode(head, start, head.indexOf(GREATER, start) + 1);
  return /^<\?xml\s[^>]*?\sencoding\s*=\s*["']([A-Za-z][\w.-]*)["']/.exec(declaration)?.[1];
}

/** Checks the attributes after a tag's name, and returns the offset of its `>` or `/>`. */
export function afterAttributes(bytes: Uint8Array, at: number): number {
  let names: Set<string> | undefined;
  while (true) {
    const start = afterSpace(bytes, at);
    if (bytes[start] === GREATER || bytes[start] === SLASH) return start;
    if (start === at) throw unexpected(bytes, at, 'a space or ">"');
    const nameEnd = afterName(bytes, start);
    const name = decode(bytes, start, nameEnd);
    const equals = afterSpace(bytes, nameEnd);
    if (bytes[equals] !== EQUALS) throw unexpected(bytes, equals, `"=" after ${name}`);
    names ??= new Set();
    if (names.has(name)) throw new Flaw(start, `the attribute ${name} is given twice`);
    names.add(name);
    if (names.size > MAX_ATTRIBUTES) {
      throw new Flaw(start, `a tag has more than the limit of ${MAX_ATTRIBUTES} attributes`);
    }
    at = afterValue(bytes, afterSpace(bytes, equals + 1));
  }
}

/** https://www.w3.org/TR/xml/#NT-AttValue */
function afterValue(bytes: Uint8Array, at: number): number {
  const quote = bytes[at];
  if (!isQuote(quote)) throw unexpected(bytes, at, "a value in quotes");
  at++;
  while (bytes[at] !== quote) {
    const byte = bytes[at];
    if (byte === LESS) throw new Flaw(at, '"<" is not allowed in the value of an attribute: write &lt;');
    if (byte === AMPERSAND) at = afterReference(bytes, at);
    else at = byte >= 0x20 && byte < 0x80 ? at + 1 : afterCharacter(bytes, at);
  }
  return at + 1;
}

/** After one character or reference of an element's text. */
export function afterTextCharacter(bytes: Uint8Array, at: number): number {
  if (bytes[at] === AMPERSAND) return afterReference(bytes, at);
  if (bytes[at] !== CLOSE_BRACKET) return afterCharacter(bytes, at);
  const length = matchedLength(bytes, at, "]]>");
  if (length === 3) throw new Flaw(at, '"]]>" is not allowed in text: write ]]&gt;');
  // If the window ends after "]" or "]]", this throws a flaw at its end, and the parser waits for more bytes.
  afterCharacter(bytes, at + length);
  return at + 1;
}

/** https://www.w3.org/TR/xml/#NT-Reference */
function afterReference(bytes: Uint8Array, start: number): number {
  if (bytes[start + 1] === HASH) return afterCharacterReference(bytes, start);
  for (const ending of ENTITY_ENDINGS) {
    if (matchedLength(bytes, start + 1, ending) === ending.length) return start + 1 + ending.length;
  }
  const end = bytes[start + 1] >= UPPER_A ? afterName(bytes, start + 1) : start + 1;
  if (bytes[end] !== SEMICOLON || end === start + 1) {
    throw new Flaw(bytes[end] === 0 ? end : start, '"&" does not start a reference: write &amp;');
  }
  const advice = "custom entities are never expanded, so write the character itself";
  throw new Flaw(start, `the entity ${decode(bytes, start, end + 1)} is not one of XML's own: ${advice}`);
}

/** https://www.w3.org/TR/xml/#NT-CharRef */
function afterCharacterReference(bytes: Uint8Array, start: number): number {
  const radix = bytes[start + 2] === LOWER_X ? 16 : 10;
  const digits = start + (radix === 16 ? 3 : 2);
  let at = digits;
  let code = 0;
  for (; digitOf(bytes[at]) < radix; at++) code = Math.min(code * radix + digitOf(bytes[at]), PAST_UNICODE);
  if (at === digits) throw unexpected(bytes, at, "the digits of a character reference");
  if (bytes[at] !== SEMICOLON) throw unexpected(bytes, at, '";" to end the character reference');
  if (isCharacter(code)) return at + 1;
  const reference = decode(bytes, start, Math.min(at + 1, start + 20));
  throw new Flaw(start, `the character ${reference} is not allowed in XML`);
}

/** The value of a hexadecimal digit, and 16 or more for any other byte. */
function digitOf(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const lowerCase = byte | 0x20;
  return lowerCase >= 0x61 ? lowerCase - 0x61 + 10 : 16;
}

export function startsComment(bytes: Uint8Array, at: number): boolean {
  return bytes[at + 2] === HYPHEN;
}

/** https://www.w3.org/TR/xml/#NT-Comment */
export function afterComment(bytes: Uint8Array, start: number): number {
  const at = afterNext(bytes, afterLiteral(bytes, start, "<!--"), "--");
  if (bytes[at] !== GREATER) throw new Flaw(at, '"--" is not allowed inside a comment');
  return at + 1;
}

/** https://www.w3.org/TR/xml/#NT-CDSect */
export function afterCdata(bytes: Uint8Array, start: number): number {
  return afterNext(bytes, afterLiteral(bytes, start, "<![CDATA["), "]]>");
}

/** After a processing instruction or, if it is the `first` markup of the document, the XML declaration. */
export function afterInstruction(bytes: Uint8Array, start: number, first: boolean): number {
  const targetEnd = afterName(bytes, start + 2);
  const end = bytes[targetEnd] === QUESTION
    ? afterLiteral(bytes, targetEnd, "?>")
    : afterNext(bytes, afterRequiredSpace(bytes, targetEnd), "?>");
  const isDeclaration = targetEnd - start === "<?xml".length &&
    decode(bytes, start + 2, targetEnd).toLowerCase() === "xml";
  if (!isDeclaration) return end;
  if (!first) throw new Flaw(start, "an XML declaration is allowed only at the start of a document");
  if (DECLARATION.test(decode(bytes, start, end))) return end;
  throw new Flaw(start, 'the XML declaration is not of the form <?xml version="1.0" encoding="UTF-8"?>');
}

/** Checks the outline of a DOCTYPE. Nothing that it names is fetched, and nothing that it declares is used. */
export function afterDoctype(bytes: Uint8Array, start: number): number {
  let at = afterName(bytes, afterRequiredSpace(bytes, afterLiteral(bytes, start, "<!DOCTYPE")));
  at = afterSpace(bytes, at);
  if (bytes[at] === "P".charCodeAt(0)) {
    at = afterSpacedString(bytes, afterSpacedString(bytes, afterLiteral(bytes, at, "PUBLIC")));
  } else if (bytes[at] === "S".charCodeAt(0)) {
    at = afterSpacedString(bytes, afterLiteral(bytes, at, "SYSTEM"));
  }
  at = afterSpace(bytes, at);
  if (bytes[at] === OPEN_BRACKET) at = afterSpace(bytes, afterInternalSubset(bytes, at));
  return afterLiteral(bytes, at, ">");
}

/** https://www.w3.org/TR/xml/#NT-intSubset */
function afterInternalSubset(bytes: Uint8Array, start: number): number {
  let at = afterSpace(bytes, start + 1);
  for (; bytes[at] !== CLOSE_BRACKET; at = afterSpace(bytes, at)) {
    if (bytes[at] === PERCENT) at = afterLiteral(bytes, afterName(bytes, at + 1), ";");
    else if (bytes[at] !== LESS) throw unexpected(bytes, at, 'a declaration or "]"');
    else if (bytes[at + 1] === QUESTION) at = afterInstruction(bytes, at, false);
    else at = startsComment(bytes, at) ? afterComment(bytes, at) : afterMarkupDeclaration(bytes, at);
  }
  return at + 1;
}

/** https://www.w3.org/TR/xml/#NT-markupdecl */
function afterMarkupDeclaration(bytes: Uint8Array, start: number): number {
  let at = afterName(bytes, afterLiteral(bytes, start, "<!"));
  while (bytes[at] !== GREATER) {
    if (bytes[at] === LESS) throw unexpected(bytes, at, '">"');
    at = isQuote(bytes[at]) ? afterString(bytes, at) : afterCharacter(bytes, at);
  }
  return at + 1;
}

function afterSpacedString(bytes: Uint8Array, at: number): number {
  return afterString(bytes, afterRequiredSpace(bytes, at));
}

function afterString(bytes: Uint8Array, at: number): number {
  if (!isQuote(bytes[at])) throw unexpected(bytes, at, "a value in quotes");
  return afterNext(bytes, at + 1, String.fromCharCode(bytes[at]));
}
