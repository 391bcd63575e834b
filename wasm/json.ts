// Checks JSON and puts it on the tape: https://www.rfc-editor.org/rfc/rfc8259
//
// It also takes `NaN`, `Infinity` and `-Infinity`, as Python writes them. The caller checks that the bytes are UTF-8.
// No loop looks for the end of the input: the zeros that follow it on the tape are valid nowhere in JSON.
import { Byte } from "../src/formats/json/byte";
import { INVALID, Problem, Report } from "../src/formats/json/report";
import { Kind, NO_KEY, TOKEN_WORDS } from "../src/formats/tape/token";
import { escapeLength } from "./escapes";
import { Entry, findName, matches, placeNames, ROOT, table } from "./member_names";
import { skipDigits } from "./numbers";
import { byteAt, bytes, getInt, kindOf, setInt, words, writeToken } from "./tape";

/** In place of the address at which something ends. */
const FAILED: usize = 0;
const NO_END = usize.MAX_VALUE;

/** Letters as little-endian words. */
const NULL = 0x6c6c756e;
const TRUE = 0x65757274;
const FALS = 0x736c6166;
const NAN = 0x4e614e;
const INFINITY: u64 = 0x7974696e69666e49;

/** The most that `maxNesting` may be. */
const STACK_LEVELS = 256;
/** For each container that is open around the present one: its token, and the entry of the name it lies under. */
const stack = memory.data(8 * STACK_LEVELS, 4);
const report = memory.data(4 * Report.Words, 4);

let maxNesting = 0;
let maxParts = 0;
let lineBreaks = 0;
/** Of the string, number or word that was read last. */
let scalarKind = 0;

/** Sets the limits on a value, and returns the address of the `Report`. */
export function prepareJson(nesting: i32, parts: i32): usize {
  maxNesting = min(nesting, STACK_LEVELS);
  maxParts = parts;
  return report;
}

/**
 * Writes the value at offset `start` as the tokens from `token` on, within `capacity` words. Returns the offset at which
 * it ends, or `INVALID`. `names` is the address of the table of names.
 */
export function tokenizeJson(start: i32, token: i32, capacity: i32, names: usize): i32 {
  placeNames(names);
  lineBreaks = 0;
  const end = readValue(bytes + start, token, capacity);
  setInt(report, Report.LineBreaks, lineBreaks);
  return end == FAILED ? INVALID : <i32> (end - bytes);
}

/**
 * Likewise for a run of objects that each end a line before `end`. It stops at anything else, or after `maxCount`.
 * Returns their number, and writes three words for each to `found`: its token, and the offsets of its start and end.
 * The line breaks that it reports are those before the end of the last.
 */
export function tokenizeJsonLines(
  start: i32,
  end: i32,
  token: i32,
  capacity: i32,
  names: usize,
  found: usize,
  maxCount: i32,
): i32 {
  placeNames(names);
  lineBreaks = 0;
  let lineBreaksTaken = 0;
  let at = bytes + start;
  let count = 0;
  while (count < maxCount && byteAt(at) == Byte.OpenObject) {
    const objectEnd = readValue(at, token, capacity);
    if (objectEnd == FAILED) break;
    const lineEnd = byteAt(objectEnd) == Byte.Return ? objectEnd + 1 : objectEnd;
    if (byteAt(lineEnd) != Byte.Newline || lineEnd >= bytes + end) break;
    setInt(found, 3 * count, token);
    setInt(found, 3 * count + 1, <i32> (at - bytes));
    setInt(found, 3 * count + 2, <i32> (objectEnd - bytes));
    count++;
    token = getInt(report, Report.Length);
    lineBreaksTaken = lineBreaks++;
    at = lineEnd + 1;
  }
  setInt(report, Report.Length, token);
  setInt(report, Report.LineBreaks, lineBreaksTaken);
  return count;
}

