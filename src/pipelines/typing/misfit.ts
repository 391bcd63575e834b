/** What to tell a user whose record does not fit the table. */
import { allFields, type DataType, type Field, isNested, typeName } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { MAX_NESTING } from "../../formats/limits.ts";
import { Cell, isStruct, NumberText, quoted, untyped } from "../../formats/values.ts";
import { converterTo, hasLeadingZero } from "./scalars.ts";

/** Inference adds no field, at any depth, to a table that has this many. Names that are really data get there fast. */
export const MAX_INFERRED_FIELDS = 2000;

/** Where a value lies in a row. */
export interface Place {
  /** Such as `items[].price`. */
  readonly path: string;
  /** The top-level column, and its type if the value here had the type `inner`. */
  readonly column: string;
  readonly declare: (inner: string) => string;
}

const WIDER: Readonly<Record<string, readonly DataType[]>> = {
  byte: [{ kind: "long" }, { kind: "double" }],
  short: [{ kind: "long" }, { kind: "double" }],
  integer: [{ kind: "long" }, { kind: "double" }],
  long: [{ kind: "double" }, { kind: "decimal", precision: 38, scale: 0 }],
  float: [{ kind: "double" }],
  date: [{ kind: "timestamp" }],
};

export function misfit(value: unknown, { type, place }: { type: DataType; place: Place }): SiltError {
  const notation = value instanceof Cell ? value.notation : {};
  const fits = (wider: DataType) => converterTo(wider, notation)(value) !== undefined;
  const candidates = type.kind === "decimal"
    ? [{ ...type, precision: 38, scale: Math.max(type.scale, 18) }]
    : WIDER[type.kind];
  const wider = typeName(candidates?.find(fits) ?? { kind: "string" });
  const example = `{${JSON.stringify(place.column)}: ${JSON.stringify(place.declare(wider))}}`;
  const text = value instanceof Cell ? value.text : value;
  const zeros = typeof text === "string" && hasLeadingZero(text) &&
    converterTo(type, { ...notation, dropsZeros: true })(value);
  const problem = `${quoted(value)} does not fit column ${quoted(place.path)} of type ${shortName(type)}`;
  if (type.kind === "string") return new SiltError("input", problem);
  return new SiltError(
    "input",
    `${problem}${
      zeros ? " without losing its zeros" : ""
    }: to declare another type, use --schema with a file such as ${example}`,
  );
}

export function ambiguity(value: unknown, { type, place }: { type: DataType; place: Place }): SiltError {
  const fix = type.kind === "date" || type.kind.startsWith("timestamp")
    ? "may have the day or the month first: say which with --date-order dmy or --date-order mdy"
    : 'may have a decimal mark or a thousands separator: say which with --decimal-mark "." or --decimal-mark ","';
  return new SiltError("input", `${quoted(value)} in column ${quoted(place.path)} ${fix}`);
}

export function unknownField(path: string, { fields, row }: { fields: number; row: unknown }): SiltError {
  const crowded = fields + namesIn(row, 0) > MAX_INFERRED_FIELDS;
  const fix = crowded
    ? `, and --schema-mode evolve adds none past ${MAX_INFERRED_FIELDS} fields: if the names are data, declare their ` +
      'object as a map, using --schema with a file such as {"labels": "map<string,string>"}'
    : ": declare it with --schema, or let --schema-mode evolve add it";
  return new SiltError("input", `the table has no column ${quoted(path)}${fix}`);
}

export function fieldCount(fields: readonly Field[]): number {
  return allFields(fields).length;
}

/** Whether a value shows a type, unlike null, `[]`, `{}` and what holds only those. */
export function hasType(given: unknown, depth = 0): boolean {
  const value = untyped(given);
  if (value === null || value === undefined) return false;
  if (value instanceof Cell) return value.text.trim() !== "";
  const parts = partsOf(value);
  return parts === undefined || depth > MAX_NESTING || parts.some((each) => hasType(each, depth + 1));
}

export function partsOf(value: unknown): readonly unknown[] | undefined {
  if (typeof value !== "object" || value instanceof NumberText || value instanceof Cell) return undefined;
  if (Array.isArray(value)) return value;
  return value instanceof Map ? [...value.values()] : isStruct(value) ? Object.values(value) : undefined;
}

/** Roughly the columns that a value needs. It stops counting at the limit. */
function namesIn(given: unknown, depth: number): number {
  const value = untyped(given), parts = partsOf(value) ?? [];
  if (depth > MAX_NESTING) return Infinity;
  let count = isStruct(value) ? parts.length : 0;
  for (let i = 0; i < parts.length && count <= MAX_INFERRED_FIELDS; i++) {
    const inner = namesIn(parts[i], depth + 1);
    count = isStruct(value) ? count + inner : Math.max(count, inner + 1);
  }
  return count;
}

function shortName(type: DataType): string {
  const name = typeName(type);
  return isNested(type) && name.length > 80 ? type.kind : name;
}
