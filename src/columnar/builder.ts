/**
 * Builds columns from JavaScript values. A value that does not fit its type is refused, never rounded or nulled.
 *
 * There is a builder for each shape of column, and they nest as the type does. A row that fails part of the way has
 * reached some of them, so `BatchBuilder` truncates them all to the last whole row.
 */
import { SiltError } from "../errors.ts";
import { type FitLength, lengthFitter } from "./char_types.ts";
import { DictionaryBuilder, ensureCapacity } from "./dictionary.ts";
import { type Batch, type Column, strideOf } from "./column.ts";
import { createFixedWriter, type WriteFixed } from "./fixed_writer.ts";
import { type DataType, type Field, field, itemOf, typeName } from "./schema.ts";
import { toJson } from "./values.ts";

/** Collects rows, given as objects. */
export class BatchBuilder {
  readonly #rows: StructBuilder;

  constructor(readonly fields: readonly Field[]) {
    this.#rows = new StructBuilder(field("", { kind: "struct", fields }, false), "");
  }

  get length(): number {
    return this.#rows.length;
  }

  get sizeBytes(): number {
    return this.#rows.sizeBytes;
  }

  /** Throws an `input` error, and adds nothing, if the row does not fit. */
  append(row: unknown): void {
    try {
      this.#rows.append(row);
    } catch (error) {
      this.truncate(this.length);
      throw error;
    }
  }

  /** As `append`, for a row given as one value for each field. */
  appendValues(values: readonly unknown[]): void {
    const rows = this.#rows;
    try {
      for (let i = 0; i < values.length; i++) rows.children[i].append(values[i]);
      rows.length++;
    } catch (error) {
      this.truncate(this.length);
      throw error;
    }
  }

  /** Forgets the rows from `length` on. */
  truncate(length: number): void {
    this.#rows.truncate(length);
  }

  finish(): Batch {
    return { fields: this.fields, columns: this.#rows.children.map((child) => child.finish()), length: this.length };
  }
}

export function batchOf(fields: readonly Field[], rows: Iterable<unknown>): Batch {
  const builder = new BatchBuilder(fields);
  for (const row of rows) builder.append(row);
  return builder.finish();
}

export function columnOf(target: Field, values: Iterable<unknown>): Column {
  const builder = createBuilder(target, target.name);
  for (const value of values) builder.append(value);
  return builder.finish();
}

/** A short form of a value for an error message. */
export function describeValue(value: unknown): string {
  const cut = (text: string) => text.length > 80 ? `${text.slice(0, 80).toWellFormed()}…` : text;
  try {
    return cut(toJson(typeof value === "string" ? value.slice(0, 100) : value) ?? typeof value);
  } catch {
    return "a value that contains itself";
  }
}

function createBuilder(target: Field, path: string): Builder {
  switch (target.type.kind) {
    case "string":
    case "binary":
      return new BytesBuilder(target, path);
    case "struct":
      return new StructBuilder(target, path);
    case "array":
    case "map":
      return new ListBuilder(target, path);
    default:
      return new FixedBuilder(target, path);
  }
}

abstract class Builder {
  length = 0;
  protected readonly type: DataType;
  readonly #nullable: boolean;
  readonly #fitLength: FitLength | undefined;
  /** Nulls are marked rather than values, so that a present value costs nothing here. */
  #nulls = new Uint8Array(0);

  constructor(target: Field, protected readonly path: string) {
    this.type = target.type;
    this.#nullable = target.nullable;
    this.#fitLength = lengthFitter(target);
  }

  abstract get sizeBytes(): number;
  abstract finish(): Column;
  /** Stores a value at `length`, and says whether it fits. */
  protected abstract put(value: unknown): boolean;
  protected abstract putNull(): void;

