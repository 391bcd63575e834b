import { entryBytes } from "../byte_pool.ts";
import { type Batch, type Column, take } from "../column.ts";
import { extremes } from "../statistics.ts";
import { MAGIC } from "./constants.ts";
import { laidOut } from "./lay_out.ts";
import { type Leaf, shred } from "./shred.ts";
import { ByteWriter, StructWriter } from "./thrift.ts";
import { writeChunk, type WrittenChunk } from "./write_chunk.ts";
import { writeSchema } from "./write_schema.ts";
import { encodeValues, physicalType, plainWords } from "./write_values.ts";

/** What writing found out about a leaf column. */
export interface LeafSummary extends Pick<Leaf, "path" | "type" | "entries" | "maxRepetition"> {
  readonly nulls: number;
  /** Two rows: the least value and the greatest. Null if it has no values, or is inside a list. */
  readonly bounds: Column | null;
}

export interface ParquetFile {
  readonly bytes: Uint8Array;
  readonly leaves: readonly LeafSummary[];
  /** The batch's columns with the pools that were stored. Writing rows of these again is the least work. */
  readonly columns: readonly Column[];
}

const MAX_BOUND_BYTES = 128;

export interface WriteOptions {
  /**
   * Whether the file is likely to be written again soon. It is then compressed for speed, to about the size that snappy
   * gives.
   */
  readonly hot?: boolean;
}

/** One row group, with first-version pages, zstd and page checksums. The caller bounds the size of the batch. */
export function writeParquet(batch: Batch, { hot = false }: WriteOptions = {}): ParquetFile {
  const out = new ByteWriter(4096 + Math.min(batch.length * 40, 4 << 20));
  out.append(MAGIC);
  const columns = batch.columns.map(laidOut);
  const leaves = batch.length === 0
    ? []
    : batch.fields.flatMap((field, index) => shred(field, columns[index]).map((leaf) => writeLeaf(leaf, out, hot)));
  const footerAt = out.length;
  StructWriter.write(out, (file) => {
    writeSchema(file.i32(1, 1), batch.fields);
    file.i64(3, batch.length)
      .structs(4, batch.length > 0 ? [leaves] : [], (group) =>
        group.structs(1, leaves, writeChunkInfo)
          .i64(2, leaves.reduce((sum, { chunk }) => sum + chunk.plainBytes, 0))
          .i64(3, batch.length))
      // Readers parse this, and distrust the statistics of a writer whose version they cannot find.
      .binary(6, "silt version 0.1.0 (build 0)");
    if (leaves.length > 0) file.structs(7, leaves, (order) => order.struct(1));
  });
  out.uint32(out.length - footerAt);
  out.append(MAGIC);
  return { bytes: out.written(), leaves, columns };
}

function writeLeaf(leaf: Leaf, out: ByteWriter, hot: boolean): LeafSummary & { chunk: WrittenChunk } {
  const { path, type, entries, maxRepetition } = leaf;
  const values = encodeValues(type, leaf.values, hot);
  const { distinct } = values;
  const rows = maxRepetition === 0 && type.kind !== "binary" ? extremes(type, distinct) : null;
  const bounds = rows && take(distinct, Int32Array.of(rows.minRow, rows.maxRow));
  return {
    path,
    type,
    entries,
    maxRepetition,
    nulls: entries - leaf.values.length,
    bounds,
    chunk: writeChunk({ ...leaf, values }, out, hot),
  };
}

function writeChunkInfo(out: StructWriter, leaf: LeafSummary & { chunk: WrittenChunk }): void {
  const { chunk } = leaf;
  out.i64(2, 0).struct(3, (meta) => {
    meta.i32(1, physicalType(leaf.type)).i32s(2, chunk.encodings).strings(3, leaf.path).i32(4, chunk.codec)
      .i64(5, leaf.entries).i64(6, chunk.plainBytes).i64(7, chunk.storedBytes)
      .i64(9, chunk.dataAt).i64(11, chunk.dictionaryAt);
    if (leaf.maxRepetition > 0) return;
    const [min, max] = footerBounds(leaf);
    meta.struct(12, (statistics) => statistics.i64(3, leaf.nulls).binary(5, max).binary(6, min));
  });
}

/** Floats get none: readers disagree on what NaN and signed zero mean for them. */
function footerBounds({ type, bounds }: LeafSummary): Uint8Array[] {
  if (bounds?.shape === "bytes") {
    const pair = [0, 1].map((row) => entryBytes(bounds.pool, bounds.codes[row]));
    return pair.every((bytes) => bytes.length <= MAX_BOUND_BYTES) ? pair : [];
  }
  if (bounds?.shape !== "fixed" || type.kind === "float" || type.kind === "double") return [];
  return [0, 1].map((row) => plainWords(type, bounds.words.subarray(row * bounds.stride, (row + 1) * bounds.stride)));
}
