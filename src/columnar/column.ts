/** Columns in memory: plain objects of typed arrays, never changed once made, and so safe to share and to transfer. */
import { concatPools, gatherEntries, type Pool, PoolBuilder, poolSize } from "./byte_pool.ts";
import { type DataType, type Field, fieldNamed, itemOf } from "./schema.ts";

interface Shaped<Shape> {
  readonly shape: Shape;
  readonly length: number;
  /** One byte a row, 0 for null. Null if no row is null. */
  readonly valid: Uint8Array | null;
}

/** Numbers, dates and booleans as `stride` little-endian 32-bit words each, so that no kernel needs a bigint. */
export interface FixedColumn extends Shaped<"fixed"> {
  readonly stride: number;
  readonly words: Int32Array;
}

/** Strings and binaries. Moving a row moves only its code. The code of a null row is 0. */
export interface BytesColumn extends Shaped<"bytes"> {
  readonly codes: Int32Array;
  readonly pool: Pool;
}

/** Where the struct is null, so are its children. */
export interface StructColumn extends Shaped<"struct"> {
  readonly children: readonly Column[];
}

/** Arrays and maps. Row `i` has the items from `offsets[i]` up to `offsets[i + 1]`; a null row has none. */
export interface ListColumn extends Shaped<"list"> {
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

export function countNulls({ valid }: Column): number {
  let present = 0;
  if (valid) { for (let row = 0; row < valid.length; row++) present += valid[row]; }
  return valid ? valid.length - present : 0;
}

export function nullColumn(type: DataType, length: number): Column {
  const valid = new Uint8Array(length);
  switch (type.kind) {
    case "string":
    case "binary":
      return { shape: "bytes", length, valid, codes: new Int32Array(length), pool: new PoolBuilder().finish() };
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
  const valid = column.valid && takeValid(column.valid, rows);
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
      return { shape: "bytes", length, valid, codes: takeWords(column.codes, 1, rows), pool: column.pool };
    case "struct":
      return { shape: "struct", length, valid, children: column.children.map((child) => take(child, rows)) };
    case "list": {
      const { offsets, members } = expandRanges(column.offsets, rows);
      return { shape: "list", length, valid, offsets, items: take(column.items, members) };
    }
  }
}

/** The one row of `column`, `length` times. */
export function repeated(column: Column, length: number): Column {
  const valid = isNull(column, 0) ? new Uint8Array(length) : null;
  if (column.shape === "bytes") {
    return { shape: "bytes", length, valid, codes: new Int32Array(length).fill(column.codes[0]), pool: column.pool };
  }
  if (column.shape !== "fixed" || column.stride > 1) return take(column, new Int32Array(length));
  return { shape: "fixed", length, valid, stride: 1, words: new Int32Array(length).fill(column.words[0]) };
}

/** For the groups `groups`, each a range of `bounds`: all their members in order, and the new bounds. */
export function expandRanges(bounds: Int32Array, groups: Int32Array): { offsets: Int32Array; members: Int32Array } {
  const offsets = new Int32Array(groups.length + 1);
  for (let i = 0; i < groups.length; i++) offsets[i + 1] = offsets[i] + bounds[groups[i] + 1] - bounds[groups[i]];
  const members = new Int32Array(offsets[groups.length]);
  for (let i = 0; i < groups.length; i++) {
    for (let at = offsets[i], member = bounds[groups[i]]; at < offsets[i + 1];) members[at++] = member++;
  }
  return { offsets, members };
}

function takeValid(valid: Uint8Array, rows: Int32Array): Uint8Array | null {
  const taken = new Uint8Array(rows.length);
  let all = 1;
  for (let i = 0; i < rows.length; i++) all &= taken[i] = valid[rows[i]];
  return all ? null : taken;
}

/** Every rewritten value passes through here, so the two common widths have loops of their own. */
export function takeWords(words: Int32Array, stride: number, rows: Int32Array): Int32Array {
  const taken = new Int32Array(rows.length * stride);
  if (stride === 1) {
    for (let i = 0; i < rows.length; i++) taken[i] = words[rows[i]];
  } else if (stride === 2) {
    for (let i = 0; i < rows.length; i++) {
      taken[2 * i] = words[2 * rows[i]];
      taken[2 * i + 1] = words[2 * rows[i] + 1];
    }
  } else {
    for (let i = 0; i < rows.length; i++) {
      for (let word = 0; word < stride; word++) taken[i * stride + word] = words[rows[i] * stride + word];
    }
  }
  return taken;
}

/** The same values, with pools cut down to the entries in use: for a column that is kept long or sent to a worker. */
export function trimmed(column: Column): Column {
  switch (column.shape) {
    case "fixed":
      return column;
    case "struct":
      return { ...column, children: column.children.map(trimmed) };
    case "list":
      return { ...column, items: trimmed(column.items) };
    case "bytes":
      return trimPool(column);
  }
}

export function trimPool(column: BytesColumn): BytesColumn {
  const { length, valid, pool } = column;
  const size = poolSize(pool);
  // A few rows of a large pool are cheaper to copy one by one than to mark in a table of the pool's size.
  const renumbered = size > length * 16 ? null : new Int32Array(size);
  const kept = new Int32Array(renumbered ? Math.min(length, size) : length);
  const codes = new Int32Array(length);
  let count = 0;
  for (let row = 0; row < length; row++) {
    if (valid !== null && valid[row] === 0) continue;
    const code = column.codes[row];
    if (renumbered === null ? count === 0 || kept[count - 1] !== code : renumbered[code] === 0) {
      kept[count++] = code;
      if (renumbered !== null) renumbered[code] = count;
    }
    codes[row] = (renumbered === null ? count : renumbered[code]) - 1;
  }
  const form = renumbered ? pool.form : "unknown";
  return { shape: "bytes", length, valid, codes, pool: gatherEntries(pool, kept.subarray(0, count), form) };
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
      return { shape: "bytes", length, valid, ...concatCodes(columns as BytesColumn[], length) };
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

function concatCodes(parts: readonly BytesColumn[], length: number): { codes: Int32Array; pool: Pool } {
  const bases = new Map<Pool, number>(), codes = new Int32Array(length);
  let row = 0, entries = 0;
  for (const part of parts) {
    if (!bases.has(part.pool)) bases.set(part.pool, (entries += poolSize(part.pool)) - poolSize(part.pool));
    shiftCodes(part, bases.get(part.pool)!, codes.subarray(row, row += part.length));
  }
  return { codes, pool: concatPools([...bases.keys()]) };
}

function shiftCodes({ codes, valid }: BytesColumn, base: number, to: Int32Array): void {
  if (base === 0) to.set(codes);
  else if (valid === null) { for (let row = 0; row < to.length; row++) to[row] = codes[row] + base; }
  else for (let row = 0; row < to.length; row++) to[row] = codes[row] + base * valid[row];
}

export function concatBytes(parts: readonly Uint8Array[]): Uint8Array {
  return parts.length === 1 ? parts[0] : joinInto(parts, Uint8Array);
}

export function concatWords(parts: readonly Int32Array[]): Int32Array {
  return parts.length === 1 ? parts[0] : joinInto(parts, Int32Array);
}

function joinInto<T extends Uint8Array | Int32Array>(parts: readonly T[], Kind: new (length: number) => T): T {
  const joined = new Kind(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** Joins lists of bounds that each start at 0. */
export function concatOffsets(parts: readonly Int32Array[]): Int32Array {
  const offsets = new Int32Array(parts.reduce((sum, part) => sum + part.length - 1, 1));
  let at = 0;
  for (const part of parts) {
    const base = offsets[at];
    for (let i = 1; i < part.length; i++) offsets[++at] = base + part[i];
  }
  return offsets;
}

/** The memory that a column holds on to, whole pools included. */
export function heldBytes(column: Column): number {
  const own = column.valid?.length ?? 0;
  switch (column.shape) {
    case "fixed":
      return own + column.words.byteLength;
    case "bytes":
      return own + column.codes.byteLength + column.pool.data.length + column.pool.offsets.byteLength;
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
