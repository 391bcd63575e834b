/** Cuts a batch into jobs of a few megabytes, each in columns, which a worker can be handed without a copy. */
import { batchBytes, selectColumns, sliceRows, trimBatch } from "../columnar/batch.ts";
import { columnOf } from "../columnar/builder.ts";
import { PoolBuilder } from "../columnar/byte_pool.ts";
import { conform } from "../columnar/cast.ts";
import { type Batch, type BytesColumn, type Column, columnNamed, nullColumn } from "../columnar/column.ts";
import { writeInteger, writeSafeLong } from "../columnar/scalars.ts";
import { type Field, findField, typeName } from "../columnar/schema.ts";
import { parseSchema } from "../columnar/schema_spec.ts";
import { bronze } from "../pipelines/bronze.ts";
import type { FileContent, Message, SourceBatch, TableChange } from "../sources/source.ts";
import { isLineage, LINEAGE_FIELDS } from "../table/lineage.ts";

export const RAW_FIELDS: readonly Field[] = parseSchema(bronze.schema);
const [VALUE, HEADERS] = RAW_FIELDS;
const JOB_BYTES = 4 << 20;
/** About what a message costs to decode beyond its bytes. */
const MESSAGE_BYTES = 64;
/** About how much larger a landing file is once it is decompressed. */
const GZIP_EXPANSION = 6;
/** A key that is not UTF-8 is kept in `_key` as this and its base64. */
const BINARY_KEY = "base64:";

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
export async function* jobsOf({ messages, table, taken }: SourceBatch): AsyncIterable<QueuedJob> {
  if (table) return yield* tableJobs(table.changes(), taken);
  const workOf = ({ value, source }: Message) =>
    value === null || value instanceof Uint8Array
      ? (value?.length ?? 0) + MESSAGE_BYTES
      : value.sizeBytes * (source.endsWith(".gz") ? GZIP_EXPANSION : 1);
  const workBytes = messages.reduce((sum, message) => sum + workOf(message), 0);
  for (let start = 0, end = 0; start < messages.length; start = end) {
    for (let bytes = 0; end < messages.length && bytes < JOB_BYTES; end++) bytes += workOf(messages[end]);
    yield { ...messageJob(messages.slice(start, end)), workBytes };
  }
}

export async function* tableJobs(changes: AsyncIterable<TableChange>, storedBytes: number): AsyncIterable<QueuedJob> {
  for await (const { rows: all, raw, retract } of changes) {
    const bytes = batchBytes(all), perJob = Math.ceil(all.length / Math.ceil(bytes / JOB_BYTES));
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

function messageJob(messages: readonly Message[]): Omit<QueuedJob, "workBytes"> {
  const lineage = lineageOf(messages);
  if (messages[0].partition === null) return fileJob(lineage, messages.map(({ value }) => value as FileContent));
  let sizeBytes = 0;
  for (const { value } of messages) sizeBytes += (value as Uint8Array | null)?.length ?? 0;
  const values = bytesColumn(
    messages,
    sizeBytes,
    (pool, { value }) => value === null ? -1 : pool.addBytes(value as Uint8Array),
  );
  const headers: Column = messages.some(({ headers }) => headers.length > 0)
    ? columnOf(HEADERS, messages.map(({ headers }) => headers))
    : { ...nullColumn(HEADERS.type, messages.length), valid: null };
  return { job: { lineage, content: { kind: "messages", values, headers }, retract: false }, streams: [], sizeBytes };
}

export function fileJob(lineage: Batch, contents: readonly FileContent[]): Omit<QueuedJob, "workBytes"> {
  const files = contents.map(({ location, sizeBytes }) => ({ location, sizeBytes }));
  return {
    job: { lineage, content: { kind: "files", files }, retract: false },
    streams: contents.map((content) => () => content.open()),
    sizeBytes: files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
  };
}

/** Written straight into columns, since it runs on the main thread for every message. */
export function lineageOf(messages: readonly Message[]): Batch {
  const { length } = messages;
  const fixed = (
    stride: number,
    read: (message: Message) => number | null,
    write: (words: Int32Array, row: number, value: number) => void,
  ): Column => {
    const words = new Int32Array(length * stride), valid = new Uint8Array(length);
    for (let row = 0; row < length; row++) {
      const value = read(messages[row]);
      if (value === null) continue;
      write(words, row, value);
      valid[row] = 1;
    }
    return { shape: "fixed", length, valid: valid.includes(0) ? valid : null, stride, words };
  };
  const columns = [
    columnOf(LINEAGE_FIELDS[0], messages.map(({ source }) => source)),
    fixed(1, ({ partition }) => partition, (words, row, value) => words[row] = value),
    fixed(2, ({ offset }) => offset, writeSafeLong),
    bytesColumn(
      messages,
      0,
      (pool, { key }) => key === null ? -1 : isAscii(key) ? pool.addBytes(key) : pool.addText(keyText(key)),
    ),
    fixed(2, ({ timestampMs }) => timestampMs, writeMillis),
  ];
  return { fields: LINEAGE_FIELDS, columns, length };
}

function writeMillis(words: Int32Array, row: number, ms: number): void {
  if (Number.isSafeInteger(ms * 1000)) return writeSafeLong(words, row, ms * 1000);
  // A producer that stamps nanoseconds gives a time that no timestamp can hold.
  const micros = BigInt(ms) * 1000n, limit = 2n ** 63n - 1n;
  writeInteger(words, row * 2, 2, micros > limit ? limit : micros < -limit ? -limit : micros);
}

function bytesColumn(
  messages: readonly Message[],
  sizeBytes: number,
  add: (pool: PoolBuilder, message: Message) => number,
): BytesColumn {
  const { length } = messages;
  const pool = new PoolBuilder(sizeBytes + 4 * length), codes = new Int32Array(length), valid = new Uint8Array(length);
  for (let row = 0; row < length; row++) {
    const code = add(pool, messages[row]);
    if (code < 0) continue;
    codes[row] = code;
    valid[row] = 1;
  }
  return { shape: "bytes", length, valid: valid.includes(0) ? valid : null, codes, pool: pool.finish() };
}

function isAscii(bytes: Uint8Array): boolean {
  for (let i = 0; i < bytes.length; i++) if (bytes[i] >= 0x80) return false;
  return true;
}

const strictDecoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function keyText(key: Uint8Array): string {
  try {
    return strictDecoder.decode(key);
  } catch {
    return BINARY_KEY + key.toBase64();
  }
}

/** The bytes of a message's key, from its `_key`. */
export function keyBytes(text: string): Uint8Array {
  const encoded = /^base64:((?:[\w+/]{4})*(?:[\w+/]{2}==|[\w+/]{3}=)?)$/.exec(text)?.[1];
  return encoded && !encoded.includes("_") ? Uint8Array.fromBase64(encoded) : new TextEncoder().encode(text);
}