  append(value: unknown): void {
    if (value === null || value === undefined) {
      if (this.#nullable) return this.appendNull();
      throw new SiltError("input", this.path ? `column "${this.path}" cannot be null` : "a row cannot be null");
    }
    if (!this.put(this.#fitLength ? this.#fitLength(value) : value)) {
      const place = this.path ? `does not fit column "${this.path}" of type ${typeName(this.type)}` : "is not a row";
      throw new SiltError("input", `${describeValue(value)} ${place}`);
    }
    this.length++;
  }

  /** Also for a required field, when the struct that holds it is null. */
  appendNull(): void {
    this.putNull();
    if (this.length >= this.#nulls.length) this.#nulls = ensureCapacity(this.#nulls, this.length + 16);
    this.#nulls[this.length++] = 1;
  }

  truncate(length: number): void {
    this.#nulls.fill(0, length, this.length);
    this.length = length;
  }

  protected buildValidity(): Uint8Array | null {
    if (!this.#nulls.includes(1)) return null;
    const valid = new Uint8Array(this.length).fill(1);
    for (let row = Math.min(this.length, this.#nulls.length) - 1; row >= 0; row--) valid[row] ^= this.#nulls[row];
    return valid;
  }
}

class FixedBuilder extends Builder {
  readonly #stride = strideOf(this.type);
  readonly #write: WriteFixed = createFixedWriter(this.type);
  #words = new Int32Array(16);

  get sizeBytes(): number {
    return this.length * this.#stride * 4;
  }

  protected put(value: unknown): boolean {
    this.#reserve();
    return this.#write(value, this.#words, this.length);
  }

  protected putNull(): void {
    this.#reserve();
    for (let word = 0; word < this.#stride; word++) this.#words[this.length * this.#stride + word] = 0;
  }

  #reserve(): void {
    const needed = (this.length + 1) * this.#stride;
    if (needed > this.#words.length) this.#words = ensureCapacity(this.#words, needed);
  }

  finish(): Column {
    const words = this.#words.subarray(0, this.length * this.#stride);
    return { shape: "fixed", length: this.length, valid: this.buildValidity(), stride: this.#stride, words };
  }
}

class BytesBuilder extends Builder {
  readonly #dictionary = new DictionaryBuilder();
  readonly #isText = this.type.kind === "string";
  #indices = new Int32Array(16);
  /** The rows of one record often repeat a value, which is then encoded once. */
  #lastText: string | null = null;
  #lastIndex = 0;

  get sizeBytes(): number {
    // An index and an offset for each row.
    return this.length * 8 + this.#dictionary.sizeBytes;
  }

  protected put(value: unknown): boolean {
    if (!this.#isText) return value instanceof Uint8Array && this.#putIndex(this.#dictionary.addBytes(value));
    if (typeof value !== "string") return false;
    if (value !== this.#lastText) {
      this.#lastText = value;
      this.#lastIndex = this.#dictionary.addText(value);
    }
    return this.#putIndex(this.#lastIndex);
  }

  protected putNull(): void {
    this.#putIndex(0);
  }

  /** An index of -1 means that the dictionary refused the value. */
  #putIndex(code: number): boolean {
    if (this.length === this.#indices.length) this.#indices = ensureCapacity(this.#indices, this.length + 1);
    this.#indices[this.length] = code;
    return code >= 0;
  }

  finish(): Column {
    const indices = this.#indices.subarray(0, this.length);
    return {
      shape: "bytes",
      length: this.length,
      valid: this.buildValidity(),
      indices,
      dictionary: this.#dictionary.finish(),
    };
  }
}

class StructBuilder extends Builder {
  readonly children: readonly Builder[];
  readonly #names: readonly string[];
  readonly #indexes: ReadonlyMap<string, number>;
  readonly #values: unknown[];

  constructor(target: Field, path: string) {
    super(target, path);
    const fields = target.type.kind === "struct" ? target.type.fields : [];
    this.children = fields.map((each) => createBuilder(each, this.#pathOf(each.name)));
    this.#names = fields.map((each) => each.name);
    this.#indexes = new Map(this.#names.map((name, index) => [name, index]));
    this.#values = fields.map(() => undefined);
  }

  get sizeBytes(): number {
    return this.children.reduce((sum, child) => sum + child.sizeBytes, 0);
  }

  protected put(value: unknown): boolean {
    if (!isRecord(value)) return false;
    const values = this.#values;
    const names = this.#names;
    for (let i = 0; i < values.length; i++) values[i] = undefined;
    // Properties mostly come in the schema's order, and for-in reads them without a look-up by name.
    let index = -1;
    for (const name in value) {
      index++;
      if (names[index] !== name) index = this.#indexes.get(name) ?? -1;
      if (index >= 0) values[index] = value[name];
      else if (value[name] !== undefined) {
        throw new SiltError("input", `the schema has no column "${this.#pathOf(name)}"`);
      }
    }
    for (let i = 0; i < values.length; i++) this.children[i].append(values[i]);
    return true;
  }

  protected putNull(): void {
    for (const child of this.children) child.appendNull();
  }

  override truncate(length: number): void {
    super.truncate(length);
    for (const child of this.children) child.truncate(length);
  }

  #pathOf(name: string): string {
    return this.path ? `${this.path}.${name}` : name;
  }

  finish(): Column {
    const children = this.children.map((child) => child.finish());
    return { shape: "struct", length: this.length, valid: this.buildValidity(), children };
  }
}

class ListBuilder extends Builder {
  readonly #items: Builder;
  #offsets = new Int32Array(16);

  constructor(target: Field, path: string) {
    super(target, path);
    const { type } = target;
    if (type.kind !== "array" && type.kind !== "map") throw new TypeError("a list builder needs an array or a map");
    this.#items = createBuilder(itemOf(type), type.kind === "array" ? `${path}[]` : path);
  }

  get sizeBytes(): number {
    return this.length * 4 + this.#items.sizeBytes;
  }

  protected put(list: unknown): boolean {
    if (this.type.kind === "array") {
      if (!Array.isArray(list)) return false;
      for (let i = 0; i < list.length; i++) this.#items.append(list[i]);
    } else {
      if (!(list instanceof Map) && !isRecord(list)) return false;
      const entries = list instanceof Map ? list : Object.entries(list);
      for (const [key, value] of entries) this.#items.append({ key, value });
    }
    this.#closeRow();
    return true;
  }

  protected putNull(): void {
    this.#closeRow();
  }

  #closeRow(): void {
    if (this.length + 2 > this.#offsets.length) this.#offsets = ensureCapacity(this.#offsets, this.length + 2);
    this.#offsets[this.length + 1] = this.#items.length;
  }

  override truncate(length: number): void {
    super.truncate(length);
    this.#items.truncate(this.#offsets[length]);
  }

  finish(): Column {
    const offsets = this.#offsets.subarray(0, this.length + 1);
    return { shape: "list", length: this.length, valid: this.buildValidity(), offsets, items: this.#items.finish() };
  }
}

/** An object whose properties are its content, unlike an array, a date, a map or a promise. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  return value.constructor === Object || Object.prototype.toString.call(value) === "[object Object]";
}
