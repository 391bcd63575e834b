/**
 * Reads one value in Avro's binary encoding: https://avro.apache.org/docs/1.12.0/specification/#binary-encoding
 *
 * `avroReader` compiles a schema, once, into a tree of `Read` functions, one for each type. For each message they take
 * their bytes from an `Input`, which keeps the offset and a budget of values that follows from the message's size.
 *
 * avsc decodes the leaves (the types that hold no others), but containers are walked here: its own readers trust a
 * count that they are sent, so a few damaged bytes could keep them busy for hours, and they lose a key `__proto__`.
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

  readLeaf(type: AvroType): unknown {
    const { value, offset } = type.decode(this.bytes, this.offset);
    if (offset < 0) throw new SiltError("input", "it is cut short");
    this.offset = offset;
    return value;
  }

  /** A variable-length zig-zag integer: seven bits to a byte, with the sign in the lowest bit. */
  readLong(): number | bigint {
    const start = this.offset;
    const first = this.bytes[start];
    // Most counts, union branches and many values take one byte.
    if (first < 0x80) {
      this.offset++;
      return (first >> 1) ^ -(first & 1);
    }
    const value = this.readLeaf(LONG) as number | bigint;
    if (this.offset - start > MAX_LONG_BYTES) throw new SiltError("input", "a number is too long");
    return value;
  }

  /** Calls `item` for each item of an array or a map. They come in counted blocks, until a count of zero. */
  readItems(item: () => void): void {
    while (true) {
      const count = Number(this.readLong());
      if (count === 0) return;
      // A negative count is followed by the block's size in bytes.
      if (count < 0) this.readLong();
      this.spendBudget(Math.abs(count));
      for (let left = Math.abs(count); left > 0; left--) item();
    }
  }

  readText(): string {
    const length = Number(this.readLong());
    const start = this.offset;
    const end = start + length;
    this.offset = end;
    if (length < 0 || end > this.bytes.length) throw new SiltError("input", "it is cut short");
    const text = utf8Text(this.bytes.subarray(start, end));
    if (text === null) throw new SiltError("input", "a string is not UTF-8");
    return text;
  }

  spendBudget(values: number): void {
    this.#valuesLeft -= values;
    if (this.#valuesLeft < 0) throw new SiltError("input", "it claims more values than its size allows");
  }
}

type Read = (input: Input, depth: number) => unknown;

/** The reader throws an `input` error that gives the cause. Maps are `Map`s, and logical types text. */
export function avroReader(type: AvroType): (bytes: Uint8Array) => unknown {
  const read = compile(type, new Map());
  return (bytes) => {
    const input = new Input(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    const value = read(input, 0);
    if (input.offset < bytes.length) throw new SiltError("input", "other bytes follow its end");
    return value;
  };
}

/** `records` has the record types that are compiled or under way, so that a recursive schema ends. */
function compile(type: AvroType, records: Map<AvroType, Read>): Read {
  const logical = logicalOf(type);
  const read = records.get(type) ?? compileEncoding(type, records);
  return logical ? (input, depth) => logical.convert(read(input, depth)) : read;
}

function compileEncoding(type: AvroType, records: Map<AvroType, Read>): Read {
  switch (kindOf(type)) {
    case "record":
      return compileRecord(type, records);
    case "array": {
      const read = compile(type.itemsType, records);
      return (input, depth) => {
        const list: unknown[] = [];
        input.readItems(() => list.push(read(input, depth + 1)));
        return list;
      };
    }
    case "map": {
      const read = compile(type.valuesType, records);
      return (input, depth) => {
        const map = new Map<string, unknown>();
        input.readItems(() => map.set(input.readText(), read(input, depth + 1)));
        return map;
      };
    }
    case "union": {
      const branches = type.types.map((each) => compile(each, records));
      return (input, depth) => {
        const read = branches[Number(input.readLong())];
        if (read === undefined) throw new SiltError("input", "it names a branch that its union does not have");
        return read(input, depth);
      };
    }
    case "null":
      return () => null;
    case "string":
      return (input) => input.readText();
    case "long":
      return (input) => input.readLong();
    case "int":
      return (input) => {
        const value = input.readLong();
        if (typeof value === "number" && value === (value | 0)) return value;
        throw new SiltError("input", `${value} is not an int`);
      };
    case "float":
      return (input) => shortestFloat(input.readLeaf(type) as number);
    case "bytes":
    case "fixed":
      return (input) => new Uint8Array(input.readLeaf(type) as Uint8Array);
    default:
      return (input) => {
        try {
          return input.readLeaf(type);
        } catch (cause) {
          throw new SiltError("input", messageOf(cause), { cause });
        }
      };
  }
}

function compileRecord(type: AvroType, records: Map<AvroType, Read>): Read {
  const names = type.fields.map((each) => each.name);
  const readers: Read[] = [];
  // A copy already has every field as its own, so assigning to `__proto__` sets a field too.
  const template: Record<string, unknown> = Object.fromEntries(names.map((name) => [name, null]));
  const read: Read = (input, depth) => {
    if (depth >= MAX_NESTING) throw new SiltError("input", NESTED_TOO_DEEP);
    input.spendBudget(1);
    const record = { ...template };
    for (let i = 0; i < names.length; i++) record[names[i]] = readers[i](input, depth + 1);
    return record;
  };
  // Known before its fields are, since one of them may be the record itself.
  records.set(type, read);
  for (const each of type.fields) readers.push(compile(each.type, records));
  return read;
}
