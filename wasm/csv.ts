// Puts the ordinary rows of a CSV document on the tape. src/formats/csv/row_kernel.ts calls it.
//
// It decides nothing. It stops before any row that is unfinished or malformed, is of the wrong width, or may be blank,
// the header again, or several rows between stray quotes. `RowWriter` deals with that one, and calls it for the next.
import { ColumnFlag, Job, MAX_MARKERS, NONE } from "../src/formats/csv/kernel_job";
import { Kind, KIND_MASK, TOKEN_WORDS } from "../src/formats/tape/token";
import { byteAt, bytes, getInt, setInt, writeToken } from "./tape";

const CR = 0x0d;
const SPACE = 0x20;
/** The first byte of a byte-order mark. */
const BOM_START = 0xef;
/** In place of an address: the row is not an ordinary one. */
const UNUSUAL: usize = 0;

/** Of the row that is being read: its line breaks within cells, and its quotes other than those in unquoted cells. */
let innerBreaks = 0;
let quotes = 0;
/** The next free offset for unescaped content. */
let spare = 0;

/** Returns the number of rows. For each, `rows` gets its token and the offsets at which it starts and ends. */
export function writeCsvRows(job: usize, rows: usize): i32 {
  const end = bytes + getInt(job, Job.End);
  const maxRows = getInt(job, Job.MaxRows);
  const rowWords = (getInt(job, Job.Width) + 1) * TOKEN_WORDS;
  let at = bytes + getInt(job, Job.At);
  let token = getInt(job, Job.Token);
  let lines = 0;
  let count = 0;
  spare = getInt(job, Job.Spare);
  for (; count < maxRows; count++) {
    const next = writeCells(job, token + TOKEN_WORDS, at, end);
    if (next == UNUSUAL || (innerBreaks > 0 && maySwallowRows(job, at, next))) break;
    writeToken(token, Kind.Object, 0, token + rowWords);
    setInt(rows, 3 * count, token);
    setInt(rows, 3 * count + 1, <i32> (at - bytes));
    setInt(rows, 3 * count + 2, <i32> (next - bytes));
    setInt(job, Job.Spare, spare);
    token += rowWords;
    lines += 1 + innerBreaks;
    at = next;
  }
  setInt(job, Job.At, <i32> (at - bytes));
  setInt(job, Job.Token, token);
  setInt(job, Job.Lines, lines);
  return count;
}

/** Writes a token for each cell of the row at `at`. Returns where the next row starts, or `UNUSUAL`. */
function writeCells(job: usize, token: i32, at: usize, end: usize): usize {
  const width = getInt(job, Job.Width);
  const delimiter = getInt(job, Job.Delimiter);
  const newline = getInt(job, Job.Newline);
  const quote = getInt(job, Job.Quote);
  const markerLengths = getInt(job, Job.MarkerLengths);
  const delimiters = i8x16.splat(<i8> delimiter);
  const newlines = i8x16.splat(<i8> newline);
  // `NONE` becomes the byte 0xFF, which UTF-8 does not have.
  const escapes = i8x16.splat(<i8> getInt(job, Job.Escape));
  let isFilled = false;
  innerBreaks = 0;
  quotes = 0;
  for (let cell = 0; cell < width; cell++) {
    const isLast = cell == width - 1;
    const isQuoted = byteAt(at) == quote;
    const quotesBefore = quotes;
    const start = isQuoted ? at + 1 : at;
    let stop: usize;
    if (isQuoted) {
      stop = findClosingQuote(job, start, end);
      if (stop == UNUSUAL) return UNUSUAL;
      at = skipCarriageReturn(stop + 1, newline);
    } else {
      at = findAny(at, end, delimiters, newlines, escapes);
      stop = isLast && at > start && byteAt(at) == newline && byteAt(at - 1) == CR ? at - 1 : at;
    }
    if (isLast && byteAt(at) == delimiter && getInt(job, Job.EndsWithDelimiter)) {
      at = skipCarriageReturn(at + 1, newline);
    }
    if (at >= end || byteAt(at) != (isLast ? newline : delimiter)) return UNUSUAL;
    at++;

    const length = <i32> (stop - start);
    if (cell == 0 && mayBeFirstName(job, start, length)) return UNUSUAL;
    if (!isFilled) isFilled = length > 0 && isVisible(byteAt(start));
    const head = getInt(job, Job.Columns + 2 * cell);
    const flags = getInt(job, Job.Columns + 2 * cell + 1);
    const mayBeMarker = (markerLengths >> length) & 1 && (!isQuoted || flags & ColumnFlag.HoldsValues);
    if (length == 0 || (mayBeMarker && isNullMarker(job, flags, start, length))) {
      if (length > 0 && flags & ColumnFlag.AwaitsNote) return UNUSUAL;
      writeToken(token, (head & ~KIND_MASK) | Kind.Null, <i32> (start - bytes), <i32> (stop - bytes));
    } else if (quotes - quotesBefore > 2) {
      if (spare + length > getInt(job, Job.SpareEnd)) return UNUSUAL;
      const content = spare;
      spare = <i32> (undoubleQuotes(start, stop, quote, bytes + content) - bytes);
      writeToken(token, head, content, spare);
    } else writeToken(token, head, <i32> (start - bytes), <i32> (stop - bytes));
    token += TOKEN_WORDS;
  }
  return isFilled ? at : UNUSUAL;
}

