/** Flags that say how text is encoded and how it writes numbers and dates. */
import * as kind from "../flag_kinds.ts";

export const READING_FLAGS = {
  encoding: kind.text("NAME", "The encoding of JSON or CSV that is not UTF-8 and has no byte-order mark."),
  delimiter: kind.text("CHARACTER", "The character between CSV fields. By default it is detected."),
  decimalMark: kind.choice([".", ","], "The decimal mark of numbers in text. By default it is detected."),
  dateOrder: kind.choice(["dmy", "mdy"], "How to read a date such as 01/02/2024."),
};
