/** From JavaScript values to tokens: for what a transform returns, and for formats that give objects. */
import { SiltError } from "../../errors.ts";
import { MAX_NESTING, NESTED_TOO_DEEP } from "../limits.ts";
import { isStruct, NumberText } from "../values.ts";
import type { Key } from "./keys.ts";
import { Kind, NO_KEY, type Tape } from "./tape.ts";

const encoder = new TextEncoder();

export class ValueWriter {
  constructor(readonly tape: Tape) {}

  /** Returns the value's token. A value that contains itself is an `input` error. */
  write(value: unknown, key: number = NO_KEY, depth = 0): number {
    const { tape } = this;
    if (value === null || value === undefined) return tape.add(Kind.Null, key, 0, 0);
    if (typeof value === "boolean") return tape.add(value ? Kind.True : Kind.False, key, 0, 0);
    if (typeof value === "number") return this.writeNumber(value, key);
    if (typeof value !== "object") return tape.addValue(value, key);
    if (depth >= MAX_NESTING) throw new SiltError("input", NESTED_TOO_DEEP);
    const token = tape.length;
    if (isStruct(value)) {
      tape.open(Kind.Object, key);
      for (const name in value) {
        const member = value[name];
        if (member !== undefined) this.write(member, this.keyFor(name, member, depth), depth + 1);
      }
    } else if (Array.isArray(value)) {
      tape.open(Kind.Array, key);
      for (let index = 0; index < value.length; index++) this.write(value[index], NO_KEY, depth + 1);
    } else if (value instanceof Map) {
      tape.open(Kind.Map, key);
      for (const entry of value) {
        for (const part of entry) this.write(part, NO_KEY, depth + 1);
      }
    } else return value instanceof NumberText ? this.#writeDigits(value.text, key) : tape.addValue(value, key);
    tape.close(token);
    return token;
  }

  /** For a record whose fields a schema gives. */
  writeStated(record: Record<string, unknown>, keys: readonly Key[]): number {
    const { tape } = this;
    const ids = tape.keys.idsOf(keys);
    const token = tape.open(Kind.Object);
    for (let index = 0; index < keys.length; index++) this.write(record[keys[index].name], ids[index], 1);
    tape.close(token);
    return token;
  }

  /** The key of a member of an object that lies `depth` levels down. */
  protected keyFor(name: string, _value: unknown, _depth: number): number {
    return this.tape.keys.idOfName(name);
  }

  protected writeNumber(value: number, key: number): number {
    return this.tape.addValue(value, key);
  }

  #writeDigits(text: string, key: number): number {
    const kind = /^-?\d+$/.test(text) ? Kind.Integer : /e/i.test(text) ? Kind.Scientific : Kind.Fraction;
    const start = this.tape.load(encoder.encode(text));
    return this.tape.add(kind, key, start, start + text.length);
  }
}
