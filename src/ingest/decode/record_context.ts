import { entryBytes } from "../../columnar/byte_pool.ts";
import { isNull } from "../../columnar/column.ts";
import { typeName } from "../../columnar/schema.ts";
import { type Row, type Value, valueReader } from "../../columnar/values.ts";
import type { Origin } from "../../pipelines/pipeline.ts";
import { type Job, RAW_FIELDS } from "./split.ts";

const decoder = new TextDecoder();

/** The message and record of a job that is being decoded. Its lineage is read only if someone asks. */
export class Cursor implements Origin {
  message = 0;
  /** From 1 within the message, and 0 before the first. */
  record = 0;
  readonly #read: readonly ((row: number) => Value)[];
  readonly #readHeaders: (row: number) => Value;

  constructor(readonly job: Job) {
    const { lineage, content } = job;
    this.#read = lineage.fields.map(({ type }, index) => valueReader(type, lineage.columns[index]));
    this.#readHeaders = content.kind === "messages" ? valueReader(RAW_FIELDS[1].type, content.headers) : () => null;
  }

  /** Whether `_offset` is the record's number, as it is for a file. */
  get numbersRecords(): boolean {
    return this.job.content.kind !== "rows" && isNull(this.job.lineage.columns[2], this.message);
  }

  get source(): string | null {
    return this.#read[0](this.message) as string | null;
  }

  get partition(): number | null {
    return this.#read[1](this.message) as number | null;
  }

  get offset(): number | null {
    const stored = this.#read[2](this.message);
    return stored !== null ? Number(stored) : this.numbersRecords && this.record > 0 ? this.record : null;
  }

  get key(): string | null {
    return this.#read[3](this.message) as string | null;
  }

  get timestamp(): Date | null {
    const text = this.#read[4](this.message);
    return text === null ? null : new Date(text as string);
  }

  get headers(): Record<string, string | null> {
    const headers = this.rawHeaders as { key: string; value: Uint8Array | null }[] | null;
    return Object.fromEntries(headers?.map(({ key, value }) => [key, value && decoder.decode(value)]) ?? []);
  }

  get rawHeaders(): Value {
    return this.#readHeaders(this.message);
  }

  /** Null for a tombstone, and in a job that is not of messages. */
  get value(): Uint8Array | null {
    const { content } = this.job;
    if (content.kind !== "messages" || isNull(content.values, this.message)) return null;
    return entryBytes(content.values.pool, content.values.codes[this.message]);
  }

  get lineage(): Row {
    const { source: _source, partition: _partition, offset: _offset, key: _key } = this;
    return { _source, _partition, _offset, _key, _timestamp: this.#read[4](this.message) };
  }

  /** The type of an upstream row, which a dead letter needs in order to read it back from JSON. */
  get rowType(): string | null {
    const { content } = this.job;
    return content.kind === "rows" ? typeName({ kind: "struct", fields: content.rows.fields }) : null;
  }
}
