/**
 * Writes one column chunk: a dictionary page if it has one, then v1 data pages, each after its PageHeader.
 *
 * A data page holds repetition levels, definition levels and values. A chunk has one codec for all its pages: none if
 * it is small, snappy for the PLAIN longs of a hot file (see `WriteOptions`), and otherwise zstd.
 *
 * https://github.com/apache/parquet-format/blob/master/README.md#data-pages
 */
import { crc32 } from "node:zlib";
import { freeBuffers } from "../../buffers.ts";
import type { Arena } from "./arena.ts";
import { compressLongs, compressZstd, storeAsZstd, tryZstdForLongs } from "./compression.ts";
import { Codec, DataPageHeader, DictionaryPageHeader, Encoding, PageHeader, PageType, Physical } from "./constants.ts";
import { bitWidth, encodeIndices, encodeLevels, type Levels } from "./hybrid.ts";
import type { Leaf } from "./shred.ts";
import { ByteWriter, StructWriter } from "./thrift.ts";
import { type EncodedValues, encodingOf, physicalTypeOf, type PlainValues } from "./write_values.ts";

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

interface EncodedLeaf extends Leaf {
  readonly values: EncodedValues;
  readonly hot: boolean;
}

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

export function writeChunk(arena: Arena, leaf: EncodedLeaf, out: ByteWriter): WrittenChunk {
  const chunk = new ChunkWriter(arena, leaf, out).write();
  if (scratch.bytes.length > MAX_SCRATCH_BYTES) scratch = new ByteWriter(INITIAL_SCRATCH_BYTES);
  return chunk;
}

class ChunkWriter {
  readonly #codec: number;
  /** By how much compression has shrunk the pages so far. */
  #savedBytes = 0;

  constructor(private readonly arena: Arena, private readonly leaf: EncodedLeaf, private readonly out: ByteWriter) {
    this.#codec = chooseCodec(leaf);
  }

  write(): WrittenChunk {
    const { values } = this.leaf;
    const start = this.out.length;
    const hasDictionary = values.indices !== null;
    if (hasDictionary) this.#writeDictionaryPage(values.plain);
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

  #writeDictionaryPage(distinct: PlainValues): void {
    const page = this.#compress(distinct.encodeRange(0, distinct.length), true);
    this.#writePage(PageType.DICTIONARY_PAGE, page, (header) => {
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
      while (end < entries && this.#repeatsAt(end)) end++;
      const numValues = end - start;
      scratch.length = 0;
      const levelsOf = (all: number | null, maxLevel: number) => {
        return { address: all === null ? null : all + start, length: numValues, maxLevel };
      };
      if (maxRepetitionLevel > 0) writeLevels(this.arena, levelsOf(repetitionLevels, maxRepetitionLevel));
      const present = maxDefinitionLevel > 0
        ? writeLevels(this.arena, levelsOf(definitionLevels, maxDefinitionLevel))
        : numValues;
      this.#writePage(PageType.DATA_PAGE, this.#finishDataPage(firstValue, firstValue + present), (header) => {
        header.struct(PageHeader.data_page_header, (dataHeader) => {
          dataHeader.i32(DataPageHeader.num_values, numValues);
          dataHeader.i32(DataPageHeader.encoding, encodingOf(values));
          dataHeader.i32(DataPageHeader.definition_level_encoding, Encoding.RLE);
          dataHeader.i32(DataPageHeader.repetition_level_encoding, Encoding.RLE);
        });
      });
      start = end;
      firstValue += present;
    }
  }

  #repeatsAt(entry: number): boolean {
    const { repetitionLevels } = this.leaf;
    return repetitionLevels !== null && this.arena.bytes(repetitionLevels + entry, 1)[0] > 0;
  }

  /** Adds the values from `start` up to `end` to the levels in the scratch buffer, and compresses the whole. */
  #finishDataPage(start: number, end: number): CompressedPage {
    const { values } = this.leaf;
    if (values.indices) {
      const width = indexBitWidth(values);
      scratch.byte(width);
      encodeIndices(this.arena, { address: values.indices.address + 4 * start, length: end - start, width }, scratch);
      // Indices are packed already, so in a hot file they are not worth compressing.
      return this.#compress(scratch.written(), !this.leaf.hot);
    }
    const { longs } = values.plain;
    if (longs !== undefined && this.#codec === Codec.ZSTD) {
      const length = end - start;
      const body = tryZstdForLongs(this.arena, scratch.written(), { address: longs + 8 * start, length });
      if (body) return { body, uncompressedSize: scratch.length + 8 * length };
    }
    const plain = values.plain.encodeRange(start, end);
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
    return { body: shouldCompress ? compressZstd(bytes, this.leaf.hot) : storeAsZstd(bytes), uncompressedSize };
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
    if (this.#codec !== Codec.UNCOMPRESSED) freeBuffers(body);
  }
}

function chooseCodec({ type, values, definitionLevels, entries, hot }: EncodedLeaf): number {
  const isPlain = values.indices === null;
  const dictionaryBytes = isPlain ? 0 : values.plain.sizeBytes;
  const levelBytes = definitionLevels === null ? 0 : entries / 8;
  if (estimateValueBytes(values) + dictionaryBytes + levelBytes < MIN_COMPRESSED_BYTES) return Codec.UNCOMPRESSED;
  return hot && isPlain && physicalTypeOf(type) === Physical.INT64 ? Codec.SNAPPY : Codec.ZSTD;
}

/** The size of the values in all data pages, before compression. */
function estimateValueBytes(values: EncodedValues): number {
  if (!values.indices) return values.plain.sizeBytes;
  // The indices into a dictionary of one value are a single run.
  return values.plain.length > 1 ? values.indices.length * indexBitWidth(values) / 8 : 0;
}

function indexBitWidth({ plain }: EncodedValues): number {
  return Math.max(1, bitWidth(plain.length - 1));
}

/** Writes a section of levels to the scratch buffer, after its length in four bytes. See `encodeLevels`. */
function writeLevels(arena: Arena, levels: Levels): number {
  const lengthAt = scratch.length;
  scratch.uint32(0);
  const start = scratch.length;
  const countAtMax = encodeLevels(arena, levels, scratch);
  scratch.uint32(scratch.length - start, lengthAt);
  return countAtMax;
}
