/**
 * Casts a leaf column's values from their physical type to the table's type, and makes room for the nulls.
 *
 * https://github.com/apache/parquet-format/blob/master/LogicalTypes.md
 */
import { SiltError } from "../../errors.ts";
import { entryBytes } from "../dictionary.ts";
import { type Column, nullColumn, strideOf } from "../column.ts";
import { MICROS_PER_DAY, readInteger, writeInteger } from "../scalars.ts";
import { type DataType, typeName } from "../schema.ts";
import { Physical, TimeUnit } from "./constants.ts";
import type { SchemaNode } from "./footer.ts";
import type { StoredValues } from "./read_chunk.ts";

const JULIAN_DAY_OF_1970 = 2_440_588n;

/** A column of `type` that has `values`, in order, in the rows that `valid` marks. */
export function buildLeafColumn(
  type: DataType,
  node: SchemaNode,
  values: StoredValues,
  valid: Uint8Array | null,
): Column {
  const length = valid?.length ?? values.count;
  // pyarrow stores a column that it has seen no value in as integers, whatever the table's type.
  if (values.count === 0) return nullColumn(type, length);
  if ((type.kind === "string" || type.kind === "binary") && values.dictionary) {
    return {
      shape: "bytes",
      length,
      valid,
      indices: spreadOverRows(values.words, 1, valid),
      dictionary: values.dictionary,
    };
  }
  const words = castWords(type, node, values);
  if (!words) throw new SiltError("unsupported", `its column "${node.name}" cannot be read as ${typeName(type)}`);
  return { shape: "fixed", length, valid, stride: strideOf(type), words: spreadOverRows(words, strideOf(type), valid) };
}

/** Parquet stores only the values that are present. A column has a slot for every row. */
function spreadOverRows(dense: Int32Array, stride: number, valid: Uint8Array | null): Int32Array {
  if (!valid) return dense;
  const words = new Int32Array(valid.length * stride);
  for (let row = 0, from = 0; from < dense.length; row++) {
    if (row >= valid.length) throw new RangeError("a column has more values than rows");
    if (valid[row] === 0) continue;
    for (let word = 0; word < stride; word++) words[row * stride + word] = dense[from++];
  }
  return words;
}

/** Null if the physical type cannot be read as `type`. */
function castWords(type: DataType, node: SchemaNode, values: StoredValues): Int32Array | null {
  const physical = node.physicalType;
  const { words, count, dictionary } = values;
  const convert = (read: (index: number) => bigint) => {
    const stride = strideOf(type);
    const result = new Int32Array(count * stride);
    for (let i = 0; i < count; i++) writeInteger(result, i * stride, stride, read(i));
    return result;
  };
  const integerAt = (i: number) => physical === Physical.INT32 ? BigInt(words[i]) : readInteger(words, 2 * i, 2);
  const isInteger = physical === Physical.INT32 || physical === Physical.INT64;
  switch (type.kind) {
    case "boolean":
      return physical === Physical.BOOLEAN ? words : null;
    case "byte":
    case "short":
    case "integer":
    case "date":
      return physical === Physical.INT32 ? words : null;
    case "long":
      if (physical === Physical.INT32) return convert(integerAt);
      return physical === Physical.INT64 ? words : null;
    case "float":
      return physical === Physical.FLOAT ? words : null;
    case "double":
      if (physical !== Physical.FLOAT) return physical === Physical.DOUBLE ? words : null;
      return new Int32Array(Float64Array.from(new Float32Array(words.buffer, words.byteOffset, count)).buffer);
    case "timestamp":
    case "timestamp_ntz":
      if (physical === Physical.INT96) return convert((i) => readInt96Micros(words, 3 * i));
      if (physical !== Physical.INT64) return null;
      if (node.timeUnit === TimeUnit.MILLIS) return convert((i) => integerAt(i) * 1000n);
      return node.timeUnit === TimeUnit.NANOS ? convert((i) => nanosToMicros(integerAt(i))) : words;
    case "decimal": {
      if (node.scale > type.scale || !(isInteger || dictionary)) return null;
      const factor = 10n ** BigInt(type.scale - node.scale);
      return convert((i) => (dictionary ? readBigEndian(entryBytes(dictionary, words[i])) : integerAt(i)) * factor);
    }
    default:
      return null;
  }
}

/** Rounds down, also before 1970, where division would round up. */
function nanosToMicros(value: bigint): bigint {
  return (value < 0n ? value - 999n : value) / 1000n;
}

/** A decimal's unscaled value, in two's complement. */
function readBigEndian(bytes: Uint8Array): bigint {
  return bytes.length === 0 ? 0n : BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toHex()}`));
}

/** The legacy timestamp of Impala and Spark: nanoseconds of the day in two words, then the Julian day. */
function readInt96Micros(words: Int32Array, at: number): bigint {
  const days = BigInt(words[at + 2]) - JULIAN_DAY_OF_1970;
  return days * MICROS_PER_DAY + readInteger(words, at, 2) / 1000n;
}
