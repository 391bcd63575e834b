/** Decodes the pages of one column chunk into levels and the values that are not null. */
import { crc32 } from "node:zlib";
import { concatPools, LENGTH_BYTES, type Pool, PoolBuilder, poolSize, viewOf } from "../byte_pool.ts";
import { concatWords } from "../column.ts";
import { takeWords } from "../kernels.ts";
import { decompress } from "./compression.ts";
import { Encoding, PageType, Physical } from "./constants.ts";
import type { ChunkInfo, Node } from "./footer.ts";
import { decodeHybrid, decodeLevels } from "./hybrid.ts";
import { ByteReader, readStruct, type ThriftStruct } from "./thrift.ts";

/** Values as the file has them: numbers as words, byte strings of fixed or varying length as codes into a pool. */
export interface StoredValues {
  readonly count: number;
  readonly words: Int32Array;
  readonly pool: Pool | null;
}

export interface Chunk {
  readonly entries: number;
  /** The definition level of an entry that has a value. */
  readonly highest: number;
  /** Null where the column's highest level is 0. */
  readonly definitions: Uint8Array | null;
  readonly repetitions: Uint8Array | null;
  readonly values: StoredValues;
}

/** Words in a value of each physical type. A byte string's one word is its code. */
const STRIDES = [1, 1, 2, 3, 1, 2, 1, 1];

export function readChunk(bytes: Uint8Array, info: ChunkInfo, node: Node): Chunk {
  const { entries } = info;
  const storedPages = pagesOf(bytes, entries);
  const definitions = node.definition > 0 ? new Uint8Array(entries) : null;
  const repetitions = node.repetition > 0 ? new Uint8Array(entries) : null;
  const pages: StoredValues[] = [];
  let dictionary: StoredValues | undefined;
  let done = 0;
  for (const { header, stored } of storedPages) {
    if (header[4] !== undefined && (crc32(stored) | 0) !== header[4]) throw new RangeError("a page fails its checksum");
    if (header[1] === PageType.DICTIONARY) {
      const count = (header[7] as ThriftStruct)[1] as number;
      dictionary = plainValues(decompress(info.codec, stored, header[2] as number), count, node, "distinct");
    } else if (header[1] === PageType.DATA || header[1] === PageType.DATA_V2) {
      const page = splitPage(header, stored, info.codec, node);
      const defined = definitions?.subarray(done, done + page.entries);
      if (repetitions) decodeLevels(page.repetitions, node.repetition, repetitions.subarray(done, done + page.entries));
      const count = defined ? decodeLevels(page.definitions, node.definition, defined) : page.entries;
      if (count > 0) pages.push(pageValues(page, count, node, dictionary));
      done += page.entries;
    }
  }
  const values = pages.length > 0 ? joinPages(pages) : plainValues(new Uint8Array(0), 0, node, "unknown");
  return { entries, highest: node.definition, definitions, repetitions, values };
}

/** The pages must bear out the footer's count before anything of that size is allocated. */
function pagesOf(bytes: Uint8Array, entries: number): { header: ThriftStruct; stored: Uint8Array }[] {
  const reader = new ByteReader(bytes);
  const pages = [];
  for (let left = entries; left !== 0;) {
    const header = readStruct(reader);
    pages.push({ header, stored: reader.slice(header[3] as number) });
    if (header[1] !== PageType.DATA && header[1] !== PageType.DATA_V2) continue;
    const count = (header[header[1] === PageType.DATA ? 5 : 8] as ThriftStruct)[1] as number;
    if (!(Number.isInteger(count) && count >= 0 && count <= left)) throw new RangeError("a page has too many values");
    left -= count;
  }
  return pages;
}

interface Page {
  readonly entries: number;
  readonly encoding: number;
  readonly repetitions: Uint8Array;
  readonly definitions: Uint8Array;
  readonly values: Uint8Array;
}

