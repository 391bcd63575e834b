/**
 * Columns in memory: plain objects of typed arrays, never changed once made, and so safe to share and to transfer.
 *
 * The four shapes follow Arrow's fixed-size, dictionary, struct and list layouts. Unlike in Arrow, validity takes a
 * byte for each row, and every fixed-width value is made of 32-bit words. A column does not know its type: its `Field`
 * does.
 *
 * https://arrow.apache.org/docs/format/Columnar.html
 */
import {
  concatDictionaries,
  type Dictionary,
  DictionaryBuilder,
  dictionarySize,
  findFirstIndices,
  gatherEntries,
  gatherOffsets,
} from "./dictionary.ts";
import { addInto, countFlags, countsBefore, findFlaggedRows, repeatWords, takeFlags, takeWords } from "./kernels.ts";
import { type DataType, type Field, fieldNamed, itemOf } from "./schema.ts";

interface ColumnBase<Shape> {
  readonly shape: Shape;
  readonly length: number;
  /** One byte a row, 0 for null. Null if no row is null. */
  readonly valid: Uint8Array | null;
}

/** Numbers, dates and booleans as `stride` little-endian 32-bit words each, so that no kernel needs a bigint. */
export interface FixedColumn extends ColumnBase<"fixed"> {
  readonly stride: number;
  readonly words: Int32Array;
}

/** Strings and binaries. Moving a row moves only its dictionary index. The index of a null row is 0. */
export interface BytesColumn extends ColumnBase<"bytes"> {
  readonly indices: Int32Array;
  readonly dictionary: Dictionary;
}

/** Where the struct is null, so are its children. */
export interface StructColumn extends ColumnBase<"struct"> {
  readonly children: readonly Column[];
}

/** Arrays and maps. Row `i` has the items from `offsets[i]` up to `offsets[i + 1]`; a null row has none. */
export interface ListColumn extends ColumnBase<"list"> {
  readonly offsets: Int32Array;
  readonly items: Column;
}

export type Column = FixedColumn | BytesColumn | StructColumn | ListColumn;

export interface Batch {
  readonly fields: readonly Field[];
  readonly columns: readonly Column[];
  readonly length: number;
}

/** The words in one value of a fixed-width type. */
export function strideOf({ kind }: DataType): number {
  if (kind === "decimal") return 4;
  return kind === "long" || kind === "double" || kind === "timestamp" || kind === "timestamp_ntz" ? 2 : 1;
}

export function isNull(column: Column, row: number): boolean {
  return column.valid !== null && column.valid[row] === 0;
}

/** Flags as a column's `valid`, which is null if no row is null. */
export function toValidity(flags: Uint8Array): Uint8Array | null {
  return flags.includes(0) ? flags : null;
}

export function countNulls({ valid }: Column): number {
  if (!valid) return 0;
  // The native search spares a column of nulls the loop.
  return valid.includes(1) ? valid.length - countFlags(valid) : valid.length;
}

export function nullColumn(type: DataType, length: number): Column {
  const valid = new Uint8Array(length);
  switch (type.kind) {
    case "string":
    case "binary":
      return {
        shape: "bytes",
        length,
        valid,
        indices: new Int32Array(length),
        dictionary: new DictionaryBuilder().finish(),
      };
    case "struct":
      return { shape: "struct", length, valid, children: type.fields.map((each) => nullColumn(each.type, length)) };
    case "array":
    case "map":
      return {
        shape: "list",
        length,
        valid,
        offsets: new Int32Array(length + 1),
        items: nullColumn(itemOf(type).type, 0),
      };
    default:
      return { shape: "fixed", length, valid, stride: strideOf(type), words: new Int32Array(length * strideOf(type)) };
  }
}

/** The rows `rows` of a column, in that order. */
export function take(column: Column, rows: Int32Array): Column {
  const length = rows.length;
  const valid = column.valid && toValidity(takeFlags(column.valid, rows));
  switch (column.shape) {
    case "fixed":
      return {
        shape: "fixed",
        length,
        valid,
        stride: column.stride,
        words: takeWords(column.words, column.stride, rows),
      };
    case "bytes":
      return {
        shape: "bytes",
        length,
        valid,
        indices: takeWords(column.indices, 1, rows),
        dictionary: column.dictionary,
      };
    case "struct":
      return { shape: "struct", length, valid, children: column.children.map((child) => take(child, rows)) };
    case "list": {
      const { offsets, itemRows } = takeListItems(column.offsets, rows);
      return { shape: "list", length, valid, offsets, items: take(column.items, itemRows) };
    }
  }
}

