/**
 * Builds typed columns from records on a tape, a column at a time.
 *
 * A column starts as a list of tokens, one for each row. A struct deals its members out to such a list for each field,
 * and an array gathers its elements into one, until only primitives are left for `leaves.ts`.
 *
 * A value that does not fit is never rounded. Its row is rejected with a reason, and the caller drops that row.
 */
import { freeBuffers } from "../../buffers.ts";
import { lengthFitter } from "../../columnar/char_types.ts";
import { type Batch, type Column, nullColumn, toValidity } from "../../columnar/column.ts";
import {
  type ArrayType,
  type DataType,
  type Field,
  field,
  isNested,
  type MapType,
  typeName,
} from "../../columnar/schema.ts";
import { toJson, valueReader } from "../../columnar/values.ts";
import { columnOf } from "../../columnar/builder.ts";
import { isKind, messageOf } from "../../errors.ts";
import { isGenerated } from "../../log/row_rules.ts";
import { addJsonText } from "../../formats/json/parse.ts";
import { AMBIGUOUS } from "../../formats/notation.ts";
import { describeToken, readExactNumber, readValue } from "../../formats/tape/read_value.ts";
import { ABSENT, Kind, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";
import { quoted } from "../../formats/values.ts";
import { checkContainers, findList, gatherEntries, gatherParts, mapToObject, showsType } from "./containers.ts";
import { State } from "./kernel_terms.ts";
import { buildLeaf } from "./leaves.ts";
import { describeWiderShape, widenShape } from "./markup.ts";
import { dealMembers, type Dealt } from "./members.ts";
import { describeAmbiguity, describeMisfit, describeUnknownField, type Misfit, type Place } from "./misfit.ts";
import { epochAt, isListed, type TypingRules } from "./rules.ts";
import { converterTo } from "./scalars.ts";

export interface Rejection {
  readonly reason: string;
  /** Whether the value is of its column's kind, and only has two readings. It is then still evidence of the type. */
  readonly isAmbiguous: boolean;
}

export interface BuildOptions {
  readonly fields: readonly Field[];
  readonly rules: TypingRules;
  /** Whether a row may lack a column that is not nullable, as a delete may. */
  readonly isPartial?: (row: number) => boolean;
}

/** The values at one place in the rows. */
interface Values {
  readonly tokens: Int32Array;
  readonly place: Place;
  /** The record that a value is in. */
  readonly rowOf: (index: number) => number;
}

const MICROS_PER_UNIT = { s: 1e6, ms: 1e3, us: 1, ns: undefined };

/** `records` are the tokens of objects. The rejections are by row. */
export function buildColumns(
  tape: Tape,
  records: Int32Array,
  options: BuildOptions,
): { rows: Batch; rejections: Map<number, Rejection> } {
  const builder = new ColumnBuilder(tape, options);
  const columns = builder.buildFields(options.fields, { tokens: records, rowOf: (row) => row });
  return { rows: { fields: options.fields, columns, length: records.length }, rejections: builder.rejections };
}

class ColumnBuilder {
  readonly rejections = new Map<number, Rejection>();

  constructor(private readonly tape: Tape, private readonly options: BuildOptions) {}

  /** `tokens` are objects or `ABSENT`. With no `place` they are the records. */
  buildFields(fields: readonly Field[], objects: Omit<Values, "place"> & { place?: Place }): Column[] {
    const { rules, isPartial } = this.options;
    const { place: parent, rowOf } = objects;
    const { members, stated } = this.#dealMembers(fields, objects);
    return fields.map((each, index) => {
      const { name, type, nullable } = each;
      const path = parent ? `${parent.path}.${name}` : name;
      const isDeclared = parent?.isDeclared ?? rules.declared.includes(name.toLowerCase());
      const place: Place = {
        path,
        column: parent?.column ?? name,
        // A declared struct may name only some of its fields.
        declare: (inner) => parent ? parent.declare(structOf(name, inner)) : inner,
        isDeclared: isDeclared || stated.has(index) || epochAt(rules, path) !== undefined,
      };
      const tokens = members[index];
      const built = tokens ? this.#build(type, { tokens, place, rowOf }) : nullColumn(type, objects.tokens.length);
      freeBuffers(tokens);
      if (!nullable && !isGenerated(each)) {
        const isRequired = (at: number) => objects.tokens[at] !== ABSENT && !(!parent && isPartial?.(at));
        this.#rejectNulls(built, { path, rowOf, isRequired });
      }
      return this.#fitLength(built, each, rowOf);
    });
  }

  #dealMembers(fields: readonly Field[], objects: Omit<Values, "place"> & { place?: Place }): Dealt {
    const dealt = dealMembers(this.tape, objects.tokens, { fields, isNested: objects.place !== undefined });
    const { strays } = dealt;
    for (let at = 0; at < strays.length; at += 3) {
      const row = objects.rowOf(strays[at]);
      if (this.rejections.has(row)) continue;
      const reason = this.#describeStray(strays[at + 1], { rival: strays[at + 2], place: objects.place });
      if (reason !== undefined) this.#reject(row, reason);
    }
    return dealt;
  }

  /** For a member that has no field, or whose field has `rival` already. Undefined if no value is lost by that. */
  #describeStray(member: number, { rival, place }: { rival: number; place: Place | undefined }): string | undefined {
    const { tape } = this;
    const { unknown } = this.options.rules;
    const { name } = tape.keyOf(member);
    if (rival === ABSENT) {
      if (unknown === "ignore" || !showsType(tape, member)) return undefined;
      const isCrowded = unknown === "add" && !place?.isDeclared;
      return describeUnknownField(place ? `${place.path}.${name}` : name, { isCrowded });
    }
    const names = `${quoted(tape.keyOf(rival).name)} and ${quoted(name)}`;
    return `the fields ${names} are both one column: rename one of them, or let --schema-mode evolve add a column`;
  }

  #build(type: DataType, values: Values): Column {
    if (!isNested(type)) return this.#buildLeaf(type, values);
    const { tokens } = values;
    const { length } = tokens;
    const flags = checkContainers(this.tape, tokens, type.kind === "array" ? Kind.Array : Kind.Object);
    for (let at = flags.indexOf(State.Unusual); at >= 0; at = flags.indexOf(State.Unusual, at + 1)) {
      tokens[at] = this.#toContainer(type, values, at);
      flags[at] = tokens[at] === ABSENT ? State.Null : State.Stored;
    }
    const valid = toValidity(flags);
    if (type.kind === "struct") {
      return { shape: "struct", length, valid, children: this.buildFields(type.fields, values) };
    }
    const list = type.kind === "array" ? this.#buildArrays(type, values) : this.#buildMaps(type, values);
    return { shape: "list", length, valid, ...list };
  }

  /** The token to use for a value that is not of the kind that a nested type usually takes, or `ABSENT`. */
  #toContainer(type: DataType, values: Values, at: number): number {
    const { tape } = this;
    const given = values.tokens[at];
    const widened = widenShape(tape, given, type);
    if (widened !== undefined) return widened;
    let token = given;
    const isCell = tape.kindOf(given) === Kind.Cell;
    // CSV holds a nested value as JSON text, and so do some producers of JSON.
    if (tape.kindOf(given) < Kind.Object && (isCell || values.place.isDeclared)) {
      const text = readValue(tape, given, readExactNumber);
      if (typeof text === "string" && text.trim() === "" && isCell) return ABSENT;
      if (typeof text === "string") token = addJsonText(tape, text);
      if (token !== ABSENT && tape.kindOf(token) === Kind.Null) return ABSENT;
    }
    const kind = tape.kindOf(token);
    if (kind >= Kind.Object && tape.next(token) === token + TOKEN_WORDS) return token;
    if (type.kind === "array" ? kind === Kind.Array : kind === Kind.Object) return token;
    if (kind === Kind.Map && type.kind !== "array") return type.kind === "map" ? token : mapToObject(tape, token);
    const misfit = this.#misfitAt(type, values, at);
    this.#reject(
      values.rowOf(at),
      describeWiderShape(tape, token, misfit) ?? describeMisfit(misfit, this.options.rules),
    );
    return ABSENT;
  }

  #buildArrays(type: ArrayType, { tokens, place, rowOf }: Values): { offsets: Int32Array; items: Column } {
    const { offsets, parts } = gatherParts(this.tape, tokens);
    const path = `${place.path}[]`;
    const elements: Values = {
      tokens: parts,
      place: { ...place, path, declare: (inner) => place.declare(`array<${inner}>`) },
      rowOf: (index) => rowOf(findList(offsets, index)),
    };
    const items = this.#build(type.element, elements);
    if (!type.containsNull) this.#rejectNulls(items, { path, rowOf: elements.rowOf });
    return { offsets, items };
  }

  #buildMaps(type: MapType, { tokens, place, rowOf }: Values): { offsets: Int32Array; items: Column } {
    const { offsets, keyTokens, valueTokens } = gatherEntries(this.tape, tokens);
    const entryRow = (index: number) => rowOf(findList(offsets, index));
    const buildPart = (part: "key" | "value", partTokens: Int32Array, declare: (inner: string) => string) => {
      const path = `${place.path}.${part}`;
      const inner = { ...place, path, declare: (text: string) => place.declare(declare(text)) };
      const column = this.#build(type[part], { tokens: partTokens, place: inner, rowOf: entryRow });
      if (part === "key" || !type.valueContainsNull) this.#rejectNulls(column, { path, rowOf: entryRow });
      return column;
    };
    const keys = buildPart("key", keyTokens, (inner) => `map<${inner},${typeName(type.value)}>`);
    const values = buildPart("value", valueTokens, (inner) => `map<${typeName(type.key)},${inner}>`);
    const readKey = valueReader(type.key, keys);
    for (let at = 0; at < tokens.length; at++) {
      // The names of an object are distinct already, but may not be so as numbers or dates.
      if (type.key.kind === "string" && this.tape.kindOf(tokens[at]) !== Kind.Map) continue;
      const distinct = new Set<string>();
      for (let entry = offsets[at]; entry < offsets[at + 1]; entry++) distinct.add(toJson(readKey(entry)));
      if (distinct.size === offsets[at + 1] - offsets[at]) continue;
      const map = describeToken(this.tape, tokens[at]);
      this.#reject(rowOf(at), `two keys of ${map} are the same in column ${quoted(place.path)}`);
    }
    return { offsets, items: { shape: "struct", length: keys.length, valid: null, children: [keys, values] } };
  }

  #buildLeaf(type: DataType, values: Values): Column {
    const { tape } = this;
    const { rules } = this.options;
    const { tokens, place, rowOf } = values;
    const { isDeclared } = place;
    const epoch = epochAt(rules, place.path);
    const convertValue = converterTo(type, {
      isDeclared,
      epoch,
      isKey: isListed(rules.key, place),
    });
    const reject = (at: number) => this.#reject(rowOf(at), describeMisfit(this.#misfitAt(type, values, at), rules));
    const convert = (at: number) => {
      try {
        const given = this.#misfitAt(type, values, at);
        const isBlank = type.kind === "void" && !showsType(tape, tokens[at]);
        const value = isBlank ? null : convertValue(given.value, given.notation, given.isCell);
        const widerShape = isBlank ? undefined : describeWiderShape(tape, tokens[at], given);
        if (widerShape !== undefined) this.#reject(rowOf(at), widerShape);
        else if (value === AMBIGUOUS) this.#reject(rowOf(at), describeAmbiguity(given), true);
        else if (value === undefined) reject(at);
        else return value;
      } catch (error) {
        if (!isKind(error, "input")) throw error;
        this.#reject(rowOf(at), messageOf(error));
      }
      return null;
    };
    return buildLeaf({ tape, type, tokens, isDeclared, epochMicros: epoch && MICROS_PER_UNIT[epoch], convert, reject });
  }

  #misfitAt(type: DataType, { tokens, place }: Values, at: number): Misfit {
    const { tape } = this;
    const token = tokens[at];
    const { notation } = tape.keyOf(token);
    return {
      value: readValue(tape, token, readExactNumber),
      notation: notation ?? this.options.rules.notation,
      isCell: notation !== undefined || tape.kindOf(token) === Kind.Cell,
      type,
      place,
    };
  }

  /** Holds the values of a `VARCHAR(n)` or `CHAR(n)` to its length. */
  #fitLength(column: Column, target: Field, rowOf: Values["rowOf"]): Column {
    const fit = lengthFitter(target);
    if (!fit) return column;
    const read = valueReader(target.type, column);
    const fitted = Array.from({ length: column.length }, (_, at) => {
      try {
        const value = read(at);
        return value === null || this.rejections.has(rowOf(at)) ? null : fit(value);
      } catch (error) {
        if (!isKind(error, "input")) throw error;
        this.#reject(rowOf(at), messageOf(error));
        return null;
      }
    });
    return columnOf(field(target.name, target.type), fitted);
  }

  #rejectNulls(
    { valid }: Column,
    { path, rowOf, isRequired }: { path: string; rowOf: Values["rowOf"]; isRequired?: (index: number) => boolean },
  ): void {
    valid?.forEach((isValid, at) => {
      if (!isValid && (isRequired?.(at) ?? true)) this.#reject(rowOf(at), `column "${path}" cannot be null`);
    });
  }

  #reject(row: number, reason: string, isAmbiguous = false): void {
    if (!this.rejections.has(row)) this.rejections.set(row, { reason, isAmbiguous });
  }
}

function structOf(name: string, inner: string): string {
  return typeName({ kind: "struct", fields: [field(name, "void")] }).slice(0, -"void>".length) + `${inner}>`;
}
