/** Casts values from the form that a file stores them in to the table's type. */
import { SiltError } from "../../errors.ts";
import { entryBytes } from "../byte_pool.ts";
import { type Column, nullColumn, strideOf } from "../column.ts";
import { readInteger, writeInteger } from "../scalars.ts";
import { type DataType, typeName } from "../schema.ts";
import { Physical, TimeUnit } from "./constants.ts";
import type { Node } from "./footer.ts";
import type { StoredValues } from "./read_chunk.ts";

const JULIAN_DAY_OF_1970 = 2_440_588n;

/** A column of `type` that has `values`, in order, in the rows that `valid` marks. */
export function leafColumn(type: DataType, node: Node, values: StoredValues, valid: Uint8Array | null): Column {
  const length = valid?.length ?? values.count;
  // pyarrow stores a column that it has seen no value in as integers, whatever the table's type.
  if (values.count === 0) return nullColumn(type, length);
  if ((type.kind === "string" || type.kind === "binary") && values.pool) {
    return { shape: "bytes", length, valid, codes: spread(values.words, 1, valid), pool: values.pool };
  }
  const words = castWords(type, node, values);
  if (!words) throw new SiltError("unsupported", `its column "${node.name}" cannot be read as ${typeName(type)}`);
  return { shape: "fixed", length, valid, stride: strideOf(type), words: spread(words, strideOf(type), valid) };
}

function spread(dense: Int32Array, stride: number, valid: Uint8Array | null): Int32Array {
  if (!valid) return dense;
  const words = new Int32Array(valid.length * stride);
  for (let row = 0, from = 0; from < dense.length; row++) {
    if (row >= valid.length) throw new RangeError("a column has more values than rows");
    if (valid[row] !== 0) { for (let word = 0; word < stride; word++) words[row * stride + word] = dense[from++]; }
  }
  return words;
}

function castWords(type: DataType, node: Node, values: StoredValues): Int32Array | null {
  const { physical } = node;
  const { words, count, pool } = values;
  const convert = (read: (index: number) => bigint) => {
    const stride = strideOf(type);
    const result = new Int32Array(count * stride);
    for (let i = 0; i < count; i++) writeInteger(result, i * stride, stride, read(i));
    return result;
  };
  const integer = (i: number) => physical === Physical.INT32 ? BigInt(words[i]) : readInteger(words, 2 * i, 2);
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
      return physical === Physical.INT64 ? words : isInteger ? convert(integer) : null;
    case "float":
      return physical === Physical.FLOAT ? words : null;
    case "double":
      if (physical !== Physical.FLOAT) return physical === Physical.DOUBLE ? words : null;
      return new Int32Array(Float64Array.from(new Float32Array(words.buffer, words.byteOffset, count)).buffer);
    case "timestamp":
    case "timestamp_ntz":
      if (physical === Physical.INT96) {
        return convert((i) =>
          (BigInt(words[3 * i + 2]) - JULIAN_DAY_OF_1970) * 86_400_000_000n + readInteger(words, 3 * i, 2) / 1000n
        );
      }
      if (physical !== Physical.INT64) return null;
      if (node.timeUnit === TimeUnit.MILLIS) return convert((i) => integer(i) * 1000n);
      return node.timeUnit === TimeUnit.NANOS ? convert((i) => floorToThousands(integer(i))) : words;
    case "decimal": {
      if (node.scale > type.scale || !(isInteger || pool)) return null;
      const factor = 10n ** BigInt(type.scale - node.scale);
      return convert((i) => (pool ? bigEndian(entryBytes(pool, words[i])) : integer(i)) * factor);
    }
    default:
      return null;
  }
}

function floorToThousands(value: bigint): bigint {
  return (value < 0n ? value - 999n : value) / 1000n;
}

function bigEndian(bytes: Uint8Array): bigint {
  return bytes.length === 0 ? 0n : BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toHex()}`));
}
