/** Finds columns for the fields that a table does not have yet. */
import { type DataType, type Field, field, isNested } from "../../columnar/schema.ts";
import { isKind } from "../../errors.ts";
import { MAX_NESTING } from "../../formats/limits.ts";
import { isStruct, Typed, untyped } from "../../formats/values.ts";
import type { ReadingOptions } from "../reading.ts";
import { Evidence } from "./evidence.ts";
import { type FitOptions, rowFitter } from "./fit.ts";
import { fieldCount, hasType, MAX_INFERRED_FIELDS, partsOf } from "./misfit.ts";
import { cachedByName, columnName, fieldFinder, legalName, nameKey } from "./names.ts";

/** What lies deeper is kept as JSON text, since other engines' Parquet readers have limits of their own. */
const MAX_INFERRED_DEPTH = 30;
/** Fields that have only been null are remembered just for their place among the others. */
const MAX_WAITING_FIELDS = 10_000;

type Shape = "struct" | "array" | "map";

/** The values seen at one place in the rows. */
class Node {
  /** Whether a value with a type has been here, so that it counts towards the limit. */
  counted: boolean;
  readonly scalars = new Evidence();
  readonly votes = { struct: 0, array: 0, map: 0 };
  /** New fields, by `nameKey`. */
  readonly fresh = new Map<string, Node>();
  readonly known = new Map<Field, Node>();
  /** By the source's name, the fields that are settled. Null is a column that has no parts to gain. */
  readonly settled = new Map<string, Node | null>();
  readonly find: (name: string) => Field | undefined;
  /** An array's elements, and a map's keys and values. */
  readonly parts: { element?: Node; key?: Node; value?: Node } = {};
  /** The last type that a source's schema gave, which need not be gone through again. */
  declared: DataType | undefined;

  /** `given` is the type that the table has here. */
  constructor(readonly name: string, readonly depth: number, readonly given?: DataType) {
    this.counted = given !== undefined;
    this.find = given?.kind === "struct" ? fieldFinder(given.fields, depth > 0) : () => undefined;
  }

  settle(name: string, child: Node | null): Node | null {
    if (this.settled.size < MAX_WAITING_FIELDS) this.settled.set(name, child);
    return child;
  }

  part(name: "element" | "key" | "value"): Node {
    const given = (this.given as Partial<Record<typeof name, DataType>> | undefined)?.[name];
    return this.parts[name] ??= new Node(name, this.depth + (name === "element" ? 1 : 2), given);
  }
}

/** Looks at a batch of rows, and then gives the table's fields with those that the rows add. */
export class Inference {
  readonly #root: Node;
  readonly #fit: (row: unknown) => unknown;
  readonly #keyOf = cachedByName(nameKey);
  #fields: number;
  #waiting = 0;
  /** The nodes that the current row has made count. */
  readonly #claimed: Node[] = [];
  /** The nodes that the current row has made for values with a type. */
  readonly #made: [Node, string][] = [];

  constructor(fields: readonly Field[], options: ReadingOptions & Pick<FitOptions, "declared"> = {}) {
    this.#root = new Node("", 0, { kind: "struct", fields });
    this.#fit = rowFitter(fields, { ...options, unknown: "ignore" });
    this.#fields = fieldCount(fields);
  }

