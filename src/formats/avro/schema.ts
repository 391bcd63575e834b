/**
 * Avro schemas, parsed by avsc, and the column types that they stand for.
 * https://avro.apache.org/docs/1.12.0/specification/#schema-declaration
 */
import avro from "avsc";
import type { Buffer } from "node:buffer";
import { canWiden } from "../../columnar/cast.ts";
import { type DataType, field, type PrimitiveKind } from "../../columnar/schema.ts";
import { dateText, decimalOrText, decimalText, timestampText, type TimeUnit } from "../logical.ts";
import { isStruct } from "../values.ts";

/** The parts of avsc's types that are used here, which its own declarations leave out or loosen. */
export interface AvroType {
  readonly typeName: string;
  readonly fields: readonly { readonly name: string; readonly type: AvroType }[];
  readonly types: readonly AvroType[];
  readonly itemsType: AvroType;
  readonly valuesType: AvroType;
  /** The offset is -1 if the bytes end too soon. */
  decode(bytes: Buffer, offset: number): { value: unknown; offset: number };
}

export interface Logical {
  readonly type: DataType;
  readonly convert: (value: unknown) => unknown;
}

const STRING: DataType = { kind: "string" };
const PRIMITIVES = new Map<string, PrimitiveKind>([
  ["null", "void"],
  ["boolean", "boolean"],
  ["int", "integer"],
  ["long", "long"],
  ["float", "float"],
  ["double", "double"],
  ["bytes", "binary"],
  ["fixed", "binary"],
]);

const logicals = new WeakMap<AvroType, Logical>();

export function logicalOf(type: AvroType): Logical | undefined {
  return logicals.get(type);
}

/** avsc qualifies some kinds, as in `union:wrapped` and `abstract:long`. */
export function kindOf({ typeName }: AvroType): string {
  return typeName === "error" ? "record" : typeName.replace(/^abstract:|:\w*wrapped$/g, "");
}

/** avsc's own long stops at 2^53. This one gives a bigint from there on. */
export function longType(): AvroType {
  const readOnly = () => {
    throw new TypeError("longs are only read");
  };
  return avro.types.LongType.__with({
    fromBuffer(bytes: Buffer) {
      const number = bytes.readInt32LE(4) * 2 ** 32 + bytes.readUInt32LE(0);
      return Number.isSafeInteger(number) ? number : bytes.readBigInt64LE(0);
    },
    toBuffer: readOnly,
    fromJSON: readOnly,
    toJSON: readOnly,
    isValid: readOnly,
    compare: readOnly,
  }) as unknown as AvroType;
}

/** Reads what a writer says of a type in properties of its own. It comes before Avro's `logicalType`. */
export type ParseLogical = (schema: Record<string, unknown>) => Logical | undefined;

/** The last of `texts`, which may use the names that the others define. It throws avsc's errors. */
export function parseAvroSchema(texts: readonly string[], parseLogical?: ParseLogical): AvroType {
  const underlying = new WeakSet<object>();
  const typeHook = (schema: unknown, options: unknown): AvroType | undefined => {
    if (!isStruct(schema)) return undefined;
    // A writer's schema needs no defaults, and registries accept some that avsc would refuse.
    if (Array.isArray(schema.fields)) {
      for (const each of schema.fields) delete each?.default;
    }
    const logical = underlying.has(schema) ? undefined : parseLogical?.(schema) ?? parseLogicalType(schema);
    if (!logical) return schema.type === "long" ? longType() : undefined;
    const plain = { ...schema, logicalType: undefined };
    underlying.add(plain);
    const type = parse(plain, options);
    logicals.set(type, logical);
    return type;
  };
  const parse = avro.Type.forSchema as unknown as (schema: unknown, options: unknown) => AvroType;
  const registry = Object.create(null);
  return texts.map((text) => parse(JSON.parse(text), { registry, typeHook, wrapUnions: true })).at(-1)!;
}

/**
 * A logical type that is unknown or sits on the wrong type is ignored, as the specification asks:
 * https://avro.apache.org/docs/1.12.0/specification/#logical-types
 */
function parseLogicalType(
  { type, logicalType, precision, scale = 0, size }: Record<string, unknown>,
): Logical | undefined {
  if (typeof logicalType !== "string") return undefined;
  if (logicalType === "date" && type === "int") return { type: { kind: "date" }, convert: dateText };
  const [, local, unit] = /^(local-)?timestamp-(millis|micros|nanos)$/.exec(logicalType) ?? [];
  if (unit && type === "long") {
    const options = { unit: unit as TimeUnit, zone: local ? "" : "Z" } as const;
    return { type: { kind: "timestamp" }, convert: (count) => timestampText(count, options) };
  }
  if (logicalType === "uuid" && type === "fixed" && size === 16) {
    const convert = (bytes: unknown) =>
      (bytes as Uint8Array).toHex().replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    return { type: STRING, convert };
  }
  if (logicalType !== "decimal" || (type !== "bytes" && type !== "fixed")) return undefined;
  if (typeof precision !== "number" || typeof scale !== "number") return undefined;
  return { type: decimalOrText(precision, scale), convert: (bytes) => decimalText(bytes as Uint8Array, scale) };
}

/** Where a record holds itself, or a union has no one type for all its branches, the column is text. */
export function dataTypeOf(type: AvroType, done = new Map<AvroType, DataType>()): DataType {
  if (!done.has(type)) {
    // What a record finds if it meets itself among its own fields.
    done.set(type, STRING);
    done.set(type, logicalOf(type)?.type ?? buildDataType(type, (inner) => dataTypeOf(inner, done)));
  }
  return done.get(type)!;
}

function buildDataType(type: AvroType, typeOf: (inner: AvroType) => DataType): DataType {
  switch (kindOf(type)) {
    case "record":
      return { kind: "struct", fields: type.fields.map((each) => field(each.name, typeOf(each.type))) };
    case "array":
      return { kind: "array", element: typeOf(type.itemsType), containsNull: true };
    case "map":
      return { kind: "map", key: STRING, value: typeOf(type.valuesType), valueContainsNull: true };
    case "union": {
      const branches = type.types.map(typeOf).filter(({ kind }) => kind !== "void");
      if (branches.length <= 1) return branches[0] ?? { kind: "void" };
      const holdsAll = (wide: DataType) => wide.kind !== "struct" && branches.every((each) => canWiden(each, wide));
      return branches.find(holdsAll) ?? STRING;
    }
    default:
      return { kind: PRIMITIVES.get(kindOf(type)) ?? "string" };
  }
}
