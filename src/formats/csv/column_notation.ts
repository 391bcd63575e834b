/**
 * Works out how one column writes numbers, dates and nulls, from its own cells at the start of a file. A cell that can
 * be read in only one way, such as `1,5` or `25/03/2024`, is a vote, and settles the cells that can be read in two.
 */
import type { Field } from "../../columnar/schema.ts";
import { isValue, markShownBy, type Notation, orderShownBy, readNonFinite } from "../notation.ts";
import { Settled } from "./kernel_job.ts";
import type { CsvOptions } from "./options.ts";
import { QUOTED, type Tokenizer } from "./tokenizer.ts";

/** Null in the exports of MySQL, PostgreSQL and Hive. No one means it as text. */
const BACKSLASH_N = "\\N";
/** These could be text, so they are null only in a column of numbers, dates or booleans. */
const NULL_WORDS = ["NULL", "null"];
/** Cells that are checked in full for being values, and votes after which a column is taken as settled. */
const CHECKED_CELLS = 20;
export const ENOUGH_VOTES = 2000;
/** With this many cells that are not values, a column is simply text. */
const MAX_ODD_WORDS = 100;
const MAX_VALUE_BYTES = 100;

const IP_ADDRESS = /^(?:(?:25[0-5]|2[0-4]\d|1?\d?\d)\.){3}(?:25[0-5]|2[0-4]\d|1?\d?\d)$/;
const THREE_DIGIT_GROUPS = /^\d{3}(?:[.,]\d{3})+$/;
const HAS_SEPARATOR = /\d[.,/-] ?\d/;
const BOOLEAN = /^(?:true|false)$/i;

/** By byte. The last three start a no-break space, a minus sign and a full-width digit in UTF-8. */
const MAY_START_NUMBER = new Uint8Array(256);
for (const character of "0123456789+-(., \t\xc2\xe2\xef") MAY_START_NUMBER[character.charCodeAt(0)] = 1;

const ZERO = 0x30;
const NINE = 0x39;
const POINT = 0x2e;
const MINUS = 0x2d;

export interface ColumnLayout {
  readonly notation: Notation;
  /** The cells only look like numbers, as lists of ids and IP addresses do. */
  readonly isText: boolean;
  /** The cells that are null, besides the empty one. */
  readonly nullMarkers: readonly string[];
  /** Whether the column is one of numbers, dates or booleans. In any other, a marker within quotes is text. */
  readonly holdsValues: boolean;
  /** A cell such as `N/A` or `Total`, which makes text of a new column that has mostly values. */
  readonly oddWord?: string;
  /** Whether it may be of numbers or dates, and no cell has shown their notation. */
  readonly isOpen?: boolean;
}

/**
 * If the other columns of a file have the other decimal mark, they only keep a cell from being read by default: it stays
 * text, or is refused as ambiguous. The one reading that they allow is the one that semicolons already suggest.
 */
interface FileContext {
  readonly delimiter: string;
  readonly besidePoints: boolean;
  readonly besideCommas: boolean;
  /** Whether decimal commas are what the file mostly has. */
  readonly hasMostlyCommas: boolean;
  /** Whether it has semicolons and a column of numbers with decimal commas, and no comma separates thousands. */
  readonly hasOnlyDecimalCommas: boolean;
}

export class ColumnVotes {
  readonly #votes = { ".": 0, ",": 0, dmy: 0, mdy: 0 };
  #voters = 0;
  /** The cells that are values, and those that are not. Counting stops once the column is clearly text. */
  #values = 0;
  #words = 0;
  #firstWord: string | undefined;
  /** Of the cells with a separator between digits: how many there are, and how many are addresses or could be lists. */
  #separated = 0;
  #addresses = 0;
  #lists = 0;
  #shortestList = Infinity;
  #longestList = 0;
  #withPoint = 0;
  #withComma = 0;
  /** Whether a cell such as `1.10` would lose a digit as a number. */
  #hasTrailingZero = false;

  constructor(private readonly options: CsvOptions) {}

  /** The cells that can only be read with this decimal mark. */
  votesFor(mark: "." | ","): number {
    return this.#votes[mark];
  }

  get holdsValues(): boolean {
    return this.#values > 0 && this.#words === 0;
  }

  /** Whether it has cells such as `1,250.50`. */
  get groupsWithCommas(): boolean {
    return this.#votes["."] > 0 && this.#withComma > 0;
  }

