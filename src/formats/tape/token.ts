/** The layout of a token. The kernels in `wasm/` import this file too, so it holds only constants. */

export const enum Kind {
  Null,
  False,
  True,
  /** JSON numbers: only digits, with a point, and with an exponent or a word such as `NaN`. */
  Integer,
  Fraction,
  Scientific,
  /** UTF-8 that is known to be text, without its quotes. */
  Text,
  /** Likewise, with JSON's backslash escapes still in it. */
  EscapedText,
  /** UTF-8 that may stand for a value of any type, as a CSV cell does. It is not empty. */
  Cell,
  /** A JSON integer that counts days or parts of a second since 1970, in the `unit` of its key. */
  Time,
  /** A JavaScript string, number, bigint, `Date` or `Uint8Array`. `start` is its index in `values`, `end` a `ValueClass`. */
  Value,
  Object,
  Array,
  /** Its parts are a key, then its value, and so on. */
  Map,
}

/** What the kernels, which cannot look at a JavaScript value, are told of one. */
export const enum ValueClass {
  Other,
  String,
  SafeInteger,
}

export const TOKEN_WORDS = 3;
export const KIND_BITS = 4;
export const KIND_MASK = 15;
/** The token of a field that its object does not have. Its kind is `Null`, but an explicit null is another token. */
export const ABSENT = 0;
/** The key of a value that is not a member of an object. */
export const NO_KEY = 0;
