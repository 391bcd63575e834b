/** Schemas in the JSON form that Delta's log and Spark's `schema.json()` use. */
import { SiltError } from "../errors.ts";
import { type DataType, decimalType, type Field, PRIMITIVES, typeName } from "./schema.ts";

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
export function fieldsFromJson(fields: unknown): Field[] {
  if (!Array.isArray(fields)) throw new SiltError("usage", 'a struct type needs a "fields" list');
  return fields.map((each) => {
    if (typeof each?.name !== "string") throw new SiltError("usage", 'a field of the schema has no "name"');
    const type = typeFromJson(each.type, each.name);
    return { name: each.name, type, nullable: each.nullable !== false, metadata: each.metadata ?? {} };
  });
}

function typeFromJson(json: unknown, column: string): DataType {
  const kind = PRIMITIVES.find((name) => name === json);
  if (kind) return { kind };
  const decimal = typeof json === "string" && /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(json);
  if (decimal) return decimalType(Number(decimal[1]), Number(decimal[2]));
  const nested = Object(json) as Record<string, unknown>;
  switch (nested.type) {
    case "struct":
      return { kind: "struct", fields: fieldsFromJson(nested.fields) };
    case "array":
      return {
        kind: "array",
        element: typeFromJson(nested.elementType, column),
        containsNull: nested.containsNull !== false,
      };
    case "map":
      return {
        kind: "map",
        key: typeFromJson(nested.keyType, column),
        value: typeFromJson(nested.valueType, column),
        valueContainsNull: nested.valueContainsNull !== false,
      };
  }
  throw new SiltError(
    "unsupported",
    `column "${column}" has the type ${JSON.stringify(json)}, which silt does not support`,
  );
}
