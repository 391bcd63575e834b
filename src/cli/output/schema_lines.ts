import { type Field, typeName } from "../../columnar/schema.ts";
import { clipped, escaped, widthOf } from "./text.ts";

/** A table's columns and their roles. */
export interface Layout {
  readonly fields: readonly Field[];
  readonly key: readonly string[];
  readonly orderBy?: string;
  readonly partitionBy: readonly string[];
}

const GAP = 4;

/** In the form that `--schema` takes. */
export function schemaOf(fields: readonly Field[]): Record<string, string> {
  return Object.fromEntries(
    fields.map(({ name, type, nullable }) => [name, typeName(type) + (nullable ? "" : " not null")]),
  );
}

/** Each column with its type and roles, side by side as far as `width` allows. */
export function schemaLines({ fields, key, orderBy, partitionBy }: Layout, width: number): string[] {
  const types = schemaOf(fields);
  const entries = fields.map(({ name }) => {
    const roles = [key.includes(name) && "key", name === orderBy && "order", partitionBy.includes(name) && "partition"];
    const note = roles.some(Boolean) ? ` (${roles.filter(Boolean).join(", ")})` : "";
    return clipped(escaped(`${name}: ${types[name]}${note}`), width - 2);
  });
  const room = entries.reduce((most, entry) => Math.max(most, widthOf(entry)), 0) + GAP;
  const across = width === Infinity ? 1 : Math.max(1, Math.floor((width - 2 + GAP) / room));
  const lines = new Array<string>(Math.ceil(entries.length / across)).fill("  ");
  entries.forEach((entry, at) => lines[at % lines.length] += entry + " ".repeat(room - widthOf(entry)));
  return lines.map((line) => line.trimEnd());
}
