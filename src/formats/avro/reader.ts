/**
 * Reads one Avro value. avsc decodes the leaves, but the containers are walked here: its own readers trust a count
 * that they are sent, so that a few damaged bytes could keep them busy for hours, and they lose a key `__proto__`.
 */
import { Buffer } from "node:buffer";
import { shortestFloat } from "../../columnar/scalars.ts";
import { messageOf, SiltError } from "../../errors.ts";
import { utf8Text } from "../encoding.ts";
import { MAX_NESTING, MAX_PARTS, NESTED_TOO_DEEP } from "../limits.ts";
import { type AvroType, kindOf, logicalOf, longType } from "./schema.ts";

/** Nulls and records take no bytes, so a message may hold more values than bytes, but not without bound. */
const VALUES_PER_BYTE = 16;
const SPARE_VALUES = 100_000;
const LONG = longType();
/** Ten groups of seven bits hold 64. */
const MAX_LONG_BYTES = 10;

class Input {
  offset = 0;
  #valuesLeft: number;

  constructor(readonly bytes: Buffer) {
    this.#valuesLeft = Math.min(SPARE_VALUES + VALUES_PER_BYTE * bytes.length, MAX_PARTS + bytes.length);
  }

  leaf(type: AvroType): unknown {
    const { value, offset } = type.decode(this.bytes, this.offset);
    if (offset < 0) throw new SiltError("input", "it is cut short");
    this.offset = offset;
    return value;
  }

  long(): number | bigint {
    const start = this.offset;
    const first = this.bytes[start];
    // Most counts, union branches and many values take one byte.
    if (first < 0x80) {
      this.offset++;
      return first >> 1 ^ -(first & 1);
    }
    const value = this.leaf(LONG) as number | bigint;
    if (this.offset - start > MAX_LONG_BYTES) throw new SiltError("input", "a number is too long");
    return value;
  }

  /** Calls `item` for each item of an array or a map. */
  items(item: () => void): void {
    for (let count; (count = Number(this.long())) !== 0;) {
      // A negative count is followed by the block's size in bytes.
      if (count < 0) this.long();
      this.spend(Math.abs(count));
      for (let left = Math.abs(count); left > 0; left--) item();
    }
  }

  text(): string {
    const length = Number(this.long());
    const start = this.offset;
    const end = this.offset += length;
    if (length < 0 || end > this.bytes.length) throw new SiltError("input", "it is cut short");
    const text = utf8Text(this.bytes.subarray(start, end));
    if (text === null) throw new SiltError("input", "a string is not UTF-8");
    return text;
  }

  spend(values: number): void {
    if ((this.#valuesLeft -= values) < 0) throw new SiltError("input", "it claims more values than its size allows");
  }
}

type Read = (input: Input, depth: number) => unknown;

/** The reader throws an `input` error that gives the cause. Maps are `Map`s, and logical types text. */
export function avroReader(type: AvroType): (bytes: Uint8Array) => unknown {
  const read = readerFor(type, new Map());
  return (bytes) => {
    const input = new Input(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    const value = read(input, 0);
    if (input.offset < bytes.length) throw new SiltError("input", "other bytes follow its end");
    return value;
  };
}

function readerFor(type: AvroType, records: Map<AvroType, Read>): Read {
  const logical = logicalOf(type);
  const read = records.get(type) ?? plainReader(type, records);
  return logical ? (input, depth) => logical.convert(read(input, depth)) : read;
}

function plainReader(type: AvroType, records: Map<AvroType, Read>): Read {
  switch (kindOf(type)) {
    case "record":
      return recordReader(type, records);
    case "array": {
      const read = readerFor(type.itemsType, records);
      return (input, depth) => {
        const list: unknown[] = [];
        input.items(() => list.push(read(input, depth + 1)));
        return list;
      };
    }
    case "map": {
      const read = readerFor(type.valuesType, records);
      return (input, depth) => {
        const map = new Map<string, unknown>();
        input.items(() => map.set(input.text(), read(input, depth + 1)));
        return map;
      };
    }
    case "union": {
      const branches = type.types.map((each) => readerFor(each, records));
      return (input, depth) => {
        const read = branches[Number(input.long())];
        if (read === undefined) throw new SiltError("input", "it names a branch that its union does not have");
        return read(input, depth);
      };
    }
    case "null":
      return () => null;
    case "string":
      return (input) => input.text();
    case "long":
      return (input) => input.long();
    case "int":
      return (input) => {
        const value = input.long();
        if (typeof value === "number" && value === (value | 0)) return value;
        throw new SiltError("input", `${value} is not an int`);
      };
    case "float":
      return (input) => shortestFloat(input.leaf(type) as number);
    case "bytes":
    case "fixed":
      return (input) => new Uint8Array(input.leaf(type) as Uint8Array);
    default:
      return (input) => {
        try {
          return input.leaf(type);
        } catch (cause) {
          throw new SiltError("input", messageOf(cause), { cause });
        }
      };
  }
}

function recordReader(type: AvroType, records: Map<AvroType, Read>): Read {
  const names = type.fields.map((each) => each.name);
  const readers: Read[] = [];
  const template: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
  const read: Read = (input, depth) => {
    if (depth >= MAX_NESTING) throw new SiltError("input", NESTED_TOO_DEEP);
    input.spend(1);
    const record = { ...template };
    for (let i = 0; i < names.length; i++) record[names[i]] = readers[i](input, depth + 1);
    return record;
  };
  // Known before its fields are, since one of them may be the record itself.
  records.set(type, read);
  for (const each of type.fields) readers.push(readerFor(each.type, records));
  return read;
}