/**
 * Likewise for messages, each of which follows four bytes that give its size. It stops at one that is not exactly one
 * object. It overwrites the sizes with zeros, so that the messages can be checked for UTF-8 all at once.
 */
export function tokenizeJsonMessages(
  start: i32,
  end: i32,
  token: i32,
  capacity: i32,
  names: usize,
  found: usize,
  maxCount: i32,
): i32 {
  placeNames(names);
  let at = bytes + start;
  let size = load<usize>(at);
  let count = 0;
  store<i32>(at, 0);
  while (count < maxCount && at < bytes + end && byteAt(at + 4) == Byte.OpenObject) {
    const message = at + 4;
    at = message + size;
    size = load<usize>(at);
    store<i32>(at, 0);
    const objectEnd = readValue(message, token, capacity);
    if (objectEnd == FAILED || skipSpace(objectEnd) != at) break;
    setInt(found, 3 * count, token);
    setInt(found, 3 * count + 1, <i32> (message - bytes));
    setInt(found, 3 * count + 2, <i32> (at - bytes));
    count++;
    token = getInt(report, Report.Length);
  }
  setInt(report, Report.Length, token);
  return count;
}

/** Every byte of JSON passes through here, so it is one loop that keeps its state in local variables. */
function readValue(start: usize, token: i32, capacity: i32): usize {
  let at = start;
  let depth = 0;
  let parts = 0;
  let container = 0;
  let inObject = false;
  // The entries of the name that the container lies under, and of the name that the next value lies under.
  let parent = ROOT;
  let name = ROOT;
  // Where in the table the next name is predicted.
  let prediction: usize = 0;

  while (true) {
    at = skipSpace(at);
    let key = NO_KEY;
    if (inObject) {
      if (byteAt(at) != Byte.Quote) return fail(Problem.Name, at);
      at++;
      name = load<usize>(table + prediction);
      if (!matches(name, at)) {
        const nameEnd = findQuote(at);
        if (nameEnd == FAILED) return FAILED;
        name = findName(parent, at, nameEnd);
        if (name == ROOT) return fail(Problem.NamesFull, at);
        store<usize>(table + prediction, name);
      }
      key = load<i32>(table + name, Entry.Key);
      at = skipSpace(at + load<usize>(table + name, Entry.SizeBytes));
      if (byteAt(at) != Byte.Colon) return fail(Problem.Colon, at);
      at = skipSpace(at + 1);
    }

    if (token + TOKEN_WORDS > capacity) return fail(Problem.TokensFull, at);
    const first = byteAt(at);
    if (first == Byte.Quote) {
      const quote = findQuote(at + 1);
      if (quote == FAILED) return FAILED;
      writeToken(token, key | scalarKind, <i32> (at + 1 - bytes), <i32> (quote - bytes));
      at = quote + 1;
      token += TOKEN_WORDS;
    } else if (first == Byte.OpenObject || first == Byte.OpenArray) {
      if (depth == maxNesting) return fail(Problem.TooDeep, at);
      if (++parts > maxParts) return fail(Problem.TooManyParts, at);
      setInt(stack, 2 * depth, container);
      setInt(stack, 2 * depth + 1, <i32> parent);
      depth++;
      container = token;
      parent = name;
      prediction = name + Entry.First;
      inObject = first == Byte.OpenObject;
      writeToken(token, key | (inObject ? Kind.Object : Kind.Array), <i32> (at - bytes), 0);
      token += TOKEN_WORDS;
      at = skipSpace(at + 1);
      if (byteAt(at) != (inObject ? Byte.CloseObject : Byte.CloseArray)) continue;
    } else {
      const end = first <= Byte.Nine ? readNumber(at) : readWord(at);
      if (end == FAILED) return FAILED;
      writeToken(token, key | scalarKind, <i32> (at - bytes), <i32> (end - bytes));
      at = end;
      token += TOKEN_WORDS;
    }

    // A value has ended. Containers close until a comma says that another follows.
    while (true) {
      if (depth == 0) {
        setInt(report, Report.Length, token);
        return at;
      }
      at = skipSpace(at);
      const byte = byteAt(at++);
      if (byte == Byte.Comma) break;
      if (byte != (inObject ? Byte.CloseObject : Byte.CloseArray)) {
        return fail(inObject ? Problem.EndOfMember : Problem.EndOfElement, at - 1);
      }
      setInt(words, container + 2, token);
      depth--;
      name = parent;
      container = getInt(stack, 2 * depth);
      parent = getInt(stack, 2 * depth + 1);
      inObject = kindOf(container) == Kind.Object;
    }
    prediction = name + Entry.Next;
  }
}

