/** Prints rows as a table, JSON Lines or CSV, no faster than they are read. */
import type { Batch } from "../../columnar/column.ts";
import type { Field } from "../../columnar/schema.ts";
import { toJson, toText, valueReader } from "../../columnar/values.ts";
import type { Cells, Heading, Rows } from "../../sql/rows.ts";
import { gridOf } from "./grid.ts";
import { log, outputWidth, print, write } from "./terminal.ts";
import { clipped, counted, escaped, escapedJson } from "./text.ts";

export type RowFormat = "table" | "jsonl" | "csv";

/** A table is laid out anew, under its headings, after this many rows. */
const GRID_ROWS = 1000;
const WRITE_CHARACTERS = 1 << 16;
const FORMULA_START = /^(\s*[=+\-@]|[\t\r])/;
const SIGNED_NUMBER = /^[+-]\d+(\.\d+)?(e[+-]?\d+)?$/i;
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
  const line = format === "csv" ? csvLineFormatter() : jsonLineFormatter(headings);
  let text = format === "csv" ? line(headings.map(({ name }) => name)) : "";
  for await (const page of pages) {
    for (const cells of page) {
      text += line(cells);
      if (text.length < WRITE_CHARACTERS) continue;
      await write(text);
      text = "";
    }
  }
  await write(text);
}

async function printTable({ headings, pages }: Rows): Promise<void> {
  const width = outputWidth();
  const pending: Cells[] = [];
  const hidden = new Set<string>();
  const flush = () => {
    const grid = gridOf(headings, pending.splice(0), width);
    grid.hidden.forEach((name) => hidden.add(name));
    return print(grid.lines);
  };
  for await (const page of pages) {
    for (const cells of page) {
      if (pending.length === GRID_ROWS) await flush();
      pending.push(cells);
    }
  }
  await flush();
  if (hidden.size === 0) return;
  log("info", clipped(escaped(`No room for ${counted(hidden.size, "more column")}: ${[...hidden].join(", ")}`), width));
}

function jsonLineFormatter(headings: readonly Heading[]): (cells: Cells) => string {
  const keys = headings.map(({ name }) => `${JSON.stringify(name)}:`);
  return (cells) => {
    const members = cells.map((value, at) => keys[at] + toJson(value));
    return escapedJson(`{${members.join(",")}}`) + "\n";
  };
}

function csvLineFormatter(): (cells: Cells) => string {
  // A file gets the data as it is. A terminal would act on control characters, so there they are escaped.
  const display = Deno.stdout.isTerminal() ? escaped : (text: string) => text;
  return (cells) => {
    const line = cells.map((value) => display(csvField(value))).join(",");
    // Readers skip an empty line, which is what a lone null would give.
    return `${line || '""'}\r\n`;
  };
}

/** Null is an empty field, and the empty string a quoted one. */
export function csvField(value: unknown): string {
  if (value === null) return "";
  const text = toText(value);
  // A spreadsheet would run such text as a formula, unless an apostrophe comes first.
  const isFormula = typeof value !== "number" && FORMULA_START.test(text) && !SIGNED_NUMBER.test(text);
  const safe = isFormula ? `'${text}` : text;
  // Some spreadsheets split at semicolons or tabs.
  return /^$|[",;\t\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}
