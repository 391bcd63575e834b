/** Brings a record to a table's columns: their exact names, and values that `BatchBuilder` takes. */
import { type ArrayType, type DataType, type Field, findField, type MapType, typeName } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import { jsonParser } from "../../formats/json/parse.ts";
import { AMBIGUOUS } from "../../formats/notation.ts";
import { Cell, isStruct, quoted, setField, Typed } from "../../formats/values.ts";
import type { ReadingOptions } from "../reading.ts";
import { ambiguity, fieldCount, hasType, misfit, type Place, unknownField } from "./misfit.ts";
import { cachedByName, fieldFinder } from "./names.ts";
import { type Convert, converterTo } from "./scalars.ts";

/** A record that fits otherwise has a field for which the table has no column yet. */
export class NewColumns extends Error {
  override readonly name: string = "NewColumns";
}

export interface FitOptions extends ReadingOptions {
  /** What a field without a column leads to: `NewColumns`, an `input` error, or nothing. */
  readonly unknown: "signal" | "reject" | "ignore";
  /** The columns whose types the user chose. Only in those may `007` become 7. */
  readonly declared?: readonly Field[];
}

type Struct = Record<string, unknown>;

interface Context {
  readonly options: FitOptions;
  /** The path of the row's first field that has a type and no column. */
  unknown: string | undefined;
}

/** What becomes of the values under one name of the source. */
interface Slot {
  readonly source: string;
  /** The column's name, if there is one. */
  readonly name: string | undefined;
  /** Values of this kind fit as they are. */
  readonly takes: Takes;
  readonly fit: Convert;
}

const enum Takes {
  Nothing,
  Strings,
  Numbers,
  SafeIntegers,
  Booleans,
}

const TAKES: Readonly<Record<string, Takes>> = {
  string: Takes.Strings,
  double: Takes.Numbers,
  long: Takes.SafeIntegers,
  boolean: Takes.Booleans,
};

const parseJson = jsonParser({ keepsDigits: true });

/** A row that fits as it is comes back itself, and any other as a copy. What does not fit is an `input` error. */
export function rowFitter(fields: readonly Field[], options: FitOptions): (row: unknown) => Struct {
  const context: Context = { options, unknown: undefined };
  const fit = structFitter(fields, { context });
  const count = fieldCount(fields);
  return (row) => {
    if (!isStruct(row)) throw new SiltError("input", `a row must be an object with fields, not ${quoted(row)}`);
    context.unknown = undefined;
    const fitted = fit(row);
    // Only now, so that a row which is unusable anyway is refused for that, and adds no columns.
    const path = context.unknown as string | undefined;
    if (path === undefined) return fitted;
    throw options.unknown === "signal" ? new NewColumns(path) : unknownField(path, { fields: count, row });
  };
}

function structFitter(fields: readonly Field[], { context, place }: { context: Context; place?: Place }) {
  const find = fieldFinder(fields, place !== undefined);
  const pathOf = (name: string) => place ? `${place.path}.${name}` : name;
  const fitters = new Map<Field, Convert>();
  const slotFor = cachedByName((source): Slot => {
    const target = find(source);
    if (target === undefined) {
      const note = (value: unknown) => {
        if (context.options.unknown !== "ignore" && hasType(value)) context.unknown ??= pathOf(source);
      };
      return { source, name: undefined, takes: Takes.Nothing, fit: note };
    }
    const { name, type } = target;
    if (!fitters.has(target)) {
      const declare = (inner: string) => place ? place.declare(structWith(fields, { name, inner })) : inner;
      fitters.set(
        target,
        valueFitter(type, { context, place: { path: pathOf(name), column: place?.column ?? name, declare } }),
      );
    }
    return { source, name, takes: TAKES[type.kind] ?? Takes.Nothing, fit: fitters.get(target)! };
  });
  /** By position, since most records have their fields in the order of the one before. */
  const recent: Slot[] = [];

  return (record: Struct): Struct => {
    // The record itself until a value changes, and a copy of it until a name does.
    let result = record, renaming = false;
    let position = 0;
    for (const source in record) {
      let slot = recent[position];
      if (slot === undefined || slot.source !== source) {
        slot = slotFor(source);
        if (position <= fields.length) recent[position] = slot;
      }
      const given = record[source], { name } = slot;
      const value = fitsAsItIs(given, slot.takes) ? given : slot.fit(given);
      position++;
      if (!renaming && name === source) {
        if (value === given) continue;
        if (result === record) result = { ...record };
        setField(result, name, value);
        continue;
      }
      if (!renaming) result = firstFields(result, position - 1);
      renaming = true;
      if (name === undefined || given === undefined) continue;
      if (Object.hasOwn(result, name) && result[name] !== undefined) {
        const first = Object.keys(record).find((other) => slotFor(other).name === name);
        const problem = `the fields ${quoted(first)} and ${quoted(source)} are both column ${quoted(pathOf(name))}`;
        throw new SiltError("input", `${problem}: rename one of them`);
      }
      setField(result, name, value);
    }
    return result;
  };
}

