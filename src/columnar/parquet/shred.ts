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
import type { BytesColumn, Column, FixedColumn, ListColumn } from "../column.ts";
import { childrenOf, type DataType, type Field } from "../schema.ts";
import type { Arena, Span } from "./arena.ts";
import type { Address } from "./encoder_kernels.ts";

/** The entries and their levels, part of the way down to a leaf. An entry is live until it ends in a null. */
interface Descent {
  readonly path: readonly string[];
  /** Parquet's `num_values`: nulls and empty lists count too. */
  readonly entries: number;
  readonly live: number;
  readonly maxDefinitionLevel: number;
  readonly maxRepetitionLevel: number;
  /** A byte for each entry. Null if every entry is at the highest level. */
  readonly definitionLevels: Address | null;
  /** Null outside a list. */
  readonly repetitionLevels: Address | null;
  /** For each live entry, its row in the current column. Null if entry `i` is row `i` throughout. */
  readonly rows: Address | null;
}

export interface Leaf extends Descent {
  readonly type: DataType;
}

/** Is given each leaf while its levels are in the arena, and returns the column to put in its place. */
export type LeafVisitor = (leaf: Leaf, column: FixedColumn | BytesColumn) => Column;

/** Returns the column with what `visit` gave for its leaves. */
export function shred(arena: Arena, { field, column }: { field: Field; column: Column }, visit: LeafVisitor): Column {
  const descend = (field: Field, column: Column, above: Descent): Column =>
    arena.scoped(() => {
      const { name, type, nullable } = field;
      if (type.kind === "void") return column;
      const named = { ...above, path: [...above.path, name] };
      const descent = nullable ? enterOptional(arena, named, column) : named;
      const children = childrenOf(type);
      if (column.shape === "struct") {
        return { ...column, children: children.map((child, at) => descend(child, column.children[at], descent)) };
      }
      if (column.shape === "list") {
        // A map's entry is the repeated group itself; an array's element sits inside one.
        const path = type.kind === "array" ? [...descent.path, "list"] : descent.path;
        return {
          ...column,
          items: descend(children[0], column.items, { ...enterLists(arena, descent, column), path }),
        };
      }
      if (!nullable && column.valid && enterOptional(arena, descent, column).live < descent.live) {
        throw new SiltError("input", `column "${descent.path.join(".")}" cannot be null`);
      }
      return visit({ ...descent, type }, column);
    });
  return descend(field, column, {
    path: [],
    entries: column.length,
    live: column.length,
    maxDefinitionLevel: 0,
    maxRepetitionLevel: 0,
    definitionLevels: null,
    repetitionLevels: null,
    rows: null,
  });
}

/** Puts in the arena the values of the leaf's live entries, from `words`, which has `stride` for each row. */
export function loadLiveValues(
  arena: Arena,
  leaf: Leaf,
  { words, stride }: Pick<FixedColumn, "words" | "stride">,
): Span {
  const length = leaf.live;
  if (leaf.rows === null) return { address: arena.load(words), length };
  const address = arena.allocate(4 * stride * length);
  if (length === 0) return { address, length };
  arena.scoped(() => arena.kernels.gather(arena.load(words), 4 * stride, leaf.rows!, length, address));
  return { address, length };
}

/** Entries that are null here end at their present level. The others go one level up. */
function enterOptional(arena: Arena, descent: Descent, { valid, length }: Column): Descent {
  const { entries, maxDefinitionLevel: liveLevel } = descent;
  const maxDefinitionLevel = liveLevel + 1;
  if (!valid && descent.definitionLevels === null) return { ...descent, maxDefinitionLevel };
  const definitionLevels = copyLevels(arena, descent);
  const rows = arena.allocate(4 * descent.live);
  const live = arena.scoped(() => {
    const flags = valid ? arena.load(valid) : arena.fill(length, 1);
    return arena.kernels.enterOptional(listRows(arena, descent), definitionLevels, entries, liveLevel, flags, rows);
  });
  return { ...descent, live, maxDefinitionLevel, definitionLevels, rows };
}

/** Each entry that reaches a list with items becomes one entry for each item. */
function enterLists(arena: Arena, descent: Descent, { offsets, items }: ListColumn): Descent {
  const maxDefinitionLevel = descent.maxDefinitionLevel + 1;
  const maxRepetitionLevel = descent.maxRepetitionLevel + 1;
  const maxEntries = descent.entries + items.length;
  const rows = arena.allocate(4 * items.length);
  const definitionLevels = arena.allocate(maxEntries);
  const repetitionLevels = arena.allocate(maxEntries);
  const entries = arena.scoped(() => {
    return arena.kernels.enterLists(
      listRows(arena, descent),
      descent.definitionLevels ?? copyLevels(arena, descent),
      descent.repetitionLevels ?? arena.fill(descent.entries, 0),
      descent.entries,
      descent.maxDefinitionLevel,
      arena.load(offsets),
      maxRepetitionLevel,
      rows,
      definitionLevels,
      repetitionLevels,
    );
  });
  const live = arena.kernels.countLevel(definitionLevels, entries, maxDefinitionLevel);
  // With no null or empty list on the way, the entries are simply the items.
  const isComplete = live === entries && live === items.length;
  return {
    path: descent.path,
    entries,
    live,
    maxDefinitionLevel,
    maxRepetitionLevel,
    definitionLevels: isComplete ? null : definitionLevels,
    repetitionLevels,
    rows: isComplete ? null : rows,
  };
}

function listRows(arena: Arena, { rows, live }: Descent): Address {
  return rows ?? arena.countUp(live);
}

/** The definition levels, spelt out, and for the caller to change. */
function copyLevels(arena: Arena, { entries, definitionLevels, maxDefinitionLevel }: Descent): Address {
  return definitionLevels === null ? arena.fill(entries, maxDefinitionLevel) : arena.copy(definitionLevels, entries);
}
