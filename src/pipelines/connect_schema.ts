/**
 * The schema that Kafka Connect's JSON converter puts beside a payload, with Debezium's logical types. A schema's
 * `type` says how a value is sent, and its `name`, if any, what the value means.
 *
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-data-types
 */
import { type DataType, field, type PrimitiveKind } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import { dateText, decimalOrText, decimalText, timestampText, type TimeUnit } from "../formats/logical.ts";
import { isStruct, quoted, setField, Typed } from "../formats/values.ts";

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

/** The schema of one field of a struct. */
export function fieldSchema(schema: unknown, name: string): Struct | undefined {
  return fieldSchemas(schema).find((each) => each.field === name);
}

/** `value` with dates, timestamps and decimals as text and bytes decoded. With `typed`, its fields carry their types. */
export function withLogicalTypes(value: unknown, { schema, typed }: { schema: unknown; typed?: boolean }): unknown {
  if (!isStruct(schema)) return value;
  const result = convert(value, schema);
  if (!typed || !isStruct(result) || schema.type !== "struct") return result;
  for (const each of fieldSchemas(schema)) {
    const name = each.field as string;
    if (Object.hasOwn(result, name)) setField(result, name, new Typed(result[name], typeOf(each)));
  }
  return result;
}

function fieldSchemas(schema: unknown): Struct[] {
  const fields = isStruct(schema) && Array.isArray(schema.fields) ? schema.fields : [];
  return fields.filter((each) => isStruct(each) && typeof each.field === "string");
}

function convert(value: unknown, schema: unknown): unknown {
  if (value === null || value === undefined || !isStruct(schema)) return value;
  const { name, type } = schema;
  // A converter can be set to send decimals as numbers.
  if (name === DECIMAL) {
    return typeof value === "string" ? decimalText(decodeBase64(value), readParameter(schema, "scale")) : value;
  }
  if (name === VARIABLE_DECIMAL && isStruct(value)) {
    return decimalText(decodeBase64(value.value), typeof value.scale === "number" ? value.scale : NaN);
  }
  if (DATES.has(name)) return dateText(value);
  if (TIMESTAMPS.has(name)) return timestampText(value, { unit: TIMESTAMPS.get(name)!, zone: "Z" });
  if (type === "bytes") return decodeBase64(value);
  if (type === "array" && Array.isArray(value)) return value.map((each) => convert(each, schema.items));
  if (type === "map") {
    // A map whose keys are not strings is sent as pairs.
    const pairs = isStruct(value) ? Object.entries(value) : value;
    if (!Array.isArray(pairs) || !pairs.every(Array.isArray)) return value;
    return new Map(pairs.map(([key, each]) => [convert(key, schema.keys), convert(each, schema.values)]));
  }
  if (type !== "struct" || !isStruct(value)) return value;
  const result = { ...value };
  for (const each of fieldSchemas(schema)) {
    const name = each.field as string;
    if (Object.hasOwn(value, name)) setField(result, name, convert(value[name], each));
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