/** The one row of `column`, `length` times. */
export function repeatRow(column: Column, length: number): Column {
  const valid = isNull(column, 0) ? new Uint8Array(length) : null;
  if (column.shape === "bytes") {
    const indices = repeatWords(column.indices.subarray(0, 1), length);
    return { shape: "bytes", length, valid, indices, dictionary: column.dictionary };
  }
  if (column.shape !== "fixed") return take(column, new Int32Array(length));
  const { stride } = column;
  return { shape: "fixed", length, valid, stride, words: repeatWords(column.words.subarray(0, stride), length) };
}

/** The offsets of the lists at `rows`, and the positions of all their items, in order. */
function takeListItems(source: Int32Array, rows: Int32Array): { offsets: Int32Array; itemRows: Int32Array } {
  const offsets = gatherOffsets(source, rows);
  return { offsets, itemRows: listItems(source, rows, offsets) };
}

function listItems(source: Int32Array, rows: Int32Array, offsets: Int32Array): Int32Array {
  const itemRows = new Int32Array(offsets[rows.length]);
  for (let i = 0; i < rows.length; i++) {
    for (let at = offsets[i], item = source[rows[i]]; at < offsets[i + 1]; at++, item++) itemRows[at] = item;
  }
  return itemRows;
}

/**
 * The same values, with dictionaries cut down to the entries in use: for a column that is kept long or sent to a
 * worker.
 */
export function trimColumn(column: Column): Column {
  return mapBytes(column, trimDictionary);
}

/** A copy that shares no memory with `column`, so that it can be given away to a worker. */
export function copyColumn(column: Column): Column {
  const { length } = column;
  const valid = column.valid?.slice() ?? null;
  switch (column.shape) {
    case "fixed":
      return { shape: "fixed", length, valid, stride: column.stride, words: column.words.slice() };
    case "struct":
      return { shape: "struct", length, valid, children: column.children.map(copyColumn) };
    case "list":
      return { shape: "list", length, valid, offsets: column.offsets.slice(), items: copyColumn(column.items) };
    case "bytes": {
      const { data, offsets, form } = column.dictionary;
      const { indices, dictionary } = dictionarySize(column.dictionary) > 2 * length ? trimDictionary(column) : {
        indices: column.indices.slice(),
        dictionary: { data: new Uint8Array(data), offsets: offsets.slice(), form },
      };
      return { shape: "bytes", length, valid, indices, dictionary };
    }
  }
}

/** Replaces each string or binary column, however deep it lies. */
export function mapBytes(column: Column, map: (column: BytesColumn) => BytesColumn): Column {
  switch (column.shape) {
    case "fixed":
      return column;
    case "struct":
      return { ...column, children: column.children.map((child) => mapBytes(child, map)) };
    case "list":
      return { ...column, items: mapBytes(column.items, map) };
    case "bytes":
      return map(column);
  }
}

/**
 * Drops the unused entries. The others keep their order, so that they are copied in long runs. The result shares
 * neither dictionary nor indices with `column`.
 */
export function trimDictionary(column: BytesColumn): BytesColumn {
  const trimmed = dropUnusedEntries(column);
  if (trimmed !== column) return trimmed;
  const { length, valid, indices, dictionary: { data, offsets, form } } = column;
  const dictionary = { data: new Uint8Array(data.subarray(0, offsets.at(-1))), offsets: offsets.slice(), form };
  return { shape: "bytes", length, valid, indices: indices.slice(), dictionary };
}

/** As `trimDictionary`, but gives the column itself if it uses every entry. */
export function dropUnusedEntries(column: BytesColumn): BytesColumn {
  const { length, valid, dictionary } = column;
  const size = dictionarySize(dictionary);
  // A few rows of a large dictionary are cheaper to copy one by one than to mark in a table of its size.
  if (size === 0 || size > length * 4) return copyRows(column);
  const used = valid ? flagEntriesOfValidRows(column.indices, valid, size) : flagUsedEntries(column.indices, size);
  if (!used.includes(0)) return column;
  // No entry comes before entry 0, so a null row keeps its index of 0.
  const indices = takeWords(countsBefore(used), 1, column.indices);
  return {
    shape: "bytes",
    length,
    valid,
    indices,
    dictionary: gatherEntries(dictionary, findFlaggedRows(used), dictionary.form),
  };
}

function flagUsedEntries(indices: Int32Array, size: number): Uint8Array {
  const used = new Uint8Array(size);
  for (let row = 0; row < indices.length; row++) used[indices[row]] = 1;
  return used;
}

function flagEntriesOfValidRows(indices: Int32Array, valid: Uint8Array, size: number): Uint8Array {
  const used = new Uint8Array(size);
  for (let row = 0; row < indices.length; row++) used[indices[row]] |= valid[row];
  return used;
}

