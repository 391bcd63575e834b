/** 32-bit hashes of rows. They are never stored, so they may change. Rows that compare equal hash alike. */
import { LENGTH_BYTES, type Pool, poolSize, viewOf } from "./byte_pool.ts";
import type { Batch, BytesColumn, Column, FixedColumn, ListColumn, StructColumn } from "./column.ts";
import { type DataType, itemOf } from "./schema.ts";
import { floatsOf } from "./values.ts";

const NULL_WORD = 0x6b43a9b5;

/** Hashes with different seeds are independent, so two of them make a 64-bit hash. */
export function hashRows({ fields, columns, length }: Batch, seed = 0): Int32Array {
  const hashes = new Int32Array(length).fill(seed);
  fields.forEach(({ type }, index) => mixColumn(type, columns[index], hashes, seed));
  return hashes;
}

/** For a fixed `hash` this is one-to-one in `word`, and the second round spreads every bit over the result. */
function mix(hash: number, word: number): number {
  let x = Math.imul(hash ^ word, 0x9e3779b1);
  x = Math.imul(x ^ x >>> 15, 0x85ebca77);
  return (x ^ x >>> 13) + 0x27d4eb2f | 0;
}

/** Reads four bytes at a time, the length among them. */
export function hashEntry({ data, offsets }: Pool, view: DataView, code: number, seed: number): number {
  const end = offsets[code + 1];
  let at = offsets[code], hash = seed;
  for (; at + LENGTH_BYTES <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
  let tail = 0;
  while (at < end) tail = tail << 8 | data[at++];
  return mix(hash, tail);
}

function mixColumn(type: DataType, column: Column, hashes: Int32Array, seed: number): void {
  const { words, stride } = wordsOf(type, column, seed);
  const { valid } = column;
  for (let row = 0; row < hashes.length; row++) {
    let hash = hashes[row];
    if (valid !== null && valid[row] === 0) hash = mix(mix(hash, NULL_WORD), ~seed);
    else for (let at = row * stride, end = at + stride; at < end; at++) hash = mix(hash, words[at]);
    hashes[row] = hash;
  }
}

/** Words that stand for each value: the value itself, or a hash of what it holds. */
function wordsOf(type: DataType, column: Column, seed: number): { words: Int32Array; stride: number } {
  switch (type.kind) {
    case "string":
    case "binary":
      return { words: hashBytes(column as BytesColumn, seed), stride: 1 };
    case "struct": {
      const { children, length } = column as StructColumn;
      return { words: hashRows({ fields: type.fields, columns: children, length }, seed), stride: 1 };
    }
    case "array":
    case "map": {
      const { offsets, items, length } = column as ListColumn;
      const each = hashRows({ fields: [itemOf(type)], columns: [items], length: items.length }, seed);
      const words = new Int32Array(length).fill(seed);
      for (let row = 0; row < length; row++) {
        for (let item = offsets[row]; item < offsets[row + 1]; item++) words[row] = mix(words[row], each[item]);
      }
      return { words, stride: 1 };
    }
    case "float":
    case "double": {
      // Both zeros are equal, and so are all NaNs, though their bits differ.
      const floats = floatsOf(column as FixedColumn).map((value) => Number.isNaN(value) ? NaN : value + 0);
      return { words: new Int32Array(floats.buffer), stride: (column as FixedColumn).stride };
    }
    default:
      return column as FixedColumn;
  }
}

function hashBytes({ pool, codes, valid, length }: BytesColumn, seed: number): Int32Array {
  const view = viewOf(pool.data);
  const hashes = new Int32Array(length);
  // Where rows share entries, each entry is hashed once.
  const known = poolSize(pool) < length ? new Int32Array(poolSize(pool)) : null;
  if (known) { for (let code = 0; code < known.length; code++) known[code] = hashEntry(pool, view, code, seed); }
  for (let row = 0; row < length; row++) {
    if (valid === null || valid[row] !== 0) {
      hashes[row] = known ? known[codes[row]] : hashEntry(pool, view, codes[row], seed);
    }
  }
  return hashes;
}

/** An empty open-addressing table for `count` entries, at most two thirds full. Slots hold an index plus one. */
export function emptySlots(count: number): Int32Array {
  return new Int32Array(2 ** Math.ceil(Math.log2(count * 1.5 + 2)));
}
