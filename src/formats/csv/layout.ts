/** Works out from the start of a file how it is written: its delimiter, its header, and its numbers and dates. */
import { MAX_COLUMNS } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { markShownBy, type Notation, orderShownBy, readNumber, readTime } from "../notation.ts";
import { quoted } from "../values.ts";
import { type CsvRow, isBlank, splitRows, type Syntax } from "./rows.ts";

/** In order of preference. A name or a number holds a comma far more often than one of the others. */
export const DELIMITERS = ["\t", ";", ",", "|"];
/** The rows that decide the delimiter and the header. */
const SAMPLE_ROWS = 50;
/** Excel's line that names the delimiter, and ours that names what one row of a file cannot show. */
const SEPARATOR_LINE = /^"?sep=([^"\r\n])"?[,;\t]*(?:\r\n|\n|\r)/i;
const NOTATION_LINE = /^#(?: decimal-mark=([.,]))?(?: date-order=(dmy|mdy))?\r?\n/;

export interface Layout extends Syntax {
  /** The header's names, trimmed. One that is missing is empty. */
  readonly header: readonly string[];
  /** Where the row after the header starts. */
  readonly bodyStart: number;
  /** Whether a space follows each delimiter, as in files typed by hand. */
  readonly padded: boolean;
  /** Whether the file names its delimiter, which marks it as CSV beyond doubt. */
  readonly declared: boolean;
  readonly notation: Notation;
}

export interface LayoutOptions extends Notation {
  readonly delimiter?: string;
  /** Taken where it does as well as any other. */
  readonly likelyDelimiter?: string;
  /** Whether the file goes on after `head`. */
  readonly partial: boolean;
}

