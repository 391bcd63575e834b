/**
 * From evidence to columns: the table's own, widened where that loses nothing, and then the new ones.
 *
 * A place that has held only `[]`, `{}` or blank cells gets a hollow type, such as `array<void>`. No table can have
 * one, but it keeps those values until a later record shows what the type is. See `drift.ts`.
 */
import { canWiden } from "../../columnar/cast.ts";
import {
  countFields,
  type DataType,
  type Field,
  field,
  isNested,
  type MapType,
  sameType,
  typeName,
} from "../../columnar/schema.ts";
import { quoted } from "../../formats/values.ts";
import { withDerivedFields } from "../../table/derived/derivation.ts";
import { BLANK, VOID } from "./drift.ts";
import {
  type Evidence,
  evidenceOfType,
  joinTypes,
  mapValuesOf,
  MAX_INFERRED_FIELDS,
  MAX_STATED_FIELDS,
  mergeEvidence,
  NO_EVIDENCE,
  Seen,
} from "./evidence.ts";
import { unifyShapes } from "./markup.ts";
import { columnName, fieldFinder, legalName, nameKey, SOURCE_NAME } from "./names.ts";
import { epochAt, isListed, type TypingRules } from "./rules.ts";
import { Noticed } from "./scrutiny.ts";

/** What lies deeper is kept as JSON text, since other engines' Parquet readers have limits of their own. */
const MAX_INFERRED_DEPTH = 30;
/** When a table has too many fields, a struct with at least this many may be the cause. */
const MIN_MAP_NAMES = 100;
const STRING: DataType = { kind: "string" };
const DOUBLE: DataType = { kind: "double" };

export interface Inferred {
  readonly fields: readonly Field[];
  /** What the user should know of the choices. */
  readonly guesses: readonly string[];
  readonly warnings: readonly string[];
}

interface Place {
  readonly path: string;
  /** The top-level column, in lower case. */
  readonly column: string;
  readonly depth: number;
}

/** A column, or one that may come to be, and the evidence of all the names that stand for it. */
interface Slot {
  readonly field: Field;
  readonly isKnown: boolean;
  evidence: Evidence;
}

export function inferFields(evidence: Evidence, rules: TypingRules): Inferred {
  const maps = new Set<string>();
  while (true) {
    const inference = new Inference(rules, maps);
    const fields = inference.inferMembers(rules.known, evidence, undefined);
    const { isCrowded, widest, guesses, warnings } = inference;
    if (!isCrowded || widest.names < MIN_MAP_NAMES) {
      return { fields: withDerivedFields(fields, rules.derived), guesses, warnings };
    }
    maps.add(widest.path);
  }
}

class Inference {
  readonly guesses: string[] = [];
  readonly warnings: string[] = [];
  /** Whether a field was left out because there are too many. */
  isCrowded = false;
  /** Of the structs that could be maps, the one with the most names. */
  widest = { path: "", names: 0 };
  #fieldCount: number;

  /** `maps` are the paths of the objects whose names are taken for data. */
  constructor(private readonly rules: TypingRules, private readonly maps: ReadonlySet<string>) {
    this.#fieldCount = countFields(rules.known);
  }

  inferMembers(known: readonly Field[], evidence: Evidence, parent: Place | undefined): Field[] {
    const naming = parent ? { nested: true, spelled: [] } : { nested: false, spelled: this.rules.spelled ?? [] };
    return assignSlots(known, evidence, naming).flatMap((slot) => {
      const { name, metadata } = slot.field;
      slot.evidence = unifyShapes(slot.evidence, slot.isKnown ? slot.field.type : undefined);
      const place = parent
        ? { ...parent, path: `${parent.path}.${name}`, depth: parent.depth + 1 }
        : { path: name, column: name.toLowerCase(), depth: 1 };
      if (slot.isKnown) {
        const type = this.#evolve(slot.field.type, slot.evidence, place);
        this.#noteRounding(type, slot.evidence, place);
        return type === slot.field.type ? slot.field : { ...slot.field, type };
      }
      const type = this.#hasRoom(slot.evidence) ? this.#infer(slot.evidence, place) : undefined;
      if (type === undefined) return [];
      this.#fieldCount++;
      this.#noteRounding(type, slot.evidence, place);
      if (SOURCE_NAME in metadata) {
        const source = quoted(metadata[SOURCE_NAME]);
        this.guesses.push(`the field ${source} is column ${quoted(place.path)}, since another field has its name`);
      }
      return { ...slot.field, type };
    });
  }

