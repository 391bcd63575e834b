/** Writes the pages of one column chunk. */
import { crc32 } from "node:zlib";
import { compressLongs, compressZstd, storeAsZstd } from "./compression.ts";
import { Codec, Encoding, PageType, Physical } from "./constants.ts";
import { bitWidth, encodeHybrid, encodeLevels } from "./hybrid.ts";
import type { Leaf } from "./shred.ts";
import { ByteWriter, StructWriter } from "./thrift.ts";
import { type EncodedValues, physicalType } from "./write_values.ts";

const PAGE_BYTES = 1 << 20;
const MAX_PAGE_ENTRIES = 1 << 17;
/** A call to the compressor costs as much as 16 KiB of input, and below this it would save no more than a disk block. */
const MIN_COMPRESSED_BYTES = 8 << 10;
/** Likewise for one page of a chunk that is compressed. */
const MIN_COMPRESSED_PAGE_BYTES = 512;

type EncodedLeaf = Omit<Leaf, "values"> & { readonly values: EncodedValues };

export interface WrittenChunk {
  readonly codec: number;
  readonly encodings: readonly number[];
  readonly dictionaryAt: number | undefined;
  readonly dataAt: number;
  readonly storedBytes: number;
  readonly plainBytes: number;
}

/** Holds each page while it is built. One is enough, since writing is synchronous. */
let page = new ByteWriter(1 << 12);

export function writeChunk({ values, ...leaf }: EncodedLeaf, out: ByteWriter, hot: boolean): WrittenChunk {
  const coded = "codes" in values;
  const width = coded ? Math.max(1, bitWidth(values.distinct.length - 1)) : 0;
  const valueBytes = !coded ? values.sizeBytes : values.distinct.length > 1 ? values.codes.length * width / 8 : 0;
  const chunkBytes = valueBytes + (coded ? values.dictionary.length : 0) + (leaf.definitions ? leaf.entries / 8 : 0);
  const plainLongs = !coded && physicalType(leaf.type) === Physical.INT64;
  const codec = chunkBytes < MIN_COMPRESSED_BYTES ? Codec.UNCOMPRESSED : hot && plainLongs ? Codec.SNAPPY : Codec.ZSTD;
  const start = out.length;
  let savedBytes = 0;
  const writePage = (type: number, size: number, stored: Uint8Array, describe: (header: StructWriter) => void) => {
    StructWriter.write(out, (header) => {
      describe(header.i32(1, type).i32(2, size).i32(3, stored.length).i32(4, crc32(stored) | 0));
    });
    out.append(stored);
    savedBytes += size - stored.length;
  };
  const compressed = (body: Uint8Array, worthwhile: boolean) => {
    if (codec === Codec.UNCOMPRESSED) return body;
    return worthwhile && body.length >= MIN_COMPRESSED_PAGE_BYTES ? compressZstd(body, hot) : storeAsZstd(body);
  };

  if (coded) {
    writePage(PageType.DICTIONARY, values.dictionary.length, compressed(values.dictionary, true), (header) => {
      header.struct(7, (dictionary) => dictionary.i32(1, values.distinct.length).i32(2, Encoding.PLAIN));
    });
  }
  const dataAt = out.length;
  const encoding = coded ? Encoding.RLE_DICTIONARY : Encoding.PLAIN;
  const perPage = Math.min(MAX_PAGE_ENTRIES, Math.ceil(leaf.entries * PAGE_BYTES / Math.max(1, valueBytes)));
  for (let from = 0, firstValue = 0; from < leaf.entries;) {
    let to = Math.min(leaf.entries, from + perPage);
    // A page starts with a row.
    while (to < leaf.entries && leaf.repetitions?.[to]) to++;
    page.length = 0;
    const endValue = firstValue + writeLevels(leaf, from, to);
    const longs = !coded && codec === Codec.SNAPPY ? values.plain(firstValue, endValue) : null;
    if (coded) {
      page.byte(width);
      encodeHybrid(values.codes.subarray(firstValue, endValue), width, page);
    } else if (!longs) page.append(values.plain(firstValue, endValue));
    // Codes are packed already, so in a hot file they are not worth compressing.
    const stored = longs ? compressLongs(page.written(), longs) : compressed(page.written(), !(hot && coded));
    writePage(PageType.DATA, page.length + (longs?.length ?? 0), stored, (header) => {
      header.struct(5, (data) => data.i32(1, to - from).i32(2, encoding).i32(3, Encoding.RLE).i32(4, Encoding.RLE));
    });
    from = to;
    firstValue = endValue;
  }
  if (page.bytes.length > 8 * PAGE_BYTES) page = new ByteWriter(1 << 12);
  const storedBytes = out.length - start;
  const encodings = [Encoding.PLAIN, Encoding.RLE, ...coded ? [encoding] : []];
  return {
    codec,
    encodings,
    dictionaryAt: coded ? start : undefined,
    dataAt,
    storedBytes,
    plainBytes: storedBytes + savedBytes,
  };
}

/** Returns how many of the entries have a value. */
function writeLevels(
  { definitions, repetitions, maxDefinition, maxRepetition }: Omit<Leaf, "values">,
  from: number,
  to: number,
): number {
  const section = (levels: Uint8Array | null, highest: number) => {
    const start = page.length;
    page.uint32(0);
    const count = encodeLevels(levels?.subarray(from, to) ?? to - from, highest, page);
    page.uint32(page.length - start - 4, start);
    return count;
  };
  if (maxRepetition > 0) section(repetitions, maxRepetition);
  return maxDefinition > 0 ? section(definitions, maxDefinition) : to - from;
}