/** Null if there is nothing but blank lines. */
export function layoutOf(head: string, options: LayoutOptions): Layout | null {
  const separator = SEPARATOR_LINE.exec(head);
  const noted = NOTATION_LINE.exec(head.slice(separator?.[0].length ?? 0));
  const offset = (separator?.[0].length ?? 0) + (noted?.[0].length ?? 0);
  const text = head.slice(offset), { partial } = options;
  const newline = /^(?:[^"\r\n]|"[^"]*")*\r(?!\r?\n)/.test(text.slice(0, 1 << 16)) ? "\r" : "\n";
  const given = separator?.[1] ?? options.delimiter;
  const candidates = given ? [given] : [options.likelyDelimiter ?? ",", ...DELIMITERS.filter((d) => text.includes(d))];
  const samples = [...new Set(candidates)].map((delimiter) => sampleOf(text, { delimiter, newline, partial }));
  const rank = ({ delimiter }: Sample) => delimiter === options.likelyDelimiter ? -1 : DELIMITERS.indexOf(delimiter);
  const [best] = samples.sort((a, b) => b.score - a.score || rank(a) - rank(b));
  const { header, delimiter } = best;
  if (header === undefined) {
    if (partial) throw new SiltError("input", "line 1: there is no CSV header in the first 4 MiB");
    return null;
  }
  const padded = header.cells.length > 1 && header.cells.slice(1).every((cell) => cell.startsWith(" ")) &&
    !header.cells[0].startsWith(" ");
  const names = header.cells.map((cell) => unpadded(cell));
  const problem = header.badQuote ? "a quote in the CSV header is not closed properly" : problemOf(names);
  if (problem) {
    throw new SiltError("input", `line ${head.slice(0, offset + header.start).split(newline).length}: ${problem}`);
  }

  const votes = new Votes(delimiter);
  splitRows(text.slice(header.end), { delimiter, newline, partial, onRow: ({ cells }) => votes.count(cells) });
  const notation = votes.notation({
    decimalMark: noted?.[1] as Notation["decimalMark"] ?? options.decimalMark,
    dateOrder: noted?.[2] as Notation["dateOrder"] ?? options.dateOrder,
  });
  const bodyStart = offset + header.end;
  return { delimiter, newline, header: names, bodyStart, padded, declared: separator !== null, notation };
}

/** A cell without the spaces around it, nor the quotes that those spaces hid from the parser. */
export function unpadded(cell: string): string {
  const text = cell.trim();
  return cell.startsWith(" ") && /^".*"$/s.test(text) ? text.slice(1, -1).replaceAll('""', '"') : text;
}

/** Counts the cells that can be read in only one way. */
export class Votes {
  readonly #counts = { ".": 0, ",": 0, dmy: 0, mdy: 0 };

  constructor(private readonly delimiter: string) {}

  count(cells: readonly string[]): void {
    for (const cell of cells) {
      const shown = /\d[.,/-] ?\d/.test(cell) && (markShownBy(cell) ?? orderShownBy(cell));
      if (shown) this.#counts[shown]++;
    }
  }

  /** What is `given` beats what the cells show. */
  notation(given: Notation = {}): Notation {
    const { ".": points, ",": commas, dmy, mdy } = this.#counts;
    const pointMayGroup = this.delimiter === ";";
    // Beside numbers with points, a quoted "1,5" between commas is a list.
    const comma = this.delimiter === "," ? points === 0 : commas > points || commas === points && pointMayGroup;
    return {
      decimalMark: given.decimalMark ?? (points + commas === 0 ? undefined : comma ? "," : "."),
      dateOrder: given.dateOrder ?? (dmy > 0 === mdy > 0 ? undefined : dmy > 0 ? "dmy" : "mdy"),
      pointMayGroup,
    };
  }
}

interface Sample {
  readonly delimiter: string;
  readonly header?: CsvRow;
  /** Higher where more rows are as wide as a header of several names. */
  readonly score: number;
}

function sampleOf(text: string, options: Syntax & { partial: boolean }): Sample {
  const rows: CsvRow[] = [];
  const onRow = (row: CsvRow) => isBlank(row.cells) || rows.push(row) < SAMPLE_ROWS;
  splitRows(text, { ...options, onRow });
  const at = headerIndex(rows), header = rows[at], { delimiter } = options;
  if (header === undefined) return { delimiter, score: -2 };
  if (header.badQuote) return { delimiter, header, score: -1 };
  const width = header.cells.length;
  const fitting = rows.slice(at).filter((row) => !row.badQuote && row.cells.length === width).length;
  // One column fits any text, so it is the reading of last resort, but for one that every row contradicts.
  const score = width > 1 ? 1 + fitting / rows.length : fitting / rows.length;
  return { delimiter, header, score };
}

/** The first row, unless that and perhaps some more are clearly a title above a table. */
function headerIndex(rows: readonly CsvRow[]): number {
  const widths = Map.groupBy(rows, (row) => row.cells.length);
  const [width] = [...widths].sort(([a, rowsA], [b, rowsB]) => rowsB.length - rowsA.length || b - a)[0] ?? [0];
  const filled = (row: CsvRow) => row.cells.findLastIndex((cell) => cell.trim() !== "") + 1;
  const isComment = (row: CsvRow) => row.cells[0].startsWith("#") && row.cells.length !== width;
  const at = rows.findIndex((row) => row.cells.length === width && filled(row) > Math.max(1, width / 2));
  if (at <= 0 || at === rows.length - 1 || rows[at].cells.some(isValue)) return 0;
  const above = rows.slice(0, at);
  if (above.every((row) => filled(row) === 1 || isComment(row))) return at;
  // Several cells could be a header that is too short, so more is asked: a gap below them, or values under the names.
  const apart = rows[at - 1].end < rows[at].start;
  return apart || rows[at + 1].cells.some(isValue) ? at : 0;
}

function isValue(cell: string): boolean {
  return /\d/.test(cell) && (readNumber(cell, {}) !== null || readTime(cell, {}) !== null);
}

function problemOf(names: readonly string[]): string | undefined {
  if (names.length > MAX_COLUMNS) return `the CSV header has more than the limit of ${MAX_COLUMNS} columns`;
  // Years, or a run of numbers or dates after a name, head the columns of a pivot table.
  const values = names.filter((name) => isValue(name));
  if (isValue(names[0]) || values.length === 1 && !/^(19|20)\d\d$/.test(values[0])) {
    return `expected a CSV header, but ${quoted(values[0])} is not a column's name: add a line of names`;
  }
  const seen = new Set<string>();
  const twice = names.find((name) => name !== "" && seen.size === seen.add(name).size);
  return twice === undefined ? undefined : `the CSV header has ${quoted(twice)} twice: rename one of them`;
}