  /** As bits of `Settled`. `mayTell` in wasm/csv_survey.ts knows from them which cells `count` would ignore. */
  get settled(): number {
    return (this.#words >= MAX_ODD_WORDS ? Settled.Words : 0) | (this.#values >= MAX_ODD_WORDS ? Settled.Values : 0) |
      (this.#voters >= ENOUGH_VOTES ? Settled.Notation : 0);
  }

  count(row: Tokenizer, cell: number): void {
    if (this.#words < MAX_ODD_WORDS && row.starts[cell] < row.ends[cell]) {
      if (this.#values >= CHECKED_CELLS && MAY_START_NUMBER[row.bytes[row.starts[cell]]]) this.#values++;
      else this.#checkValue(row.text(cell));
    }
    this.countNotation(row, cell);
  }

  /** Most cells are told by their bytes, so that few become strings. */
  countNotation(row: Tokenizer, cell: number): void {
    const start = row.starts[cell];
    const end = row.ends[cell];
    if (this.#voters >= ENOUGH_VOTES || start === end || end - start > MAX_VALUE_BYTES) return;
    if (!MAY_START_NUMBER[row.bytes[start]]) return;
    const shape = shapeOf(row.bytes, start, end);
    if (shape === Shape.Other) this.countText(row.text(cell).trim());
    if (shape === Shape.Fraction) {
      this.#votes["."]++;
      this.#voters++;
      this.#separated++;
      this.#hasTrailingZero ||= row.bytes[end - 1] === ZERO;
    }
  }

  decide(file: FileContext, field: Field | undefined): ColumnLayout {
    const { delimiter, besidePoints, besideCommas } = file;
    const { ".": points, ",": commas, dmy, mdy } = this.#votes;
    const given = this.options;
    const mostlyCommas = delimiter === "," ? points === 0 : commas > points || (commas === points && delimiter === ";");
    const shownMark = points + commas === 0 ? undefined : mostlyCommas ? "," : ".";
    const shownOrder = (dmy > 0) === (mdy > 0) ? undefined : dmy > 0 ? "dmy" : "mdy";
    // An option settles what the column leaves open. It may be an answer about another file, so it overrules nothing.
    const decimalMark = given.decimalMark && this.#votes[given.decimalMark] > 0
      ? given.decimalMark
      : shownMark ?? given.decimalMark ?? (file.hasOnlyDecimalCommas && this.#holdsOnlyCommas() ? "," : undefined);
    // In a file of decimal points, "1,5" may well be a list.
    const isForeignMark = given.decimalMark ? decimalMark !== given.decimalMark : decimalMark === "," && besidePoints;
    const pointMayGroup = delimiter === ";" || besideCommas;
    const holdsValues = field ? field.type.kind !== "string" : this.holdsValues;
    // In a file of decimal commas, 1.10 may well be a version, and not the same as 1.1.
    const mayBeVersion = file.hasMostlyCommas && decimalMark === "." && !given.decimalMark && this.#hasTrailingZero;
    return {
      notation: { decimalMark, dateOrder: shownOrder ?? given.dateOrder, pointMayGroup },
      // A column that the table has as numbers takes numbers, whatever else they could be.
      isText: isForeignMark || (!(field && holdsValues) && (mayBeVersion || this.#holdsOnlyCodes())),
      nullMarkers: this.#nullMarkers(holdsValues),
      holdsValues,
      oddWord: !field && this.#words < Math.min(this.#values, MAX_ODD_WORDS) ? this.#firstWord : undefined,
      isOpen: this.#voters === 0 && this.#words < MAX_ODD_WORDS,
    };
  }

  /** Whether it has cells such as `1,250`, and none such as `1.250`. */
  #holdsOnlyCommas(): boolean {
    return this.#withComma > 0 && this.#withPoint === 0;
  }

  /** Addresses, or lists of three-digit ids. As numbers, those would differ a thousandfold with nothing between. */
  #holdsOnlyCodes(): boolean {
    if (this.#separated === 0) return false;
    return this.#addresses === this.#separated ||
      (this.#lists === this.#separated && this.#shortestList < this.#longestList);
  }

  #nullMarkers(holdsValues: boolean): string[] {
    const { nullMarker } = this.options;
    if (nullMarker !== undefined) return nullMarker === "" ? [] : [nullMarker];
    return holdsValues ? [BACKSLASH_N, ...NULL_WORDS] : [BACKSLASH_N];
  }

  #checkValue(cell: string): void {
    const text = cell.trim();
    if (text === "" || this.#nullMarkers(true).includes(text)) return;
    if (BOOLEAN.test(text) || readNonFinite(text) !== null || isValue(text)) {
      this.#values++;
    } else {
      this.#words++;
      this.#firstWord ??= text;
    }
  }

  countText(text: string): void {
    if (!HAS_SEPARATOR.test(text)) return;
    this.#separated++;
    if (text.includes(".")) this.#withPoint++;
    if (text.includes(",")) this.#withComma++;
    if (IP_ADDRESS.test(text)) this.#addresses++;
    if (THREE_DIGIT_GROUPS.test(text)) {
      this.#lists++;
      this.#shortestList = Math.min(this.#shortestList, text.length);
      this.#longestList = Math.max(this.#longestList, text.length);
    }
    const shown = markShownBy(text) ?? orderShownBy(text, { isYearLast: this.options.dateOrder !== undefined });
    if (shown === undefined) return;
    this.#votes[shown]++;
    this.#voters++;
  }
}

/** Decides each column of a file. `fields` are the table's columns for them, where it has any. */
export function decideColumns(
  votes: readonly ColumnVotes[],
  { delimiter, fields }: { delimiter: string; fields?: readonly (Field | undefined)[] },
): ColumnLayout[] {
  const [points, commas] = ([".", ","] as const).map((mark) =>
    votes.reduce((sum, each) => sum + each.votesFor(mark), 0)
  );
  // Files with semicolons come from where both marks are in use. Between commas, a decimal comma is the least likely.
  const hasPoints = delimiter !== ";" && points > 0 && (delimiter === "," || points >= commas);
  const besideCommas = commas > 0 && !hasPoints;
  // Whole numbers cast no vote, so a column of prices may have fewer votes than one of versions.
  const [pointColumns, commaColumns] = ([".", ","] as const).map((mark) =>
    votes.filter((each) => each.holdsValues && each.votesFor(mark) > 0).length
  );
  const file = {
    delimiter,
    besidePoints: hasPoints,
    besideCommas,
    hasMostlyCommas: besideCommas && (commas >= points || commaColumns >= Math.max(1, pointColumns)),
    hasOnlyDecimalCommas: delimiter === ";" && commaColumns > 0 &&
      !votes.some((each) => each.groupsWithCommas),
  };
  return votes.map((column, index) => column.decide(file, fields?.[index]));
}

/** The columns as one row alone shows them. A null marker has no other cells there to be judged by. */
export function decideColumnsOfRow(
  row: Tokenizer,
  { options, fields }: { options: CsvOptions; fields?: readonly (Field | undefined)[] },
): ColumnLayout[] {
  const votes = Array.from({ length: row.count }, () => new ColumnVotes(options));
  votes.forEach((column, cell) => column.countNotation(row, cell));
  return decideColumns(votes, { delimiter: row.dialect.delimiter, fields });
}

/** Whether the cell is one of its column's null markers. */
export function isNullMarker(row: Tokenizer, cell: number, { nullMarkers, holdsValues }: ColumnLayout): boolean {
  if (row.flags[cell] & QUOTED && !holdsValues) return false;
  // With an escape, \\N is the text \N, so the marker is looked for in the cell as it was written.
  return nullMarkers.includes(row.source(cell));
}

/** False for a cell that is no number or date, or that reads the same in any notation. */
export function mayShowNotation(bytes: Uint8Array, start: number, end: number): boolean {
  if (end - start > MAX_VALUE_BYTES || MAY_START_NUMBER[bytes[start]] === 0) return false;
  return shapeOf(bytes, start, end) !== Shape.Neutral;
}

const enum Shape {
  /** An integer, or a date that starts with its year. It reads the same in any notation. */
  Neutral,
  /** Digits around a point that cannot be a thousands separator. */
  Fraction,
  Other,
}

function shapeOf(bytes: Uint8Array, start: number, end: number): Shape {
  const first = bytes[start] === MINUS ? start + 1 : start;
  const point = skipDigits(bytes, first, end);
  if (point === end || (point === start + 4 && bytes[point] === MINUS)) return Shape.Neutral;
  if (point === first || point === end - 1 || bytes[point] !== POINT) return Shape.Other;
  const mayGroup = end - point === 4 && point - first <= 3 && bytes[first] !== ZERO;
  return !mayGroup && skipDigits(bytes, point + 1, end) === end ? Shape.Fraction : Shape.Other;
}

function skipDigits(bytes: Uint8Array, at: number, end: number): number {
  while (at < end && bytes[at] >= ZERO && bytes[at] <= NINE) at++;
  return at;
}
