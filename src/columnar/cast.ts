/** Brings columns to another schema: new columns are null, and a widened column's values are converted. */
import { SiltError } from "../errors.ts";
import { columnOf } from "./builder.ts";
import {
  type Batch,
  type Column,
  concat,
  type FixedColumn,
  isNull,
  type ListColumn,
  nullColumn,
  type StructColumn,
  take,
} from "./column.ts";
import {
  childrenOf,
  createFieldIndex,
  type DataType,
  type Field,
  field,
  findField,
  isNested,
  sameType,
  typeName,
} from "./schema.ts";
import { readSafeLong } from "./scalars.ts";
import { toText, valueReader } from "./values.ts";

/** Each of these may widen to any later one. */
const WIDENING_ORDER = ["byte", "short", "integer", "long", "double"];
/** The decimal digits that each integer type needs. */
const INTEGER_DIGITS: Readonly<Record<string, number>> = { byte: 3, short: 5, integer: 10, long: 19 };

/** Whether a column of type `from` can become one of type `to`. Structs may gain fields, or become maps. */
export function canWiden(from: DataType, to: DataType): boolean {
  if (to.kind === "string" || from.kind === "void") return true;
  if (to.kind === "decimal") {
    const [whole, scale] = from.kind === "decimal"
      ? [from.precision - from.scale, from.scale]
      : [INTEGER_DIGITS[from.kind], 0];
    return whole <= to.precision - to.scale && scale <= to.scale;
  }
  if (from.kind === "struct" && to.kind === "map") {
    return to.key.kind === "string" && to.valueContainsNull &&
      from.fields.every(({ type }) => canWiden(type, to.value));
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
  const indexOf = createFieldIndex(to);
  return from.every(({ name, type }, at) => {
    const target = to[indexOf(name, at)]?.type;
    if (target?.kind !== type.kind) return false;
    return isNested(type) ? onlyAddsFields(childrenOf(type), childrenOf(target)) : sameType(type, target);
  });
}

/** The columns `fields`, found in `batch` by name. Throws an `input` error if a value would not survive. */
export function conform(batch: Batch, fields: readonly Field[]): Batch {
  if (batch.fields === fields) return batch;
  const indexOf = createFieldIndex(batch.fields);
  const columns = fields.map((target, at) => {
    const index = indexOf(target.name, at);
    return index < 0
      ? nullColumn(target.type, batch.length)
      : cast(batch.columns[index], batch.fields[index].type, target);
  });
  return { fields, columns, length: batch.length };
}

function cast(column: Column, from: DataType, target: Field): Column {
  const to = target.type;
  if (sameType(from, to)) return column;
  if (from.kind === "void") return nullColumn(to, column.length);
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
  if (from.kind === "struct" && to.kind === "map") return castToMap(column as StructColumn, from.fields, to.value);
  if (from.kind === "long" && to.kind === "double") {
    const doubles = castSafeLongs(column as FixedColumn);
    if (doubles) return doubles;
  }
  const read = valueReader(from, column);
  const values = Array.from({ length: column.length }, (_, row) => {
    if (isNull(column, row)) return null;
    return to.kind === "string" ? toText(read(row)) : read(row);
  });
  return columnOf(field(target.name, to), values);
}

/** Undefined if some long is so large that it needs a closer look. */
function castSafeLongs(column: FixedColumn): FixedColumn | undefined {
  const doubles = new Float64Array(column.length);
  for (let row = 0; row < doubles.length; row++) {
    doubles[row] = readSafeLong(column.words, row);
    if (!Number.isSafeInteger(doubles[row])) return undefined;
  }
  return { ...column, words: new Int32Array(doubles.buffer) };
}

/** Each field that is not null becomes an entry. */
function castToMap({ children, length, valid }: StructColumn, fields: readonly Field[], type: DataType): ListColumn {
  const offsets = new Int32Array(length + 1);
  const fieldOfEntry: number[] = [];
  const placeOfEntry: number[] = [];
  const rowsOfField = fields.map((): number[] => []);
  for (let row = 0; row < length; row++) {
    for (let index = 0; index < children.length; index++) {
      if (isNull(children[index], row)) continue;
      fieldOfEntry.push(index);
      placeOfEntry.push(rowsOfField[index].push(row) - 1);
    }
    offsets[row + 1] = fieldOfEntry.length;
  }
  const parts = fields.map((each, index) => {
    return cast(take(children[index], Int32Array.from(rowsOfField[index])), each.type, field(each.name, type));
  });
  const starts = [0];
  for (const part of parts) starts.push(starts.at(-1)! + part.length);
  const names = columnOf(field("key", "string"), fields.map(({ name }) => name));
  const keys = take(names, Int32Array.from(fieldOfEntry));
  const values = take(
    concat(parts),
    Int32Array.from(fieldOfEntry, (index, entry) => starts[index] + placeOfEntry[entry]),
  );
  const items: Column = { shape: "struct", length: keys.length, valid: null, children: [keys, values] };
  return { shape: "list", length, valid, offsets, items };
}