  #noteRounding(type: DataType, { seen }: Evidence, { path }: Place): void {
    if (type.kind !== "double" || !(seen & Noticed.Rounded)) return;
    this.warnings.push(
      `column ${quoted(path)} is a double, which has rounded a number of more than 15 digits; ` +
        "to keep them all, declare it a decimal or a string with --rebuild and --schema",
    );
  }

  #hasRoom({ seen }: Evidence): boolean {
    const hasRoom = this.#fieldCount < (seen & (Seen.Cell | Seen.Stated) ? MAX_STATED_FIELDS : MAX_INFERRED_FIELDS);
    this.isCrowded ||= !hasRoom && seen !== 0;
    return hasRoom;
  }

  /** The type for a place that has none. Undefined while it has held only nulls. */
  #infer(given: Evidence, place: Place): DataType | undefined {
    const evidence = given.seen & Noticed.Word ? { ...given, seen: weighWords(given.seen) } : given;
    const { seen, stated, hint } = evidence;
    if (epochAt(this.rules, place.path)) return seen === 0 ? undefined : { kind: "timestamp" };
    const hasScalars = stated !== undefined || (seen & Seen.Scalar) !== 0;
    if (!(seen & Seen.Nested)) {
      if (hasScalars) return this.#inferScalar(evidence, place);
      if (seen & Seen.BlankCell) return BLANK;
      return hint && this.#infer(evidenceOfType(hint), place);
    }
    const hasObjects = (seen & (Seen.Object | Seen.Map)) !== 0;
    if (hasScalars || (hasObjects && seen & Seen.Array)) return this.#mixed(place);
    if (place.depth >= MAX_INFERRED_DEPTH) return STRING;
    if (seen & Seen.Array || (!hasObjects && seen & Seen.EmptyArray)) {
      const element = this.#infer(evidence.elements ?? NO_EVIDENCE, elementOf(place)) ?? VOID;
      return { kind: "array", element, containsNull: true };
    }
    if (seen & Seen.Map || this.#hasNamesAsData(evidence, place, 0)) return this.#inferMap(evidence, place);
    return { kind: "struct", fields: this.inferMembers([], evidence, place) };
  }

  #hasNamesAsData({ seen, members }: Evidence, { path }: Place, knownNames: number): boolean {
    if (seen & Seen.Stated) return false;
    if (seen & Seen.ManyNames || this.maps.has(path)) {
      this.guesses.push(`column ${quoted(path)} is a map, since it has too many names for a struct`);
      return true;
    }
    const names = Math.max(members?.size ?? 0, knownNames);
    if (names > this.widest.names) this.widest = { path, names };
    return false;
  }

  #inferMap(evidence: Evidence, place: Place): MapType {
    const hasNames = (evidence.seen & Seen.Object) !== 0;
    const key = hasNames ? STRING : this.#infer(evidence.keys ?? NO_EVIDENCE, valueOf(place)) ?? STRING;
    const value = this.#infer(mapValuesOf(evidence), valueOf(place)) ?? VOID;
    return { kind: "map", key, value, valueContainsNull: true };
  }

  #inferScalar({ seen, stated }: Evidence, place: Place): DataType {
    if (!(seen & Seen.Scalar)) return stated!;
    const mayBeCode = seen & Seen.CodeLike && isListed(this.rules.key, place);
    const type = mayBeCode ? STRING : scalarTypeOf(seen);
    if (seen & Noticed.LocalDate) {
      this.warnings.push(
        `the order column ${quoted(place.path)} is text with dates that are not ISO 8601, so an earlier one may win; ` +
          "declare it a date or a timestamp with --rebuild and --schema",
      );
    }
    if (type === undefined) return this.#mixed(place, seen);
    if (stated === undefined) return type;
    return type.kind === "double" && seen & Seen.PastDouble ? STRING : joinTypes(stated, type);
  }

  #mixed({ path }: Place, seen = 0): DataType {
    if (this.rules.order?.includes(path.toLowerCase())) {
      this.warnings.push(`the order column ${quoted(path)} is text, since its values are of several kinds`);
    } else if (!(seen & Seen.Cell)) {
      this.guesses.push(`column ${quoted(path)} is a string, since no other type holds all its values`);
    }
    return STRING;
  }

  /** The same object if nothing changes for a primitive type. */
  #evolve(type: DataType, evidence: Evidence, place: Place): DataType {
    if (evidence === NO_EVIDENCE) return type;
    const { declared, pinned, key } = this.rules;
    const mayChange = !declared.includes(place.column) && !isListed(pinned, place);
    if (!isNested(type)) return mayChange ? this.#widen(type, evidence, place) : type;
    if (type.kind === "array") {
      return { ...type, element: this.#evolve(type.element, evidence.elements ?? NO_EVIDENCE, elementOf(place)) };
    }
    if (type.kind === "map") return { ...type, value: this.#evolve(type.value, mapValuesOf(evidence), valueOf(place)) };
    // A pinned column holds an integer that a double would round. As text, its numbers can still share a map.
    const hasOnlyNumbers = type.fields.every((each) => each.type.kind === "long" || each.type.kind === "double");
    const holdsSource = this.rules.derived?.some(({ source }) => source.toLowerCase().startsWith(`${place.column}.`));
    const isFixed = declared.includes(place.column) || key.includes(place.column) || holdsSource;
    const mayBeMap = (mayChange || hasOnlyNumbers) && !isFixed;
    if (mayBeMap && this.#hasNamesAsData(evidence, place, type.fields.length)) {
      this.#fieldCount -= countFields(type.fields);
      const map = this.#inferMap(mergeEvidence(evidenceOfType(type), evidence), place);
      return !mayChange && map.value.kind === "double" ? { ...map, value: STRING } : map;
    }
    return { ...type, fields: this.inferMembers(type.fields, evidence, place) };
  }

  #widen(type: DataType, { seen, stated }: Evidence, { path, column }: Place): DataType {
    const isKey = isListed(this.rules.key, { path, column });
    if (stated && !sameType(type, stated) && canWiden(type, stated)) {
      const isCompared = isKey || isListed(this.rules.order, { path, column });
      const mergesKeys = isKey && type.kind === "long" && stated.kind === "double";
      return mergesKeys || (isCompared && stated.kind === "string") ? type : stated;
    }
    // Neither may hold the other, as when `decimal(10,2)` has become `decimal(10,4)`.
    const joined = stated && joinTypes(type, stated);
    if (joined && joined !== type && (joined.kind === "decimal" || (joined.kind === "double" && !isKey))) return joined;
    // A key must stay able to hold every long.
    if (type.kind !== "long" || isKey || !(seen & Seen.Fraction) || seen & Seen.PastDouble) return type;
    this.guesses.push(`column ${quoted(path)} changed from ${typeName(type)} to double, since it now has fractions`);
    return DOUBLE;
  }
}

