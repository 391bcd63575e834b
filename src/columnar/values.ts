/** From columns to JavaScript values, for the rows that a user asks to see. */
import { entryBytes, entryText } from "./dictionary.ts";
import type { Batch, BytesColumn, Column, FixedColumn, ListColumn, StructColumn } from "./column.ts";
import { formatDate, formatDecimal, formatTimestamp, readInteger, shortestFloat } from "./scalars.ts";
import { type DataType, type Field, itemOf } from "./schema.ts";

/**
 * A stored value. A long is a `bigint`; a decimal, date or timestamp is a string that keeps every digit (ISO 8601, in
 * UTC); binary is a `Uint8Array`; a struct is an object, and a map a `Map`.
 */
export type Value =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | Value[]
  | Map<Value, Value>
  | { [field: string]: Value };

/** Values by column name. */
export type Row = Record<string, Value>;

export function valueReader(type: DataType, column: Column): (row: number) => Value {
  const read = nonNullReader(type, column);
  const { valid } = column;
  return valid ? (row) => valid[row] ? read(row) : null : read;
}

export function rowReader({ fields, columns }: Pick<Batch, "fields" | "columns">): (row: number) => Row {
  const readers = fields.map((each, index) => valueReader(each.type, columns[index]));
  // Copying a template keeps one hidden class for all rows, and makes a column called __proto__ an ordinary property.
  const template: Row = Object.fromEntries(fields.map((each: Field) => [each.name, null]));
  return (row) => {
    const result = { ...template };
    for (let i = 0; i < readers.length; i++) result[fields[i].name] = readers[i](row);
    return result;
  };
}

export function toRows(batch: Batch): Row[] {
  const read = rowReader(batch);
  return Array.from({ length: batch.length }, (_, row) => read(row));
}

/** A view of the words of a float or double column. */
export function floatsOf({ words, stride, length }: FixedColumn): Float32Array | Float64Array {
  const FloatArray = stride === 1 ? Float32Array : Float64Array;
  return new FloatArray(words.buffer as ArrayBuffer, words.byteOffset, length);
}

function nonNullReader(type: DataType, column: Column): (row: number) => Value {
  switch (type.kind) {
    case "string":
    case "binary": {
      const { dictionary, indices } = column as BytesColumn;
      if (type.kind === "binary") return (row) => new Uint8Array(entryBytes(dictionary, indices[row]));
      let lastIndex = -1;
      let lastText = "";
      // Neighbouring rows often share an entry, which is then decoded once.
      return (row) => {
        if (indices[row] !== lastIndex) {
          lastIndex = indices[row];
          lastText = entryText(dictionary, lastIndex);
        }
        return lastText;
      };
    }
    case "struct":
      return rowReader({ fields: type.fields, columns: (column as StructColumn).children });
    case "array":
    case "map": {
      const { offsets, items } = column as ListColumn;
      const read = valueReader(itemOf(type).type, items);
      const list = (row: number) => {
        const values: Value[] = [];
        for (let item = offsets[row]; item < offsets[row + 1]; item++) values.push(read(item));
        return values;
      };
      return type.kind === "array"
        ? list
        : (row) => new Map((list(row) as Row[]).map(({ key, value }) => [key, value]));
    }
    default:
      return fixedReader(type, column as FixedColumn);
  }
}

function fixedReader(type: DataType, column: FixedColumn): (row: number) => Value {
  const { words } = column;
  switch (type.kind) {
    case "boolean":
      return (row) => words[row] !== 0;
    case "float":
    case "double": {
      const floats = floatsOf(column);
      return type.kind === "float" ? (row) => shortestFloat(floats[row]) : (row) => floats[row];
    }
    case "date":
      return (row) => formatDate(words[row]);
    case "decimal":
      return (row) => formatDecimal(readInteger(words, row * 4, 4), type.scale);
    case "long":
    case "timestamp":
    case "timestamp_ntz": {
      const longs = new BigInt64Array(words.buffer, words.byteOffset, column.length);
      const zone = type.kind === "timestamp" ? "Z" : "";
      return type.kind === "long" ? (row) => longs[row] : (row) => formatTimestamp(longs[row]) + zone;
    }
    default:
      return (row) => words[row];
  }
}

/** A value as JSON: longs with every digit, binary as base64, maps as objects, NaN and infinities as strings. */
export function toJson(value: unknown): string {
  if (value === null || value === undefined) return "null";
  if (typeof value === "bigint") return String(value);
  if (typeof value === "number" && !Number.isFinite(value)) return `"${value}"`;
  if (typeof value !== "object" || value instanceof Date) return JSON.stringify(value);
  if (value instanceof Uint8Array) return `"${value.toBase64()}"`;
  if (Array.isArray(value)) return `[${value.map(toJson).join(",")}]`;
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return `{${entries.map(([key, each]) => `${JSON.stringify(toText(key))}:${toJson(each)}`).join(",")}}`;
}

/** A value as plain text: as in JSON, but with no quotes around a scalar. */
export function toText(value: unknown): string {
  if (value instanceof Uint8Array) return value.toBase64();
  if (value instanceof Date) return value.toISOString();
  return typeof value === "object" ? toJson(value) : String(value);
}
