/**
 * Finds the header among a file's first rows. Two mistakes must not happen: to drop the header or data as a title, and
 * to make a row of data into column names. So lines are skipped only on evidence, and a first row that may be data is
 * refused, with the option that settles it.
 *
 * The best evidence is a name that the table already has. The next best is a word above a column of values.
 */
import { isValue, readNumber } from "../notation.ts";
import { quoted } from "../values.ts";
import type { CsvOptions, KnownColumns } from "./options.ts";

/** A row near the start of a file that is not blank. */
export interface SampleRow {
  /** Empty if the row has a `problem`. */
  readonly cells: readonly string[];
  readonly problem?: string;
  readonly start: number;
  readonly end: number;
  readonly line: number;
}

/** What people put in a column of numbers where there is none. */
const MISSING = /^(?:|\\N|null|none|nil|nan|#?n\/?a|unknown|missing|tbd|[-?.]+)$/i;
/** An e-mail address, a URL or a UUID. */
const NEVER_A_NAME = /^(?:[^\s@]+@[^\s@]+\.[a-z]+|https?:\/\/\S+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})$/i;
const IDENTIFIER = /^[a-z_]\w*$/;
const ONE_WORD = /^[\p{L}\d_]+$/u;
/** Fewer numbers than this are too often in order by chance. */
const MIN_RISING_NAMES = 5;
/** Words that are far more often the name of a column than a cell. */
const USUAL_NAME = /(?:^|[\s_])(?:id|name|date|time|type|code|e-?mail|city|country|address|status|description)$/i;
const YEAR = /^(?:19|20)\d\d$/;

/** A cell without the spaces around it, nor the quotes that those spaces hid from the tokenizer. */
export function trimName(cell: string): string {
  const text = cell.trim();
  return cell.startsWith(" ") && /^".*"$/s.test(text) ? text.slice(1, -1).replaceAll('""', '"') : text;
}

/** Whether a space follows each delimiter. */
export function isPadded({ cells }: SampleRow): boolean {
  return cells.length > 1 && !cells[0].startsWith(" ") && cells.slice(1).every((cell) => cell.startsWith(" "));
}

/** The index of the header: zero, unless the rows above another are clearly a title or comments. */
export function findHeader(rows: readonly SampleRow[], { known, hasHeader }: CsvOptions): number {
  if (hasHeader === false) return 0;
  const widths = Map.groupBy(rows.filter((row) => !row.problem), (row) => row.cells.length);
  const [width] = [...widths].sort(([a, rowsA], [b, rowsB]) => rowsB.length - rowsA.length || b - a)[0] ?? [0];
  const at = rows.findIndex((row, index) => {
    if (/^#\s/.test(row.cells[0]) && index + 1 < rows.length && countNamesOverValues(rows.slice(index + 1)) > 0) {
      return false;
    }
    if (labelsGroups(rows.slice(index))) return false;
    const isWide = row.cells.length === width && countFilled(row) > Math.max(1, width / 2);
    // Rows may end with a delimiter that the header does not have.
    return isWide || (width > 2 && row.cells.length === width - 1 && endWithDelimiter(rows, row));
  });
  if (at <= 0) return 0;
  const above = rows.slice(0, at);
  const firstUncommented = above.findIndex((row) => !isComment(row));
  const isKnown = (row: SampleRow) => countKnown(row.cells, known) > countFilled(row) / 2;
  if (isKnown(rows[at]) && !above.some((row) => countFilled(row) > 1 && isKnown(row))) return at;
  const mayBeData = doubtHeader(rows.slice(at), undefined) !== undefined && !(hasHeader && isSetApart(above, rows[at]));
  if (at === rows.length - 1 || mayBeData) return Math.max(0, firstUncommented);
  if (firstUncommented < 0) return at;
  const title = above.filter((row) => !isComment(row));
  if (hasHeader && title.some((row) => countFilled(row) > 1)) return firstUncommented;
  return !title.some(isKnown) && isTitle(title, rows.slice(at), above.at(-1)!) ? at : firstUncommented;
}

/** Whether the first row labels groups of the columns that the second names, as a spreadsheet's merged cells do. */
function labelsGroups([top, ...table]: readonly SampleRow[]): boolean {
  const labels = top.cells.filter((cell) => cell.trim() !== "");
  const names = table[0]?.cells ?? [];
  if (names.length === 0 || names.length !== top.cells.length || labels.length > names.length / 2) return false;
  return names.every((name) => name.trim() !== "" && !isValue(name)) && countNamesOverValues(table) > 1;
}

/** Whether most rows below `header` have one more cell than it, which is empty, and none has a cell there. */
export function endWithDelimiter(rows: readonly SampleRow[], header: SampleRow): boolean {
  const width = header.cells.length;
  const below = rows.filter((row) => row.start > header.start && !row.problem);
  const longer = below.filter((row) => row.cells.length === width + 1);
  return countFilled(header) === width && longer.length > below.length / 2 &&
    longer.every((row) => row.cells[width].trim() === "");
}

/** Whether the rows above are comments, or a blank line follows them. */
function isSetApart(above: readonly SampleRow[], header: SampleRow): boolean {
  return above.every(isComment) || above.at(-1)!.end < header.start;
}

