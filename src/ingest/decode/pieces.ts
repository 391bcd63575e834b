/**
 * Cuts a large file into pieces that workers decode side by side.
 *
 * A worker cannot know how many records and lines came before its piece. It numbers both from 1, and `renumber` adds
 * the rest once the pieces before it are through.
 */
import { columnOf } from "../../columnar/builder.ts";
import type { Batch, FixedColumn } from "../../columnar/column.ts";
import { ensureCapacity } from "../../columnar/dictionary.ts";
import { readSafeLong, writeSafeLong } from "../../columnar/scalars.ts";
import { indexOfField } from "../../columnar/schema.ts";
import { valueReader } from "../../columnar/values.ts";
import { isKind } from "../../errors.ts";
import { findContainerKind } from "../../formats/containers/kinds.ts";
import { isCompressed } from "../../formats/decompress.ts";
import type { Division, TapeFormat } from "../../formats/tape/format.ts";
import type { DecodedChunk } from "./chunk.ts";
import { RecordContext } from "./record_context.ts";
import { copyBatch, type QueuedSplit } from "./split.ts";
import { LARGE_FILE_BYTES, SPLIT_BYTES } from "./split_size.ts";

/** How far a file has been decoded, or how much one piece of it held. */
export interface Extent {
  readonly records: number;
  readonly lineBreaks: number;
}

/** No cut was found in time, or one was wrong. The file is then decoded in one piece. */
export class CannotDivide extends Error {}

/** A format may need a little more than a split to work out a file's layout. */
const HEAD_BYTES = SPLIT_BYTES + 1;
const MAX_PIECE_BYTES = 8 * SPLIT_BYTES;
/** Room for a split and the chunk that completes it. */
const BUFFER_BYTES = SPLIT_BYTES + (1 << 20);

export function isLargeFile({ split: { content } }: QueuedSplit): boolean {
  if (content.kind !== "files" || content.files.length > 1) return false;
  return content.files[0].sizeBytes >= LARGE_FILE_BYTES && !content.files[0].takenBytes;
}

/** The pieces of a split of one file, or the split itself if its format cannot divide it. */
export async function* divideFile(file: QueuedSplit, format: TapeFormat): AsyncIterable<QueuedSplit> {
  let division: Division | undefined;
  let isFirst = true;
  let held = new Uint8Array(BUFFER_BYTES);
  let heldBytes = 0;
  const pieceOf = (bytes: Uint8Array, isLast: boolean): QueuedSplit => {
    const content = { kind: "piece", bytes, piece: { layout: division!.layout, isFirst, isLast } } as const;
    const split = { ...file.split, lineage: copyBatch(file.split.lineage), content };
    return { split, streams: [], sizeBytes: bytes.length, workBytes: file.workBytes };
  };
  for await (const chunk of file.streams[0]({ isTransient: true, chunkBytes: HEAD_BYTES })) {
    held = ensureCapacity(held, heldBytes + chunk.length);
    held.set(chunk, heldBytes);
    heldBytes += chunk.length;
    if (heldBytes < (isFirst ? HEAD_BYTES : SPLIT_BYTES)) continue;
    const bytes = held.subarray(0, heldBytes);
    division ??= findDivision(bytes, format, new RecordContext(file.split).source ?? "");
    const cut = division?.findCut(bytes, isFirst) ?? 0;
    if (cut === 0 && isFirst) break;
    if (cut === 0 && heldBytes > MAX_PIECE_BYTES) throw new CannotDivide();
    if (cut === 0) continue;
    // The piece's buffer goes to a worker.
    heldBytes -= cut;
    held = new Uint8Array(Math.max(BUFFER_BYTES, heldBytes));
    held.set(bytes.subarray(cut));
    yield pieceOf(bytes.subarray(0, cut), false);
    isFirst = false;
  }
  yield isFirst ? file : pieceOf(held.subarray(0, heldBytes), true);
}

function findDivision(head: Uint8Array, format: TapeFormat, name: string): Division | undefined {
  try {
    return isCompressed(head) || findContainerKind(head) ? undefined : format.divide?.(head, name);
  } catch (error) {
    // Decoding it whole makes the dead letter.
    if (isKind(error, "input")) return undefined;
    throw error;
  }
}

/** The chunk of a piece, with the record and line numbers that it has in its file. It changes the chunk's columns. */
export function renumber(piece: DecodedChunk, before: Extent): DecodedChunk {
  const tombstones = piece.tombstones.map((each) => {
    return { ...each, lineage: { ...each.lineage, _offset: Number(each.lineage._offset) + before.records } };
  });
  const chunk = { ...piece, tombstones };
  const { changes: { keys, rows }, deadLetters } = chunk;
  for (const batch of new Set([keys, rows, deadLetters])) addTo(batch, "_offset", before.records);
  if (deadLetters.length === 0) return chunk;
  addTo(deadLetters, "record", before.records);
  const index = indexOfField(deadLetters.fields, "reason");
  const read = valueReader(deadLetters.fields[index].type, deadLetters.columns[index]);
  const reasons = Array.from({ length: deadLetters.length }, (_, row) => {
    return (read(row) as string).replace(/(?<=^line )\d+/, (line) => String(Number(line) + before.lineBreaks));
  });
  const columns = deadLetters.columns.with(index, columnOf(deadLetters.fields[index], reasons));
  return { ...chunk, deadLetters: { ...deadLetters, columns } };
}

function addTo({ fields, columns }: Batch, name: string, amount: number): void {
  const { words, valid } = columns[indexOfField(fields, name)] as FixedColumn;
  addToLongs(words, amount);
  for (let row = valid?.indexOf(0) ?? -1; row >= 0; row = valid!.indexOf(0, row + 1)) writeSafeLong(words, row, 0);
}

/** A bare loop, for the reason that columnar/kernels.ts gives. */
function addToLongs(words: Int32Array, amount: number): void {
  for (let row = 0; 2 * row < words.length; row++) writeSafeLong(words, row, readSafeLong(words, row) + amount);
}