/** A dictionary with an entry for each run of rows that share one. */
function copyRows(column: BytesColumn): BytesColumn {
  const { length, valid, dictionary } = column;
  const kept = new Int32Array(length);
  const indices = new Int32Array(length);
  const count = numberRuns(column.indices, valid, kept, indices);
  return {
    shape: "bytes",
    length,
    valid,
    indices,
    dictionary: gatherEntries(dictionary, kept.subarray(0, count), "unknown"),
  };
}

/** Returns the number of runs. `kept` gets the entry of each, and `runOf` the run of each row that is not null. */
function numberRuns(indices: Int32Array, valid: Uint8Array | null, kept: Int32Array, runOf: Int32Array): number {
  let count = 0;
  for (let row = 0; row < indices.length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    if (count === 0 || kept[count - 1] !== indices[row]) kept[count++] = indices[row];
    runOf[row] = count - 1;
  }
  return count;
}

/** Joins columns of one type, end to end. There must be at least one. */
export function concat(columns: readonly Column[]): Column {
  const [first] = columns;
  if (columns.length === 1) return first;
  const length = columns.reduce((sum, column) => sum + column.length, 0);
  const valid = columns.some((column) => column.valid)
    ? concatBytes(columns.map((column) => column.valid ?? new Uint8Array(column.length).fill(1)))
    : null;
  switch (first.shape) {
    case "fixed": {
      const words = concatWords((columns as FixedColumn[]).map((column) => column.words));
      return { shape: "fixed", length, valid, stride: first.stride, words };
    }
    case "bytes":
      return { shape: "bytes", length, valid, ...concatIndices(columns as BytesColumn[], length) };
    case "struct": {
      const child = (index: number) => concat((columns as StructColumn[]).map((column) => column.children[index]));
      return { shape: "struct", length, valid, children: first.children.map((_, index) => child(index)) };
    }
    case "list": {
      const parts = columns as ListColumn[];
      const offsets = concatOffsets(parts.map((part) => part.offsets));
      return { shape: "list", length, valid, offsets, items: concat(parts.map((part) => part.items)) };
    }
  }
}

function concatIndices(parts: readonly BytesColumn[], length: number): { indices: Int32Array; dictionary: Dictionary } {
  const bases = findFirstIndices(new Set(parts.map((part) => part.dictionary)));
  const indices = new Int32Array(length);
  let row = 0;
  for (const part of parts) {
    shiftIndices(part, bases.get(part.dictionary)!, indices.subarray(row, row + part.length));
    row += part.length;
  }
  return { indices, dictionary: concatDictionaries([...bases.keys()]) };
}

/** Adds `base` to each index. A null row keeps its index of 0. */
function shiftIndices({ indices, valid }: BytesColumn, base: number, to: Int32Array): void {
  if (base === 0 || valid?.includes(1) === false) to.set(indices);
  else if (valid === null) addInto(indices, base, to);
  else for (let row = 0; row < to.length; row++) to[row] = indices[row] + base * valid[row];
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  return parts.length === 1 ? parts[0] : concatArrays(parts, Uint8Array);
}

export function concatWords(parts: readonly Int32Array[]): Int32Array {
  return parts.length === 1 ? parts[0] : concatArrays(parts, Int32Array);
}

function concatArrays<T extends Uint8Array | Int32Array>(parts: readonly T[], Kind: new (length: number) => T): T {
  const joined = new Kind(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** Joins arrays of offsets that each start at 0. */
export function concatOffsets(parts: readonly Int32Array[]): Int32Array {
  const offsets = new Int32Array(parts.reduce((sum, part) => sum + part.length - 1, 1));
  let at = 0;
  for (const part of parts) {
    addInto(part, offsets[at], offsets.subarray(at));
    at += part.length - 1;
  }
  return offsets;
}

/** The memory that a column holds on to, whole dictionaries included. */
export function heldBytes(column: Column): number {
  const own = column.valid?.length ?? 0;
  switch (column.shape) {
    case "fixed":
      return own + column.words.byteLength;
    case "bytes":
      return own + column.indices.byteLength + column.dictionary.data.length + column.dictionary.offsets.byteLength;
    case "struct":
      return column.children.reduce((sum, child) => sum + heldBytes(child), own);
    case "list":
      return own + column.offsets.byteLength + heldBytes(column.items);
  }
}

/** The column called `name`, or a usage error. */
export function columnNamed(batch: Batch, name: string): Column {
  return batch.columns[batch.fields.indexOf(fieldNamed(batch.fields, name))];
}
