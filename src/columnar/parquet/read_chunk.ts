/**
 * Decodes one column chunk into its levels and the values that are not null.
 *
 * A chunk is an optional dictionary page and then data pages, each after a PageHeader. A data page holds repetition
 * levels, definition levels and values, in that order. The values are PLAIN, indices into the dictionary page, or
 * in one of the encodings of delta_encodings.ts.
 *
 * https://github.com/apache/parquet-format/blob/master/README.md#data-pages
 * https://github.com/apache/parquet-format/blob/master/Encodings.md
 */
import { crc32 } from "node:zlib";
import { SiltError } from "../../errors.ts";
import {
  concatDictionaries,
  type Dictionary,
  DictionaryBuilder,
  findFirstIndices,
  LENGTH_BYTES,
  viewOf,
} from "../dictionary.ts";
import { rowRange } from "../batch.ts";
import { concatWords } from "../column.ts";
import { repeatWords, takeWords } from "../kernels.ts";
import { decompress } from "./compression.ts";
import {
  Codec,
  DataPageHeader,
  DataPageHeaderV2,
  DictionaryPageHeader,
  Encoding,
  nameOf,
  PageHeader,
  PageType,
  Physical,
} from "./constants.ts";
import { decodeDeltaByteArrays, decodeDeltaIntegers, joinByteStreams } from "./delta_encodings.ts";
import type { ChunkInfo, SchemaNode } from "./footer.ts";
import { decodeHybrid, decodeLevels } from "./hybrid.ts";
import { ByteReader, readStruct, type ThriftStruct } from "./thrift.ts";

/** Values as the file has them: numbers as words, byte strings of any length as indices into a dictionary. */
export interface StoredValues {
  readonly count: number;
  readonly words: Int32Array;
  readonly dictionary: Dictionary | null;
}

export interface DecodedChunk {
  /** The number of levels. Nulls and empty lists count too. */
  readonly numValues: number;
  /** The definition level of a value that is present. */
  readonly maxDefinitionLevel: number;
  /** Null where the column's highest level is 0. */
  readonly definitionLevels: Uint8Array | null;
  readonly repetitionLevels: Uint8Array | null;
  readonly values: StoredValues;
}

/** A page as it lies in the file, still compressed. */
interface RawPage {
  readonly header: ThriftStruct;
  readonly body: Uint8Array;
}

/** The 32-bit words in a value of each physical type. A byte string's one word is its dictionary index. */
const STRIDES: Readonly<Record<number, number>> = {
  [Physical.BOOLEAN]: 1,
  [Physical.INT32]: 1,
  [Physical.INT64]: 2,
  [Physical.INT96]: 3,
  [Physical.FLOAT]: 1,
  [Physical.DOUBLE]: 2,
  [Physical.BYTE_ARRAY]: 1,
  [Physical.FIXED_LEN_BYTE_ARRAY]: 1,
};

const NUMBER_TYPES: readonly number[] = [Physical.INT32, Physical.INT64, Physical.FLOAT, Physical.DOUBLE];
/** zlib may give a smaller result as a slice of a pool. */
const MIN_UNPOOLED_BYTES = 128 << 10;

/** RLE-encoded booleans open with their length, which the decoder does not need. */
const RLE_LENGTH_BYTES = 4;

