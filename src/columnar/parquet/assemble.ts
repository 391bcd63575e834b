/** Matches a table's fields to a file's nodes, and rebuilds nested columns from the levels of their leaves. */
import { SiltError } from "../../errors.ts";
import { type Column, nullColumn, validOf } from "../column.ts";
import { type DataType, type Field, isNested, itemOf, typeName } from "../schema.ts";
import type { Node } from "./footer.ts";
import type { Chunk } from "./read_chunk.ts";
import { leafColumn } from "./read_values.ts";

/** How a field finds its column in a file: by its own name, or by Delta's physical name or id. */
export type ColumnMapping = "none" | "name" | "id";

export function physicalName(field: Field, mapping: ColumnMapping): string {
  return mapping === "none" ? field.name : String(field.metadata["delta.columnMapping.physicalName"] ?? field.name);
}

/** The entries of a leaf that are rows of some column: those at or above this definition and not repeated deeper. */
interface Scope {
  readonly definition: number;
  readonly repetition: number;
}

export interface Plan {
  /** The leaves to decode. The first one's levels also give the shape of the columns above it. */
  readonly leaves: readonly Node[];
  build(chunks: ReadonlyMap<Node, Chunk>, length: number): Column;
}

/** A plan for each field among the children of `parent`. A field that the file lacks reads as null. */
export function planFields(
  fields: readonly Field[],
  parent: Node,
  mapping: ColumnMapping,
  scope: Scope = { definition: 0, repetition: 0 },
): Plan[] {
  const byName = new Map(parent.children.map((child) => [child.name.toLowerCase(), child]));
  return fields.map((field) => {
    const node = mapping === "id"
      ? parent.children.find((child) => child.fieldId === field.metadata["delta.columnMapping.id"])
      : byName.get(physicalName(field, mapping).toLowerCase());
    return plan(field.type, node, mapping, scope);
  });
}

function plan(type: DataType, node: Node | undefined, mapping: ColumnMapping, scope: Scope): Plan {
  if (!node || type.kind === "void") return { leaves: [], build: (_, length) => nullColumn(type, length) };
  // A bare repeated field is the oldest form of a list: it is never null, and is its own element.
  const bare = node.repetition > scope.repetition;
  const isList = type.kind === "array" || type.kind === "map";
  const repeated = bare ? node : node.children[0];
  if (isList ? !repeated?.repeated : bare || isNested(type) === (node.physical !== undefined)) {
    throw new SiltError("unsupported", `its column "${node.name}" cannot be read as ${typeName(type)}`);
  }
  const validity = (chunk: Chunk, length: number) => validRows(chunk, scope, node.definition - Number(bare), length);
  if (isList) {
    const items = plan(itemOf(type).type, elementOf(type, node, repeated), mapping, repeated);
    const leaves = items.leaves.length > 0 ? items.leaves : [firstLeaf(node)];
    return {
      leaves,
      build(chunks, length) {
        const chunk = chunks.get(leaves[0])!;
        const offsets = listOffsets(chunk, scope, repeated, length);
        const valid = chunk.values.count === chunk.entries ? null : validity(chunk, length);
        return { shape: "list", length, valid, offsets, items: items.build(chunks, offsets[length]) };
      },
    };
  }
  if (type.kind === "struct") {
    // The parts of a map's entry are known by their position.
    const children = type.fields[0]?.name === "key" && node.name === ENTRY
      ? type.fields.map((each, index) => plan(each.type, node.children[index], mapping, scope))
      : planFields(type.fields, node, mapping, scope);
    const wanted = children.flatMap((child) => child.leaves);
    const leaves = wanted.length > 0 ? wanted : [firstLeaf(node)];
    return {
      leaves,
      build(chunks, length) {
        const valid = validity(chunks.get(leaves[0])!, length);
        if (valid && !valid.includes(1)) return nullColumn(type, length);
        return { shape: "struct", length, valid, children: children.map((child) => child.build(chunks, length)) };
      },
    };
  }
  return {
    leaves: [node],
    build(chunks, length) {
      const chunk = chunks.get(node)!;
      const complete = chunk.values.count === length && chunk.entries === length;
      return leafColumn(type, node, chunk.values, complete ? null : validity(chunk, length));
    },
  };
}

/** Not a name that a file can give a struct of the table, since it has a space. */
const ENTRY = "map entry";

/** Older writers leave out the middle level of a list, so that the repeated node is the element itself. */
function elementOf(type: DataType, list: Node, repeated: Node): Node {
  if (type.kind === "map") return { ...repeated, name: ENTRY };
  const twoLevel = list === repeated || repeated.children.length !== 1 || repeated.name === "array" ||
    repeated.name === `${list.name}_tuple`;
  return twoLevel ? repeated : repeated.children[0];
}

function firstLeaf(node: Node): Node {
  return node.children.length > 0 ? firstLeaf(node.children[0]) : node;
}

function validRows({ definitions, repetitions, entries, highest }: Chunk, scope: Scope, level: number, length: number) {
  // For a plain nullable column the levels are the flags themselves.
  if (level === 1 && !repetitions && entries === length && highest === 1) {
    return validOf(definitions!);
  }
  const valid = new Uint8Array(length);
  let row = 0;
  let all = 1;
  for (let i = 0; i < entries; i++) {
    const definition = definitions === null ? 0 : definitions[i];
    if (definition < scope.definition || (repetitions !== null && repetitions[i] > scope.repetition)) continue;
    all &= valid[row++] = definition >= level ? 1 : 0;
  }
  if (row !== length) throw new RangeError(`a column has ${row} values where ${length} were declared`);
  return all ? null : valid;
}

function listOffsets({ definitions, repetitions, entries }: Chunk, scope: Scope, item: Scope, length: number) {
  const offsets = new Int32Array(length + 1);
  let row = 0;
  let items = 0;
  for (let i = 0; i < entries; i++) {
    const definition = definitions![i];
    const repetition = repetitions![i];
    if (repetition <= scope.repetition && definition >= scope.definition) offsets[row++] = items;
    if (repetition <= item.repetition && definition >= item.definition) items++;
  }
  if (row !== length) throw new RangeError(`a column has ${row} values where ${length} were declared`);
  offsets[length] = items;
  return offsets;
}