function fitsAsItIs(value: unknown, takes: Takes): boolean {
  if (typeof value === "string") return takes === Takes.Strings;
  if (typeof value === "number") {
    return takes === Takes.Numbers || takes === Takes.SafeIntegers && Number.isSafeInteger(value);
  }
  return value === null || value === undefined || typeof value === "boolean" && takes === Takes.Booleans;
}

function firstFields(record: Struct, count: number): Struct {
  const copy: Struct = {};
  if (count === 0) return copy;
  for (const name in record) {
    setField(copy, name, record[name]);
    if (--count === 0) break;
  }
  return copy;
}

function valueFitter(type: DataType, at: { context: Context; place: Place }): Convert {
  const convert = converterFor(type, at), { place } = at;
  return (given) => {
    const value = given instanceof Typed ? given.value : given;
    if (value === null || value === undefined) return null;
    const fitted = convert(value);
    if (fitted === undefined) throw misfit(value, { type, place });
    if (fitted === AMBIGUOUS) throw ambiguity(value, { type, place });
    return fitted;
  };
}

function converterFor(type: DataType, at: { context: Context; place: Place }): Convert {
  switch (type.kind) {
    case "struct": {
      const fit = structFitter(type.fields, at);
      return alsoFromCells((value) => {
        if (value instanceof Map) return fit(Object.fromEntries(value));
        return isStruct(value) ? fit(value) : undefined;
      });
    }
    case "array":
      return alsoFromCells(arrayFitter(type, at));
    case "map":
      return alsoFromCells(mapFitter(type, at));
    default: {
      const { decimalMark, dateOrder, declared = [] } = at.context.options;
      return converterTo(type, {
        decimalMark,
        dateOrder,
        dropsZeros: findField(declared, at.place.column) !== undefined,
      });
    }
  }
}

function arrayFitter(type: ArrayType, { context, place }: { context: Context; place: Place }): Convert {
  const declare = (inner: string) => place.declare(`array<${inner}>`);
  const fit = valueFitter(type.element, { context, place: { ...place, path: `${place.path}[]`, declare } });
  const takes = TAKES[type.element.kind] ?? Takes.Nothing;
  return (list) => {
    if (!Array.isArray(list)) return undefined;
    let copy: unknown[] | undefined;
    for (let i = 0; i < list.length; i++) {
      const value = fitsAsItIs(list[i], takes) ? list[i] : fit(list[i]);
      if (value !== list[i]) (copy ??= list.slice())[i] = value;
    }
    return copy ?? list;
  };
}

function mapFitter(type: MapType, { context, place }: { context: Context; place: Place }): Convert {
  const part = (name: "key" | "value", declare: (inner: string) => string) =>
    valueFitter(type[name], {
      context,
      place: { ...place, path: `${place.path}.${name}`, declare: (inner) => place.declare(declare(inner)) },
    });
  const fitKey = part("key", (inner) => `map<${inner},${typeName(type.value)}>`);
  const fitValue = part("value", (inner) => `map<${typeName(type.key)},${inner}>`);
  return (map) => {
    const entries = map instanceof Map ? [...map] : isStruct(map) ? Object.entries(map) : undefined;
    const fitted = entries && new Map(entries.map(([key, value]) => [fitKey(key), fitValue(value)]));
    if (fitted?.size === entries?.length) return fitted;
    throw new SiltError("input", `two keys of ${quoted(map)} are the same in column ${quoted(place.path)}`);
  };
}

/** CSV holds a struct, an array or a map as JSON text. */
function alsoFromCells(convert: Convert): Convert {
  return (value) => {
    if (!(value instanceof Cell)) return convert(value);
    if (!hasType(value)) return null;
    let parsed: unknown;
    try {
      parsed = parseJson(value.text);
    } catch {
      return undefined;
    }
    return convert(parsed);
  };
}

/** The type of a struct, as text, with another type for one of its fields. */
function structWith(fields: readonly Field[], { name, inner }: { name: string; inner: string }): string {
  const part = (each: Field) => {
    const whole = typeName({ kind: "struct", fields: [each] }).slice("struct<".length, -1);
    return each.name === name ? whole.slice(0, -typeName(each.type).length) + inner : whole;
  };
  return `struct<${fields.map(part).join(",")}>`;
}
