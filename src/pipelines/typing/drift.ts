/**
 * Columns are built before all of a batch has been seen, so the inferred types may change afterwards. This says when
 * the columns can follow in place, with the very values that they would have had if the types had been known.
 */
import { canWiden } from "../../columnar/cast.ts";
import { childrenOf, type DataType, type Field, findField, isNested, sameType } from "../../columnar/schema.ts";
import { SOURCE_NAME } from "./names.ts";

/** The type of a place that has held only nulls. A `void` column that a table really has is not hollow. */
export const VOID = { kind: "void", isHollow: true } as const;
/** That of one that has also held blank cells, which are null in any column but a string. */
export const BLANK = { ...VOID, hasBlanks: true } as const;

/** Whether columns that were built as `from` can be cast to `to`. */
export function canFollow(from: readonly Field[], to: readonly Field[]): boolean {
  // The values of a name that has been given a column of its own may so far have gone to another.
  const isNewlyRenamed = (each: Field) => SOURCE_NAME in each.metadata && !findField(from, each.name);
  if (from.length > 0 && to.some(isNewlyRenamed)) return false;
  const targets = new Map(to.map((each) => [each.name, each.type]));
  return from.every(({ name, type }) => targets.has(name) && canTypeFollow(type, targets.get(name)!));
}

function canTypeFollow(from: DataType, to: DataType): boolean {
  if (from.kind === "void") return !("hasBlanks" in from) || to.kind !== "string";
  if (isNested(from)) return from.kind === to.kind && canFollow(childrenOf(from), childrenOf(to));
  // Text must be as it was written, and a float has other digits than the double that was read from its text.
  return sameType(from, to) || (canWiden(from, to) && to.kind !== "string" && from.kind !== "float");
}

/** The fields that a table can have: those with a type throughout. */
export function withoutHollow(fields: readonly Field[]): Field[] {
  return fields.flatMap((each) => {
    const type = solidType(each.type);
    if (type === undefined) return [];
    return type === each.type ? each : { ...each, type };
  });
}

function solidType(type: DataType): DataType | undefined {
  if ("isHollow" in type) return undefined;
  if (type.kind === "struct") {
    const fields = withoutHollow(type.fields);
    return fields.length > 0 ? { ...type, fields } : undefined;
  }
  if (type.kind === "array") {
    const element = solidType(type.element);
    return element && { ...type, element };
  }
  if (type.kind !== "map") return type;
  const value = solidType(type.value);
  return value && { ...type, value };
}

/** The path of every field, at any depth. */
export function listPaths(fields: readonly Field[], parent = ""): string[] {
  return fields.flatMap(({ name, type }) => [parent + name, ...listPaths(childrenOf(type), `${parent}${name} `)]);
}
