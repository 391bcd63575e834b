/**
 * Shredding, as in the Dremel paper: takes a nested column apart into leaf columns, each with levels that say where its
 * values sit.
 *
 * A leaf has an entry for each value, and for each null or empty list on the path down to it. An entry has two levels:
 * - its definition level counts the optional and repeated fields on that path that are present;
 * - its repetition level is 0 if it starts a row, and otherwise the depth of the list to which it adds an item.
 *
 * `descend` goes down the type with one entry for each row to begin with. An optional field raises the definition level
 * of the entries that are not null, and a list makes one entry for each item.
 *
 * https://github.com/apache/parquet-format/blob/master/README.md#nested-encoding
 */
import { SiltError } from "../../errors.ts";
import { rowRange } from "../batch.ts";
import { type BytesColumn, type Column, type FixedColumn, type ListColumn, take } from "../column.ts";
import { findFlaggedRows } from "../kernels.ts";
import { childrenOf, type DataType, type Field } from "../schema.ts";

export interface Leaf {
  readonly path: readonly string[];
  readonly type: DataType;
  /** Parquet's `num_values`: nulls and empty lists count too. */
  readonly entries: number;
  readonly maxDefinitionLevel: number;
  readonly maxRepetitionLevel: number;
  /** Null if every entry is at the highest level. */
  readonly definitionLevels: Uint8Array | null;
  /** Null outside a list. */
  readonly repetitionLevels: Uint8Array | null;
  /** The values that are not null. */
  readonly values: FixedColumn | BytesColumn;
}

/** The entries and their levels, part of the way down to a leaf. */
interface Descent extends Omit<Leaf, "type" | "values"> {
  /**
   * For each entry, its row in the current column, or -1 once it has ended in a null or an empty list. Null if entry
   * `i` is row `i` throughout.
   */
  readonly rows: Int32Array | null;
}

export function shred(field: Field, column: Column): Leaf[] {
  const start = {
    path: [],
    maxDefinitionLevel: 0,
    maxRepetitionLevel: 0,
    definitionLevels: null,
    repetitionLevels: null,
    rows: null,
  };
  return descend(field, column, { ...start, entries: column.length });
}

function descend(field: Field, column: Column, above: Descent): Leaf[] {
  if (field.type.kind === "void") return [];
  const named = { ...above, path: [...above.path, field.name] };
  const isLeaf = column.shape === "fixed" || column.shape === "bytes";
  if (isLeaf && field.nullable && column.valid && above.maxDefinitionLevel === 0) {
    // With no optional field above, the validity flags are the definition levels.
    const presentRows = column.valid.includes(1) ? findFlaggedRows(column.valid) : new Int32Array(0);
    const values = take(column, presentRows) as Leaf["values"];
    return [{ ...named, type: field.type, maxDefinitionLevel: 1, definitionLevels: column.valid, values }];
  }
  const descent = field.nullable ? enterOptional(named, column.valid) : named;
  const children = childrenOf(field.type);
  if (column.shape === "struct") return children.flatMap((child, i) => descend(child, column.children[i], descent));
  if (column.shape === "list") {
    // A map's entry is the repeated group itself; an array's element sits inside one.
    const path = field.type.kind === "array" ? [...descent.path, "list"] : descent.path;
    return descend(children[0], column.items, { ...enterLists(descent, column), path });
  }
  const values = descent.rows ? take(column, dropEnded(descent.rows)) : column;
  if (values.valid?.includes(0)) throw new SiltError("input", `column "${descent.path.join(".")}" cannot be null`);
  return [{ ...descent, type: field.type, values: values as FixedColumn | BytesColumn }];
}

/** Entries that are null here end at their present level. The others go one level up. */
function enterOptional(descent: Descent, valid: Uint8Array | null): Descent {
  const level = descent.maxDefinitionLevel + 1;
  if (!valid && !descent.definitionLevels) return { ...descent, maxDefinitionLevel: level };
  const rows = descent.rows?.slice() ?? rowRange(0, descent.entries);
  const definitionLevels = descent.definitionLevels?.slice() ??
    new Uint8Array(descent.entries).fill(descent.maxDefinitionLevel);
  for (let i = 0; i < rows.length; i++) {
    if (rows[i] < 0) continue;
    if (valid === null || valid[rows[i]] !== 0) definitionLevels[i] = level;
    else rows[i] = -1;
  }
  return { ...descent, maxDefinitionLevel: level, definitionLevels, rows };
}

/** Each entry that reaches a list with items becomes one entry for each item. */
function enterLists(descent: Descent, { offsets }: ListColumn): Descent {
  const maxDefinitionLevel = descent.maxDefinitionLevel + 1;
  const maxRepetitionLevel = descent.maxRepetitionLevel + 1;
  const isOutermostWithoutNulls = !descent.rows && maxRepetitionLevel === 1;
  const starts = isOutermostWithoutNulls ? findListStarts(offsets) : null;
  if (starts) {
    return { ...descent, entries: starts.length, maxDefinitionLevel, maxRepetitionLevel, repetitionLevels: starts };
  }
  const above = descent.rows ?? rowRange(0, descent.entries);
  let entries = 0;
  for (let i = 0; i < above.length; i++) {
    entries += above[i] < 0 ? 1 : Math.max(1, offsets[above[i] + 1] - offsets[above[i]]);
  }
  const rows = new Int32Array(entries);
  const definitionLevels = new Uint8Array(entries).fill(maxDefinitionLevel);
  const repetitionLevels = new Uint8Array(entries).fill(maxRepetitionLevel);
  for (let i = 0, at = 0; i < above.length; i++) {
    const row = above[i];
    repetitionLevels[at] = descent.repetitionLevels === null ? 0 : descent.repetitionLevels[i];
    if (row >= 0 && offsets[row + 1] > offsets[row]) {
      for (let item = offsets[row]; item < offsets[row + 1]; item++) rows[at++] = item;
    } else {
      definitionLevels[at] = descent.definitionLevels === null
        ? descent.maxDefinitionLevel
        : descent.definitionLevels[i];
      rows[at++] = -1;
    }
  }
  // With no null or empty list on the way, the entries are simply the items.
  const complete = entries === offsets[offsets.length - 1] && !rows.includes(-1);
  return {
    path: descent.path,
    entries,
    maxDefinitionLevel,
    maxRepetitionLevel,
    repetitionLevels,
    definitionLevels: complete ? null : definitionLevels,
    rows: complete ? null : rows,
  };
}

/** The repetition levels of the usual outermost list, whose entries are simply its items. Null if a list is empty. */
function findListStarts(offsets: Int32Array): Uint8Array | null {
  const repetitionLevels = new Uint8Array(offsets[offsets.length - 1]).fill(1);
  for (let row = 1; row < offsets.length; row++) {
    if (offsets[row] === offsets[row - 1]) return null;
    repetitionLevels[offsets[row - 1]] = 0;
  }
  return repetitionLevels;
}

function dropEnded(rows: Int32Array): Int32Array {
  const live = new Int32Array(rows.length);
  let count = 0;
  for (let i = 0; i < rows.length; i++) if (rows[i] >= 0) live[count++] = rows[i];
  return live.subarray(0, count);
}