/** Words make text of an order column, unless they are few among values of one type. Then they are dead letters. */
function weighWords(seen: number): number {
  const type = seen & Noticed.FewWords ? scalarTypeOf(seen) : undefined;
  return type === undefined || type.kind === "string" ? seen | Seen.Text : seen;
}

/** Undefined if only text holds values of all these kinds. */
function scalarTypeOf(seen: number): DataType | undefined {
  const isOnly = (kinds: number) => (seen & Seen.Scalar & ~kinds) === 0;
  if (isOnly(Seen.Text | Seen.Doubtful | Seen.NonFinite)) return STRING;
  if (isOnly(Seen.Boolean)) return { kind: "boolean" };
  if (isOnly(Seen.Binary)) return { kind: "binary" };
  if (isOnly(Seen.Date)) return { kind: "date" };
  if (isOnly(Seen.Date | Seen.Timestamp)) return { kind: "timestamp" };
  if (!isOnly(Seen.Number | Seen.Doubtful | Seen.NonFinite)) return undefined;
  // In a cell, so many digits are more likely a code.
  if (seen & Seen.Cell && seen & Seen.PastLong) return STRING;
  if (!isOnly(Seen.Integer | Seen.Doubtful)) return seen & Seen.PastDouble ? undefined : DOUBLE;
  if (seen & Seen.PastDecimal) return STRING;
  return seen & Seen.PastLong ? { kind: "decimal", precision: 38, scale: 0 } : { kind: "long" };
}

