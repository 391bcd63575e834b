/** A table's fields as the schema elements of a Parquet footer. */
import { childrenOf, type DataType, type Field, isNested } from "../schema.ts";
import { Converted, Logical, Physical, Repetition, TimeUnit } from "./constants.ts";
import type { StructWriter } from "./thrift.ts";
import { decimalBytes, physicalType } from "./write_values.ts";

interface Element {
  readonly name: string;
  readonly repetition?: number;
  readonly children?: number;
  readonly type?: DataType;
}

export function writeSchema(file: StructWriter, fields: readonly Field[]): void {
  file.structs(2, group({ name: "schema" }, fields), writeElement);
}

function group(element: Element, fields: readonly Field[]): Element[] {
  const stored = fields.filter(({ type }) => type.kind !== "void");
  return [{ ...element, children: stored.length }, ...stored.flatMap(elementsOf)];
}

function elementsOf({ name, type, nullable }: Field): Element[] {
  const element = { name, type, repetition: nullable ? Repetition.OPTIONAL : Repetition.REQUIRED };
  if (!isNested(type)) return [element];
  const children = childrenOf(type);
  if (type.kind === "struct") return group(element, children);
  const repeated = type.kind === "array"
    ? group({ name: "list", repetition: Repetition.REPEATED }, children)
    : group({ name: children[0].name, repetition: Repetition.REPEATED }, childrenOf(children[0].type));
  return [{ ...element, children: 1 }, ...repeated];
}

/** The old and the new annotation of each type. Readers differ in which they look at. */
const ANNOTATIONS: Partial<Record<DataType["kind"], readonly [converted?: number, logical?: number]>> = {
  string: [Converted.UTF8, Logical.STRING],
  map: [Converted.MAP, Logical.MAP],
  array: [Converted.LIST, Logical.LIST],
  decimal: [Converted.DECIMAL, Logical.DECIMAL],
  date: [Converted.DATE, Logical.DATE],
  timestamp: [Converted.TIMESTAMP_MICROS, Logical.TIMESTAMP],
  timestamp_ntz: [undefined, Logical.TIMESTAMP],
  byte: [Converted.INT_8],
  short: [Converted.INT_16],
};

function writeElement(out: StructWriter, { name, repetition, children, type }: Element): void {
  const physical = type && !isNested(type) ? physicalType(type) : undefined;
  const decimal = type?.kind === "decimal" ? type : undefined;
  const [converted, logical] = (type && ANNOTATIONS[type.kind]) ?? [];
  out.i32(1, physical)
    .i32(2, physical === Physical.FIXED_LEN_BYTE_ARRAY ? decimalBytes(decimal!.precision) : undefined)
    .i32(3, repetition).binary(4, name).i32(5, children).i32(6, converted)
    .i32(7, decimal?.scale).i32(8, decimal?.precision);
  if (logical === undefined) return;
  out.struct(10, (union) =>
    union.struct(logical, (details) => {
      if (decimal) details.i32(1, decimal.scale).i32(2, decimal.precision);
      if (logical !== Logical.TIMESTAMP) return;
      details.bool(1, type?.kind === "timestamp").struct(2, (unit) => unit.struct(TimeUnit.MICROS));
    }));
}
