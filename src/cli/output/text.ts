/** Text and numbers as people read them on a terminal. */
import { eastAsianWidth } from "get-east-asian-width";

/** Control characters, line separators, and the marks that reorder what follows them. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const ONE_COLUMN_EACH = /^[ -~\u00a0-\u00ac\u00ae-\u02ff\u2026]*$/;
const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB", "PB"];

let segmenter: Intl.Segmenter | undefined;

/** Text that can neither move the cursor nor end the line. */
export function escaped(text: string): string {
  return text.replace(UNSAFE, (character) => SHORT_ESCAPES[character] ?? unicodeEscape(character));
}

/** The same JSON value, with the characters escaped that `JSON.stringify` lets through. */
export function escapedJson(json: string): string {
  return json.replace(UNSAFE, unicodeEscape);
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** The terminal columns that escaped text takes. */
export function widthOf(text: string): number {
  if (ONE_COLUMN_EACH.test(text)) return text.length;
  let width = 0;
  for (const { segment } of graphemes(text)) width += graphemeWidth(segment);
  return width;
}

/** Escaped text in at most `width` columns, with an ellipsis if it was cut. */
export function clipped(text: string, width: number): string {
  if (width === Infinity) return text;
  if (ONE_COLUMN_EACH.test(text)) return text.length <= width ? text : `${text.slice(0, Math.max(0, width - 1))}…`;
  let used = 0;
  let end = 0;
  for (const { segment, index } of graphemes(text)) {
    used += graphemeWidth(segment);
    if (used > width) return `${text.slice(0, end)}…`;
    if (used < width) end = index + segment.length;
  }
  return text;
}

function graphemes(text: string): Intl.Segments {
  segmenter ??= new Intl.Segmenter();
  return segmenter.segment(text);
}

function graphemeWidth(grapheme: string): number {
  if (/^\p{Emoji_Presentation}|^\p{Emoji}\ufe0f/u.test(grapheme)) return 2;
  // Combining marks, format characters and the later parts of a Hangul syllable take no column.
  const spacing = [...grapheme.replace(/[\p{Mn}\p{Me}\p{Cf}\u1160-\u11ff]/gu, "")];
  return spacing.reduce((sum, character) => sum + eastAsianWidth(character.codePointAt(0)!), 0);
}

/** Such as `1,590`. `toLocaleString` would add the loading of a locale to every start. */
export function grouped(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** Such as `1 row` or `1,590 rows`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${grouped(count)} ${count === 1 ? noun : plural}`;
}

export function byteSize(bytes: number): string {
  let unit = 0;
  for (; bytes >= 999.95 && unit < BYTE_UNITS.length - 1; unit++) bytes /= 1000;
  return `${bytes.toFixed(unit === 0 ? 0 : 1)} ${BYTE_UNITS[unit]}`;
}

export function timeSpan(ms: number): string {
  if (ms < 9950) return `${(ms / 1000).toFixed(1)} s`;
  const seconds = Math.round(ms / 1000);
  const minutes = Math.floor(seconds / 60);
  if (minutes === 0) return `${seconds} s`;
  return minutes < 60 ? `${minutes} min ${seconds % 60} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
