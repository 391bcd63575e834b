// Kafka's record batches, format 2. kafkajs's own decoder copies every record, overflows the stack on a large batch,
// checks no CRC and lets some aborted records through.
import { SiltError } from "../../errors.ts";
import { type Block, type Header, type MessagePlace, NO_HEADERS } from "./message_list.ts";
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
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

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
        if (!empty && isAbort(new RecordReader(batch, origin))) aborting.delete(producerId);
        continue;
      }
      if (aborting.has(producerId)) continue;
    }
    if (!empty) batches.push(batch);
  }
  return { batches, endOffset };
}

/** A marker's key is a version and a type, of two bytes each. Type 0 is an abort. */
function isAbort(marker: RecordReader): boolean {
  return marker.next() && marker.keyLength >= 4 && marker.block.view.getInt16(marker.keyAt + 2) === 0;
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

/** Steps through the records of a batch. Its fields are those of the record at which `next` stopped. */
export class RecordReader implements MessagePlace {
  readonly block: Block;
  offset = 0;
  timestampMs: number | null = null;
  keyAt = 0;
  keyLength = 0;
  valueAt = 0;
  valueLength = 0;
  headers = NO_HEADERS;
  /** The record's encoded size. */
  recordBytes = 0;
  readonly #baseOffset: number;
  readonly #baseTimestampMs: number;
  readonly #logAppendTime: boolean;
  readonly #bytes: Uint8Array;
  #left: number;
  #at = 0;
  #recordEnd = 0;

  constructor({ view, baseOffset }: RecordBatch, { topic, partition }: Origin) {
    const attributes = view.getInt16(AT.attributes);
    const codec = attributes & ATTRIBUTE.codec;
    const packed = new Uint8Array(view.buffer, view.byteOffset + AT.records, view.byteLength - AT.records);
    const { buffer, byteOffset, length } = codec ? decompress(packed, { codec, maxBytes: MAX_UNPACKED_BYTES }) : packed;
    this.#bytes = new Uint8Array(buffer, byteOffset, length);
    this.block = { source: topic, partition, view: new DataView(buffer, byteOffset, length) };
    this.#baseOffset = baseOffset;
    // The broker stamps only the header with its own time. The records keep the producer's.
    this.#logAppendTime = (attributes & ATTRIBUTE.logAppendTime) !== 0;
    this.#baseTimestampMs = readInt64(view, this.#logAppendTime ? AT.maxTimestamp : AT.baseTimestamp);
    this.#left = view.getInt32(AT.count);
  }

  /** False after the last record. It throws if the record is malformed. */
  next(): boolean {
    if (this.#left <= 0) return false;
    this.#left--;
    this.recordBytes = this.#varint();
    this.#recordEnd = this.#at + this.recordBytes;
    if (this.#recordEnd > this.#bytes.length) throw malformed();
    this.#at++; // The record's attributes, which Kafka does not use.
    const timestampDelta = this.#varint();
    const timestampMs = this.#logAppendTime ? this.#baseTimestampMs : this.#baseTimestampMs + timestampDelta;
    this.timestampMs = timestampMs === -1 ? null : timestampMs;
    this.offset = this.#baseOffset + this.#varint();
    this.keyLength = this.#skipField();
    this.keyAt = this.#at - this.keyLength;
    this.valueLength = this.#skipField();
    this.valueAt = this.#at - this.valueLength;
    const headerCount = this.#varint();
    this.headers = headerCount === 0 ? NO_HEADERS : this.#headers(headerCount);
    if (this.#at !== this.#recordEnd) throw malformed();
    return true;
  }

  #headers(count: number): Header[] {
    const headers: Header[] = [];
    const field = () => {
      const length = this.#skipField();
      return length < 0 ? null : this.#bytes.subarray(this.#at - length, this.#at);
    };
    for (let i = 0; i < count; i++) {
      const key = field();
      if (key === null) throw malformed();
      headers.push({ key: utf8.decode(key), value: field() });
    }
    return headers;
  }

  /** Returns its length, or -1 for null. */
  #skipField(): number {
    const length = this.#varint();
    if (length < 0) return -1;
    this.#at += length;
    if (this.#at > this.#recordEnd) throw malformed();
    return length;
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
