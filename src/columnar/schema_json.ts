/**
 * Schemas in the JSON form that Delta's log and Spark's `schema.json()` use.
 *
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#schema-serialization-format
 */
import { SiltError } from "../errors.ts";
import { type DataType, decimalType, type Field, MAX_TYPE_DEPTH, PRIMITIVES, typeName } from "./schema.ts";

export function schemaToJson(fields: readonly Field[]): string {
  return JSON.stringify(typeToJson({ kind: "struct", fields }));
}

function typeToJson(type: DataType): unknown {
  switch (type.kind) {
    case "struct":
      return { type: "struct", fields: type.fields.map((each) => ({ ...each, type: typeToJson(each.type) })) };
    case "array":
      return { type: "array", elementType: typeToJson(type.element), containsNull: type.containsNull };
    case "map": {
      const { key, value, valueContainsNull } = type;
      return { type: "map", keyType: typeToJson(key), valueType: typeToJson(value), valueContainsNull };
    }
    default:
      return typeName(type);
  }
}

/** Reads the `fields` list of a struct. */
export function fieldsFromJson(fields: unknown, depth = 0): Field[] {
  if (!Array.isArray(fields)) throw new SiltError("usage", 'a struct type needs a "fields" list');
  return fields.map((each) => {
    if (typeof each?.name !== "string") throw new SiltError("usage", 'a field of the schema has no "name"');
    const type = typeFromJson(each.type, each.name, depth);
    return { name: each.name, type, nullable: each.nullable !== false, metadata: each.metadata ?? {} };
  });
}

function typeFromJson(json: unknown, column: string, depth: number): DataType {
  if (depth > MAX_TYPE_DEPTH) {
    throw new SiltError("usage", `column "${column}" is nested more than ${MAX_TYPE_DEPTH} deep`);
  }
  const kind = PRIMITIVES.find((name) => name === json);
  if (kind) return { kind };
  const decimal = typeof json === "string" && /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(json);
  if (decimal) return decimalType(Number(decimal[1]), Number(decimal[2]));
  const nested = Object(json) as Record<string, unknown>;
  switch (nested.type) {
    case "struct":
      return { kind: "struct", fields: fieldsFromJson(nested.fields, depth + 1) };
    case "array":
      return {
        kind: "array",
        element: typeFromJson(nested.elementType, column, depth + 1),
        containsNull: nested.containsNull !== false,
      };
    case "map":
      return {
        kind: "map",
        key: typeFromJson(nested.keyType, column, depth + 1),
        value: typeFromJson(nested.valueType, column, depth + 1),
        valueContainsNull: nested.valueContainsNull !== false,
      };
  }
  throw new SiltError(
    "unsupported",
    `column "${column}" has the type ${JSON.stringify(json)}, which silt does not support`,
  );
}
