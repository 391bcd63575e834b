/** How to read files that do not say so themselves. A table remembers these. */
export interface ReadingOptions {
  /** The encoding of JSON or CSV that has no byte-order mark and is not UTF-8, such as `windows-1252`. */
  readonly encoding?: string;
  /** The character between CSV fields. By default it is detected. */
  readonly delimiter?: string;
  /** The decimal mark of numbers in text. By default it is detected. */
  readonly decimalMark?: "." | ",";
  /** How to read a date such as 01/02/2024. By default one that could be either is refused. */
  readonly dateOrder?: "dmy" | "mdy";
}
