/** Brings columns to another schema: new columns are null, and a widened column's values are converted. */
import { SiltError } from "../errors.ts";
import { columnOf } from "./builder.ts";
import { type Batch, type Column, isNull, type ListColumn, nullColumn, type StructColumn } from "./column.ts";
import {
  childrenOf,
  type DataType,
  type Field,
  field,
  findField,
  indexOfField,
  isNested,
  sameType,
  typeName,
} from "./schema.ts";
import { toText, valueReader } from "./values.ts";

/** Each of these may widen to any later one. */
const WIDENING_ORDER = ["byte", "short", "integer", "long", "double"];
/** The decimal digits that each integer type needs. */
const INTEGER_DIGITS: Readonly<Record<string, number>> = { byte: 3, short: 5, integer: 10, long: 19 };

/** Whether a column of type `from` can become one of type `to`. Structs may gain fields. */
export function canWiden(from: DataType, to: DataType): boolean {
  if (to.kind === "string" || from.kind === "void") return true;
  if (to.kind === "decimal") {
    const [whole, scale] = from.kind === "decimal"
      ? [from.precision - from.scale, from.scale]
      : [INTEGER_DIGITS[from.kind], 0];
    return whole <= to.precision - to.scale && scale <= to.scale;
  }
  if (isNested(from) && from.kind === to.kind) {
    return childrenOf(from).every(({ name, type }) => {
      const target = findField(childrenOf(to), name);
      return target !== undefined && canWiden(type, target.type);
    });
  }
  if (from.kind === to.kind) return true;
  if (from.kind === "float") return to.kind === "double";
  if (from.kind === "date") return to.kind.startsWith("timestamp");
  const position = WIDENING_ORDER.indexOf(from.kind);
  return position >= 0 && position < WIDENING_ORDER.indexOf(to.kind);
}

/**
 * Whether files written with `from` can be read as `to` by every engine: the types are the same, but for new fields.
 */
export function onlyAddsFields(from: readonly Field[], to: readonly Field[]): boolean {
  return from.every(({ name, type }) => {
    const target = findField(to, name)?.type;
    if (target?.kind !== type.kind) return false;
    return isNested(type) ? onlyAddsFields(childrenOf(type), childrenOf(target)) : sameType(type, target);
  });
}

/** The columns `fields`, found in `batch` by name. Throws an `input` error if a value would not survive. */
export function conform(batch: Batch, fields: readonly Field[]): Batch {
  if (batch.fields === fields) return batch;
  const columns = fields.map((target, at) => {
    const index = batch.fields[at]?.name === target.name ? at : indexOfField(batch.fields, target.name);
    return index < 0
      ? nullColumn(target.type, batch.length)
      : cast(batch.columns[index], batch.fields[index].type, target);
  });
  return { fields, columns, length: batch.length };
}

function cast(column: Column, from: DataType, target: Field): Column {
  const to = target.type;
  if (sameType(from, to)) return column;
  if (from.kind === "struct" && to.kind === "struct") {
    const { children, length, valid } = column as StructColumn;
    return {
      shape: "struct",
      length,
      valid,
      children: conform({ fields: from.fields, columns: children, length }, to.fields).columns,
    };
  }
  if (isNested(from) && from.kind === to.kind) {
    const list = column as ListColumn;
    return { ...list, items: cast(list.items, childrenOf(from)[0].type, { ...childrenOf(to)[0], name: target.name }) };
  }
  if (!canWiden(from, to)) {
    throw new SiltError("input", `column "${target.name}" cannot change from ${typeName(from)} to ${typeName(to)}`);
  }
  const read = valueReader(from, column);
  const values = Array.from({ length: column.length }, (_, row) => {
    if (isNull(column, row)) return null;
    return to.kind === "string" ? toText(read(row)) : read(row);
  });
  return columnOf(field(target.name, to), values);
}
