/**
 * The schema that Kafka Connect's JSON converter puts beside a payload, with Debezium's logical types. A schema's
 * `type` says how a value is sent, and its `name`, if any, what the value means.
 *
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-data-types
 */
import { type DataType, field, type PrimitiveKind } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import { dateText, decimalOrText, decimalText, timestampText, type TimeUnit } from "../formats/logical.ts";
import type { Key } from "../formats/tape/keys.ts";
import { readPlainNumber } from "../formats/tape/read_value.ts";
import { isStruct, NumberText, quoted, setField } from "../formats/values.ts";

type Struct = Record<string, unknown>;

const DECIMAL = "org.apache.kafka.connect.data.Decimal";
const VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal";
const ZONED_TIMESTAMP = "io.debezium.time.ZonedTimestamp";
const DATES: ReadonlySet<unknown> = new Set(["io.debezium.time.Date", "org.apache.kafka.connect.data.Date"]);
const TIMESTAMPS = new Map<unknown, TimeUnit>([
  ["org.apache.kafka.connect.data.Timestamp", "millis"],
  ["io.debezium.time.Timestamp", "millis"],
  ["io.debezium.time.MicroTimestamp", "micros"],
  ["io.debezium.time.NanoTimestamp", "nanos"],
]);
/** The types that may need more than parsing, in themselves or in their parts. */
const ENCODED_TYPES: ReadonlySet<unknown> = new Set(["bytes", "array", "map", "struct"]);
const PRIMITIVES = new Map<unknown, PrimitiveKind>([
  ["boolean", "boolean"],
  ["int8", "byte"],
  ["int16", "short"],
  ["int32", "integer"],
  ["int64", "long"],
  ["float", "float"],
  ["double", "double"],
  ["bytes", "binary"],
]);

/** How to read one field of a row. */
export interface ConnectField {
  readonly key: Key;
  /** Undefined if the JSON value is the field's value as it stands. */
  readonly convert: ((value: unknown) => unknown) | undefined;
}

/** The fields of the struct that is the field `name` of `schema`, by their names. */
export function compileRowSchema(schema: unknown, name: string): Map<string, ConnectField> {
  const row = fieldSchemas(schema).find((each) => each.field === name);
  return new Map(
    fieldSchemas(row).map((each) => {
      const type = typeOf(each);
      const key: Key = {
        name: each.field as string,
        type,
        unit: DATES.has(each.name) ? "days" : TIMESTAMPS.get(each.name),
      };
      const isEncoded = key.unit !== undefined || each.name === DECIMAL || ENCODED_TYPES.has(each.type);
      return [key.name, { key, convert: isEncoded ? (value: unknown) => withLogicalTypes(value, each) : undefined }];
    }),
  );
}

function fieldSchemas(schema: unknown): Struct[] {
  const fields = isStruct(schema) && Array.isArray(schema.fields) ? schema.fields : [];
  return fields.filter((each) => isStruct(each) && typeof each.field === "string");
}

/** `value` with dates, timestamps and decimals as text, and bytes decoded. */
export function withLogicalTypes(value: unknown, schema: unknown): unknown {
  if (value === null || value === undefined || !isStruct(schema)) return value;
  const { name, type } = schema;
  // A converter can be set to send decimals as numbers.
  if (name === DECIMAL) {
    return typeof value === "string" ? decimalText(decodeBase64(value), readParameter(schema, "scale")) : value;
  }
  if (name === VARIABLE_DECIMAL && isStruct(value)) {
    return decimalText(decodeBase64(value.value), typeof value.scale === "number" ? value.scale : NaN);
  }
  const count = value instanceof NumberText ? readPlainNumber(value.text) : value;
  if (DATES.has(name)) return dateText(count);
  if (TIMESTAMPS.has(name)) return timestampText(count, { unit: TIMESTAMPS.get(name)!, zone: "Z" });
  if (type === "bytes") return decodeBase64(value);
  if (type === "array" && Array.isArray(value)) return value.map((each) => withLogicalTypes(each, schema.items));
  if (type === "map") {
    // A map whose keys are not strings is sent as pairs.
    const pairs = isStruct(value) ? Object.entries(value) : value;
    if (!Array.isArray(pairs) || !pairs.every(Array.isArray)) return value;
    return new Map(
      pairs.map(([key, each]) => [withLogicalTypes(key, schema.keys), withLogicalTypes(each, schema.values)]),
    );
  }
  if (type !== "struct" || !isStruct(value)) return value;
  const result = { ...value };
  for (const each of fieldSchemas(schema)) {
    const name = each.field as string;
    if (Object.hasOwn(value, name)) setField(result, name, withLogicalTypes(value[name], each));
  }
  return result;
}

function typeOf(schema: unknown): DataType {
  if (!isStruct(schema) || schema.name === VARIABLE_DECIMAL) return { kind: "string" };
  const { name, type } = schema;
  if (name === DECIMAL) {
    return decimalOrText(readParameter(schema, "connect.decimal.precision") || 38, readParameter(schema, "scale"));
  }
  if (DATES.has(name)) return { kind: "date" };
  if (TIMESTAMPS.has(name) || name === ZONED_TIMESTAMP) return { kind: "timestamp" };
  if (type === "array") return { kind: "array", element: typeOf(schema.items), containsNull: true };
  if (type === "map") {
    return { kind: "map", key: typeOf(schema.keys), value: typeOf(schema.values), valueContainsNull: true };
  }
  if (type !== "struct") return { kind: PRIMITIVES.get(type) ?? "string" };
  return { kind: "struct", fields: fieldSchemas(schema).map((each) => field(each.field as string, typeOf(each))) };
}

function readParameter({ parameters }: Struct, name: string): number {
  const value = isStruct(parameters) ? parameters[name] : undefined;
  return typeof value === "string" || typeof value === "number" ? Number(value) : 0;
}

function decodeBase64(value: unknown): Uint8Array {
  try {
    return Uint8Array.fromBase64(value as string);
  } catch (cause) {
    throw new SiltError("input", `${quoted(value)} is not base64, as its schema says it is`, { cause });
  }
}