export function readChunk(bytes: Uint8Array, info: ChunkInfo, node: SchemaNode): DecodedChunk {
  const { numValues } = info;
  const rawPages = splitPages(bytes, numValues);
  const definitionLevels = node.definitionLevel > 0 ? new Uint8Array(numValues) : null;
  const repetitionLevels = node.repetitionLevel > 0 ? new Uint8Array(numValues) : null;
  const pages: StoredValues[] = [];
  let dictionaryPage: StoredValues | undefined;
  let done = 0;
  for (const { header, body } of rawPages) {
    const crc = header[PageHeader.crc];
    // Thrift's i32 is signed.
    if (crc !== undefined && (crc32(body) | 0) !== crc) throw new RangeError("a page fails its checksum");
    if (header[PageHeader.type] === PageType.DICTIONARY_PAGE) {
      const dictionaryHeader = header[PageHeader.dictionary_page_header] as ThriftStruct;
      const count = dictionaryHeader[DictionaryPageHeader.num_values] as number;
      const encoding = dictionaryHeader[DictionaryPageHeader.encoding] as number;
      if (encoding !== Encoding.PLAIN && encoding !== Encoding.PLAIN_DICTIONARY) {
        throw unsupportedEncoding(node, encoding);
      }
      const plain = decompress(info.codec, body, header[PageHeader.uncompressed_page_size] as number);
      dictionaryPage = decodePlain(plain, count, node, "distinct");
    } else if (isDataPage(header)) {
      const split = header[PageHeader.type] === PageType.DATA_PAGE ? splitDataPageV1 : splitDataPageV2;
      const page = split({ header, body }, info.codec, node);
      const end = done + page.numValues;
      if (repetitionLevels) {
        decodeLevels(page.repetitionLevels, node.repetitionLevel, repetitionLevels.subarray(done, end));
      }
      const count = definitionLevels
        ? decodeLevels(page.definitionLevels, node.definitionLevel, definitionLevels.subarray(done, end))
        : page.numValues;
      if (count > 0) pages.push(decodeValues(page, count, node, dictionaryPage));
      done = end;
    }
  }
  const values = pages.length > 0 ? concatPages(pages) : decodePlain(new Uint8Array(0), 0, node, "unknown");
  return { numValues, maxDefinitionLevel: node.definitionLevel, definitionLevels, repetitionLevels, values };
}

function isDataPage(header: ThriftStruct): boolean {
  const type = header[PageHeader.type];
  return type === PageType.DATA_PAGE || type === PageType.DATA_PAGE_V2;
}

/** Also checks the footer's `numValues` against the pages, before anything of that size is allocated. */
function splitPages(bytes: Uint8Array, numValues: number): RawPage[] {
  const reader = new ByteReader(bytes);
  const pages: RawPage[] = [];
  let left = numValues;
  while (left !== 0) {
    const header = readStruct(reader);
    pages.push({ header, body: reader.slice(header[PageHeader.compressed_page_size] as number) });
    if (!isDataPage(header)) continue;
    const count = header[PageHeader.type] === PageType.DATA_PAGE
      ? (header[PageHeader.data_page_header] as ThriftStruct)[DataPageHeader.num_values] as number
      : (header[PageHeader.data_page_header_v2] as ThriftStruct)[DataPageHeaderV2.num_values] as number;
    if (!(Number.isInteger(count) && count >= 0 && count <= left)) throw new RangeError("a page has too many values");
    left -= count;
  }
  return pages;
}

/** The three sections of a data page, decompressed and still encoded. */
interface DataPage {
  readonly numValues: number;
  readonly encoding: number;
  readonly repetitionLevels: Uint8Array;
  readonly definitionLevels: Uint8Array;
  readonly values: Uint8Array;
  /** Whether the buffer of `values` is this page's alone, and may be overwritten once the levels have been read. */
  readonly ownsBuffer?: boolean;
}

/** A v1 page is compressed as a whole, and each section of levels opens with its length. */
function splitDataPageV1({ header, body }: RawPage, codec: number, node: SchemaNode): DataPage {
  const dataHeader = header[PageHeader.data_page_header] as Record<number, number>;
  const reader = new ByteReader(decompress(codec, body, header[PageHeader.uncompressed_page_size] as number));
  const readLevels = (maxLevel: number, encoding: number) => {
    if (maxLevel > 0 && encoding !== Encoding.RLE) throw unsupportedEncoding(node, encoding);
    return reader.slice(maxLevel > 0 ? reader.uint32() : 0);
  };
  const repetitionLevels = readLevels(node.repetitionLevel, dataHeader[DataPageHeader.repetition_level_encoding]);
  const definitionLevels = readLevels(node.definitionLevel, dataHeader[DataPageHeader.definition_level_encoding]);
  return {
    numValues: dataHeader[DataPageHeader.num_values],
    encoding: dataHeader[DataPageHeader.encoding],
    repetitionLevels,
    definitionLevels,
    values: reader.bytes.subarray(reader.at),
    ownsBuffer: codec === Codec.ZSTD && reader.bytes.length >= MIN_UNPOOLED_BYTES,
  };
}

