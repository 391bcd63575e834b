/**
 * Detects a file's dialect from its start. The delimiter is the one under which most rows are as wide as their header.
 * Quoting is that of RFC 4180 unless that finds stray quotes, and another kind finds fewer.
 */
import { DELIMITERS, type Dialect, standardDialect } from "./dialect.ts";
import { findHeader, type SampleRow } from "./header.ts";
import type { CsvOptions } from "./options.ts";
import { RowReader, TOO_MANY_CELLS } from "./rows.ts";
import { prepareSearch } from "./scratch.ts";
import { ESCAPED, QUOTED } from "./tokenizer.ts";

/** The rows that decide the delimiter and the header. */
const SAMPLE_ROWS = 50;
const LF = 0x0a;
const CR = 0x0d;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** The start of a document. */
export interface Head {
  readonly bytes: Uint8Array;
  /** Whether it is all of it. */
  readonly isLast: boolean;
  /** The number of its first line. */
  readonly line: number;
}

export interface SniffOptions extends CsvOptions {
  /** A cell from beyond the start of the document that decides the column's notation. */
  readonly findLateCell?: (column: string) => string | undefined;
  /** Taken where it does as well as any other. */
  readonly likelyDelimiter?: string;
}

export interface Sample {
  readonly dialect: Dialect;
  readonly rows: readonly SampleRow[];
  /** The index of the first row of the table, which is its header if it has one. */
  readonly first: number;
  /** Higher where more rows are as wide as a header of several names. */
  readonly score: number;
}

/** The first rows under the delimiter that suits them best. */
export function sniffDelimiter(head: Head, options: SniffOptions): Sample {
  const { likelyDelimiter } = options;
  const newline = detectNewline(head.bytes);
  const start = head.bytes.subarray(0, 1 << 16);
  const present = DELIMITERS.filter((delimiter) => start.includes(delimiter.charCodeAt(0)));
  const candidates = options.delimiter ? [options.delimiter] : [...new Set([likelyDelimiter ?? ",", ...present])];
  const samples = candidates.map((delimiter) => takeSample(head, dialectOf({ delimiter, newline }, options), options));
  const rank = ({ dialect }: Sample) =>
    dialect.delimiter === likelyDelimiter ? -1 : DELIMITERS.indexOf(dialect.delimiter);
  return samples.sort((a, b) => b.score - a.score || rank(a) - rank(b))[0];
}

function dialectOf({ delimiter, newline }: Pick<Dialect, "delimiter" | "newline">, options: CsvOptions): Dialect {
  const { quote = '"', escape = null } = options;
  return {
    ...standardDialect(delimiter, newline),
    quote,
    escape: escape === quote ? null : escape,
    escapesUnquoted: escape !== null && escape !== quote,
    strayQuotes: options.quote !== undefined ? "trusted" : delimiter === "\t" ? "text" : "suspect",
  };
}

/** A lone CR ends the lines if one ends the first. */
function detectNewline(bytes: Uint8Array): Dialect["newline"] {
  let inQuotes = false;
  for (let at = 0; at < Math.min(bytes.length, 1 << 16); at++) {
    if (bytes[at] === QUOTE) inQuotes = !inQuotes;
    if (inQuotes) continue;
    if (bytes[at] === LF) return "\n";
    if (bytes[at] === CR) return bytes[at + 1] === LF || (bytes[at + 1] === CR && bytes[at + 2] === LF) ? "\n" : "\r";
  }
  return bytes.includes(LF) || !bytes.includes(CR) ? "\n" : "\r";
}

export function takeSample(head: Head, dialect: Dialect, options: CsvOptions): Sample {
  const reader = new RowReader(dialect, { line: head.line }).reset(head.bytes, head.isLast);
  const rows: SampleRow[] = [];
  while (rows.length < SAMPLE_ROWS && reader.next()) {
    const { problem, start, end, line } = reader;
    if (problem || !reader.cells.isBlank()) {
      rows.push({ cells: problem ? [] : reader.cells.texts(), problem, start, end, line });
    }
  }
  if (rows.length === 0) return { dialect, rows, first: 0, score: -2 };
  const first = findHeader(rows, options);
  const width = rows[first].cells.length;
  if (rows[first].problem) return { dialect, rows, first, score: rows[first].problem === TOO_MANY_CELLS ? 1 : -1 };
  const fits = ({ cells }: SampleRow) => cells.length === width || (cells.length === width + 1 && cells[width] === "");
  const share = rows.slice(first).filter(fits).length / rows.length;
  // One column fits any text, so it is the reading of last resort, but for one that every row contradicts.
  return { dialect, rows, first, score: width > 1 ? 1 + share : share };
}

/** `dialect`, or one like it that makes better sense of the quotes in `head`. */
export function sniffQuoting(head: Head, dialect: Dialect, options: CsvOptions & { width?: number }): Dialect {
  const mayEscape = options.escape === undefined && dialect.quote !== null &&
    hasEscapedQuote(head.bytes, dialect.quote);
  const mayBeText = dialect.strayQuotes === "text" && head.bytes.includes(QUOTE);
  if (!mayEscape && !mayBeText) return dialect;
  const standard = surveyQuotes(head, dialect, options.width);
  if (mayEscape) {
    const escaping = { ...dialect, escape: "\\" };
    const escaped = surveyQuotes(head, escaping, options.width);
    if (escaped.faults < standard.faults) return { ...escaping, strayQuotes: "suspect" };
  }
  if (!mayBeText) return dialect;
  // Tab-separated text mostly has no quoting: https://www.iana.org/assignments/media-types/text/tab-separated-values
  if (standard.needsQuotes) return { ...dialect, strayQuotes: "suspect" };
  return standard.strays > 0 ? { ...dialect, quote: null } : dialect;
}

function hasEscapedQuote(bytes: Uint8Array, quote: string): boolean {
  const findLast = prepareSearch(bytes);
  let at = findLast(BACKSLASH, bytes.length);
  while (at >= 0 && bytes[at + 1] !== quote.charCodeAt(0)) at = findLast(BACKSLASH, at);
  return at >= 0;
}

interface QuoteSurvey {
  readonly strays: number;
  /** Strays, and rows of the wrong width. */
  readonly faults: number;
  /** Whether the file quotes on purpose: its first row has quotes, or a cell could not do without them. */
  readonly needsQuotes: boolean;
}

function surveyQuotes(head: Head, dialect: Dialect, width: number | undefined): QuoteSurvey {
  const reader = new RowReader(dialect, { width }).reset(head.bytes, head.isLast);
  const delimiter = dialect.delimiter.charCodeAt(0);
  let ragged = 0;
  let needsQuotes = false;
  while (reader.next()) {
    if (reader.problem) continue;
    const { count, flags, starts, ends, innerBreaks, bytes } = reader.cells;
    if (count !== (width ?? count)) {
      ragged++;
      continue;
    }
    for (let cell = 0; cell < count && !needsQuotes; cell++) {
      if (!(flags[cell] & QUOTED)) continue;
      const isInFirstRow = reader.start === 0;
      needsQuotes = isInFirstRow || (flags[cell] & ESCAPED) !== 0 || innerBreaks > 0 ||
        bytes.subarray(starts[cell], ends[cell]).includes(delimiter);
    }
  }
  return { strays: reader.strays, faults: reader.strays + ragged, needsQuotes };
}
