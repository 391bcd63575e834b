/**
 * Cuts a batch into splits, the units of work for decoding. A split is a few megabytes of input with its lineage, in
 * columns, so that a worker can be handed it without a copy.
 */
import { batchBytes, selectColumns, sliceRows, trimBatch } from "../../columnar/batch.ts";
import { columnOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type BytesColumn, type Column, columnNamed, nullColumn } from "../../columnar/column.ts";
import { type Field, findField, typeName } from "../../columnar/schema.ts";
import { parseSchema } from "../../columnar/schema_spec.ts";
import type { Piece } from "../../formats/tape/format.ts";
import { bronze } from "../../pipelines/bronze.ts";
import type { MessageList } from "../../kafka/protocol/message_list.ts";
import type { Wrappers } from "../../kafka/protocol/wrappers.ts";
import type { FileMessage, OpenOptions, SourceBatch, TableChange } from "../../sources/source.ts";
import { isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { lineageOf } from "./lineage.ts";
import { estimateWorkBytes, LARGE_FILE_BYTES, SPLIT_BYTES } from "./split_size.ts";

export const RAW_FIELDS: readonly Field[] = parseSchema(bronze.schema);
export const [VALUE, HEADERS] = RAW_FIELDS;
/** About what a message costs to decode beyond its bytes. */
const MESSAGE_BYTES = 64;

export type Content =
  /** Of a message that has a wrapper, `values` has only the payload. */
  | { readonly kind: "messages"; readonly values: BytesColumn; readonly wrappers?: Wrappers; readonly headers: Column }
  /** File `n` is the split's stream `n`. */
  | {
    readonly kind: "files";
    readonly files: readonly { readonly location: string; readonly sizeBytes: number; readonly takenBytes?: number }[];
  }
  /** Part of one large file. */
  | { readonly kind: "piece"; readonly bytes: Uint8Array; readonly piece: Piece }
  | { readonly kind: "rows"; readonly rows: Batch };

export interface Split {
  /** A row for each message. */
  readonly lineage: Batch;
  readonly content: Content;
  /** Whether the rows that it gives are to be retracted. */
  readonly retract: boolean;
}

export interface QueuedSplit {
  readonly split: Split;
  readonly streams: readonly ((options?: OpenOptions) => AsyncIterable<Uint8Array>)[];
  /** The size of its input as stored, and about how many bytes of the whole batch there are to parse. */
  readonly sizeBytes: number;
  readonly workBytes: number;
}

/** The same splits each time it is called, but never the same buffers. */
export async function* splitBatch(batch: SourceBatch): AsyncIterable<QueuedSplit> {
  if (batch.kind === "changes") return yield* splitChanges(batch.table.changes(), batch.taken);
  const { workOf, splitOf } = batch.kind === "messages" ? messageInput(batch.messages) : fileInput(batch.messages);
  const { ends, workBytes } = cutIntoSplits(batch.messages.length, workOf);
  for (const [index, end] of ends.entries()) yield { ...splitOf(ends[index - 1] ?? 0, end), workBytes };
}

interface Input {
  /** About how many bytes there are to parse in a message. */
  workOf(message: number): number;
  splitOf(start: number, end: number): Omit<QueuedSplit, "workBytes">;
}

function messageInput(messages: MessageList): Input {
  return {
    workOf: (row) => messages.values.lengthOf(row) + MESSAGE_BYTES,
    splitOf: (start, end) => messageSplit(messages, start, end),
  };
}

function fileInput(messages: readonly FileMessage[]): Input {
  const files = messages.map(({ value }) => value);
  return {
    workOf: (row) => estimateWorkBytes({ name: messages[row].source, sizeBytes: files[row].sizeBytes }),
    splitOf: (start, end) => fileSplit(lineageOf(messages, start, end), messages.slice(start, end)),
  };
}

function cutIntoSplits(count: number, workOf: (message: number) => number): { ends: number[]; workBytes: number } {
  const ends: number[] = [];
  let workBytes = 0;
  let limit = SPLIT_BYTES;
  for (let message = 0; message < count; message++) {
    workBytes += workOf(message);
    if (workBytes < limit && message < count - 1 && workOf(message + 1) < LARGE_FILE_BYTES) continue;
    ends.push(message + 1);
    limit = workBytes + SPLIT_BYTES;
  }
  return { ends, workBytes };
}

export async function* splitChanges(
  changes: AsyncIterable<TableChange> | Iterable<TableChange>,
  storedBytes: number,
): AsyncIterable<QueuedSplit> {
  for await (const { rows: all, raw, retract } of changes) {
    const bytes = batchBytes(all);
    const perSplit = Math.ceil(all.length / Math.ceil(bytes / SPLIT_BYTES));
    for (let start = 0; start < all.length; start += perSplit) {
      const rows = copyBatch(sliceRows(all, start, start + perSplit));
      const content: Content = raw
        ? { kind: "messages", values: columnNamed(rows, VALUE.name) as BytesColumn, headers: headersIn(rows) }
        : {
          kind: "rows",
          rows: selectColumns(rows, rows.fields.map(({ name }) => name).filter((name) => !isLineage(name))),
        };
      const split = { lineage: conform(rows, LINEAGE_FIELDS), content, retract };
      yield { split, streams: [], sizeBytes: batchBytes(rows), workBytes: Math.max(bytes, storedBytes) };
    }
  }
}

/** A worker takes the buffers that it is sent, so they must belong to nothing else. */
export function copyBatch(batch: Batch): Batch {
  return structuredClone(trimBatch(batch));
}

function headersIn(rows: Batch): Column {
  const found = findField(rows.fields, HEADERS.name);
  return found && typeName(found.type) === typeName(HEADERS.type)
    ? columnNamed(rows, found.name)
    : nullColumn(HEADERS.type, rows.length);
}

function messageSplit(messages: MessageList, start: number, end: number): Omit<QueuedSplit, "workBytes"> {
  const length = end - start;
  const headers: Column = messages.hasHeaders
    ? columnOf(HEADERS, Array.from({ length }, (_, row) => messages.headers(start + row)))
    : { ...nullColumn(HEADERS.type, length), valid: null };
  const values = messages.values.column(start, end);
  const content: Content = { kind: "messages", values, wrappers: messages.copyWrappers(start, end), headers };
  return {
    split: { lineage: lineageOf(messages, start, end), content, retract: false },
    streams: [],
    sizeBytes: messages.sentBytes(start, end),
  };
}

export function fileSplit(
  lineage: Batch,
  messages: readonly Pick<FileMessage, "value" | "takenBytes">[],
): Omit<QueuedSplit, "workBytes"> {
  const files = messages.map(({ value: { location, sizeBytes }, takenBytes }) => ({ location, sizeBytes, takenBytes }));
  return {
    split: { lineage, content: { kind: "files", files }, retract: false },
    streams: messages.map(({ value }) => (options) => value.open(options)),
    sizeBytes: files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
  };
}
