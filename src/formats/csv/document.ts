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
  const text = formatLine(names, delimiter) + formatLine(cells, delimiter, options.nullMarker);
  const settings = notationSettings(row, { cells, columns, options });
  if (needsHeaderSetting(layout, options)) settings.push("header=yes");
  const hasOwnQuoting = [options.quote ?? '"', options.escape ?? '"'].some((each) => each !== '"') ||
    options.quote === null;
  if (hasOwnQuoting || (row.innerBreaks > 0 && hasSeemingStray(text, layout))) settings.push('quote="');
  const isDetectable = DELIMITERS.includes(delimiter) && names.length > 1;
  // A row of nothing but null markers would be a blank line, and so no row.
  const markers = cells.every((cell) => cell.trim() === "") &&
    formatLine(names, delimiter) + row.texts().join(delimiter);
  return encoder.encode(formatPreamble(isDetectable ? undefined : delimiter, settings) + (markers || text));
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
function notationSettings(row: Tokenizer, { cells, columns, options }: RowInFile): string[] {
  const { decimalMark, dateOrder } = options;
  const alone = [{}, ...decimalMark || dateOrder ? [{ decimalMark, dateOrder }] : []]
    .map((each) => decideColumnsOfRow(row, { options: each }));
  const settingsOf = (name: string, key: "decimalMark" | "dateOrder", read: typeof readNumber) => {
    const differs = (cell: number, other: Notation) =>
      other[key] !== columns[cell].notation[key] &&
      read(cells[cell], other) !== read(cells[cell], columns[cell].notation);
    const needing = [...cells.keys()].filter((cell) =>
      !columns[cell].isText && columns[cell].notation[key] &&
      alone.some((each) => differs(cell, each[cell].notation) || (key === "decimalMark" && each[cell].isText))
    );
    if (needing.length === 0) return [];
    const value = columns[needing[0]].notation[key];
    const suitsAll = columns.every(({ notation }, cell) => !differs(cell, { ...notation, [key]: value }));
    return suitsAll
      ? [`${name}=${value}`]
      : needing.map((cell) => `${name}[${cell + 1}]=${columns[cell].notation[key]}`);
  };
  const texts = [...cells.keys()].filter((cell) =>
    columns[cell].isText && cells[cell] !== "" && !alone[0][cell].isText
  );
  return [
    ...settingsOf("decimal-mark", "decimalMark", readNumber),
    ...settingsOf("date-order", "dateOrder", readTime),
    ...texts.map((cell) => `text[${cell + 1}]`),
  ];
}
