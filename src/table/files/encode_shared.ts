/**
 * Encodes large files on all threads at once. One thread to a file would leave the others idle, since a load writes one
 * file at a time. Each column is a task, and this thread copies the next column while the others are encoded.
 */
import { buffersIn, freeBuffers } from "../../buffers.ts";
import { mapLimited } from "../../async.ts";
import { concatBatches } from "../../columnar/batch.ts";
import { type Batch, type Column, concat, copyColumn, heldBytes } from "../../columnar/column.ts";
import { joinColumns, type WrittenColumn } from "../../columnar/parquet/writer.ts";
import type { Workers } from "../../workers/pool.ts";
import { buildIndex } from "../merge/key_index.ts";
import {
  countFiles,
  encodeColumn,
  type EncodedFile,
  type Encoding,
  formatStats,
  isFull,
  selectStored,
  splitIntoFiles,
} from "./encode_tasks.ts";

export interface SharedEncoding {
  /** The rows of one partition, in one part or several. They are left as they are. */
  readonly parts: readonly Batch[];
  readonly sizeBytes: number;
  readonly encoding: Encoding;
}

/** Gives the same files as `encodeRows`, but does not give the rows back. */
export async function* encodeShared(workers: Workers, input: SharedEncoding): AsyncIterable<EncodedFile> {
  const { parts, sizeBytes, encoding } = input;
  const size = { length: parts.reduce((sum, { length }) => sum + length, 0), sizeBytes };
  const full = isFull(size);
  // Parts that make one file are joined a column at a time, which is then the copy that a worker needs.
  if (countFiles(size) === 1 && !encoding.index) return yield { ...await encodeFile(workers, parts, encoding), full };
  for (const rows of splitIntoFiles(concatBatches(parts), sizeBytes)) {
    const file = await encodeFile(workers, [rows], encoding);
    yield { ...file, full, index: encoding.index && buildIndex(rows, encoding.index) };
  }
}

async function encodeFile(
  workers: Workers,
  parts: readonly Batch[],
  encoding: Encoding,
): Promise<Pick<EncodedFile, "bytes" | "stats">> {
  const stored = parts.map((part) => selectStored(part, encoding));
  const { fields } = stored[0];
  const partsOf = (at: number) => stored.map(({ columns }) => columns[at]);
  const sizes = fields.map((_, at) => partsOf(at).reduce((sum, column) => sum + heldBytes(column), 0));
  // The largest go first, so that the threads end at about the same time.
  const order = [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a]);
  const written = new Array<WrittenColumn>(fields.length);
  await mapLimited(order, workers.briefRunsAtOnce, async (at) => {
    const input = { field: fields[at], column: joinAsCopy(partsOf(at)), hot: encoding.hot };
    [written[at]] = await Array.fromAsync(workers.run(encodeColumn, { input, threaded: true, isBrief: true }));
  });
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const { bytes, leaves } = joinColumns({ fields, length }, written);
  freeBuffers(written.map((column) => column.bytes));
  return { bytes, stats: formatStats(length, leaves, encoding) };
}

/** The result shares no large buffer with the parts. */
function joinAsCopy(parts: readonly Column[]): Column {
  const joined = concat(parts);
  // A single part, or a dictionary that all of them have, is not copied by joining.
  return buffersIn(joined).isDisjointFrom(buffersIn(parts[0])) ? joined : copyColumn(joined);
}