@inline
function skipSpace(start: usize): usize {
  let at = start;
  for (let byte = byteAt(at); byte <= Byte.Space; byte = byteAt(++at)) {
    if (byte == Byte.Newline) lineBreaks++;
    else if (byte != Byte.Space && byte != Byte.Return && byte != Byte.Tab) break;
  }
  return at;
}

/** The closing quote of the string whose content begins at `start`. */
@inline
function findQuote(start: usize): usize {
  scalarKind = Kind.Text;
  let at = start;
  while (true) {
    const block = v128.load(at);
    const quotes = i8x16.eq(block, i8x16.splat(<i8> Byte.Quote));
    const backslashes = i8x16.eq(block, i8x16.splat(<i8> Byte.Backslash));
    const controls = i8x16.le_u(block, i8x16.splat(<i8> (Byte.Space - 1)));
    const stops = i8x16.bitmask(v128.or(v128.or(quotes, backslashes), controls));
    if (stops == 0) {
      at += 16;
      continue;
    }
    at += ctz(stops);
    if (byteAt(at) == Byte.Quote) break;
    if (byteAt(at) != Byte.Backslash) return fail(Problem.Quote, at);
    const length = escapeLength(at);
    if (length == 0) return fail(Problem.Escape, at);
    scalarKind = Kind.EscapedText;
    at += length;
  }
  return at;
}

/** This and the next two return where the value ends. */
@inline
function readNumber(start: usize): usize {
  const digits = byteAt(start) == Byte.Minus ? start + 1 : start;
  let at = byteAt(digits) == Byte.Zero ? digits + 1 : skipDigits(digits, NO_END);
  if (at == digits) return readNonFinite(start);
  scalarKind = Kind.Integer;
  if (byteAt(at) == Byte.Point) {
    scalarKind = Kind.Fraction;
    const fraction = at + 1;
    at = skipDigits(fraction, NO_END);
    if (at == fraction) return fail(Problem.Digit, at);
  }
  if ((byteAt(at) | Byte.Space) == Byte.SmallE) {
    scalarKind = Kind.Scientific;
    const exponent = byteAt(at + 1) == Byte.Minus || byteAt(at + 1) == Byte.Plus ? at + 2 : at + 1;
    at = skipDigits(exponent, NO_END);
    if (at == exponent) return fail(Problem.Digit, at);
  }
  return at;
}

function readWord(start: usize): usize {
  const word = load<i32>(start);
  if (word == NULL || word == TRUE) {
    scalarKind = word == NULL ? Kind.Null : Kind.True;
    return start + 4;
  }
  if (word != FALS || byteAt(start + 4) != Byte.SmallE) return readNonFinite(start);
  scalarKind = Kind.False;
  return start + 5;
}

function readNonFinite(start: usize): usize {
  scalarKind = Kind.Scientific;
  if ((load<i32>(start) & 0xffffff) == NAN) return start + 3;
  const letters = byteAt(start) == Byte.Minus ? start + 1 : start;
  return load<u64>(letters) == INFINITY ? letters + 8 : fail(Problem.Value, start);
}

function fail(problem: i32, at: usize): usize {
  setInt(report, Report.Problem, problem);
  setInt(report, Report.ProblemAt, <i32> (at - bytes));
  return FAILED;
}
