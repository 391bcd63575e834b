/** 32-bit hashes of rows. They are never stored, so they may change. Rows that compare equal hash alike. */
import { rowRange } from "./batch.ts";
import { type Dictionary, dictionarySize, viewOf } from "./dictionary.ts";
import type { Batch, BytesColumn, Column, FixedColumn, ListColumn, StructColumn } from "./column.ts";
import { takeWords } from "./kernels.ts";
import { type DataType, itemOf } from "./schema.ts";
import { floatsOf } from "./values.ts";

/** An arbitrary word that is hashed in place of a null. */
const NULL_WORD = 0x6b43a9b5;

/** Hashes with different seeds are independent, so two of them make a 64-bit hash. */
export function hashRows({ fields, columns, length }: Batch, seed = 0): Int32Array {
  const hashes = new Int32Array(length).fill(seed);
  fields.forEach(({ type }, index) => {
    const { words, stride } = toHashInput(type, columns[index], seed);
    mixWords(words, stride, columns[index].valid, hashes, seed);
  });
  return hashes;
}

/** For a fixed `hash` this is one-to-one in `word`, and the second round spreads every bit over the result. */
export function mix(hash: number, word: number): number {
  let x = Math.imul(hash ^ word, 0x9e3779b1);
  x = Math.imul(x ^ (x >>> 15), 0x85ebca77);
  return ((x ^ (x >>> 13)) + 0x27d4eb2f) | 0;
}

function hashEntries(dictionary: Dictionary, seed: number): Int32Array {
  return hashEntriesAt(viewOf(dictionary.data), dictionary.offsets, rowRange(0, dictionarySize(dictionary)), seed);
}

/** Reads four bytes at a time, the length among them. The last word overlaps the one before. */
function hashEntriesAt(view: DataView, offsets: Int32Array, indices: Int32Array, seed: number): Int32Array {
  const hashes = new Int32Array(indices.length);
  for (let row = 0; row < indices.length; row++) {
    const last = offsets[indices[row] + 1] - 4;
    let hash = seed;
    for (let at = offsets[indices[row]]; at < last; at += 4) hash = mix(hash, view.getInt32(at, true));
    hashes[row] = mix(hash, view.getInt32(last, true));
  }
  return hashes;
}

function mixWords(words: Int32Array, stride: number, valid: Uint8Array | null, hashes: Int32Array, seed: number): void {
  for (let row = 0; row < hashes.length; row++) {
    let hash = hashes[row];
    if (valid !== null && valid[row] === 0) hash = mix(mix(hash, NULL_WORD), ~seed);
    else for (let at = row * stride, end = at + stride; at < end; at++) hash = mix(hash, words[at]);
    hashes[row] = hash;
  }
}

/** Words that stand for each value: the value itself, or a hash of what it holds. */
function toHashInput(type: DataType, column: Column, seed: number): { words: Int32Array; stride: number } {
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

/** A null row gets the hash of entry 0, which is not looked at. */
function hashBytes({ dictionary, indices, length }: BytesColumn, seed: number): Int32Array {
  if (dictionarySize(dictionary) === 0) return new Int32Array(length);
  // Where rows share entries, each entry is hashed once.
  if (dictionarySize(dictionary) < length) return takeWords(hashEntries(dictionary, seed), 1, indices);
  return hashEntriesAt(viewOf(dictionary.data), dictionary.offsets, indices, seed);
}
