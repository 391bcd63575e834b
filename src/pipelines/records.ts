/** What the `records` pipeline does to a record without code: `--explode` and `--delete-when`. */
import { SiltError } from "../errors.ts";
import { jsonParser } from "../formats/json/parse.ts";
import { Cell, isStruct, quoted, textOf, Typed, untyped } from "../formats/values.ts";
import { isRemoval, type Output, remove } from "./pipeline.ts";
import { nameIn } from "./typing/names.ts";

type Struct = Record<string, unknown>;

const parseJson = jsonParser({ keepsDigits: true });

/** Undefined if records are rows as they stand. */
export function recordsTransform(
  options: { explode?: string; deleteWhen?: string },
): ((record: unknown) => Output) | undefined {
  const explode = options.explode === undefined ? undefined : compileExplode(options.explode);
  const deletes = options.deleteWhen === undefined ? undefined : compileCondition(options.deleteWhen);
  if (!explode && !deletes) return undefined;
  return (record) => {
    if (isRemoval(record)) return record;
    if (!isStruct(record)) throw new SiltError("input", `a row must be an object with fields, not ${quoted(record)}`);
    const rows = explode?.(record) ?? record;
    // A delete takes its key from the first exploded row, whose fields have the types of the table's columns.
    return deletes?.(record) ? remove(Array.isArray(rows) ? rows[0] : rows) : rows;
  };
}

function compileExplode(column: string): (record: Struct) => Struct | Struct[] {
  if (column.trim() === "") throw new SiltError("usage", "--explode needs the name of a column");
  const find = nameIn(column);
  return (record) => {
    const name = find(record);
    if (name === undefined) return record;
    const given = record[name];
    const value = untyped(given) ?? [];
    const list = value instanceof Cell && value.text.startsWith("[") ? parseJson(value.text) : value;
    if (!Array.isArray(list)) {
      throw new SiltError("input", `--explode needs an array in column ${quoted(name)}, not ${quoted(list)}`);
    }
    const type = given instanceof Typed && given.type.kind === "array" ? given.type.element : undefined;
    // An empty array still gives one row, as Spark's explode_outer does.
    const elements = list.length > 0 ? list : [null];
    return elements.map((each) => ({ ...record, [name]: type ? new Typed(each, type) : each }));
  };
}

function compileCondition(condition: string): (record: Struct) => boolean {
  const at = condition.indexOf("=");
  const column = condition.slice(0, Math.max(at, 0)).trim();
  const expected = condition.slice(at + 1).trim();
  if (column === "" || /[!<>]$/.test(column) || expected === "" || expected.startsWith("=")) {
    throw new SiltError("usage", `--delete-when must be COLUMN=VALUE, such as op=delete, not ${quoted(condition)}`);
  }
  const find = nameIn(column);
  // Spreadsheets save true as TRUE.
  const isBoolean = /^(true|false)$/i.test(expected);
  return (record) => {
    const name = find(record);
    const value = name === undefined ? null : untyped(record[name]) ?? null;
    if (value === null) return false;
    const text = value instanceof Cell ? value.text.trim() : textOf(value);
    return text === expected || (isBoolean && text.toLowerCase() === expected.toLowerCase());
  };
}
