/**
 * Fields and their types, under Delta's names.
 *
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#primitive-types
 */
import { SiltError } from "../errors.ts";

export const PRIMITIVES = [
  "boolean",
  "byte",
  "short",
  "integer",
  "long",
  "float",
  "double",
  "string",
  "binary",
  "date",
  "timestamp",
  "timestamp_ntz",
  "void",
] as const;

export type PrimitiveKind = typeof PRIMITIVES[number];
export type DecimalType = { readonly kind: "decimal"; readonly precision: number; readonly scale: number };
export type StructType = { readonly kind: "struct"; readonly fields: readonly Field[] };
export type ArrayType = { readonly kind: "array"; readonly element: DataType; readonly containsNull: boolean };
export type MapType = {
  readonly kind: "map";
  readonly key: DataType;
  readonly value: DataType;
  readonly valueContainsNull: boolean;
};
export type DataType = { readonly kind: PrimitiveKind } | DecimalType | StructType | ArrayType | MapType;

export interface Field {
  readonly name: string;
  readonly type: DataType;
  readonly nullable: boolean;
  readonly metadata: Readonly<Record<string, unknown>>;
}

/** The most leaf columns in a table, and the deepest nesting of a type. */
export const MAX_COLUMNS = 10_000;
export const MAX_TYPE_DEPTH = 64;
/** Among more fields than this, names are found by hash. */
const MAX_SCANNED_FIELDS = 64;

export function field(name: string, type: DataType | PrimitiveKind, nullable = true): Field {
  return { name, type: typeof type === "string" ? { kind: type } : type, nullable, metadata: {} };
}

export function isNested(type: DataType): type is StructType | ArrayType | MapType {
  return type.kind === "struct" || type.kind === "array" || type.kind === "map";
}

/** What an array or a map is a list of. A map's entries are structs of `key` and `value`. */
export function itemOf(type: ArrayType | MapType): Field {
  if (type.kind === "array") return field("element", type.element, type.containsNull);
  const fields = [field("key", type.key, false), field("value", type.value, type.valueContainsNull)];
  return field("key_value", { kind: "struct", fields }, false);
}

/** The fields one level down. */
export function childrenOf(type: DataType): readonly Field[] {
  if (type.kind === "struct") return type.fields;
  return isNested(type) ? [itemOf(type)] : [];
}

/** Every field at any depth. */
export function allFields(fields: readonly Field[]): Field[] {
  return fields.flatMap((each) => [each, ...allFields(childrenOf(each.type))]);
}

/** How many fields there are at any depth. */
export function countFields(fields: readonly Field[]): number {
  let count = fields.length;
  for (const { type } of fields) if (isNested(type)) count += countFields(childrenOf(type));
  return count;
}

/** Column names are matched without regard to case, as in Delta. -1 if there is none. */
export function indexOfField(fields: readonly Field[], name: string): number {
  const exact = fields.findIndex((each) => each.name === name);
  return exact >= 0 ? exact : fields.findIndex((each) => each.name.toLowerCase() === name.toLowerCase());
}

/** As `indexOfField`, for looking up each of very many names. `hint` is where the field most likely is. */
export function createFieldIndex(fields: readonly Field[]): (name: string, hint: number) => number {
  let indexes: { exact: Map<string, number>; folded: Map<string, number> } | undefined;
  // Reversed, so that of equal names the first counts.
  const indexBy = (keyOf: (name: string) => string) => {
    return new Map(fields.map(({ name }, index) => [keyOf(name), index] as const).reverse());
  };
  return (name, hint) => {
    if (fields[hint]?.name === name) return hint;
    if (fields.length <= MAX_SCANNED_FIELDS) return indexOfField(fields, name);
    indexes ??= { exact: indexBy((each) => each), folded: indexBy((each) => each.toLowerCase()) };
    return indexes.exact.get(name) ?? indexes.folded.get(name.toLowerCase()) ?? -1;
  };
}

