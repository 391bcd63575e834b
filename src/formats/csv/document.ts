/** One row of a file as a document of its own, which is what a dead letter keeps and what `publish` sends. */
import { concatBytes } from "../../columnar/column.ts";
import { type Notation, readNumber, readTime } from "../notation.ts";
import { type ColumnLayout, decideColumnsOfRow, isNullMarker } from "./column_notation.ts";
import { DELIMITERS, formatLine, standardDialect } from "./dialect.ts";
import type { Layout } from "./layout.ts";
import type { CsvOptions } from "./options.ts";
import { formatPreamble } from "./preamble.ts";
import { RowReader } from "./rows.ts";
import type { Tokenizer } from "./tokenizer.ts";

/** A part of a notation: its name in a settings line, and the reader that it affects. */
interface Aspect {
  readonly name: string;
  readonly key: "decimalMark" | "dateOrder";
  readonly read: typeof readNumber;
}

const DECIMAL_MARK: Aspect = { name: "decimal-mark", key: "decimalMark", read: readNumber };
const DATE_ORDER: Aspect = { name: "date-order", key: "dateOrder", read: readTime };

const encoder = new TextEncoder();

/** A sound row in the standard dialect, below its header and whatever it needs to be read as it was in its file. */
export function frameRow(bytes: Uint8Array, layout: Layout, options: CsvOptions): Uint8Array {
  const { dialect, names, columns } = layout;
  const { delimiter } = dialect;
  const reader = new RowReader(dialect, { width: names.length }).reset(bytes, true);
  reader.next();
  const row = reader.cells;
  row.count = names.length;
  const cells = columns.map((column, cell) => isNullMarker(row, cell, column) ? "" : row.text(cell));
  // With its null markers left out, a row of nothing else would be a blank line, and so no row.
  const isAllNull = cells.every((cell) => cell.trim() === "");
  const line = isAllNull ? `${row.texts().join(delimiter)}\n` : formatLine(cells, delimiter, options.nullMarker);
  const text = formatLine(names, delimiter) + line;
  const settings = notationSettings(row, { cells, columns, options });
  if (needsHeaderSetting(layout, options)) settings.push("header=yes");
  const hasOwnQuoting = (options.quote !== undefined && options.quote !== '"') || Boolean(options.escape);
  if (hasOwnQuoting || (row.innerBreaks > 0 && hasSeemingStray(text, layout))) settings.push('quote="');
  const isDetectable = DELIMITERS.includes(delimiter) && names.length > 1;
  return encoder.encode(formatPreamble(isDetectable ? undefined : delimiter, settings) + text);
}

/** A rejected row and its header as they were written, so that a retry with other options can make sense of them. */
export function frameRejected(row: Uint8Array, layout: Layout, options: CsvOptions): Uint8Array {
  const { dialect, names, columns, header } = layout;
  const settings = columns.flatMap(({ notation, isText }, index) => [
    ...isText ? [`text[${index + 1}]`] : [],
    ...!isText && notation.decimalMark === "," ? [`decimal-mark[${index + 1}]=,`] : [],
    ...notation.dateOrder ? [`date-order[${index + 1}]=${notation.dateOrder}`] : [],
  ]);
  if (needsHeaderSetting(layout, options) || names.length === 1) settings.push("header=yes");
  if (dialect.quote === null && options.quote === undefined) settings.push("quote=none");
  if (dialect.escape !== null && options.escape === undefined) settings.push(`quote=${dialect.quote} escape=\\`);
  const lineEnd = new TextDecoder().decode(row.subarray(-8)).trimEnd();
  if (lineEnd.endsWith(dialect.delimiter) || dialect.delimiter === "\t") settings.push(`cells=${names.length}`);
  const isDetectable = names.length > 1 ? DELIMITERS.includes(dialect.delimiter) : dialect.delimiter === ",";
  const preamble = formatPreamble(isDetectable ? undefined : dialect.delimiter, settings);
  const headerLine = header?.text ?? formatLine(names, dialect.delimiter).replace(/\n$/, dialect.newline);
  return concatBytes([encoder.encode(preamble + headerLine), row]);
}

function needsHeaderSetting({ hasDoubtfulNames }: Layout, { hasHeader }: CsvOptions): boolean {
  return hasDoubtfulNames || hasHeader === false;
}

/** Whether a reader with no options would break up a row of several lines. */
function hasSeemingStray(text: string, { dialect: { delimiter }, names }: Layout): boolean {
  const strayQuotes = delimiter === "\t" ? "text" : "suspect";
  const reader = new RowReader({ ...standardDialect(delimiter), strayQuotes }, { width: names.length });
  reader.reset(encoder.encode(text), true);
  while (reader.next());
  return reader.strays > 0;
}

interface RowInFile {
  readonly cells: readonly string[];
  readonly columns: readonly ColumnLayout[];
  readonly options: CsvOptions;
}

/** The settings for the cells that the row alone, with the job's options or with none, would read in another way. */
function notationSettings(row: Tokenizer, file: RowInFile): string[] {
  const { cells, columns, options: { decimalMark, dateOrder } } = file;
  const readings = [decideColumnsOfRow(row, { options: {} })];
  if (decimalMark || dateOrder) readings.push(decideColumnsOfRow(row, { options: { decimalMark, dateOrder } }));
  const texts = [...cells.keys()].filter((cell) => columns[cell].isText && cells[cell] && !readings[0][cell].isText);
  return [
    ...settingsFor(DECIMAL_MARK, file, readings),
    ...settingsFor(DATE_ORDER, file, readings),
    ...texts.map((cell) => `text[${cell + 1}]`),
  ];
}

function settingsFor({ name, key, read }: Aspect, { cells, columns }: RowInFile, readings: ColumnLayout[][]): string[] {
  const differs = (cell: number, other: Notation) => {
    const own = columns[cell].notation;
    if (other[key] === own[key] && other.pointMayGroup === own.pointMayGroup) return false;
    return read(cells[cell], other) !== read(cells[cell], own);
  };
  const isMisread = (cell: number, alone: ColumnLayout) =>
    differs(cell, alone.notation) || (key === "decimalMark" && alone.isText);
  const valueOf = (cell: number) => {
    const { notation } = columns[cell];
    if (key === "dateOrder") return notation.dateOrder;
    return notation.decimalMark ?? (notation.pointMayGroup ? "?" : ".");
  };
  const needing = [...cells.keys()].filter((cell) =>
    !columns[cell].isText && valueOf(cell) && readings.some((alone) => isMisread(cell, alone[cell]))
  );
  if (needing.length === 0) return [];
  // One setting for all columns is shorter, and is the only kind that format version 1 knows.
  const shared = columns[needing[0]].notation[key];
  const suitsAll = shared && columns.every(({ notation }, cell) => !differs(cell, { ...notation, [key]: shared }));
  return suitsAll ? [`${name}=${shared}`] : needing.map((cell) => `${name}[${cell + 1}]=${valueOf(cell)}`);
}