  /** A row that the table will refuse anyway adds nothing. */
  observe(row: unknown): void {
    if (!this.#isUsable(row)) return;
    // First only count, so that a row which passes the limit leaves no trace.
    this.#claimed.length = 0;
    this.#visit(this.#root, row, false);
    if (this.#isPastLimit()) {
      for (const node of this.#claimed) node.counted = false;
      this.#fields -= this.#claimed.length;
      for (const [parent, key] of this.#made) parent.fresh.delete(key);
    } else this.#visit(this.#root, row, true);
    this.#made.length = 0;
  }

  /** The given fields with their types, then the new ones, all nullable, in the order in which they were first seen. */
  finish(): Field[] {
    return fieldsOf(this.#root);
  }

  #isPastLimit(): boolean {
    return this.#claimed.length > 0 && this.#fields > MAX_INFERRED_FIELDS;
  }

  #isUsable(row: unknown): boolean {
    try {
      this.#fit(row);
      return !isTooDeep(row, 0);
    } catch (error) {
      if (isKind(error, "input")) return false;
      throw error;
    }
  }

  #visit(node: Node, given: unknown, voting: boolean): void {
    if (node.given && !isNested(node.given) || !voting && this.#isPastLimit()) return;
    if (typeof given !== "object") {
      if (voting && !node.given && given !== undefined) node.scalars.add(given);
      return;
    }
    if (given instanceof Typed) return this.#declare(node, given.type, voting);
    const shape = shapeOf(given);
    if (shape === undefined || !node.given && node.depth >= MAX_INFERRED_DEPTH) {
      if (voting && !node.given && hasType(given)) node.scalars.add(shape ? "" : given);
      return;
    }
    if (voting && !node.given && hasType(given)) node.votes[shape]++;
    if (Array.isArray(given)) {
      for (const each of given) this.#visit(node.part("element"), each, voting);
    } else if ((node.given?.kind ?? shape) === "map") {
      for (const [key, value] of given instanceof Map ? given : Object.entries(given as object)) {
        this.#visit(node.part("key"), key, voting);
        this.#visit(node.part("value"), value, voting);
      }
    } else {
      const record = given instanceof Map ? Object.fromEntries(given) : given as Record<string, unknown>;
      for (const name in record) {
        const child = this.#child(node, name, record[name]);
        if (child) this.#visit(child, record[name], voting);
      }
    }
  }

  #declare(node: Node, type: DataType, voting: boolean): void {
    if (node.declared === type || node.given && node.given.kind !== type.kind) return;
    if (voting) node.declared = type;
    if (!isNested(type) || !node.given && node.depth >= MAX_INFERRED_DEPTH) {
      if (voting && type.kind !== "void") node.scalars.declare(isNested(type) ? { kind: "string" } : type);
      return;
    }
    if (voting) node.votes[type.kind]++;
    if (type.kind === "array") return this.#declare(node.part("element"), type.element, voting);
    if (type.kind === "map") {
      this.#declare(node.part("key"), type.key, voting);
      return this.#declare(node.part("value"), type.value, voting);
    }
    for (const each of type.fields) {
      const child = this.#child(node, each.name, true);
      if (child) this.#declare(child, each.type, voting);
    }
  }

  #child(parent: Node, name: string, value: unknown): Node | null | undefined {
    const settled = parent.settled.get(name);
    if (settled !== undefined) return settled;
    const known = parent.find(name);
    if (known) {
      if (isNested(known.type) && !parent.known.has(known)) {
        parent.known.set(known, new Node(known.name, parent.depth + 1, known.type));
      }
      return parent.settle(name, parent.known.get(known) ?? null);
    }
    const key = this.#keyOf(name);
    let child = parent.fresh.get(key);
    // One that this row has claimed may yet be taken back.
    if (child?.counted) return this.#claimed.length > 0 ? child : parent.settle(name, child);
    const typed = value instanceof Typed || hasType(value);
    if (typed && this.#isPastLimit()) return undefined;
    if (child === undefined) {
      if (typed) this.#made.push([parent, key]);
      else if (++this.#waiting > MAX_WAITING_FIELDS) return undefined;
      child = new Node(parent.depth === 0 ? columnName(name) : legalName(name), parent.depth + 1);
      parent.fresh.set(key, child);
    }
    if (typed) {
      child.counted = true;
      this.#claimed.push(child);
      this.#fields++;
    }
    return child;
  }
}

function shapeOf(value: unknown): Shape | undefined {
  if (typeof value !== "object") return undefined;
  return isStruct(value) ? "struct" : Array.isArray(value) ? "array" : value instanceof Map ? "map" : undefined;
}

/** A transform can return a value that contains itself. */
function isTooDeep(value: unknown, depth: number): boolean {
  if (depth > MAX_NESTING) return true;
  for (const each of partsOf(untyped(value)) ?? []) {
    if (typeof each === "object" && isTooDeep(each, depth + 1)) return true;
  }
  return false;
}

function fieldsOf(node: Node): Field[] {
  const given = node.given?.kind === "struct" ? node.given.fields : [];
  const kept = given.map((each) => node.known.has(each) ? { ...each, type: typeOf(node.known.get(each))! } : each);
  return kept.concat([...node.fresh.values()].flatMap((child) => {
    const type = typeOf(child);
    return type ? [field(child.name, type)] : [];
  }));
}

/** Undefined while the values show no type. */
function typeOf(node: Node | undefined): DataType | undefined {
  if (node === undefined) return undefined;
  const { given, parts, votes } = node;
  if (given) {
    if (given.kind === "struct") return { ...given, fields: fieldsOf(node) };
    if (given.kind === "array") return { ...given, element: typeOf(parts.element) ?? given.element };
    return given.kind === "map" ? { ...given, value: typeOf(parts.value) ?? given.value } : given;
  }
  const scalar = node.scalars.choice();
  const shape = (["struct", "array", "map"] as const).reduce((a, b) => votes[b] > votes[a] ? b : a);
  if (votes[shape] <= (scalar?.votes ?? 0)) return scalar?.type;
  if (shape === "struct") {
    const fields = fieldsOf(node);
    return fields.length > 0 ? { kind: "struct", fields } : undefined;
  }
  const inner = typeOf(shape === "array" ? parts.element : parts.value);
  if (shape === "array") return inner && { kind: "array", element: inner, containsNull: true };
  return inner && { kind: "map", key: typeOf(parts.key) ?? { kind: "string" }, value: inner, valueContainsNull: true };
}
