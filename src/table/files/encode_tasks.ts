/** The Parquet work of a write. It does no I/O, so that it can run in a worker. */
import { batchBytes, coalesceBatches, sliceRows, withColumns } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch, Column, FixedColumn } from "../../columnar/column.ts";
import type { ColumnMapping } from "../../columnar/parquet/assemble.ts";
import {
  type LeafSummary,
  writeColumn,
  type WriteOptions,
  writeParquet,
  type WrittenColumn,
} from "../../columnar/parquet/writer.ts";
import { type Field, field } from "../../columnar/schema.ts";
import { sortBatches } from "../../columnar/sort.ts";
import { physicalFields } from "../../log/column_mapping.ts";
import { statsJson } from "../../log/stats_writer.ts";
import type { Task } from "../../workers/task.ts";
import { decodeFile, type FileLayout, selectRows, withPartition } from "./reader.ts";
import { buildIndex, type IndexSpec, type KeyIndex } from "../merge/key_index.ts";

/** The most that a data file holds, measured in memory. A merge holds a few files, and rewrites whole ones. */
export const MAX_FILE_BYTES = 64 << 20;
export const MAX_FILE_ROWS = 1 << 20;
/** Rows beyond this are sorted on disk, which takes several times as long. */
const MAX_SORTED_BYTES = 192 << 20;

export interface Encoding extends WriteOptions {
  /** The columns that go into the file: all but the partition columns, which only Iceberg wants there. */
  readonly fields: readonly Field[];
  readonly mapping: ColumnMapping;
  /** The physical path, as JSON, of each column that gets statistics. */
  readonly statsPaths: ReadonlySet<string>;
  /** Index the rows while they are in memory, so that the next merge need not read them back. */
  readonly index?: IndexSpec;
  /** Give the rows back too, so that the next rewrite need not decode them. */
  readonly keepsRows?: boolean;
}

export interface EncodedFile {
  readonly bytes: Uint8Array;
  readonly stats: string;
  /** Whether it is so large that joining it to others would gain nothing. */
  readonly full: boolean;
  readonly index?: KeyIndex;
  /** The stored columns. They share no memory with another file's, or with the index. */
  readonly rows?: Batch;
  /** Two numbers for each row: which of the rewritten files it came from, and its number there. */
  readonly origins?: Int32Array;
}

/** Encodes rows of one partition, in as many files as they need. */
export const encodeRows: Task<{ rows: Batch; sizeBytes: number; encoding: Encoding }, EncodedFile> = {
  module: import.meta.url,
  name: "encodeRows",
  run: ({ rows, sizeBytes, encoding }) => encode(rows, sizeBytes, encoding),
};

export interface FileToRewrite {
  /** The file, or the stored columns that were kept when it was written. */
  readonly content: Uint8Array | Batch;
  readonly layout: FileLayout;
  readonly drop: Int32Array;
}

export interface Rewrite {
  readonly files: readonly FileToRewrite[];
  readonly encoding: Encoding;
  readonly sortBy: readonly string[];
  /** Whether to say where each row came from. */
  readonly tracksOrigins?: boolean;
}

/** Goes with the rows through a sort. */
const ORIGIN = field("\0origin", "long");

/** Encodes files of one partition again, joined, and each without its rows `drop`. */
export const rewriteFiles: Task<Rewrite, EncodedFile> = {
  module: import.meta.url,
  name: "rewriteFiles",
  async *run({ files, encoding, sortBy, tracksOrigins }) {
    async function* readKeptRows() {
      for (const [at, { content, layout, drop }] of files.entries()) {
        const batches = content instanceof Uint8Array ? decodeFile(content, layout) : [restoreKept(content, layout)];
        for await (const { batch } of selectRows(tracksOrigins ? addOrigins(batches, at) : batches, drop, "drop")) {
          yield batch;
        }
      }
    }
    const sorted = sortBatches(readKeptRows(), { by: sortBy, runBytes: MAX_SORTED_BYTES });
    // A sort that spills gives small pieces. Otherwise these are row groups, and half a file of them is enough.
    const pieces = coalesceBatches(sorted, sortBy.length > 0 ? MAX_FILE_BYTES : MAX_FILE_BYTES / 2);
    for await (const rows of pieces) yield* encode(rows, batchBytes(rows), encoding);
  },
};

/** The kept rows of a file, as reading it would give them. */
function restoreKept(kept: Batch, layout: FileLayout): Batch {
  return withPartition(conform(kept, kept.fields.filter(({ name }) => !layout.partition.has(name))), layout);
}

async function* addOrigins(batches: AsyncIterable<Batch> | Iterable<Batch>, file: number): AsyncIterable<Batch> {
  let next = 0;
  for await (const batch of batches) {
    const words = new Int32Array(2 * batch.length).fill(file);
    for (let at = 1; at < words.length; at += 2) words[at] = next++;
    yield withColumns(batch, [ORIGIN], [{ shape: "fixed", length: batch.length, valid: null, stride: 2, words }]);
  }
}

/** Encodes one column of a file that several threads share. */
export const encodeColumn: Task<{ field: Field; column: Column; hot?: boolean }, WrittenColumn> = {
  module: import.meta.url,
  name: "encodeColumn",
  spent: ({ column }) => column,
  run: ({ field, column, hot }) => [writeColumn(field, column, { hot })],
};

function* encode(all: Batch, sizeBytes: number, encoding: Encoding): Iterable<EncodedFile> {
  const { fields, index, hot, keepsRows } = encoding;
  const full = isFull({ length: all.length, sizeBytes });
  for (const rows of splitIntoFiles(all, sizeBytes)) {
    const { length } = rows;
    const { bytes, leaves, columns } = writeParquet(selectStored(rows, encoding), { hot, keepsRows });
    yield {
      bytes,
      stats: formatStats(length, leaves, encoding),
      full,
      index: index && buildIndex(rows, index),
      rows: keepsRows ? { fields, columns, length } : undefined,
      origins: rows.fields.at(-1)?.name === ORIGIN.name ? (rows.columns.at(-1) as FixedColumn).words : undefined,
    };
  }
}

/** Of the rows of one partition, in memory. */
interface Size {
  readonly length: number;
  readonly sizeBytes: number;
}

function measureInFiles({ length, sizeBytes }: Size): number {
  return Math.max(sizeBytes / MAX_FILE_BYTES, length / MAX_FILE_ROWS);
}

/** A little over the limit is better than a file that splits in two each time it is rewritten. */
export function countFiles(size: Size): number {
  return Math.max(1, Math.round(measureInFiles(size)));
}

export function isFull(size: Size): boolean {
  return measureInFiles(size) >= 0.5;
}

export function* splitIntoFiles(all: Batch, sizeBytes: number): Iterable<Batch> {
  const rowsPerFile = Math.ceil(all.length / countFiles({ length: all.length, sizeBytes }));
  for (let start = 0; start < all.length; start += rowsPerFile) yield sliceRows(all, start, start + rowsPerFile);
}

/** Just the columns that go into a file, under their physical names. */
export function selectStored(rows: Batch, { fields, mapping }: Encoding): Batch {
  return { ...conform(rows, fields), fields: physicalFields(fields, mapping) };
}

export function formatStats(rowCount: number, leaves: readonly LeafSummary[], { statsPaths }: Encoding): string {
  return statsJson(rowCount, leaves.filter(({ path }) => statsPaths.has(JSON.stringify(path))));
}
