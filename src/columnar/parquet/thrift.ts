/**
 * Thrift's compact protocol, as far as Parquet's footers and page headers use it, and the byte reader and writer under
 * it.
 *
 * A struct is a run of fields that ends in a STOP byte. A field opens with one byte: the step from the previous field
 * id in the high four bits, and the type in the low four. Integers are zigzag varints.
 *
 * https://github.com/apache/thrift/blob/master/doc/specs/thrift-compact-protocol.md
 */
import { ensureCapacity, viewOf } from "../dictionary.ts";

// The type codes of fields and list elements.
const STOP = 0;
const BOOLEAN_TRUE = 1;
const BOOLEAN_FALSE = 2;
const BYTE = 3;
const I16 = 4;
const I32 = 5;
const I64 = 6;
const DOUBLE = 7;
const BINARY = 8;
const LIST = 9;
const SET = 10;
const STRUCT = 12;

const TYPE_MASK = 0x0f;
/** In place of a list's size in its header: the size follows as a varint. */
const LONG_LIST = 15;
const MAX_VARINT_BYTES = 10;
const MAX_DEPTH = 32;

/** A struct as read: its values by field id. The ids are in constants.ts. The caller casts each value. */
export type ThriftStruct = Record<number, unknown>;

export class ByteReader {
  constructor(readonly bytes: Uint8Array, public at = 0) {}

  byte(): number {
    if (this.at >= this.bytes.length) throw new RangeError("the data ends early");
    return this.bytes[this.at++];
  }

  /** Skips `length` bytes, and returns the offset of the first. */
  skip(length: number): number {
    if (!(length >= 0 && this.at + length <= this.bytes.length)) throw new RangeError("the data ends early");
    const start = this.at;
    this.at += length;
    return start;
  }

  slice(length: number): Uint8Array {
    const start = this.skip(length);
    return this.bytes.subarray(start, this.at);
  }

  /** ULEB128. It multiplies where a shift would stop at 32 bits. */
  varint(): number {
    let value = 0;
    for (let scale = 1; scale < 128 ** MAX_VARINT_BYTES; scale *= 128) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new RangeError("a number is too long");
  }

  uint32(): number {
    return (this.byte() | this.byte() << 8 | this.byte() << 16 | this.byte() << 24) >>> 0;
  }
}

export function readStruct(reader: ByteReader, depth = 0): ThriftStruct {
  const struct: ThriftStruct = {};
  let id = 0;
  for (let header = reader.byte(); header !== STOP; header = reader.byte()) {
    const type = header & TYPE_MASK;
    const idDelta = header >> 4;
    // Without a delta, the id follows in full.
    id = idDelta > 0 ? id + idDelta : readValue(reader, I16, depth) as number;
    // A boolean field has its value in its type.
    const isBoolean = type === BOOLEAN_TRUE || type === BOOLEAN_FALSE;
    struct[id] = isBoolean ? type === BOOLEAN_TRUE : readValue(reader, type, depth + 1);
  }
  return struct;
}

function readValue(reader: ByteReader, type: number, depth: number): unknown {
  if (depth > MAX_DEPTH) throw new RangeError("the metadata is nested too deep");
  switch (type) {
    case BOOLEAN_TRUE:
    case BOOLEAN_FALSE:
      return reader.byte() === BOOLEAN_TRUE;
    case BYTE:
      return (reader.byte() << 24) >> 24; // Extends the sign.
    case I16:
    case I32:
    case I64: {
      const zigzag = reader.varint();
      return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
    }
    case DOUBLE:
      return reader.slice(8);
    case BINARY:
      return reader.slice(reader.varint());
    case LIST:
    case SET: {
      const header = reader.byte();
      const shortSize = header >> 4;
      const size = shortSize === LONG_LIST ? reader.varint() : shortSize;
      const values: unknown[] = [];
      for (let i = 0; i < size; i++) values.push(readValue(reader, header & TYPE_MASK, depth + 1));
      return values;
    }
    case STRUCT:
      return readStruct(reader, depth);
  }
  throw new RangeError(`the metadata has a value of unknown type ${type}`);
}

