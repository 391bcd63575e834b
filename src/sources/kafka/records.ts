// Kafka's record batches, format 2. kafkajs's own decoder copies every record, overflows the stack on a large batch,
// checks no CRC and lets some aborted records through.
import { SiltError } from "../../errors.ts";
import type { Header, Message } from "../source.ts";
import { crc32c } from "./crc32c.ts";
import { decompress } from "./decompress.ts";

const MAX_UNPACKED_BYTES = 512 * 2 ** 20;

/** Where each field of a batch's header starts. */
const AT = {
  length: 8,
  afterLength: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  count: 57,
  records: 61,
};
const ATTRIBUTE = { codec: 0x07, logAppendTime: 0x08, transactional: 0x10, control: 0x20 };
const NO_HEADERS: readonly Header[] = Object.freeze([]);
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

export interface KafkaMessage extends Message {
  readonly partition: number;
  readonly offset: number;
  readonly value: Uint8Array | null;
}

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
}

/** A batch whose CRC holds, still packed. */
export interface RecordBatch {
  readonly view: DataView;
  readonly baseOffset: number;
  /** One past the last offset that it covers, also when compaction has removed that record. */
  readonly endOffset: number;
}

interface Origin {
  readonly topic: string;
  readonly partition: number;
}

/** Exact up to 2^53, which no offset or timestamp reaches. */
export function readInt64(view: DataView, at: number): number {
  return view.getInt32(at) * 2 ** 32 + view.getUint32(at + 4);
}

/**
 * Cuts what a fetch returned for one partition into batches, and keeps those that hold committed records.
 * `endOffset` is where the next fetch starts; it is undefined if not one batch is whole.
 */
export function committedBatches(
  bytes: Uint8Array,
  { aborted, origin }: { aborted: readonly AbortedTransaction[]; origin: Origin },
): { batches: RecordBatch[]; endOffset: number | undefined } {
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: RecordBatch[] = [];
  let endOffset: number | undefined;
  for (const batch of wholeBatches(bytes, origin)) {
    endOffset = batch.endOffset;
    const attributes = batch.view.getInt16(AT.attributes);
    const empty = batch.view.getInt32(AT.count) === 0;
    if (attributes & (ATTRIBUTE.transactional | ATTRIBUTE.control)) {
      const producerId = batch.view.getBigInt64(AT.producerId);
      while (upcoming.length > 0 && upcoming.at(-1)!.firstOffset < endOffset) aborting.add(upcoming.pop()!.producerId);
      if (attributes & ATTRIBUTE.control) {
        // A marker's key is a version and a type, of two bytes each. Type 0 is an abort.
        const key = empty ? null : new RecordReader(batch, origin).next()?.key;
        if (key && key[2] === 0 && key[3] === 0) aborting.delete(producerId);
        continue;
      }
      if (aborting.has(producerId)) continue;
    }
    if (!empty) batches.push(batch);
  }
  return { batches, endOffset };
}

/** The broker cuts its answer at a number of bytes, so the last batch may be partial. That one is left out. */
function* wholeBatches(bytes: Uint8Array, { topic, partition }: Origin): Generator<RecordBatch> {
  const all = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  for (let at = 0; at + AT.magic < bytes.length;) {
    const sizeBytes = AT.afterLength + all.getInt32(at + AT.length);
    if (at + sizeBytes > bytes.length) return;
    const baseOffset = readInt64(all, at);
    const place = () => `the record batch at offset ${baseOffset} of topic ${topic} partition ${partition}`;
    const magic = bytes[at + AT.magic];
    if (magic !== 2) {
      throw new SiltError("unsupported", `${place()} has message format ${magic}; silt reads format 2 (Kafka 0.11 on)`);
    }
    if (
      sizeBytes < AT.records || crc32c(bytes.subarray(at + AT.attributes, at + sizeBytes)) !== all.getInt32(at + AT.crc)
    ) {
      throw new SiltError("damaged", `${place()} fails its checksum`);
    }
    const view = new DataView(bytes.buffer, bytes.byteOffset + at, sizeBytes);
    yield { view, baseOffset, endOffset: baseOffset + view.getInt32(AT.lastOffsetDelta) + 1 };
    at += sizeBytes;
  }
}

