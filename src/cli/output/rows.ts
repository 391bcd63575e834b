/** Prints rows as a table, JSON Lines or CSV, no faster than they are read. */
import type { Batch } from "../../columnar/column.ts";
import type { Field } from "../../columnar/schema.ts";
import { toJson, toText, valueReader } from "../../columnar/values.ts";
import { gridOf, type Heading } from "./grid.ts";
import { log, outputWidth, print, write } from "./terminal.ts";
import { clipped, counted, escaped, escapedJson } from "./text.ts";

export type RowFormat = "table" | "jsonl" | "csv";
type Cells = readonly unknown[];

export interface Rows {
  readonly headings: readonly Heading[];
  /** Each row's values in the order of `headings`, some rows at a time. */
  readonly pages: AsyncIterable<Iterable<Cells>> | Iterable<Iterable<Cells>>;
}

/** A table is laid out anew, under its headings, after this many rows. */
const GRID_ROWS = 1000;
const WRITE_CHARACTERS = 1 << 16;
const NUMERIC_KINDS = ["byte", "short", "integer", "long", "float", "double", "decimal"];

export function headingsOf(fields: readonly Field[]): Heading[] {
  return fields.map(({ name, type }) => ({ name, numeric: NUMERIC_KINDS.includes(type.kind) }));
}

export async function* pagesOf(batches: AsyncIterable<Batch>): AsyncIterable<Iterable<Cells>> {
  for await (const batch of batches) yield cellsOf(batch);
}

function* cellsOf({ fields, columns, length }: Batch): Iterable<Cells> {
  const readers = fields.map(({ type }, at) => valueReader(type, columns[at]));
  for (let row = 0; row < length; row++) yield readers.map((read) => read(row));
}

export async function printRows({ headings, pages }: Rows, format: RowFormat = "table"): Promise<void> {
  if (format === "table") return await printTable({ headings, pages });
  const line = format === "csv" ? csvLiner() : jsonLiner(headings);
  let text = format === "csv" ? line(headings.map(({ name }) => name)) : "";
  for await (const page of pages) {
    for (const cells of page) {
      if ((text += line(cells)).length < WRITE_CHARACTERS) continue;
      await write(text);
      text = "";
    }
  }
  await write(text);
}

async function printTable({ headings, pages }: Rows): Promise<void> {
  const width = outputWidth();
  const held: Cells[] = [];
  const hidden = new Set<string>();
  const flush = () => {
    const grid = gridOf(headings, held.splice(0), width);
    grid.hidden.forEach((name) => hidden.add(name));
    return print(grid.lines);
  };
  for await (const page of pages) {
    for (const cells of page) {
      if (held.length === GRID_ROWS) await flush();
      held.push(cells);
    }
  }
  await flush();
  if (hidden.size === 0) return;
  log("info", clipped(escaped(`No room for ${counted(hidden.size, "more column")}: ${[...hidden].join(", ")}`), width));
}

function jsonLiner(headings: readonly Heading[]): (cells: Cells) => string {
  const keys = headings.map(({ name }) => `${JSON.stringify(name)}:`);
  return (cells) => `${escapedJson(`{${cells.map((value, at) => keys[at] + toJson(value)).join(",")}}`)}\n`;
}

function csvLiner(): (cells: Cells) => string {
  // A file must hold the data as it is, and a terminal must not obey it.
  const shown = Deno.stdout.isTerminal() ? escaped : (text: string) => text;
  // Readers pass over an empty line, which is what a lone null would give.
  return (cells) => `${cells.map((value) => shown(csvField(value))).join(",") || '""'}\r\n`;
}

/** Null is an empty field, and the empty string a quoted one. */
export function csvField(value: unknown): string {
  if (value === null) return "";
  const text = toText(value);
  const formula = typeof value !== "number" && /^(\s*[=+\-@]|[\t\r])/.test(text) &&
    !/^[+-]\d+(\.\d+)?(e[+-]?\d+)?$/i.test(text);
  const safe = formula ? `'${text}` : text;
  // Some spreadsheets split at semicolons or tabs.
  return /^$|[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}