/** The address of the first byte from `at` on that is in one of three vectors, or one that is not before `end`. */
@inline
function findAny(at: usize, end: usize, first: v128, second: v128, third: v128): usize {
  for (; at < end; at += 16) {
    const block = v128.load(at);
    const matches = v128.or(v128.or(i8x16.eq(block, first), i8x16.eq(block, second)), i8x16.eq(block, third));
    const mask = i8x16.bitmask(matches);
    if (mask != 0) return at + ctz(mask);
  }
  return end;
}

/** `UNUSUAL` if there is none, or an escape comes first. */
function findClosingQuote(job: usize, at: usize, end: usize): usize {
  const quote = getInt(job, Job.Quote);
  const newline = getInt(job, Job.Newline);
  const escape = getInt(job, Job.Escape);
  while (true) {
    at = findAny(at, end, i8x16.splat(<i8> quote), i8x16.splat(<i8> newline), i8x16.splat(<i8> escape));
    if (at >= end || byteAt(at) == escape) return UNUSUAL;
    if (byteAt(at) == newline) {
      innerBreaks++;
      at++;
      continue;
    }
    quotes += 2;
    if (byteAt(at + 1) != quote) return at;
    at += 2;
  }
}

/** Moves to the LF of a CRLF. */
@inline
function skipCarriageReturn(at: usize, newline: i32): usize {
  return newline != CR && byteAt(at) == CR && byteAt(at + 1) == newline ? at + 1 : at;
}

/** Copies a cell's content, and returns where the copy ends. */
function undoubleQuotes(at: usize, end: usize, quote: i32, to: usize): usize {
  while (at < end) {
    const byte = byteAt(at);
    store<u8>(to++, byte);
    at += byte == quote ? 2 : 1;
  }
  return to;
}

/** Whether the byte starts a character that is surely not white space. Unicode's spaces start with five bytes. */
@inline
function isVisible(byte: i32): bool {
  return byte > SPACE && byte != 0xc2 && (byte < 0xe1 || byte > 0xe3) && byte != BOM_START;
}

/** Whether the bytes at `start` begin with the job's text `text`. */
function startsWithText(job: usize, text: i32, start: usize): bool {
  const expected = job + getInt(job, text);
  for (let index = 0, length = getInt(job, text + 1); index < length; index++) {
    if (byteAt(start + index) != byteAt(expected + index)) return false;
  }
  return true;
}

function isNullMarker(job: usize, flags: i32, start: usize, length: i32): bool {
  for (let marker = 0; marker < MAX_MARKERS; marker++) {
    const text = Job.Markers + 2 * marker;
    if ((flags >> marker) & 1 && getInt(job, text + 1) == length && startsWithText(job, text, start)) return true;
  }
  return false;
}

/** Whether a cell could be the header's first one, once it is trimmed. */
function mayBeFirstName(job: usize, start: usize, length: i32): bool {
  const nameLength = getInt(job, Job.FirstName + 1);
  if (nameLength == NONE) return false;
  if (length == 0) return nameLength == 0;
  if (byteAt(start) <= SPACE || byteAt(start) == BOM_START) return true;
  if (nameLength == 0 || length < nameLength || !startsWithText(job, Job.FirstName, start)) return false;
  return length == nameLength || !isVisible(byteAt(start + nameLength));
}

/** Whether a row of several lines has just two quotes, and each of its lines the cells of a row. */
function maySwallowRows(job: usize, at: usize, end: usize): bool {
  if (!getInt(job, Job.SuspectsQuotes) || quotes > 2) return false;
  for (let cells = 1; at < end; at++) {
    if (byteAt(at) == getInt(job, Job.Delimiter)) cells++;
    if (byteAt(at) != getInt(job, Job.Newline)) continue;
    if (cells != getInt(job, Job.Width)) return false;
    cells = 1;
  }
  return true;
}
