/**
 * Evidence is what the values at one place in the records have shown: their kinds, and the same for their parts. Types
 * are inferred from it alone. Merging the evidence of two runs of records gives that of the two as one run, which is
 * why a type does not depend on how a batch is cut up. It is plain data, so that a worker can send it.
 */
import { canWiden } from "../../columnar/cast.ts";
import { type DataType, isNested } from "../../columnar/schema.ts";

/** Inference adds no field, at any depth, to a table that has this many. Names that are really data get there fast. */
export const MAX_INFERRED_FIELDS = 2000;
/** The columns of a CSV header or of a schema are no guess, so they may nearly fill a table. */
export const MAX_STATED_FIELDS = 9990;

/** The bits of `Evidence.seen`. */
export const enum Seen {
  Text = 1 << 0,
  Boolean = 1 << 1,
  Integer = 1 << 2,
  /** Such as `2.0` or `1e3`. It makes a new column a double, and still fits a long. */
  WholeFloat = 1 << 3,
  Fraction = 1 << 4,
  Date = 1 << 5,
  Timestamp = 1 << 6,
  Binary = 1 << 7,
  /** A cell such as `1,234`. A double holds either reading, once the user has said which is meant. */
  Ambiguous = 1 << 8,
  /** Cells such as `555 123 456` or `(1)`, and such as `NaN`. With no number beside them they are text. */
  Doubtful = 1 << 9,
  NonFinite = 1 << 10,
  Object = 1 << 11,
  Array = 1 << 12,
  Map = 1 << 13,
  /** Either may stand for the other: PHP writes an empty object as `[]`, and Lua an empty array as `{}`. */
  EmptyObject = 1 << 14,
  EmptyArray = 1 << 15,

  // The rest qualify the kinds above.
  /** Some integer is not a double, is not a long, and is not even a decimal. */
  PastDouble = 1 << 16,
  PastLong = 1 << 17,
  PastDecimal = 1 << 18,
  Cell = 1 << 19,
  BlankCell = 1 << 20,
  /** A cell such as `+100` or `12E3`, which may be a code rather than a number. */
  CodeLike = 1 << 21,
  /** An object has had so many names that they are data. Its members are then in `values`. */
  ManyNames = 1 << 22,
  Stated = 1 << 23,
  /** The name has been in one object with another that differs only in case or punctuation. */
  Collision = 1 << 24,

  Number = Integer | WholeFloat | Fraction | Ambiguous,
  Scalar = Text | Boolean | Number | Date | Timestamp | Binary | Doubtful | NonFinite,
  Empty = EmptyObject | EmptyArray,
  Nested = Object | Array | Map | Empty,
}

export interface Evidence {
  readonly seen: number;
  /** The primitive type that the input states. */
  readonly stated?: DataType;
  /** The type to take if there is no other evidence. */
  readonly hint?: DataType;
  /** By the input's spelling, in the order first seen. */
  readonly members?: ReadonlyMap<string, Evidence>;
  readonly elements?: Evidence;
  readonly keys?: Evidence;
  readonly values?: Evidence;
}

export const NO_EVIDENCE: Evidence = { seen: 0 };

/** `a` came first. With `isRecord` they are of whole records, whose names never become the keys of a map. */
export function mergeEvidence(a: Evidence, b: Evidence, isRecord = false): Evidence {
  if (a === NO_EVIDENCE) return b;
  if (b === NO_EVIDENCE) return a;
  const merged: Evidence = {
    seen: a.seen | b.seen,
    stated: a.stated && b.stated ? joinTypes(a.stated, b.stated) : a.stated ?? b.stated,
    hint: a.hint ?? b.hint,
    members: a.members && b.members ? mergeMembers(a.members, b.members) : a.members ?? b.members,
    elements: mergeParts(a.elements, b.elements),
    keys: mergeParts(a.keys, b.keys),
    values: mergeParts(a.values, b.values),
  };
  if (isRecord || !merged.members) return merged;
  const isCrowded = merged.members.size > MAX_INFERRED_FIELDS && !(merged.seen & Seen.Stated);
  if (!isCrowded && !(merged.seen & Seen.ManyNames)) return merged;
  return { ...merged, seen: merged.seen | Seen.ManyNames, members: undefined, values: mapValuesOf(merged) };
}

/** The evidence for the values of a map, if the objects here are maps. */
export function mapValuesOf({ members, values = NO_EVIDENCE }: Evidence): Evidence {
  return [...members?.values() ?? []].reduce((all, each) => mergeEvidence(all, each), values);
}

/** What a schema says, as evidence. */
export function evidenceOfType(type: DataType): Evidence {
  if (!isNested(type)) return type.kind === "void" ? NO_EVIDENCE : { seen: Seen.Stated, stated: type };
  if (type.kind === "array") return { seen: Seen.Stated | Seen.Array, elements: evidenceOfType(type.element) };
  if (type.kind === "map") {
    return { seen: Seen.Stated | Seen.Map, keys: evidenceOfType(type.key), values: evidenceOfType(type.value) };
  }
  const members = new Map(type.fields.map((each) => [each.name, evidenceOfType(each.type)]));
  return { seen: Seen.Stated | Seen.Object, members };
}

/** The one of two primitive types that holds the other, or else text. */
export function joinTypes(a: DataType, b: DataType): DataType {
  if (canWiden(b, a)) return a;
  if (canWiden(a, b)) return b;
  if (a.kind === "decimal" && b.kind === "decimal") {
    const scale = Math.max(a.scale, b.scale);
    const precision = Math.max(a.precision - a.scale, b.precision - b.scale) + scale;
    if (precision <= 38) return { kind: "decimal", precision, scale };
  }
  const double: DataType = { kind: "double" };
  return canWiden(a, double) && canWiden(b, double) ? double : { kind: "string" };
}

function mergeParts(a: Evidence | undefined, b: Evidence | undefined): Evidence | undefined {
  return a && b ? mergeEvidence(a, b) : a ?? b;
}

function mergeMembers(a: ReadonlyMap<string, Evidence>, b: ReadonlyMap<string, Evidence>): Map<string, Evidence> {
  const members = new Map(a);
  for (const [name, evidence] of b) {
    const earlier = members.get(name);
    if (earlier) members.set(name, mergeEvidence(earlier, evidence));
    else if (members.size < 2 * MAX_STATED_FIELDS) members.set(name, evidence);
  }
  return members;
}