/**
 * The known fields, and then new ones in the order first seen. Names that differ only in case or punctuation share a
 * field, unless they have been in one object together. Then one keeps the field, and each other gets its own. A
 * new field is kept by a name among `spelled`, or else by the first.
 */
function assignSlots(
  known: readonly Field[],
  { members }: Evidence,
  { nested, spelled }: { nested: boolean; spelled: readonly string[] },
): Slot[] {
  const slots = new Map(
    known.map((each): [Field, Slot] => [each, { field: each, isKnown: true, evidence: NO_EVIDENCE }]),
  );
  const find = fieldFinder(known, nested);
  const added = new Map<string, Field>();
  const taken = new Set([...known.map(({ name }) => name), ...members?.keys() ?? []].map(nameKey));
  const collides = (name: string) => ((members?.get(name)?.seen ?? 0) & Seen.Collision) !== 0;
  const claimed = new Set(known.filter((each) => collides(each.name) && find(each.name) === each));
  const reserved = spelled.filter((name) => collides(name) && !find(name));
  for (const name of reserved) {
    const target = field(columnName(name), VOID);
    added.set(nameKey(name), target);
    claimed.add(target);
  }
  for (const [name, evidence] of members ?? []) {
    const legal = nested ? legalName(name) : columnName(name);
    const found = find(name);
    let target = found ?? added.get(nameKey(name)) ?? field(legal, VOID);
    if (!found) added.set(nameKey(name), target);
    const source = found?.metadata[SOURCE_NAME] as string | undefined;
    const isOwner = found ? (source ?? found.name) === name : reserved.includes(name);
    // A column that was made for `E` is `E_2`, and a field of that name may come beside `E` later.
    const isContested = (collides(name) && claimed.has(target)) || (source !== undefined && members!.has(source));
    if (isContested && !isOwner) {
      let number = 2;
      while (taken.has(nameKey(`${legal}_${number}`))) number++;
      target = { ...field(`${legal}_${number}`, VOID), metadata: { [SOURCE_NAME]: name } };
      taken.add(nameKey(target.name));
    }
    if (collides(name)) claimed.add(target);
    const slot = slots.get(target) ?? { field: target, isKnown: false, evidence: NO_EVIDENCE };
    slot.evidence = mergeEvidence(slot.evidence, evidence);
    slots.set(target, slot);
  }
  return [...slots.values()];
}

function elementOf(place: Place): Place {
  return { ...place, path: `${place.path}[]`, depth: place.depth + 1 };
}

function valueOf(place: Place): Place {
  return { ...place, path: `${place.path}.value`, depth: place.depth + 2 };
}
