/**
 * Writes one column chunk: a dictionary page if it has one, then v1 data pages, each after its PageHeader.
 *
 * A data page holds repetition levels, definition levels and values. A chunk has one codec for all its pages: none if
 * it is small, snappy for the PLAIN longs of a hot file (see `WriteOptions`), and otherwise zstd.
 *
 * https://github.com/apache/parquet-format/blob/master/README.md#data-pages
 */
import { crc32 } from "node:zlib";
import { compressLongs, compressZstd, storeAsZstd } from "./compression.ts";
import { Codec, DataPageHeader, DictionaryPageHeader, Encoding, PageHeader, PageType, Physical } from "./constants.ts";
import { bitWidth, encodeHybrid, encodeLevels } from "./hybrid.ts";
import type { Leaf } from "./shred.ts";
import { ByteWriter, StructWriter } from "./thrift.ts";
import { type DictionaryValues, type EncodedValues, physicalTypeOf } from "./write_values.ts";

const PAGE_BYTES = 1 << 20;
const MAX_PAGE_ENTRIES = 1 << 17;
/**
 * A call to the compressor costs as much as 16 KiB of input, and below this it would save no more than a disk block.
 */
const MIN_COMPRESSED_BYTES = 8 << 10;
/** Likewise for one page of a chunk that is compressed. */
const MIN_COMPRESSED_PAGE_BYTES = 512;

const INITIAL_SCRATCH_BYTES = 1 << 12;
/** A scratch buffer that a huge value has grown beyond this is let go. */
const MAX_SCRATCH_BYTES = 8 * PAGE_BYTES;

type EncodedLeaf = Omit<Leaf, "values"> & { readonly values: EncodedValues };

/** What the footer's ColumnMetaData says of a chunk. */
export interface WrittenChunk {
  readonly codec: number;
  readonly encodings: readonly number[];
  readonly dictionaryPageOffset: number | undefined;
  readonly dataPageOffset: number;
  readonly totalCompressedSize: number;
  readonly totalUncompressedSize: number;
}

interface CompressedPage {
  readonly body: Uint8Array;
  readonly uncompressedSize: number;
}

/** Holds each data page while it is built. One is enough, since writing is synchronous. */
let scratch = new ByteWriter(INITIAL_SCRATCH_BYTES);

export function writeChunk(leaf: EncodedLeaf, out: ByteWriter, hot: boolean): WrittenChunk {
  const chunk = new ChunkWriter(leaf, out, hot).write();
  if (scratch.bytes.length > MAX_SCRATCH_BYTES) scratch = new ByteWriter(INITIAL_SCRATCH_BYTES);
  return chunk;
}

class ChunkWriter {
  readonly #codec: number;
  /** By how much compression has shrunk the pages so far. */
  #savedBytes = 0;

  constructor(private readonly leaf: EncodedLeaf, private readonly out: ByteWriter, private readonly hot: boolean) {
    this.#codec = chooseCodec(leaf, hot);
  }

  write(): WrittenChunk {
    const { values } = this.leaf;
    const start = this.out.length;
    const hasDictionary = values.encoding === Encoding.RLE_DICTIONARY;
    if (hasDictionary) this.#writeDictionaryPage(values);
    const dataPageOffset = this.out.length;
    this.#writeDataPages();
    const totalCompressedSize = this.out.length - start;
    const encodings: number[] = [Encoding.PLAIN, Encoding.RLE];
    if (hasDictionary) encodings.push(Encoding.RLE_DICTIONARY);
    return {
      codec: this.#codec,
      encodings,
      dictionaryPageOffset: hasDictionary ? start : undefined,
      dataPageOffset,
      totalCompressedSize,
      totalUncompressedSize: totalCompressedSize + this.#savedBytes,
    };
  }

