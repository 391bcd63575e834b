/**
 * Kafka's primitive types: https://kafka.apache.org/protocol#protocol_types
 *
 * The later versions of a message are "flexible" (KIP-482): lengths are varints that count from 1, and the header and
 * every structure end in tagged fields. silt sends no tagged field and needs none.
 */
import { Buffer } from "node:buffer";
import { readInt64 } from "./record_batch.ts";

export const UUID_BYTES = 16;

/** Writes the fields of a request in turn. */
export class RequestWriter {
  readonly #chunks: Buffer[] = [];

  constructor(private readonly flexible = false) {}

  toBuffer(): Buffer {
    return Buffer.concat(this.#chunks);
  }

  writeZeros(length: number): Buffer {
    const chunk = Buffer.alloc(length);
    this.#chunks.push(chunk);
    return chunk;
  }

  writeBoolean(value: boolean): void {
    this.writeInt8(Number(value));
  }

  writeInt8(value: number): void {
    this.writeZeros(1).writeInt8(value);
  }

  writeInt32(value: number): void {
    this.writeZeros(4).writeInt32BE(value);
  }

  writeInt64(value: number): void {
    this.writeZeros(8).writeBigInt64BE(BigInt(value));
  }

  writeString(text: string): void {
    const bytes = Buffer.from(text);
    if (this.flexible) this.#writeVarint(bytes.length + 1);
    else this.writeZeros(2).writeInt16BE(bytes.length);
    this.#chunks.push(bytes);
  }

  writeArray<T>(items: readonly T[], writeItem: (item: T) => void): void {
    if (this.flexible) this.#writeVarint(items.length + 1);
    else this.writeInt32(items.length);
    for (const item of items) writeItem(item);
  }

  writeNullArray(): void {
    if (this.flexible) this.#writeVarint(0);
    else this.writeInt32(-1);
  }

  writeTaggedFields(): void {
    if (this.flexible) this.#writeVarint(0);
  }

  #writeVarint(value: number): void {
    for (; value >= 0x80; value >>>= 7) this.writeZeros(1).writeUInt8((value & 0x7f) | 0x80);
    this.writeZeros(1).writeUInt8(value);
  }
}

/** Reads the fields of a response in turn. Null strings, bytes and arrays are read as empty. */
export class ResponseReader {
  readonly #payload: Buffer;
  readonly #view: DataView;
  #at = 0;

  constructor(payload: Buffer, private readonly flexible = false) {
    this.#payload = payload;
    this.#view = new DataView(payload.buffer, payload.byteOffset, payload.byteLength);
  }

  /** Moves past `length` bytes, and returns where they start. */
  skip(length: number): number {
    const start = this.#at;
    this.#at += length;
    return start;
  }

  readBoolean(): boolean {
    return this.#view.getUint8(this.skip(1)) !== 0;
  }

  readInt16(): number {
    return this.#view.getInt16(this.skip(2));
  }

  readInt32(): number {
    return this.#view.getInt32(this.skip(4));
  }

  readInt64(): number {
    return readInt64(this.#view, this.skip(8));
  }

  readBigInt64(): bigint {
    return this.#view.getBigInt64(this.skip(8));
  }

  readUuid(): bigint {
    const high = this.#view.getBigUint64(this.skip(8));
    return (high << 64n) | this.#view.getBigUint64(this.skip(8));
  }

  readString(): string {
    const length = this.flexible ? this.#readVarint() - 1 : this.readInt16();
    const start = this.skip(Math.max(0, length));
    return this.#payload.toString("utf8", start, this.#at);
  }

  readBytes(): Uint8Array {
    const start = this.skip(Math.max(0, this.#readLength()));
    return this.#payload.subarray(start, this.#at);
  }

  readArray<T>(readItem: () => T): T[] {
    const items: T[] = [];
    for (let left = this.#readLength(); left > 0; left--) items.push(readItem());
    return items;
  }

  skipTaggedFields(): void {
    if (!this.flexible) return;
    for (let left = this.#readVarint(); left > 0; left--) {
      this.#readVarint(); // The tag.
      this.skip(this.#readVarint());
    }
  }

  #readLength(): number {
    return this.flexible ? this.#readVarint() - 1 : this.readInt32();
  }

  #readVarint(): number {
    let value = 0;
    for (let scale = 1;; scale *= 0x80) {
      const byte = this.#view.getUint8(this.skip(1));
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  }
}