/** A v2 page compresses only its values, and has the lengths of its levels in its header. */
function splitDataPageV2({ header, body }: RawPage, codec: number): DataPage {
  const dataHeader = header[PageHeader.data_page_header_v2] as ThriftStruct;
  const reader = new ByteReader(body);
  const repetitionLevels = reader.slice(dataHeader[DataPageHeaderV2.repetition_levels_byte_length] as number);
  const definitionLevels = reader.slice(dataHeader[DataPageHeaderV2.definition_levels_byte_length] as number);
  const rest = body.subarray(reader.at);
  const valueBytes = (header[PageHeader.uncompressed_page_size] as number) - reader.at;
  const isCompressed = dataHeader[DataPageHeaderV2.is_compressed] !== false;
  return {
    numValues: dataHeader[DataPageHeaderV2.num_values] as number,
    encoding: dataHeader[DataPageHeaderV2.encoding] as number,
    repetitionLevels,
    definitionLevels,
    values: isCompressed ? decompress(codec, rest, valueBytes) : rest,
  };
}

function decodeValues(
  page: DataPage,
  count: number,
  node: SchemaNode,
  dictionaryPage: StoredValues | undefined,
): StoredValues {
  const { encoding, values } = page;
  const physical = node.physicalType!;
  const isFixedBytes = physical === Physical.FIXED_LEN_BYTE_ARRAY;
  switch (encoding) {
    case Encoding.PLAIN:
      return (page.ownsBuffer && adoptNumbers(values, count, physical)) || decodePlain(values, count, node, "plain");
    case Encoding.RLE_DICTIONARY:
    case Encoding.PLAIN_DICTIONARY:
      if (!dictionaryPage) throw new RangeError("a column lacks its dictionary page");
      return decodeIndices(page, count, node, dictionaryPage);
    case Encoding.RLE: {
      if (physical !== Physical.BOOLEAN) break;
      const words = new Int32Array(count);
      decodeHybrid(values.subarray(RLE_LENGTH_BYTES), 1, words);
      return { count, words, dictionary: null };
    }
    case Encoding.DELTA_BINARY_PACKED:
      if (physical !== Physical.INT32 && physical !== Physical.INT64) break;
      return { count, words: decodeDeltaIntegers(new ByteReader(values), count, STRIDES[physical]), dictionary: null };
    case Encoding.DELTA_LENGTH_BYTE_ARRAY:
    case Encoding.DELTA_BYTE_ARRAY: {
      if (physical !== Physical.BYTE_ARRAY && !isFixedBytes) break;
      const dictionary = decodeDeltaByteArrays(values, count, encoding === Encoding.DELTA_BYTE_ARRAY);
      return { count, words: rowRange(0, count), dictionary };
    }
    case Encoding.BYTE_STREAM_SPLIT: {
      if (physical === Physical.BOOLEAN || physical === Physical.BYTE_ARRAY) break;
      const valueBytes = isFixedBytes ? node.typeLength : 4 * STRIDES[physical];
      return decodePlain(joinByteStreams(values, count, valueBytes), count, node, "plain");
    }
  }
  throw unsupportedEncoding(node, encoding);
}

function unsupportedEncoding({ name }: SchemaNode, encoding: number): SiltError {
  return new SiltError("unsupported", `its column "${name}" uses the encoding ${nameOf(Encoding, encoding)}`);
}