/** A first-version page compresses its levels with its values. A second-version page leaves them outside. */
function splitPage(header: ThriftStruct, stored: Uint8Array, codec: number, node: Node): Page {
  const size = header[2] as number;
  if (header[1] === PageType.DATA) {
    const page = header[5] as Record<number, number>;
    const body = new ByteReader(decompress(codec, stored, size));
    const levels = (highest: number, encoding: number) => {
      if (highest > 0 && encoding !== Encoding.RLE) throw new RangeError("its levels are in an obsolete encoding");
      return body.slice(highest > 0 ? body.uint32() : 0);
    };
    const repetitions = levels(node.repetition, page[4]);
    const definitions = levels(node.definition, page[3]);
    return { entries: page[1], encoding: page[2], repetitions, definitions, values: body.bytes.subarray(body.at) };
  }
  const page = header[8] as Record<number, number> & { 7?: boolean };
  const body = new ByteReader(stored);
  const repetitions = body.slice(page[6]);
  const definitions = body.slice(page[5]);
  const rest = stored.subarray(body.at);
  const values = page[7] === false ? rest : decompress(codec, rest, size - body.at);
  return { entries: page[1], encoding: page[4], repetitions, definitions, values };
}

function pageValues(page: Page, count: number, node: Node, dictionary: StoredValues | undefined): StoredValues {
  if (page.encoding === Encoding.PLAIN) return plainValues(page.values, count, node, "plain");
  const codes = new Int32Array(count);
  if (page.encoding === Encoding.RLE && node.physical === Physical.BOOLEAN) {
    decodeHybrid(page.values.subarray(4), 1, codes);
    return { count, words: codes, pool: null };
  }
  if (!dictionary || (page.encoding !== Encoding.RLE_DICTIONARY && page.encoding !== Encoding.PLAIN_DICTIONARY)) {
    throw new RangeError(`a page has encoding ${page.encoding}, which its column does not declare`);
  }
  if (decodeHybrid(page.values.subarray(1), page.values[0], codes) >= dictionary.count) {
    throw new RangeError("a page points outside its dictionary");
  }
  const { pool, words } = dictionary;
  return { count, words: pool ? codes : takeWords(words, STRIDES[node.physical!], codes), pool };
}

function plainValues(bytes: Uint8Array, count: number, node: Node, form: Pool["form"]): StoredValues {
  if (!(Number.isInteger(count) && count <= bytes.length * 8)) throw new RangeError("a page ends early");
  const reader = new ByteReader(bytes);
  const words = new Int32Array(count * STRIDES[node.physical!]);
  let pool: Pool | null = null;
  if (node.physical === Physical.BOOLEAN) {
    for (let i = 0; i < count; i++) words[i] = bytes[i >> 3] >> (i & 7) & 1;
  } else if (node.physical === Physical.BYTE_ARRAY) {
    pool = { data: bytes, offsets: entryOffsets(bytes, count), form };
  } else if (node.physical === Physical.FIXED_LEN_BYTE_ARRAY) {
    const builder = new PoolBuilder();
    for (let i = 0; i < count; i++) builder.addBytes(reader.slice(node.typeLength));
    pool = builder.finish();
  } else {
    new Uint8Array(words.buffer).set(reader.slice(words.byteLength));
  }
  if (pool) { for (let i = 0; i < count; i++) words[i] = i; }
  return { count, words, pool };
}

function entryOffsets(bytes: Uint8Array, count: number): Int32Array {
  const view = viewOf(bytes);
  const offsets = new Int32Array(count + 1);
  for (let i = 0, at = 0; i < count; i++) {
    at += LENGTH_BYTES + view.getUint32(at, true);
    if (at > bytes.length) throw new RangeError("a page ends early");
    offsets[i + 1] = at;
  }
  return offsets;
}

function joinPages(pages: readonly StoredValues[]): StoredValues {
  const count = pages.reduce((sum, page) => sum + page.count, 0);
  const words = concatWords(pages.map((page) => page.words));
  if (!pages[0].pool) return { count, words, pool: null };
  // Pages that use the dictionary come first and share its pool. Each plain page has a pool of its own.
  const pools = [...new Set(pages.map((page) => page.pool!))];
  if (pools.reduce((sum, pool) => sum + pool.data.length, 0) >= 2 ** 31) {
    throw new RangeError("a column holds more than 2 GiB in one row group");
  }
  let at = 0;
  let total = 0;
  const bases = new Map(pools.map((pool) => [pool, (total += poolSize(pool)) - poolSize(pool)]));
  for (const page of pages) {
    const base = bases.get(page.pool!)!;
    if (base > 0) { for (let i = at; i < at + page.count; i++) words[i] += base; }
    at += page.count;
  }
  const pool = concatPools(pools);
  return { count, words, pool: pools.every((each) => each.form === "plain") ? { ...pool, form: "plain" } : pool };
}
