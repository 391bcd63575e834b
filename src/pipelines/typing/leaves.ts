/**
 * Builds a column of a primitive type from its tokens. Each type has a tight loop for the usual tokens, which leaves
 * the rest to `convert`.
 */
import { type Column, strideOf, toValidity } from "../../columnar/column.ts";
import { DictionaryBuilder, ensureCapacity, LENGTH_BYTES, viewOf } from "../../columnar/dictionary.ts";
import { createFixedWriter } from "../../columnar/fixed_writer.ts";
import { writeSafeLong } from "../../columnar/scalars.ts";
import type { DataType } from "../../columnar/schema.ts";
import { unescapeInto } from "../../formats/json/escapes.ts";
import { Kind, KIND_MASK, type Tape } from "../../formats/tape/tape.ts";
import {
  DATE_BYTES,
  readBoolean,
  readDays,
  readDoubleInto,
  readLongInto,
  readMicros,
  usesDecimalPoint,
} from "./byte_readers.ts";

export interface Leaf {
  readonly tape: Tape;
  readonly type: DataType;
  /** One for each row. */
  readonly tokens: Int32Array;
  readonly isDeclared: boolean;
  /** The microseconds in each unit of a bare integer, if that is a time and they are whole. */
  readonly epochMicros: number | undefined;
  /** The row's value as `BatchBuilder` takes it. Null if it is null, or does not fit and has been rejected. */
  convert(row: number): unknown;
  /** For a value that `convert` gave and that cannot be stored after all. */
  reject(row: number): void;
}

/** What a tight loop makes of a row. The first two are also its validity. */
const enum State {
  Null,
  Stored,
  Unusual,
}

/** Stores in `words` the rows that it can, and sets the state of each. */
type ReadUsual = (leaf: Leaf, words: Int32Array, states: Uint8Array) => void;

const MICROS_PER_UNIT = { millis: 1000, micros: 1, nanos: NaN, days: NaN };
const scratch = new Float64Array(1);
let unescaped = new Uint8Array(1 << 10);
let unescapedView = viewOf(unescaped);

export function buildLeaf(leaf: Leaf): Column {
  return leaf.type.kind === "string" || leaf.type.kind === "binary" ? buildBytes(leaf) : buildFixed(leaf);
}

function buildFixed(leaf: Leaf): Column {
  const { type, tokens: { length } } = leaf;
  const stride = strideOf(type);
  const words = new Int32Array(length * stride);
  const states = new Uint8Array(length);
  (USUAL_READERS[type.kind] ?? readNone)(leaf, words, states);
  const write = createFixedWriter(type);
  for (let row = states.indexOf(State.Unusual); row >= 0; row = states.indexOf(State.Unusual, row + 1)) {
    const value = leaf.convert(row);
    states[row] = value !== null && write(value, words, row) ? State.Stored : State.Null;
    if (states[row] === State.Stored) continue;
    words.fill(0, row * stride, (row + 1) * stride);
    if (value !== null) leaf.reject(row);
  }
  return { shape: "fixed", length, valid: toValidity(states), stride, words };
}

const readNone: ReadUsual = ({ tape, tokens }, _words, states) => {
  for (let row = 0; row < tokens.length; row++) {
    if (tape.kindOf(tokens[row]) !== Kind.Null) states[row] = State.Unusual;
  }
};

const readBooleans: ReadUsual = ({ tape, tokens }, to, states) => {
  const { words, view } = tape;
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    const value = kind === Kind.Cell ? readBoolean(view, words[token + 1], words[token + 2]) : kind - Kind.False;
    to[row] = value;
    states[row] = value === 0 || value === 1 ? State.Stored : State.Unusual;
  }
};

const readLongs: ReadUsual = ({ tape, tokens }, to, states) => {
  const { words, bytes, values } = tape;
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    let isStored = false;
    if (kind === Kind.Integer || kind === Kind.Cell) {
      isStored = readLongInto(bytes, words[token + 1], words[token + 2], to, row);
    } else if (kind === Kind.Value && Number.isSafeInteger(values[words[token + 1]])) {
      writeSafeLong(to, row, values[words[token + 1]] as number);
      isStored = true;
    }
    states[row] = isStored ? State.Stored : State.Unusual;
  }
};

const readIntegers: ReadUsual = (leaf, to, states) => {
  const longs = new Int32Array(2 * to.length);
  const spareBits = { byte: 24, short: 16 }[leaf.type.kind as string] ?? 0;
  readLongs(leaf, longs, states);
  for (let row = 0; row < to.length; row++) {
    const low = longs[2 * row];
    to[row] = low;
    if (longs[2 * row + 1] !== low >> 31 || (low << spareBits) >> spareBits !== low) states[row] = State.Unusual;
  }
};