function isTitle(title: readonly SampleRow[], table: readonly SampleRow[], lastAbove: SampleRow): boolean {
  const [header] = table;
  const isApart = lastAbove.end < header.start;
  const headsValues = countNamesOverValues(table) > 0;
  // A line with a stray quote could be the header itself.
  if (title.some((row) => row.problem)) return headsValues;
  if (title.every((row) => countFilled(row) <= 1)) {
    // One word above "Tolland, Mira" is the header of a single column whose cells lack quotes.
    const isPhrase = title.some(({ cells }) =>
      cells.length === 1 ? !ONE_WORD.test(cells[0].trim()) : !IDENTIFIER.test(cells[0])
    );
    const isLowerCase = header.cells.every((cell) => IDENTIFIER.test(cell)) && /^[A-Z]/.test(title[0].cells[0]);
    const hasUsualName = header.cells.filter((cell) => USUAL_NAME.test(cell.trim())).length > Number(isPadded(header));
    return isApart || headsValues || isLowerCase || hasUsualName || (isPhrase && !isPadded(header));
  }
  // Several cells could be a header that is too short or too long, or the header and rows of another table.
  const names = new Set(header.cells.map((cell) => trimName(cell).toLowerCase()));
  const isOtherTable = title.some((row) => {
    if (countFilled(row) < 2) return false;
    const sharedNames = row.cells.filter((cell) => cell.trim() !== "" && names.has(trimName(cell).toLowerCase()));
    return sharedNames.length > countFilled(row) / 2 || (row !== title[0] && isValue(row.cells[0]));
  });
  const isWider = title.some((row) => countFilled(row) > header.cells.length);
  return !isOtherTable && (isApart || (headsValues && !isWider));
}

/** Why the first of `rows` may be data rather than names, if it may. */
export function doubtHeader(rows: readonly SampleRow[], known: KnownColumns | undefined): string | undefined {
  const names = rows[0].cells.map(trimName);
  const values = names.filter(isValue);
  const knownNames = countKnown(names, known);
  if (knownNames > 0 && knownNames >= values.length) return undefined;
  const data = names.find((name) => NEVER_A_NAME.test(name));
  const namesOverValues = countNamesOverValues(rows);
  const isStranger = knownNames === 0 && names.length > 1 && known?.fields.length === names.length;
  if (values.length > 0) {
    const isOutvoted = !isStranger && !isValue(names[0]) && namesOverValues >= values.length;
    return isOutvoted || isPivot(rows) ? undefined : `${quoted(values[0])} is not a column's name`;
  }
  if (namesOverValues > 0) return undefined;
  if (data !== undefined) return `${quoted(data)} is not a column's name`;
  if (isStranger) return `${quoted(names[0])} and the cells beside it are not columns of the table`;
  const body = rows.slice(1).filter((row) => row.cells.some((cell, column) => trimName(cell) !== names[column]));
  const recurs = (name: string, column: number) =>
    name.length > 1 && body.filter((row) => row.cells[column]?.trim() === name).length > 1;
  const recurring = names.find(recurs);
  return recurring && `${quoted(recurring)} is also a cell of the rows below`;
}

/** Whether the values in the first row are years, dates or a scale that head the columns of a pivot table. */
function isPivot([header, ...body]: readonly SampleRow[]): boolean {
  const columns = [...header.cells.keys()].filter((column) => isValue(header.cells[column]));
  if (columns[0] === 0) return false;
  const isSeries = (row: SampleRow) => {
    const cells = columns.map((column) => row.cells[column]?.trim() ?? "");
    if (cells.every((cell) => YEAR.test(cell))) return true;
    if (cells.length > 1 && cells.every((cell) => isValue(cell) && readNumber(cell, {}) === null)) return true;
    const isRising = cells.every((cell, i) => i === 0 || Number(cell) > Number(cells[i - 1]));
    if (isRising && cells.length >= MIN_RISING_NAMES) return true;
    const step = Number(cells[1]) - Number(cells[0]);
    const isEven = cells.every((cell, i) => /^\d+$/.test(cell) && Number(cell) === Number(cells[0]) + i * step);
    return cells.length > 2 && step > 0 && isEven;
  };
  return isSeries(header) && !body.some(isSeries);
}

/** How many cells of the first row are words, with values and no other words below them. */
function countNamesOverValues([header, ...body]: readonly SampleRow[]): number {
  const aligned = body.filter((row) =>
    row.cells.length === header.cells.length || countFilled(row) === header.cells.length
  );
  return header.cells.filter((name, column) => {
    if (MISSING.test(name.trim()) || isValue(name)) return false;
    const cells = aligned.map((row) => row.cells[column].trim()).filter((cell) => !MISSING.test(cell));
    const others = cells.filter((cell) => cell !== name.trim());
    return others.length > 0 && others.filter(isValue).length >= 0.9 * others.length;
  }).length;
}

export function countKnown(cells: readonly string[], known: KnownColumns | undefined): number {
  return known ? cells.filter((cell) => cell.trim() !== "" && known.find(trimName(cell))).length : 0;
}

/** The cells up to the last that is not empty. */
function countFilled(row: SampleRow): number {
  return row.cells.findLastIndex((cell) => cell.trim() !== "") + 1;
}

function isComment(row: SampleRow): boolean {
  return row.cells[0]?.startsWith("#") ?? false;
}
