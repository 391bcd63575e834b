/** Random schemas, and values in the form that reading gives back. */
import { formatDate, formatDecimal, formatTimestamp } from "../../src/columnar/scalars.ts";
import { decimalType, field, PRIMITIVES } from "../../src/columnar/schema.ts";
import { readParquet } from "../../src/columnar/parquet/reader.ts";
import { toRows } from "../../src/columnar/values.ts";

const KINDS = PRIMITIVES.filter((kind) => kind !== "void");
const TEXTS = ["", "a", "Zoë", "\ufeffx", "\uffff", "😀", "a\0b", "long ".repeat(40)];

export function randomFields(random, depth = 0) {
  return random.list(1 + random.below(4), (i) => field(`c${i}`, randomType(random, depth), random.chance(0.7)));
}

function randomType(random, depth) {
  const inner = () => randomType(random, depth + 1);
  switch (random.below(depth < 3 ? 8 : 5)) {
    case 0: {
      const precision = random.pick([1, 9, 10, 18, 19, 38, 1 + random.below(38)]);
      return decimalType(precision, random.below(precision + 1));
    }
    case 5:
      return { kind: "struct", fields: randomFields(random, depth + 1) };
    case 6:
      return { kind: "array", element: inner(), containsNull: random.chance(0.7) };
    case 7:
      return { kind: "map", key: { kind: "string" }, value: inner(), valueContainsNull: random.chance(0.7) };
    default:
      return { kind: random.pick(KINDS) };
  }
}

/** Rows come in runs or one by one, since the writer encodes the two differently. */
export function randomRows(random, fields, count: number) {
  const repeats = random.pick([0, 0.9]);
  let last;
  return random.list(count, () => last = last && random.chance(repeats) ? last : randomStruct(random, fields));
}

function randomStruct(random, fields) {
  return Object.fromEntries(fields.map(({ name, type, nullable }) => [name, randomValue(random, type, nullable)]));
}

function randomValue(random, type, nullable) {
  if (nullable && random.chance(0.2)) return null;
  const signed = (bits) => {
    const any = BigInt(random.below(2 ** 32)) << 32n | BigInt(random.below(2 ** 32)), top = 1n << BigInt(bits - 1);
    return random.pick([0n, -1n, -top, top - 1n, BigInt.asIntN(bits, any), BigInt.asIntN(bits, any)]);
  };
  switch (type.kind) {
    case "boolean":
      return random.chance(0.5);
    case "byte":
    case "short":
    case "integer":
      return Number(signed({ byte: 8, short: 16, integer: 32 }[type.kind]));
    case "long":
      return signed(64);
    case "float":
    case "double":
      return random.pick([NaN, Infinity, -Infinity, 0, -0, 1.1, -2.5e-30, random.below(1000) / 4]);
    case "string":
      return random.pick(TEXTS) + (random.chance(0.5) ? random.below(1e6) : "");
    case "binary":
      return Uint8Array.from(random.list(random.below(6), () => random.below(256)));
    case "date":
      return formatDate(Number(signed(20)));
    case "timestamp":
    case "timestamp_ntz":
      return formatTimestamp(signed(56)) + (type.kind === "timestamp" ? "Z" : "");
    case "decimal": {
      const digits = random.list(type.precision, () => random.pick([0, 9, 9, 4])).join("");
      return formatDecimal(BigInt(digits) * random.pick([1n, -1n]), type.scale);
    }
    case "struct":
      return randomStruct(random, type.fields);
    case "array":
      return random.list(random.below(4), () => randomValue(random, type.element, type.containsNull));
    default:
      return new Map(
        random.list(random.below(3), (i) => [`k${i}`, randomValue(random, type.value, type.valueContainsNull)]),
      );
  }
}

export async function parquetRows(bytes, fields) {
  return (await Array.fromAsync(readParquet(bytes, { name: "the.parquet", fields }))).flatMap(toRows);
}
