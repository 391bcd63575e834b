/**
 * Writes a data file's statistics for the log. Missing bounds cost only speed, but wrong ones make readers lose rows,
 * so any that are in doubt are left out.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#per-file-statistics
 */
import { isUtf8 } from "node:buffer";
import { entryBytes } from "../columnar/dictionary.ts";
import type { BytesColumn, Column, FixedColumn } from "../columnar/column.ts";
import type { LeafSummary } from "../columnar/parquet/writer.ts";
import { formatTimestamp, readInteger } from "../columnar/scalars.ts";
import type { DataType } from "../columnar/schema.ts";
import { floatsOf, valueReader } from "../columnar/values.ts";

const PREFIX_CHARACTERS = 32;
const LAST_CHARACTER = "\u{10FFFF}";

/** JSON text at the leaves, so that longs and decimals keep every digit. */
type Tree = Map<string, Tree | string>;

/** None of `leaves` is inside a list. */
export function statsJson(rows: number, leaves: readonly LeafSummary[]): string {
  const minValues: Tree = new Map();
  const maxValues: Tree = new Map();
  const nullCount: Tree = new Map();
  let complete = true;
  for (const { path, type, nulls, bounds } of leaves) {
    put(nullCount, path, String(nulls));
    const pair = bounds && boundsJson(type, bounds);
    if (bounds && !pair) complete = false;
    if (!pair) continue;
    put(minValues, path, pair[0]);
    put(maxValues, path, pair[1]);
  }
  // deltalake's pyarrow reader takes one missing bound for null, and then finds no row that passes a filter on it.
  const bounds = complete ? `"minValues":${json(minValues)},"maxValues":${json(maxValues)},` : "";
  return `{"numRecords":${rows},${bounds}"nullCount":${json(nullCount)}}`;
}

function put(tree: Tree, [name, ...rest]: readonly string[], text: string): void {
  if (rest.length === 0) return void tree.set(name, text);
  if (!tree.has(name)) tree.set(name, new Map());
  put(tree.get(name) as Tree, rest, text);
}

function json(tree: Tree | string): string {
  if (typeof tree === "string") return tree;
  return `{${Array.from(tree, ([name, inner]) => `${JSON.stringify(name)}:${json(inner)}`).join(",")}}`;
}

function boundsJson(type: DataType, bounds: Column): string[] | null {
  const read = valueReader(type, bounds);
  const inCommonEra = (texts: string[]) =>
    texts.every((text) => /^(?!0000)\d{4}-/.test(text)) ? texts.map((text) => `"${text}"`) : null;
  switch (type.kind) {
    case "string": {
      // Another writer's invalid UTF-8 decodes to U+FFFD, which sorts elsewhere.
      const { dictionary, indices } = bounds as BytesColumn;
      const valid = indices.every((code) => isUtf8(entryBytes(dictionary, code)));
      return valid ? stringBounds(read(0) as string, read(1) as string) : null;
    }
    case "float":
    case "double": {
      const [min, max] = floatsOf(bounds as FixedColumn);
      // Some readers put -0 below 0.
      return Number.isFinite(min) && Number.isFinite(max)
        ? [min === 0 ? "-0.0" : floatJson(min), floatJson(max)]
        : null;
    }
    case "date":
      return inCommonEra([read(0), read(1)] as string[]);
    case "timestamp":
    case "timestamp_ntz": {
      // The log has milliseconds. Rounding outward suits the readers that widen the bounds and those that do not.
      const { words } = bounds as FixedColumn;
      const min = readInteger(words, 0, 2);
      const max = readInteger(words, 2, 2);
      const texts = [min, max + 999n].map((micros) => formatTimestamp(micros).slice(0, -3));
      // The last moment of 9999 often stands for "no end", and cannot be rounded up.
      if (texts[1].startsWith("+")) texts[1] = formatTimestamp(max);
      return inCommonEra(texts.map((text) => text + (type.kind === "timestamp" ? "Z" : "")));
    }
    default:
      return [String(read(0)), String(read(1))];
  }
}

/** Digits with no point would be taken for an integer, which may overflow. */
function floatJson(value: number): string {
  return /[.e]/.test(String(value)) ? String(value) : `${value}.0`;
}

/** Cuts both to a prefix. A cut maximum ends in the highest character, so that it is still an upper bound. */
function stringBounds(min: string, max: string): string[] | null {
  const [low, high] = [min, max].map((text) => Array.from(text.slice(0, 2 * PREFIX_CHARACTERS + 2)));
  if (high[PREFIX_CHARACTERS] === LAST_CHARACTER) return null;
  const cut = (characters: string[]) => characters.slice(0, PREFIX_CHARACTERS).join("");
  return [
    JSON.stringify(cut(low)),
    JSON.stringify(cut(high) + (high.length > PREFIX_CHARACTERS ? LAST_CHARACTER : "")),
  ];
}

/** Statistics for a file some of whose rows are deleted: the old bounds still hold, but are no longer tight. */
export function widenedStats(stats: string | undefined, physicalRows: number): string {
  if (!stats || !/^\s*\{\s*"numRecords"\s*:\s*\d/.test(stats)) {
    return `{"numRecords":${physicalRows},"tightBounds":false}`;
  }
  // The text is edited rather than parsed, which keeps the digits of longs. A column of this name is nested deeper.
  const edited = stats.replace(/,\s*"tightBounds"\s*:\s*(true|false|null)\s*\}\s*$/, "}");
  if (edited.includes('"tightBounds"')) return widenedStats(undefined, physicalRows);
  return edited.replace(/\}\s*$/, ',"tightBounds":false}');
}
