/**
 * Works out from the start of a document how it is written. The steps, each of which an option can settle:
 *
 * 1. the preamble, if there is one (preamble.ts);
 * 2. the delimiter, then the quoting (sniff.ts);
 * 3. the header, and what is skipped above it (header.ts);
 * 4. each column's notation (votes.ts, column_notation.ts).
 */
import { MAX_COLUMNS } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { isValue } from "../notation.ts";
import { decideColumns } from "./column_notation.ts";
import type { Dialect } from "./dialect.ts";
import { describeColumns, describeStructure } from "./guesses.ts";
import { countKnown, doubtHeader, endWithDelimiter, isPadded, type SampleRow, trimName } from "./header.ts";
import type { Layout } from "./layout.ts";
import type { CsvOptions } from "./options.ts";
import { applySettings, readPreamble } from "./preamble.ts";
import { countLines, TOO_MANY_CELLS } from "./rows.ts";
import { type Head, sniffDelimiter, type SniffOptions, sniffQuoting, takeSample } from "./sniff.ts";
import { countVotes } from "./votes.ts";

/** The start of a file, from which its layout is worked out. */
export const HEAD_BYTES = 4 << 20;
/** Enough for a settings line that names every column. */
const PREAMBLE_BYTES = 1 << 19;

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** Null if there is nothing but blank lines. `isLast` says that `bytes` are the whole document. */
export function detectLayout(bytes: Uint8Array, isLast: boolean, given: SniffOptions): Layout | null {
  const mayHavePreamble = /^(?:#|"?sep=)/i.test(decoder.decode(bytes.subarray(0, 5)));
  const preamble = readPreamble(mayHavePreamble ? decoder.decode(bytes.subarray(0, PREAMBLE_BYTES)) : "");
  const options = { ...given, ...preamble.options };
  const head = { bytes: bytes.subarray(preamble.sizeBytes), isLast, line: preamble.lines + 1 };
  const { dialect, rows, first } = sniffDialect(head, options);
  if (rows.length === 0) {
    if (isLast) return null;
    const limits = `it may have ${MAX_COLUMNS} columns, and its quotes must be closed`;
    throw new SiltError("input", `line 1: there is no CSV header in the first 4 MiB: ${limits}`);
  }
  const table = rows.slice(first);
  const [top] = table;
  const hasHeader = checkHeader(table, options);
  const cells = top.cells.map(trimName);
  const hasSpareName = hasHeader && hasOnlySpareName(table);
  if (hasSpareName) cells.pop();
  const names = hasHeader ? nameColumns(cells) : nameByPosition(cells.length, options);
  const endsWithDelimiter = hasSpareName || (hasHeader && !preamble.hasExactWidth && endWithDelimiter(table, top));

  const bodyStart = hasHeader ? top.end : top.start;
  const body = { ...head, bytes: head.bytes.subarray(bodyStart) };
  const votes = countVotes(body, dialect, { ...options, width: names.length });
  for (const [index, name] of names.entries()) votes[index].countText(options.findLateCell?.(name) ?? "");
  const fields = names.map((name) => options.known?.find(name));
  const layout = {
    dialect,
    names,
    columns: decideColumns(votes, { delimiter: dialect.delimiter, fields })
      .map((column, index) => applySettings(column, index, preamble)),
    header: hasHeader ? { cells, text: decoder.decode(head.bytes.subarray(top.start, top.end)) } : undefined,
    hasDoubtfulNames: doubtHeader([{ ...top, cells: names }], undefined) !== undefined || names.some(isValue),
    endsWithDelimiter,
    bodyStart: preamble.sizeBytes + bodyStart,
    bodyLine: head.line + countLines(head.bytes.subarray(0, bodyStart), dialect),
    skippedLines: top.line - head.line,
    isDeclared: preamble.isDeclared,
  };
  const title = rows.slice(0, first).map((row) => decoder.decode(head.bytes.subarray(row.start, row.end)).trim());
  const ofColumns = preamble.settings.size > 0 ? [] : describeColumns(layout, options);
  return { ...layout, guesses: [...describeStructure(layout, options, title), ...ofColumns] };
}

function sniffDialect(
  head: Head,
  options: SniffOptions,
): { dialect: Dialect; rows: readonly SampleRow[]; first: number } {
  const sample = sniffDelimiter(head, options);
  const top = sample.rows[sample.first];
  if (top === undefined) return sample;
  const width = top.problem ? undefined : top.cells.length;
  const table = { ...head, bytes: head.bytes.subarray(top.start) };
  const dialect = sniffQuoting(table, { ...sample.dialect, padded: isPadded(top) }, { ...options, width });
  const isSame = dialect.quote === sample.dialect.quote && dialect.escape === sample.dialect.escape;
  // The sample keeps its spaces, since they are evidence about the header.
  const resampled = isSame ? sample : takeSample(head, { ...dialect, padded: false }, options);
  return { ...resampled, dialect };
}

/** Says whether the first row is a header. Throws if it is unusable, or if that cannot be told. */
function checkHeader(table: readonly SampleRow[], { hasHeader, known }: CsvOptions): boolean {
  const [{ cells, problem, line }] = table;
  const refuse = (reason: string) => new SiltError("input", `line ${line}: ${reason}`);
  if (cells.length > MAX_COLUMNS || problem === TOO_MANY_CELLS) {
    throw refuse(`the CSV header has more than the limit of ${MAX_COLUMNS} columns`);
  }
  if (problem) throw refuse(`in the first row, ${problem}`);
  // A stored `--header no` must not make data of the table's own names.
  if (hasHeader === false) return countKnown(cells, known) > cells.length / 2;
  const doubt = hasHeader ? undefined : doubtHeader(table, known);
  if (doubt === undefined) return true;
  throw refuse(`expected a CSV header, but ${doubt}: give --header no if the line is data, or else --header yes`);
}

/** Whether the header ends with a delimiter that most rows do not have. */
function hasOnlySpareName([{ cells }, ...body]: readonly SampleRow[]): boolean {
  const width = cells.length - 1;
  if (width < 2 || cells[width].trim() !== "" || body.some((row) => row.cells[width]?.trim())) return false;
  return body.filter((row) => row.cells.length === width).length > body.length / 2;
}

/** A column with no name is named as Spark does it, and a repeated name gets a number. */
function nameColumns(cells: readonly string[]): string[] {
  const written = new Set(cells);
  const used = new Set<string>();
  const repeats = new Map<string, number>();
  return cells.map((cell, index) => {
    let name = cell || `_c${index}`;
    while (used.has(name) || (name !== cell && written.has(name))) {
      repeats.set(cell, (repeats.get(cell) ?? 1) + 1);
      name = cell === "" ? `${name}_` : `${cell}_${repeats.get(cell)}`;
    }
    used.add(name);
    return name;
  });
}

/** The table's columns in their order, if it has as many as the file and they were not named in this way themselves. */
function nameByPosition(width: number, { known, folderNames = [] }: CsvOptions): string[] {
  const ofFolders = known?.fields.length === width ? [] : folderNames.map((name) => known?.find(name));
  const names = known?.fields.filter((each) => !ofFolders.includes(each)).map(({ name }) => name) ?? [];
  if (names.length === width && !names.some((name) => /^_c\d+$/.test(name))) return names;
  return Array.from({ length: width }, (_, index) => `_c${index}`);
}