function decodeIndices(page: DataPage, count: number, node: SchemaNode, dictionaryPage: StoredValues): StoredValues {
  const indices = new Int32Array(count);
  const bitWidth = page.values[0];
  const maxIndex = decodeHybrid(page.values.subarray(1), bitWidth, indices);
  if (maxIndex >= dictionaryPage.count) {
    throw new RangeError("a page points outside its dictionary");
  }
  const { dictionary, words } = dictionaryPage;
  if (dictionary) return { count, words: indices, dictionary };
  const stride = STRIDES[node.physicalType!];
  const values = maxIndex === 0 ? repeatWords(words.subarray(0, stride), count) : takeWords(words, stride, indices);
  return { count, words: values, dictionary };
}

function decodePlain(bytes: Uint8Array, count: number, node: SchemaNode, form: Dictionary["form"]): StoredValues {
  // No value takes less than a bit.
  if (!(Number.isInteger(count) && count <= bytes.length * 8)) throw new RangeError("a page ends early");
  const reader = new ByteReader(bytes);
  if (node.physicalType === Physical.BYTE_ARRAY) {
    const dictionary = { data: bytes, offsets: findByteArrayOffsets(bytes, count), form };
    return { count, words: rowRange(0, count), dictionary };
  }
  if (node.physicalType === Physical.FIXED_LEN_BYTE_ARRAY) {
    const builder = new DictionaryBuilder();
    for (let i = 0; i < count; i++) builder.addBytes(reader.slice(node.typeLength));
    return { count, words: rowRange(0, count), dictionary: builder.finish() };
  }
  const words = new Int32Array(count * STRIDES[node.physicalType!]);
  if (node.physicalType === Physical.BOOLEAN) unpackBooleans(bytes, words);
  else new Uint8Array(words.buffer).set(reader.slice(words.byteLength));
  return { count, words, dictionary: null };
}

function unpackBooleans(bytes: Uint8Array, words: Int32Array): void {
  for (let i = 0; i < words.length; i++) words[i] = (bytes[i >> 3] >> (i & 7)) & 1;
}

/** Moves PLAIN numbers to the start of their buffer, which aligns them and saves a new one. Null for other values. */
function adoptNumbers(
  { buffer, byteOffset, length }: Uint8Array,
  count: number,
  physical: number,
): StoredValues | null {
  const sizeBytes = 4 * STRIDES[physical] * count;
  if (!NUMBER_TYPES.includes(physical) || sizeBytes !== length) return null;
  new Uint8Array(buffer).copyWithin(0, byteOffset, byteOffset + length);
  return { count, words: new Int32Array(buffer, 0, sizeBytes / 4), dictionary: null };
}

function findByteArrayOffsets(bytes: Uint8Array, count: number): Int32Array {
  const view = viewOf(bytes);
  const offsets = new Int32Array(count + 1);
  for (let i = 0, at = 0; i < count; i++) {
    at += LENGTH_BYTES + view.getUint32(at, true);
    if (at > bytes.length) throw new RangeError("a page ends early");
    offsets[i + 1] = at;
  }
  return offsets;
}

function concatPages(pages: readonly StoredValues[]): StoredValues {
  const count = pages.reduce((sum, page) => sum + page.count, 0);
  const words = concatWords(pages.map((page) => page.words));
  if (!pages[0].dictionary) return { count, words, dictionary: null };
  // Pages that use the dictionary page come first and share it. Each PLAIN page has a dictionary of its own.
  const dictionaries = [...new Set(pages.map((page) => page.dictionary!))];
  if (dictionaries.reduce((sum, dictionary) => sum + dictionary.data.length, 0) >= 2 ** 31) {
    throw new RangeError("a column holds more than 2 GiB in one row group");
  }
  let at = 0;
  const bases = findFirstIndices(dictionaries);
  for (const page of pages) {
    const base = bases.get(page.dictionary!)!;
    if (base > 0) {
      for (let i = at; i < at + page.count; i++) words[i] += base;
    }
    at += page.count;
  }
  const dictionary = concatDictionaries(dictionaries);
  return {
    count,
    words,
    dictionary: dictionaries.every((each) => each.form === "plain") ? { ...dictionary, form: "plain" } : dictionary,
  };
}
