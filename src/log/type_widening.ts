/**
 * Type widening: a column's type has grown, and older files still have the narrower one. The column's metadata lists
 * the changes. The Parquet reader converts the values. silt itself changes a type by rewriting every file.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#type-widening
 */
import { allFields, type Field, typeName } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import { mapStructs, typeAt } from "./column_mapping.ts";

const TYPE_CHANGES = "delta.typeChanges";

interface TypeChange {
  readonly fromType: string;
  readonly toType: string;
  /** Leads into a list or a map, such as `element.value`. */
  readonly fieldPath?: string;
}

const WIDER_TYPES: Readonly<Record<string, readonly string[]>> = {
  byte: ["short", "integer", "long", "double"],
  short: ["integer", "long", "double"],
  integer: ["long", "double"],
  float: ["double"],
  date: ["timestamp_ntz"],
};
/** The narrowest decimal that each integer type may become. */
const AS_DECIMAL: Readonly<Record<string, string>> = {
  byte: "decimal(10,0)",
  short: "decimal(10,0)",
  integer: "decimal(10,0)",
  long: "decimal(20,0)",
};

export function typeChangesOf({ metadata }: Field): readonly TypeChange[] {
  const changes = metadata[TYPE_CHANGES];
  return Array.isArray(changes) ? changes.map(Object) : [];
}

function isSupported({ fromType, toType }: TypeChange): boolean {
  const [from, to] = [AS_DECIMAL[fromType] ?? fromType, toType]
    .map((name) => /^decimal\((\d+), *(\d+)\)$/.exec(name)?.slice(1).map(Number));
  if (!from || !to) return Object.hasOwn(WIDER_TYPES, fromType) && WIDER_TYPES[fromType].includes(toType);
  const addedScale = to[1] - from[1];
  return addedScale >= 0 && to[0] - from[0] >= addedScale;
}

export function checkTypeChanges(fields: readonly Field[], location: string): void {
  for (const each of allFields(fields)) {
    const change = typeChangesOf(each).find((one) => !isSupported(one));
    if (!change) continue;
    throw new SiltError(
      "unsupported",
      `cannot read ${location}: typeWidening does not allow the change of column "${each.name}" from ` +
        `${change.fromType} to ${change.toType}`,
    );
  }
}

/** Drops the list of changes from a column that has since been given another type, and so was rewritten. */
export function dropStaleTypeChanges(fields: readonly Field[]): Field[] {
  return fields.map((each) => {
    const newest = new Map(typeChangesOf(each).map(({ fieldPath, toType }) => [fieldPath, toType]));
    const isCurrent = [...newest].every(([path, toType]) => {
      const type = typeAt(each.type, path?.split(".") ?? []);
      return type && typeName(type) === toType.replaceAll(" ", "");
    });
    const { [TYPE_CHANGES]: _stale, ...rest } = each.metadata;
    return { ...each, type: mapStructs(each.type, dropStaleTypeChanges), metadata: isCurrent ? each.metadata : rest };
  });
}
