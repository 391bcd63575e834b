import type { ColumnLayout } from "./column_notation.ts";
import type { Dialect } from "./dialect.ts";

/** How a document is written. It is plain data, so that it can be sent to a worker. */
export interface Layout {
  readonly dialect: Dialect;
  /** A distinct name for each column. */
  readonly names: readonly string[];
  readonly columns: readonly ColumnLayout[];
  /** The header's cells, trimmed, and its line as it was written. Undefined if there is none. */
  readonly header?: { readonly cells: readonly string[]; readonly text: string };
  /** Whether the names need `--header yes` to be taken as a header, when no rows below them vouch for it. */
  readonly hasDoubtfulNames: boolean;
  /** Whether a row may have one more cell than there are columns, if that is empty. */
  readonly endsWithDelimiter: boolean;
  /** Where the first row of data starts, and the number of its line. */
  readonly bodyStart: number;
  readonly bodyLine: number;
  /** The lines above the header, other than the preamble. */
  readonly skippedLines: number;
  /** Whether the document says itself that it is CSV. */
  readonly isDeclared: boolean;
  /** What was detected and is not the usual, in words for the user. */
  readonly guesses: readonly string[];
}
