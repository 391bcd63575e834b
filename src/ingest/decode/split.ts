/** Cuts a batch into jobs of a few megabytes, each in columns, which a worker can be handed without a copy. */
import { batchBytes, selectColumns, sliceRows, trimBatch } from "../../columnar/batch.ts";
import { columnOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type BytesColumn, type Column, columnNamed, nullColumn } from "../../columnar/column.ts";
import { type Field, findField, typeName } from "../../columnar/schema.ts";
import { parseSchema } from "../../columnar/schema_spec.ts";
import { bronze } from "../../pipelines/bronze.ts";
import { MessageList } from "../../kafka/protocol/message_list.ts";
import type { FileContent, FileMessage, SourceBatch, TableChange } from "../../sources/source.ts";
import { isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { lineageOf } from "./lineage.ts";

export const RAW_FIELDS: readonly Field[] = parseSchema(bronze.schema);
const [VALUE, HEADERS] = RAW_FIELDS;
const JOB_BYTES = 4 << 20;
/** About what a message costs to decode beyond its bytes. */
const MESSAGE_BYTES = 64;
/** About how much larger a landing file is once it is decompressed. */
const GZIP_EXPANSION = 6;

export type Content =
  | { readonly kind: "messages"; readonly values: BytesColumn; readonly headers: Column }
  /** File `n` is the job's stream `n`. */
  | { readonly kind: "files"; readonly files: readonly { readonly location: string; readonly sizeBytes: number }[] }
  | { readonly kind: "rows"; readonly rows: Batch };

export interface Job {
  /** A row for each message. */
  readonly lineage: Batch;
  readonly content: Content;
  /** Whether the rows that it gives are to be taken back. */
  readonly retract: boolean;
}

export interface QueuedJob {
  readonly job: Job;
  readonly streams: readonly (() => AsyncIterable<Uint8Array>)[];
  /** The size of its input as stored, and about how many bytes of the whole batch there are to parse. */
  readonly sizeBytes: number;
  readonly workBytes: number;
}

/** The same jobs each time it is called, but never the same buffers. */
export async function* jobsOf(batch: SourceBatch): AsyncIterable<QueuedJob> {
  if (batch.kind === "changes") return yield* tableJobs(batch.table.changes(), batch.taken);
  const { messages } = batch;
  const { workOf, jobOf } = messages instanceof MessageList ? kafkaInput(messages) : fileInput(messages);
  const { ends, workBytes } = cutIntoJobs(messages.length, workOf);
  for (const [index, end] of ends.entries()) yield { ...jobOf(ends[index - 1] ?? 0, end), workBytes };
}

interface Input {
  /** About how many bytes there are to parse in a message. */
  workOf(message: number): number;
  jobOf(start: number, end: number): Omit<QueuedJob, "workBytes">;
}

function kafkaInput(messages: MessageList): Input {
  return {
    workOf: (row) => messages.valueLength(row) + MESSAGE_BYTES,
    jobOf: (start, end) => messageJob(messages, start, end),
  };
}

function fileInput(messages: readonly FileMessage[]): Input {
  const files = messages.map(({ value }) => value);
  return {
    workOf: (row) => files[row].sizeBytes * (messages[row].source.endsWith(".gz") ? GZIP_EXPANSION : 1),
    jobOf: (start, end) => fileJob(lineageOf(messages, start, end), files.slice(start, end)),
  };
}

function cutIntoJobs(count: number, workOf: (message: number) => number): { ends: number[]; workBytes: number } {
  const ends: number[] = [];
  let workBytes = 0;
  for (let end = 0; end < count; ends.push(end)) {
    for (const limit = workBytes + JOB_BYTES; end < count && workBytes < limit; end++) workBytes += workOf(end);
  }
  return { ends, workBytes };
}

export async function* tableJobs(changes: AsyncIterable<TableChange>, storedBytes: number): AsyncIterable<QueuedJob> {
  for await (const { rows: all, raw, retract } of changes) {
    const bytes = batchBytes(all);
    const perJob = Math.ceil(all.length / Math.ceil(bytes / JOB_BYTES));
    for (let start = 0; start < all.length; start += perJob) {
      const rows = ownCopy(sliceRows(all, start, start + perJob));
      const content: Content = raw
        ? { kind: "messages", values: columnNamed(rows, VALUE.name) as BytesColumn, headers: headersIn(rows) }
        : {
          kind: "rows",
          rows: selectColumns(rows, rows.fields.map(({ name }) => name).filter((name) => !isLineage(name))),
        };
      const job = { lineage: conform(rows, LINEAGE_FIELDS), content, retract };
      yield { job, streams: [], sizeBytes: batchBytes(rows), workBytes: Math.max(bytes, storedBytes) };
    }
  }
}

/** A worker takes the buffers that it is sent, so they must belong to nothing else. */
export function ownCopy(batch: Batch): Batch {
  return structuredClone(trimBatch(batch));
}

function headersIn(rows: Batch): Column {
  const found = findField(rows.fields, HEADERS.name);
  return found && typeName(found.type) === typeName(HEADERS.type)
    ? columnNamed(rows, found.name)
    : nullColumn(HEADERS.type, rows.length);
}

function messageJob(messages: MessageList, start: number, end: number): Omit<QueuedJob, "workBytes"> {
  const length = end - start;
  const headers: Column = messages.hasHeaders
    ? columnOf(HEADERS, Array.from({ length }, (_, row) => messages.headers(start + row)))
    : { ...nullColumn(HEADERS.type, length), valid: null };
  const content: Content = { kind: "messages", values: messages.column("value", start, end), headers };
  return {
    job: { lineage: lineageOf(messages, start, end), content, retract: false },
    streams: [],
    sizeBytes: messages.sizeBytes("value", start, end),
  };
}

export function fileJob(lineage: Batch, contents: readonly FileContent[]): Omit<QueuedJob, "workBytes"> {
  const files = contents.map(({ location, sizeBytes }) => ({ location, sizeBytes }));
  return {
    job: { lineage, content: { kind: "files", files }, retract: false },
    streams: contents.map((content) => () => content.open()),
    sizeBytes: files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
  };
}