const readDoubles: ReadUsual = ({ tape, tokens }, to, states) => {
  const { words, bytes, values } = tape;
  const doubles = new Float64Array(to.buffer);
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    let isStored = false;
    if (kind === Kind.Fraction || kind === Kind.Integer || (kind === Kind.Cell && hasDecimalPoint(tape, token))) {
      isStored = readDoubleInto(bytes, words[token + 1], words[token + 2], doubles, row);
    } else if (kind === Kind.Value && typeof values[words[token + 1]] === "number") {
      doubles[row] = values[words[token + 1]] as number;
      isStored = true;
    }
    states[row] = isStored ? State.Stored : State.Unusual;
  }
};

function hasDecimalPoint(tape: Tape, token: number): boolean {
  const { notation } = tape.keyOf(token);
  return notation === undefined || usesDecimalPoint(notation);
}

const readDates: ReadUsual = ({ tape, tokens }, to, states) => {
  const { words, bytes } = tape;
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    let days = NaN;
    if (kind === Kind.Cell || kind === Kind.Text) {
      if (words[token + 2] - words[token + 1] === DATE_BYTES) days = readDays(bytes, words[token + 1]);
    } else if (kind === Kind.Time && tape.keyOf(token).unit === "days") days = readCount(tape, token);
    to[row] = days;
    states[row] = to[row] === days ? State.Stored : State.Unusual;
  }
};

const readTimestamps: ReadUsual = ({ tape, tokens, isDeclared, epochMicros = NaN }, to, states) => {
  const { words, bytes } = tape;
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    let micros = NaN;
    if (kind === Kind.Cell || kind === Kind.Text) {
      micros = readMicros(bytes, words[token + 1], words[token + 2], isDeclared);
    } else if (kind === Kind.Time) micros = readCount(tape, token) * MICROS_PER_UNIT[tape.keyOf(token).unit!];
    else if (kind === Kind.Integer) micros = readCount(tape, token) * epochMicros;
    writeSafeLong(to, row, micros);
    states[row] = Number.isSafeInteger(micros) ? State.Stored : State.Unusual;
  }
};

/** A JSON integer as a number, which is exact if it is safe. */
function readCount(tape: Tape, token: number): number {
  const isRead = readDoubleInto(tape.bytes, tape.words[token + 1], tape.words[token + 2], scratch, 0);
  return isRead ? scratch[0] : Number(tape.sourceOf(token));
}

const USUAL_READERS: Readonly<Record<string, ReadUsual>> = {
  boolean: readBooleans,
  byte: readIntegers,
  short: readIntegers,
  integer: readIntegers,
  long: readLongs,
  double: readDoubles,
  date: readDates,
  timestamp: readTimestamps,
  timestamp_ntz: readTimestamps,
};

function buildBytes(leaf: Leaf): Column {
  const { tape, tokens } = leaf;
  const { words, view, values } = tape;
  const { length } = tokens;
  const isText = leaf.type.kind === "string";
  const dictionary = new DictionaryBuilder(countBytes(words, tokens), length);
  const indices = new Int32Array(length);
  const valid = new Uint8Array(length);
  // The rows of one record often repeat a value, which is then encoded once.
  let lastText: string | undefined;
  let lastIndex = 0;
  for (let row = 0; row < length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind === Kind.Null) continue;
    let index: number;
    if (isText && isVerbatim(kind)) index = dictionary.addRange(view, words[token + 1], words[token + 2]);
    else if (isText && kind === Kind.EscapedText) index = addUnescaped(dictionary, tape, token);
    else {
      const given = isText && kind === Kind.Value ? values[words[token + 1]] : undefined;
      const value = typeof given === "string" ? given : leaf.convert(row);
      if (value === null) continue;
      if (value !== lastText) {
        lastText = isText ? value as string : undefined;
        lastIndex = isText ? dictionary.addText(value as string) : dictionary.addBytes(value as Uint8Array);
      }
      index = lastIndex;
    }
    if (index < 0) {
      leaf.reject(row);
      continue;
    }
    indices[row] = index;
    valid[row] = 1;
  }
  return { shape: "bytes", length, valid: toValidity(valid), indices, dictionary: dictionary.finish() };
}

/** Whether a string column holds the token's bytes as they are. */
function isVerbatim(kind: Kind): boolean {
  return kind === Kind.Cell || (kind >= Kind.Integer && kind <= Kind.Text);
}

/** What the dictionary needs for the tokens that are bytes. */
function countBytes(words: Int32Array, tokens: Int32Array): number {
  let size = 0;
  for (let row = 0; row < tokens.length; row++) {
    const token = tokens[row];
    const kind = words[token] & KIND_MASK;
    if (kind >= Kind.Integer && kind <= Kind.Cell) size += LENGTH_BYTES + words[token + 2] - words[token + 1];
  }
  return size;
}

function addUnescaped(dictionary: DictionaryBuilder, { words, bytes }: Tape, token: number): number {
  const start = words[token + 1];
  const end = words[token + 2];
  if (end - start > unescaped.length) {
    unescaped = ensureCapacity(unescaped, end - start);
    unescapedView = viewOf(unescaped);
  }
  const size = unescapeInto(bytes, start, end, unescaped);
  return size < 0 ? -1 : dictionary.addRange(unescapedView, 0, size);
}
