/**
 * Finds where a large file can be cut, so that workers read the pieces to the same rows as one reader would.
 *
 * A line break ends a row unless it is within quotes, and that can mostly be told by looking back a few bytes. A run of
 * an even number of quotes changes nothing. An odd run that follows ordinary text cannot open a cell: it closes one, is
 * text, or is a stray, so no cell is open after it. Only where no line break has such a run before it are the rows read
 * from the start.
 */
import { isKind } from "../../errors.ts";
import type { Dialect } from "./dialect.ts";
import { RowReader } from "./rows.ts";
import { type FindLast, prepareSearch } from "./scratch.ts";

/** Line breaks to try before reading the rows. */
const MAX_TRIES = 64;
const SPACE = 0x20;

/** The end of a row near the end of `bytes`, which start with a row. Zero if they hold no whole row. */
export function findCut(bytes: Uint8Array, { dialect, width }: { dialect: Dialect; width: number }): number {
  const newline = dialect.newline.charCodeAt(0);
  const escape = dialect.escape?.charCodeAt(0) ?? -1;
  const findLast = prepareSearch(bytes);
  let before = bytes.length;
  for (let tries = 0; tries < MAX_TRIES && before > 0; tries++) {
    const lineBreak = findLast(newline, before);
    if (lineBreak < 0 && tries === 0) return 0;
    if (lineBreak < 0) break;
    before = bytes[lineBreak - 1] === escape
      ? lineBreak
      : findPossibleOpening(bytes.subarray(0, lineBreak), dialect, findLast);
    if (before < 0) return lineBreak + 1;
  }
  const rows = new RowReader(dialect, { width }).reset(bytes, false);
  try {
    while (rows.next());
  } catch (error) {
    // A row is too large. Whoever reads it says so, with its line.
    if (!isKind(error, "input")) throw error;
    return bytes.length;
  }
  return rows.end;
}

/** The place of a quote that may leave a cell open at the end of `bytes`, or -1 if none can. */
function findPossibleOpening(bytes: Uint8Array, dialect: Dialect, findLast: FindLast): number {
  if (dialect.quote === null) return -1;
  const quote = dialect.quote.charCodeAt(0);
  const escape = dialect.escape?.charCodeAt(0) ?? -1;
  const delimiterEnd = new TextEncoder().encode(dialect.delimiter).at(-1);
  const newline = dialect.newline.charCodeAt(0);
  for (let last = findLast(quote, bytes.length); last >= 0;) {
    let first = last;
    while (bytes[first - 1] === quote) first--;
    const previous = first === 0 ? newline : bytes[first - 1];
    if (previous === escape) return first;
    if ((last - first) % 2 === 0) {
      const mayOpen = previous === delimiterEnd || previous === newline || (dialect.padded && previous <= SPACE);
      return mayOpen ? first : -1;
    }
    last = findLast(quote, first);
  }
  return -1;
}
