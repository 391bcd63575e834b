/** Takes nested columns apart into leaves, each with the levels that say where its values sit. */
import { SiltError } from "../../errors.ts";
import { rowRange } from "../batch.ts";
import { type BytesColumn, type Column, type FixedColumn, type ListColumn, take } from "../column.ts";
import { flaggedRows } from "../kernels.ts";
import { childrenOf, type DataType, type Field } from "../schema.ts";

export interface Leaf {
  readonly path: readonly string[];
  readonly type: DataType;
  readonly entries: number;
  readonly maxDefinition: number;
  readonly maxRepetition: number;
  /** Null if every entry is at the highest level. */
  readonly definitions: Uint8Array | null;
  /** Null outside a list. */
  readonly repetitions: Uint8Array | null;
  /** The values that are not null. */
  readonly values: FixedColumn | BytesColumn;
}

interface Walk extends Omit<Leaf, "type" | "values"> {
  /** For each entry, its row in the current column, or -1 once it has ended in a null or an empty list. Null: its own. */
  readonly rows: Int32Array | null;
}

export function shred(field: Field, column: Column): Leaf[] {
  const start = { path: [], maxDefinition: 0, maxRepetition: 0, definitions: null, repetitions: null, rows: null };
  return descend(field, column, { ...start, entries: column.length });
}

function descend(field: Field, column: Column, above: Walk): Leaf[] {
  if (field.type.kind === "void") return [];
  const named = { ...above, path: [...above.path, field.name] };
  if (
    field.nullable && above.maxDefinition === 0 && column.valid &&
    (column.shape === "fixed" || column.shape === "bytes")
  ) {
    // For a plain nullable column the flags are the levels themselves.
    const values = take(
      column,
      column.valid.includes(1) ? flaggedRows(column.valid) : new Int32Array(0),
    ) as Leaf["values"];
    return [{ ...named, type: field.type, maxDefinition: 1, definitions: column.valid, values }];
  }
  const walk = field.nullable ? endNulls(named, column.valid) : named;
  const children = childrenOf(field.type);
  if (column.shape === "struct") return children.flatMap((child, i) => descend(child, column.children[i], walk));
  if (column.shape === "list") {
    // A map's entry is the repeated group itself; an array's element sits inside one.
    const path = field.type.kind === "array" ? [...walk.path, "list"] : walk.path;
    return descend(children[0], column.items, { ...enterLists(walk, column), path });
  }
  const values = walk.rows ? take(column, liveRows(walk.rows)) : column;
  if (values.valid?.includes(0)) throw new SiltError("input", `column "${walk.path.join(".")}" cannot be null`);
  return [{ ...walk, type: field.type, values: values as FixedColumn | BytesColumn }];
}

function endNulls(walk: Walk, valid: Uint8Array | null): Walk {
  const level = walk.maxDefinition + 1;
  if (!valid && !walk.definitions) return { ...walk, maxDefinition: level };
  const rows = walk.rows?.slice() ?? rowRange(0, walk.entries);
  const definitions = walk.definitions?.slice() ?? new Uint8Array(walk.entries).fill(walk.maxDefinition);
  for (let i = 0; i < rows.length; i++) {
    if (rows[i] < 0) continue;
    if (valid === null || valid[rows[i]] !== 0) definitions[i] = level;
    else rows[i] = -1;
  }
  return { ...walk, maxDefinition: level, definitions, rows };
}

/** Each entry that reaches a list with items becomes one entry for each item. */
function enterLists(walk: Walk, { offsets }: ListColumn): Walk {
  const maxDefinition = walk.maxDefinition + 1;
  const maxRepetition = walk.maxRepetition + 1;
  const starts = !walk.rows && maxRepetition === 1 && listStarts(offsets);
  if (starts) return { ...walk, entries: starts.length, maxDefinition, maxRepetition, repetitions: starts };
  const above = walk.rows ?? rowRange(0, walk.entries);
  let entries = 0;
  for (let i = 0; i < above.length; i++) {
    entries += above[i] < 0 ? 1 : Math.max(1, offsets[above[i] + 1] - offsets[above[i]]);
  }
  const rows = new Int32Array(entries);
  const definitions = new Uint8Array(entries).fill(maxDefinition);
  const repetitions = new Uint8Array(entries).fill(maxRepetition);
  for (let i = 0, at = 0; i < above.length; i++) {
    const row = above[i];
    repetitions[at] = walk.repetitions === null ? 0 : walk.repetitions[i];
    if (row >= 0 && offsets[row + 1] > offsets[row]) {
      for (let item = offsets[row]; item < offsets[row + 1]; item++) rows[at++] = item;
    } else {
      definitions[at] = walk.definitions === null ? walk.maxDefinition : walk.definitions[i];
      rows[at++] = -1;
    }
  }
  // With no null or empty list on the way, the entries are simply the items.
  const complete = entries === offsets[offsets.length - 1] && !rows.includes(-1);
  return {
    path: walk.path,
    entries,
    maxDefinition,
    maxRepetition,
    repetitions,
    ...complete ? { definitions: null, rows: null } : { definitions, rows },
  };
}

/** The repetition levels of the usual outermost list, whose entries are simply its items. Null if a list is empty. */
function listStarts(offsets: Int32Array): Uint8Array | null {
  const repetitions = new Uint8Array(offsets[offsets.length - 1]).fill(1);
  for (let row = 1; row < offsets.length; row++) {
    if (offsets[row] === offsets[row - 1]) return null;
    repetitions[offsets[row - 1]] = 0;
  }
  return repetitions;
}

function liveRows(rows: Int32Array): Int32Array {
  const live = new Int32Array(rows.length);
  let count = 0;
  for (let i = 0; i < rows.length; i++) if (rows[i] >= 0) live[count++] = rows[i];
  return live.subarray(0, count);
}