export function findField(fields: readonly Field[], name: string): Field | undefined {
  return fields[indexOfField(fields, name)];
}

/** The field called `name`, or a usage error that lists the choices. */
export function fieldNamed(fields: readonly Field[], name: string): Field {
  const found = findField(fields, name);
  if (found) return found;
  const names = fields.slice(0, 40).map((each) => each.name).join(", ");
  throw new SiltError(
    "usage",
    `there is no column "${name}"; the columns are ${names}${fields.length > 40 ? ", …" : ""}`,
  );
}

/** The type as `parseSchema` reads it, such as `array<struct<a:long>>`. */
export function typeName(type: DataType): string {
  switch (type.kind) {
    case "decimal":
      return `decimal(${type.precision},${type.scale})`;
    case "array":
      return `array<${typeName(type.element)}>`;
    case "map":
      return `map<${typeName(type.key)},${typeName(type.value)}>`;
    case "struct": {
      const quote = (name: string) => /^\w+$/.test(name) ? name : `\`${name.replaceAll("`", "``")}\``;
      return `struct<${type.fields.map((each) => `${quote(each.name)}:${typeName(each.type)}`).join(",")}>`;
    }
    default:
      return type.kind;
  }
}

/** Whether they have the same `typeName`. It is asked for every column of every chunk, so it makes no text. */
export function sameType(a: DataType, b: DataType): boolean {
  if (a === b) return true;
  switch (a.kind) {
    case "decimal":
      return b.kind === "decimal" && a.precision === b.precision && a.scale === b.scale;
    case "array":
      return b.kind === "array" && sameType(a.element, b.element);
    case "map":
      return b.kind === "map" && sameType(a.key, b.key) && sameType(a.value, b.value);
    case "struct":
      return b.kind === "struct" && isSameSchema(a.fields, b.fields);
    default:
      return a.kind === b.kind;
  }
}

/** Whether the names, their order and the types are the same. */
export function isSameSchema(a: readonly Field[], b: readonly Field[]): boolean {
  return a.length === b.length && a.every(({ name, type }, at) => name === b[at].name && sameType(type, b[at].type));
}

export function decimalType(precision: number, scale: number): DecimalType {
  if (precision >= 1 && precision <= 38 && scale >= 0 && scale <= precision) {
    return { kind: "decimal", precision, scale };
  }
  throw new SiltError("usage", `decimal(${precision},${scale}) needs a precision from 1 to 38 and a scale no larger`);
}

/** Refuses a schema that other Delta engines could not read. `mayHaveAnyName` exempts a name from Spark's rule. */
export function checkSchema(fields: readonly Field[], mayHaveAnyName: (name: string) => boolean = () => false): void {
  const refuse = (problem: string): never => {
    throw new SiltError("usage", problem);
  };
  let leaves = 0;
  const visit = (siblings: readonly Field[], path: readonly string[]) => {
    if (siblings.length === 0) {
      refuse(path.length ? `the struct "${path.join(".")}" has no fields` : "the schema is empty");
    }
    if (path.length > MAX_TYPE_DEPTH) refuse(`column "${path[0]}" is nested more than ${MAX_TYPE_DEPTH} deep`);
    const seen = new Set<string>();
    for (const { name, type } of siblings) {
      const full = JSON.stringify([...path, name].join("."));
      if (name === "" || (/[ ,;{}()=\t\n]/.test(name) && !mayHaveAnyName(name))) {
        refuse(`the column name ${full} is empty or has a space or one of ,;{}()=`);
      }
      if (seen.has(name.toLowerCase())) {
        refuse(`the column ${full} appears twice; names that differ only in case are the same`);
      }
      seen.add(name.toLowerCase());
      if (isNested(type)) visit(childrenOf(type), [...path, name]);
      else leaves++;
      if (leaves > MAX_COLUMNS) refuse(`a table can have at most ${MAX_COLUMNS} columns`);
    }
  };
  visit(fields, []);
}