/** Decodes a batch one record at a time. Keys and values are views of the batch's bytes, not copies. */
export class RecordReader {
  /** The encoded size of the record that `next` returned last. */
  recordBytes = 0;
  readonly #origin: Origin;
  readonly #baseOffset: number;
  readonly #baseTimestampMs: number;
  readonly #logAppendTime: boolean;
  readonly #bytes: Uint8Array;
  readonly #buffer: ArrayBufferLike;
  readonly #byteOffset: number;
  #left: number;
  #at = 0;
  #recordEnd = 0;

  constructor({ view, baseOffset }: RecordBatch, origin: Origin) {
    const attributes = view.getInt16(AT.attributes);
    const codec = attributes & ATTRIBUTE.codec;
    const packed = new Uint8Array(view.buffer, view.byteOffset + AT.records, view.byteLength - AT.records);
    const { buffer, byteOffset, length } = codec ? decompress(packed, { codec, maxBytes: MAX_UNPACKED_BYTES }) : packed;
    this.#bytes = new Uint8Array(buffer, byteOffset, length);
    this.#buffer = buffer;
    this.#byteOffset = byteOffset;
    this.#origin = origin;
    this.#baseOffset = baseOffset;
    // The broker stamps only the header with its own time. The records keep the producer's.
    this.#logAppendTime = (attributes & ATTRIBUTE.logAppendTime) !== 0;
    this.#baseTimestampMs = readInt64(view, this.#logAppendTime ? AT.maxTimestamp : AT.baseTimestamp);
    this.#left = view.getInt32(AT.count);
  }

  /** The next record, or undefined after the last. It throws if the record is malformed. */
  next(): KafkaMessage | undefined {
    if (this.#left <= 0) return undefined;
    this.#left--;
    this.recordBytes = this.#varint();
    this.#recordEnd = this.#at + this.recordBytes;
    if (this.#recordEnd > this.#bytes.length) throw malformed();
    this.#at++; // The record's attributes, which Kafka does not use.
    const timestampDelta = this.#varint();
    const timestampMs = this.#logAppendTime ? this.#baseTimestampMs : this.#baseTimestampMs + timestampDelta;
    const offset = this.#baseOffset + this.#varint();
    const key = this.#field();
    const value = this.#field();
    const headerCount = this.#varint();
    const headers = headerCount === 0 ? NO_HEADERS : this.#headers(headerCount);
    if (this.#at !== this.#recordEnd) throw malformed();
    const { topic, partition } = this.#origin;
    return {
      source: topic,
      partition,
      offset,
      key,
      timestampMs: timestampMs === -1 ? null : timestampMs,
      headers,
      value,
    };
  }

  #headers(count: number): Header[] {
    const headers: Header[] = [];
    for (let i = 0; i < count; i++) {
      const key = this.#field();
      if (key === null) throw malformed();
      headers.push({ key: utf8.decode(key), value: this.#field() });
    }
    return headers;
  }

  #field(): Uint8Array | null {
    const length = this.#varint();
    if (length < 0) return null;
    const start = this.#at;
    this.#at += length;
    if (this.#at > this.#recordEnd) throw malformed();
    return new Uint8Array(this.#buffer, this.#byteOffset + start, length);
  }

  /** A zigzag number of up to ten bytes. Past the end of the bytes no comparison holds, so that throws too. */
  #varint(): number {
    const first = this.#bytes[this.#at++];
    if (first < 0x80) return (first >>> 1) ^ -(first & 1);
    const second = this.#bytes[this.#at++];
    let half = ((first & 0x7f) >>> 1) | ((second & 0x7f) << 6);
    if (second < 0x80) return half ^ -(first & 1);
    for (let scale = 2 ** 13; scale < 2 ** 69; scale *= 128) {
      const byte = this.#bytes[this.#at++];
      half += (byte & 0x7f) * scale;
      if (byte < 0x80) return first & 1 ? -half - 1 : half;
    }
    throw malformed();
  }
}

function malformed(): Error {
  return new Error("a record in it is malformed");
}
