/** What the CSV kernels in `wasm/` and their callers tell each other. Both import this file, so it holds only constants. */

/** The words of a job. The kernel moves `At`, `Token` and `Spare` on, and sets `Lines`. */
export const enum Job {
  /** The offsets between which to read. */
  At,
  End,
  /** The next token. */
  Token,
  /** The offsets between which the content of cells with doubled quotes may be written. */
  Spare,
  SpareEnd,
  Lines,
  MaxRows,
  Width,
  /** Bytes, or `NONE`. */
  Delimiter,
  Newline,
  Quote,
  Escape,
  /** 1 or 0. */
  EndsWithDelimiter,
  SuspectsQuotes,
  /** Bit `n` is set if a null marker has `n` bytes, modulo 32. */
  MarkerLengths,
  /** Texts, each as its offset from the job and its length in bytes, which is `NONE` if there is no such text. */
  FirstName,
  Markers = FirstName + 2,
  /** For each column, the first word of its tokens and its `ColumnFlag`s. */
  Columns = Markers + 6,
}

export const NONE = -1;
export const MAX_MARKERS = 3;

/** Below these, bit `n` says that marker `n` is null in the column. */
export const enum ColumnFlag {
  HoldsValues = 8,
  /** The user is still to be told that the column has a null marker. */
  AwaitsNote = 16,
}

/** The counts of a column's votes that are high enough for more of them to change nothing. */
export const enum Settled {
  Words = 1,
  Values = 2,
  Notation = 4,
}
