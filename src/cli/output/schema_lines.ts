import type { Field } from "../../columnar/schema.ts";
import { schemaOf } from "../../columnar/schema_spec.ts";
import { clipped, escaped, widthOf } from "./text.ts";

/** A table's columns and their roles. */
export interface Layout {
  readonly fields: readonly Field[];
  readonly key: readonly string[];
  readonly orderBy?: string;
  readonly partitionBy: readonly string[];
}

const GAP = 4;
const INDENT = "  ";

/** Each column with its type and roles, side by side as far as `width` allows. */
export function schemaLines({ fields, key, orderBy, partitionBy }: Layout, width: number): string[] {
  const types = schemaOf(fields);
  const entries = fields.map(({ name }) => {
    const roles = [
      key.includes(name) && "key",
      orderBy?.split(",").includes(name) && "order",
      partitionBy.includes(name) && "partition",
    ];
    const note = roles.some(Boolean) ? ` (${roles.filter(Boolean).join(", ")})` : "";
    return clipped(escaped(`${name}: ${types[name]}${note}`), width - INDENT.length);
  });
  const columnWidth = entries.reduce((most, entry) => Math.max(most, widthOf(entry)), 0) + GAP;
  const columnCount = width === Infinity ? 1 : Math.max(1, Math.floor((width - INDENT.length + GAP) / columnWidth));
  const lines = new Array<string>(Math.ceil(entries.length / columnCount)).fill(INDENT);
  // Entries run down the first column, then down the next.
  for (const [at, entry] of entries.entries()) {
    lines[at % lines.length] += entry + " ".repeat(columnWidth - widthOf(entry));
  }
  return lines.map((line) => line.trimEnd());
}
