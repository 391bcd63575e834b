/** How a file marks its cells and rows, and how to write a row that any such file's reader takes back. */

/** In order of preference. A name or a number holds a comma far more often than one of the others. */
export const DELIMITERS = ["\t", ";", ",", "|"];

export interface Dialect {
  readonly delimiter: string;
  /** `\n` stands for CRLF too, since files mix them. */
  readonly newline: "\n" | "\r";
  /** An ASCII character, or null if quotes are text. Within quotes, two of them always stand for one. */
  readonly quote: string | null;
  /** An ASCII character that makes the quote, the delimiter, a line break or itself text. */
  readonly escape: string | null;
  /** Whether the escape also counts in cells that have no quotes. */
  readonly escapesUnquoted: boolean;
  /** Whether a space follows each delimiter, as in files typed by hand. Spaces around a cell are then not part of it. */
  readonly padded: boolean;
  /**
   * What to make of a quote that seems to be a stray. `trusted`: the user named the quote, so whatever is well formed is
   * one row. `suspect`: its line is rejected. `text`: its line is read with quotes as text.
   */
  readonly strayQuotes: "trusted" | "suspect" | "text";
}

/** The dialect of https://www.rfc-editor.org/rfc/rfc4180, but for the delimiter and the line break. */
export function standardDialect(delimiter: string, newline: Dialect["newline"] = "\n"): Dialect {
  return {
    delimiter,
    newline,
    quote: '"',
    escape: null,
    escapesUnquoted: false,
    padded: false,
    strayQuotes: "suspect",
  };
}

/** A line of the standard dialect, in which no other delimiter could be taken for the real one. */
export function formatLine(cells: readonly string[], delimiter: string, nullMarker?: string): string {
  const needsQuotes = (cell: string) =>
    /[",;|\t\r\n]|^[\s#{[<\ufeff]|^\\N$/.test(cell) || cell.includes(delimiter) || (cell !== "" && cell === nullMarker);
  return cells.map((cell) => needsQuotes(cell) ? `"${cell.replaceAll('"', '""')}"` : cell).join(delimiter) + "\n";
}
