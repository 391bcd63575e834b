/** Text to rows of cells, by Papa Parse. */
// @ts-types="@types/papaparse"
import Papa from "papaparse";

export interface Syntax {
  readonly delimiter: string;
  /** `\n` stands for CRLF too, since files mix them. */
  readonly newline: "\n" | "\r";
}

export interface CsvRow {
  readonly cells: string[];
  /** Where the row lies in the text, with its line break. */
  readonly start: number;
  readonly end: number;
  /** `stray`: text follows a closing quote. `unclosed`: the text ends within quotes. */
  readonly badQuote?: "stray" | "unclosed";
}

export interface SplitOptions extends Syntax {
  /** More text is to come, so a row that no line break ends is left. */
  readonly partial: boolean;
  /** Returns false to stop. */
  readonly onRow: (row: CsvRow) => boolean | void;
}

/** Returns how much of `text` the rows took up. */
export function splitRows(text: string, { delimiter, newline, partial, onRow }: SplitOptions): number {
  let start = 0;
  const parser = new Papa.Parser({
    delimiter,
    newline,
    fastMode: false,
    step({ data, errors, meta }: Papa.ParseStepResult<string[][]>) {
      const cells = data[0], end = meta.cursor, last = cells.length - 1;
      // The CR of a CRLF stays in a last cell that has no quotes, which is then in the text as it stands.
      if (cells[last].endsWith("\r")) {
        const cellStart = end - Number(text[end - 1] === "\n") - cells[last].length;
        const bare = (cellStart === start || text[cellStart - 1] === delimiter) &&
          text.startsWith(cells[last], cellStart);
        if (bare) cells[last] = cells[last].slice(0, -1);
      }
      const badQuote = errors.length === 0 ? undefined : errors.at(-1)!.code === "MissingQuotes" ? "unclosed" : "stray";
      const row: CsvRow = { cells, start, end, badQuote };
      start = end;
      if (end > row.start && onRow(row) === false) parser.abort();
    },
  });
  parser.parse(text, 0, partial);
  return start;
}

export function isBlank(cells: readonly string[]): boolean {
  return cells.every((cell) => cell.trim() === "");
}

/** A line that `splitRows` reads as these cells, and in which no other delimiter could be taken for the real one. */
export function csvLine(cells: readonly string[], delimiter: string): string {
  const needsQuotes = (cell: string) => /[",;|\t\r\n]|^[\s#{[<\ufeff]/.test(cell) || cell.includes(delimiter);
  return cells.map((cell) => needsQuotes(cell) ? `"${cell.replaceAll('"', '""')}"` : cell).join(delimiter) + "\n";
}