  #writeDictionaryPage({ dictionaryPage, distinct }: DictionaryValues): void {
    this.#writePage(PageType.DICTIONARY_PAGE, this.#compress(dictionaryPage, true), (header) => {
      header.struct(PageHeader.dictionary_page_header, (dictionaryHeader) => {
        dictionaryHeader.i32(DictionaryPageHeader.num_values, distinct.length);
        dictionaryHeader.i32(DictionaryPageHeader.encoding, Encoding.PLAIN);
      });
    });
  }

  #writeDataPages(): void {
    const { entries, values, repetitionLevels, definitionLevels, maxRepetitionLevel, maxDefinitionLevel } = this.leaf;
    const valueBytes = Math.max(1, estimateValueBytes(values));
    const entriesPerPage = Math.min(MAX_PAGE_ENTRIES, Math.ceil(entries * PAGE_BYTES / valueBytes));
    let firstValue = 0;
    for (let start = 0; start < entries;) {
      let end = Math.min(entries, start + entriesPerPage);
      // The next page must start with a row, which is at repetition level 0.
      while (end < entries && repetitionLevels?.[end]) end++;
      const numValues = end - start;
      scratch.length = 0;
      if (maxRepetitionLevel > 0) writeLevels(repetitionLevels?.subarray(start, end) ?? numValues, maxRepetitionLevel);
      const present = maxDefinitionLevel > 0
        ? writeLevels(definitionLevels?.subarray(start, end) ?? numValues, maxDefinitionLevel)
        : numValues;
      this.#writePage(PageType.DATA_PAGE, this.#finishDataPage(firstValue, firstValue + present), (header) => {
        header.struct(PageHeader.data_page_header, (dataHeader) => {
          dataHeader.i32(DataPageHeader.num_values, numValues);
          dataHeader.i32(DataPageHeader.encoding, values.encoding);
          dataHeader.i32(DataPageHeader.definition_level_encoding, Encoding.RLE);
          dataHeader.i32(DataPageHeader.repetition_level_encoding, Encoding.RLE);
        });
      });
      start = end;
      firstValue += present;
    }
  }

  /** Adds the values from `start` up to `end` to the levels in the scratch buffer, and compresses the whole. */
  #finishDataPage(start: number, end: number): CompressedPage {
    const { values } = this.leaf;
    if (values.encoding === Encoding.RLE_DICTIONARY) {
      const width = indexBitWidth(values);
      scratch.byte(width);
      encodeHybrid(values.indices.subarray(start, end), width, scratch);
      // Indices are packed already, so in a hot file they are not worth compressing.
      return this.#compress(scratch.written(), !this.hot);
    }
    const plain = values.encodeRange(start, end);
    if (this.#codec === Codec.SNAPPY) {
      return { body: compressLongs(scratch.written(), plain), uncompressedSize: scratch.length + plain.length };
    }
    scratch.append(plain);
    return this.#compress(scratch.written(), true);
  }

  #compress(bytes: Uint8Array, worthwhile: boolean): CompressedPage {
    const uncompressedSize = bytes.length;
    if (this.#codec === Codec.UNCOMPRESSED) return { body: bytes, uncompressedSize };
    const shouldCompress = worthwhile && bytes.length >= MIN_COMPRESSED_PAGE_BYTES;
    return { body: shouldCompress ? compressZstd(bytes, this.hot) : storeAsZstd(bytes), uncompressedSize };
  }

  #writePage(type: number, page: CompressedPage, writeTypeHeader: (header: StructWriter) => void): void {
    const { body, uncompressedSize } = page;
    StructWriter.write(this.out, (header) => {
      header.i32(PageHeader.type, type);
      header.i32(PageHeader.uncompressed_page_size, uncompressedSize);
      header.i32(PageHeader.compressed_page_size, body.length);
      header.i32(PageHeader.crc, crc32(body) | 0); // Thrift's i32 is signed.
      writeTypeHeader(header);
    });
    this.out.append(body);
    this.#savedBytes += uncompressedSize - body.length;
  }
}

function chooseCodec({ type, values, definitionLevels, entries }: EncodedLeaf, hot: boolean): number {
  const isPlain = values.encoding === Encoding.PLAIN;
  const dictionaryBytes = isPlain ? 0 : values.dictionaryPage.length;
  const levelBytes = definitionLevels ? entries / 8 : 0;
  if (estimateValueBytes(values) + dictionaryBytes + levelBytes < MIN_COMPRESSED_BYTES) return Codec.UNCOMPRESSED;
  return hot && isPlain && physicalTypeOf(type) === Physical.INT64 ? Codec.SNAPPY : Codec.ZSTD;
}

/** The size of the values in all data pages, before compression. */
function estimateValueBytes(values: EncodedValues): number {
  if (values.encoding === Encoding.PLAIN) return values.sizeBytes;
  // The indices into a dictionary of one value are a single run.
  return values.distinct.length > 1 ? values.indices.length * indexBitWidth(values) / 8 : 0;
}

function indexBitWidth({ distinct }: DictionaryValues): number {
  return Math.max(1, bitWidth(distinct.length - 1));
}

/** Writes a section of levels to the scratch buffer, after its length in four bytes. See `encodeLevels`. */
function writeLevels(levels: Uint8Array | number, maxLevel: number): number {
  const lengthAt = scratch.length;
  scratch.uint32(0);
  const start = scratch.length;
  const countAtMax = encodeLevels(levels, maxLevel, scratch);
  scratch.uint32(scratch.length - start, lengthAt);
  return countAtMax;
}
