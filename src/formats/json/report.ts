/** What the tokenizer's kernel and its caller tell each other. `wasm/` imports this file, so it holds only constants. */

export const INVALID = -1;

/** The words in which the kernel reports on its last call. */
export const enum Report {
  /** The token after those that it added. */
  Length,
  LineBreaks,
  Problem,
  ProblemAt,
  Words,
}

export const enum Problem {
  /** These two are cured by making room and calling again. */
  TokensFull,
  NamesFull,
  TooDeep,
  TooManyParts,
  /** The rest are what was expected. */
  Name,
  Colon,
  EndOfMember,
  EndOfElement,
  Quote,
  Escape,
  Digit,
  Value,
}