export class ByteWriter {
  bytes: Uint8Array;
  view: DataView;
  length = 0;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(capacity);
    this.view = viewOf(this.bytes);
  }

  reserve(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    this.bytes = ensureCapacity(this.bytes, this.length + more);
    this.view = viewOf(this.bytes);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  varint(value: number): void {
    this.reserve(MAX_VARINT_BYTES);
    for (; value >= 0x80; value = Math.floor(value / 128)) this.bytes[this.length++] = (value & 0x7f) | 0x80;
    this.bytes[this.length++] = value;
  }

  /** Little-endian. With `at`, it fills in four bytes that were written earlier. */
  uint32(value: number, at = this.length): void {
    this.reserve(4);
    for (let i = 0; i < 4; i++) this.bytes[at + i] = value >>> (8 * i);
    this.length = Math.max(this.length, at + 4);
  }

  /** A view that is valid until the next write. */
  written(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }
}

const encoder = new TextEncoder();
const PRINTABLE_ASCII = /^[ -~]*$/;

/** Writes the fields of a struct. Ids must rise by at most 15 at a time. A field that is undefined is left out. */
export class StructWriter {
  #lastId = 0;

  private constructor(private readonly out: ByteWriter) {}

  static write(out: ByteWriter, fill?: (struct: StructWriter) => void): void {
    fill?.(new StructWriter(out));
    out.byte(STOP);
  }

  bool(id: number, value: boolean): this {
    return this.#field(id, value ? BOOLEAN_TRUE : BOOLEAN_FALSE);
  }

  i32(id: number, value: number | undefined): this {
    if (value !== undefined) this.#field(id, I32).#zigzag(value);
    return this;
  }

  i64(id: number, value: number | undefined): this {
    if (value !== undefined) this.#field(id, I64).#zigzag(value);
    return this;
  }

  binary(id: number, value: Uint8Array | string | undefined): this {
    if (value !== undefined) this.#field(id, BINARY).#binary(value);
    return this;
  }

  struct(id: number, fill?: (struct: StructWriter) => void): this {
    StructWriter.write(this.#field(id, STRUCT).out, fill);
    return this;
  }

  i32s(id: number, values: readonly number[]): this {
    return this.#list(id, I32, values, (value) => this.#zigzag(value));
  }

  strings(id: number, values: readonly string[]): this {
    return this.#list(id, BINARY, values, (value) => this.#binary(value));
  }

  structs<T>(id: number, values: readonly T[], fill: (struct: StructWriter, value: T) => void): this {
    return this.#list(id, STRUCT, values, (value) => StructWriter.write(this.out, (struct) => fill(struct, value)));
  }

  #list<T>(id: number, type: number, values: readonly T[], write: (value: T) => void): this {
    this.#field(id, LIST).out.byte((Math.min(values.length, LONG_LIST) << 4) | type);
    if (values.length >= LONG_LIST) this.out.varint(values.length);
    for (const value of values) write(value);
    return this;
  }

  #field(id: number, type: number): this {
    const idDelta = id - this.#lastId;
    this.out.byte((idDelta << 4) | type);
    this.#lastId = id;
    return this;
  }

  #zigzag(value: number): void {
    this.out.varint(value < 0 ? -2 * value - 1 : 2 * value);
  }

  #binary(value: Uint8Array | string): void {
    if (typeof value === "string" && PRINTABLE_ASCII.test(value)) {
      // A footer repeats every column's name, and calling the encoder for each would be a third of writing a small
      // file.
      this.out.varint(value.length);
      for (let i = 0; i < value.length; i++) this.out.byte(value.charCodeAt(i));
      return;
    }
    const bytes = typeof value === "string" ? encoder.encode(value) : value;
    this.out.varint(bytes.length);
    this.out.append(bytes);
  }
}
