/**
 * Builds a column of a primitive type from its tokens. A kernel in `wasm/leaves.ts` reads the usual ones from their
 * bytes. The rest are JavaScript values already, or are left to `convert`.
 */
import { type Column, strideOf, toValidity } from "../../columnar/column.ts";
import {
  concatDictionaries,
  type Dictionary,
  DictionaryBuilder,
  dictionarySize,
  LENGTH_BYTES,
} from "../../columnar/dictionary.ts";
import { createFixedWriter } from "../../columnar/fixed_writer.ts";
import type { DataType } from "../../columnar/schema.ts";
import type { Key } from "../../formats/tape/keys.ts";
import { Kind, type Tape } from "../../formats/tape/tape.ts";
import { usesDecimalPoint } from "./classify.ts";
import { Reader, State } from "./kernel_terms.ts";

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

const READERS: Readonly<Record<string, Reader>> = {
  boolean: Reader.Boolean,
  byte: Reader.Byte,
  short: Reader.Short,
  integer: Reader.Integer,
  long: Reader.Long,
  double: Reader.Double,
  date: Reader.Date,
  timestamp: Reader.Timestamp,
  timestamp_ntz: Reader.Timestamp,
};
const MICROS_PER_UNIT = { millis: 1000, micros: 1, nanos: 0, days: 0 };

export function buildLeaf(leaf: Leaf): Column {
  return leaf.type.kind === "string" || leaf.type.kind === "binary" ? buildBytes(leaf) : buildFixed(leaf);
}

function buildFixed(leaf: Leaf): Column {
  const { type, tokens: { length } } = leaf;
  const stride = strideOf(type);
  const reader = READERS[type.kind] ?? Reader.None;
  const { words, states } = readUsualFixed(leaf, reader);
  const write = createFixedWriter(type);
  const convert = (state: State, row: number) => {
    if (state !== State.Unusual) return;
    const given = valueAt(leaf, row);
    const value = isReadyFor(reader, given) ? given : leaf.convert(row);
    states[row] = value !== null && write(value, words, row) ? State.Stored : State.Null;
    if (states[row] === State.Stored) return;
    words.fill(0, row * stride, (row + 1) * stride);
    if (value !== null) leaf.reject(row);
  };
  if (states.includes(State.Unusual)) states.forEach(convert);
  return { shape: "fixed", length, valid: toValidity(states), stride, words };
}

/** Whether a JavaScript value can be stored as it is. */
function isReadyFor(reader: Reader, value: unknown): boolean {
  if (typeof value !== "number") return false;
  if (reader === Reader.Integer) return (value | 0) === value;
  return reader === Reader.Double || (reader === Reader.Long && Number.isSafeInteger(value));
}

/** With `Reader.None` it only finds the nulls. */
function readUsualFixed(leaf: Leaf, reader: Reader): { words: Int32Array; states: Uint8Array } {
  const { tape: { memory, keys }, tokens, isDeclared, epochMicros = 0 } = leaf;
  const { length } = tokens;
  const wordCount = length * strideOf(leaf.type);
  const input = memory.claimWith(tokens);
  const values = memory.extendScratch(4 * wordCount);
  const states = memory.extendScratch(length);
  memory.answer = (_question, key) => findFactor(reader, keys.all[key]);
  memory.kernels.readFixed(reader, input, length, values, states, isDeclared, epochMicros);
  const words = reader === Reader.None ? new Int32Array(wordCount) : memory.copyInts(values, wordCount);
  return { words, states: memory.copyBytes(states, length) };
}

/** What the kernel multiplies the cells or `Time` tokens of a key by, or 0 if it is not to read them. */
function findFactor(reader: Reader, { notation, unit }: Key): number {
  if (reader === Reader.Double) return Number(usesDecimalPoint(notation));
  return reader === Reader.Date ? Number(unit === "days") : MICROS_PER_UNIT[unit!];
}

/** What the row's token holds, if it is a `Value`. */
function valueAt({ tape, tokens }: Leaf, row: number): unknown {
  return tape.kindOf(tokens[row]) === Kind.Value ? tape.values[tape.words[tokens[row] + 1]] : undefined;
}

interface Strings {
  readonly indices: Int32Array;
  readonly states: Uint8Array;
  readonly dictionary: Dictionary;
}

function buildBytes(leaf: Leaf): Column {
  const usual = leaf.type.kind === "string" ? readUsualStrings(leaf) : findNulls(leaf);
  const { indices, states } = usual;
  const dictionary = states.includes(State.Unusual) ? addUnusual(leaf, usual) : usual.dictionary;
  return { shape: "bytes", length: indices.length, valid: toValidity(states), indices, dictionary };
}

function readUsualStrings({ tape: { memory, sizeBytes }, tokens }: Leaf): Strings {
  const { length } = tokens;
  const input = memory.claimWith(tokens);
  const indices = memory.extendScratch(4 * length);
  const states = memory.extendScratch(length);
  const offsetsAddress = memory.extendScratch(4 * (length + 1));
  const data = memory.extendScratch(0);
  const readInto = (capacity: number) => {
    memory.extendScratch(capacity);
    return memory.kernels.readStrings(input, length, indices, states, offsetsAddress, data, capacity);
  };
  // The tape's size is enough unless rows share tokens, and it saves a pass to measure them.
  let entries = readInto(sizeBytes + LENGTH_BYTES * (length + 1));
  if (entries < 0) entries = readInto(memory.kernels.measureStrings(input, length) + LENGTH_BYTES);
  const offsets = memory.copyInts(offsetsAddress, entries + 1);
  return {
    indices: memory.copyInts(indices, length),
    states: memory.copyBytes(states, length),
    dictionary: { data: memory.copyBytes(data, offsets[entries]), offsets, form: "unknown" },
  };
}

function findNulls(leaf: Leaf): Strings {
  const { states } = readUsualFixed(leaf, Reader.None);
  return { indices: new Int32Array(states.length), states, dictionary: new DictionaryBuilder().finish() };
}

/** Completes the indices and states, and returns the whole dictionary. */
function addUnusual(leaf: Leaf, { indices, states, dictionary }: Strings): Dictionary {
  const isText = leaf.type.kind === "string";
  const firstIndex = dictionarySize(dictionary);
  const added = new DictionaryBuilder(16 * states.length, states.length);
  // The rows of one record often repeat a value, which is then encoded once.
  let lastText: string | undefined;
  let lastIndex = 0;
  for (let row = 0; row < states.length; row++) {
    if (states[row] !== State.Unusual) continue;
    states[row] = State.Null;
    const given = valueAt(leaf, row);
    const value = isText && typeof given === "string" ? given : leaf.convert(row);
    if (value === null) continue;
    if (value !== lastText) {
      lastText = isText ? value as string : undefined;
      lastIndex = isText ? added.addText(value as string) : added.addBytes(value as Uint8Array);
    }
    if (lastIndex < 0) {
      leaf.reject(row);
      continue;
    }
    indices[row] = firstIndex + lastIndex;
    states[row] = State.Stored;
  }
  return firstIndex === 0 ? added.finish() : concatDictionaries([dictionary, added.finish()]);
}
