// What detecting the layout of a CSV file and cutting it need: see votes.ts, late_notation.ts and scratch.ts in
// src/formats/csv.
import { Settled } from "../src/formats/csv/kernel_job";
import { Kind, TOKEN_WORDS } from "../src/formats/tape/token";
import { isDigit, skipDigits } from "./numbers";
import { byteAt, bytes, endOf, getInt, kindOf, startOf } from "./tape";

const MINUS = 0x2d;
/** Four letters as a little-endian word, and the bits that make letters lower case. */
const TRUE = 0x65757274;
const FALS = 0x736c6166;
const LOWER_CASE = 0x20202020;
const SMALL_A = 0x61;
const SMALL_E = 0x65;

/** The last offset of `byte` before `end`, or -1. */
export function findLastByte(byte: i32, end: i32): i32 {
  const wanted = i8x16.splat(<i8> byte);
  for (; end >= 16; end -= 16) {
    const mask = i8x16.bitmask(i8x16.eq(v128.load(bytes + end - 16), wanted));
    if (mask != 0) return end - 16 + (31 - clz(mask));
  }
  while (end > 0 && byteAt(bytes + end - 1) != byte) end--;
  return end - 1;
}

/**
 * Of `count` rows that lie one after another from `token` on, the index of the first that may change the votes of a
 * column, or `count`. `settled` has the `Settled` bits of each column.
 */
export function findTellingCsvRow(token: i32, count: i32, width: i32, settled: usize): i32 {
  for (let row = 0; row < count; row++) {
    token += TOKEN_WORDS;
    for (let cell = 0; cell < width; cell++) {
      if (kindOf(token) != Kind.Null && mayTell(startOf(token), endOf(token), getInt(settled, cell))) return row;
      token += TOKEN_WORDS;
    }
  }
  return count;
}

/**
 * Of the rows whose tokens are `stride` words apart in `rows`, the index of the first from `row` on that has a cell which
 * may show a notation, or `count`. `offsets` lead from a row's token to those of the cells to look at.
 */
export function findNotationRow(rows: usize, stride: i32, row: i32, count: i32, offsets: usize, columns: i32): i32 {
  for (; row < count; row++) {
    for (let column = 0; column < columns; column++) {
      const token = getInt(rows, row * stride) + getInt(offsets, column);
      if (kindOf(token) == Kind.Cell && !isNeutral(startOf(token), endOf(token))) return row;
    }
  }
  return count;
}

function mayTell(start: usize, end: usize, settled: i32): bool {
  const first = byteAt(start);
  const startsNumber = isDigit(first) || first == MINUS;
  const hasValues = (settled & Settled.Values) != 0;
  if (!(settled & Settled.Words) && !(hasValues && (startsNumber || isBoolean(start, end)))) return true;
  if (settled & Settled.Notation) return false;
  if (startsNumber) return !isNeutral(start, end);
  // Only a separator between digits makes a vote, and no number starts with a letter.
  return <u32> ((first | 0x20) - SMALL_A) >= 26 && hasDigit(start, end);
}

/** An integer, or a date that starts with its year. */
@inline
function isNeutral(start: usize, end: usize): bool {
  const at = skipDigits(byteAt(start) == MINUS ? start + 1 : start, end);
  return at == end || (at == start + 4 && byteAt(at) == MINUS);
}

function isBoolean(start: usize, end: usize): bool {
  const word = load<i32>(start) | LOWER_CASE;
  if (end - start == 4) return word == TRUE;
  return end - start == 5 && word == FALS && (byteAt(start + 4) | 0x20) == SMALL_E;
}

function hasDigit(at: usize, end: usize): bool {
  while (at < end && !isDigit(byteAt(at))) at++;
  return at < end;
}
