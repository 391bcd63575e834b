/**
 * A table at one version, as a `SELECT` over plain Parquet files that DuckDB can read with no extension.
 *
 * DuckDB reads the data files itself. What only the Delta log knows is staged, that is, written as small Parquet files
 * in a scratch folder, and joined on by `file_index`, DuckDB's number for a file in the list that it was given:
 *
 *     SELECT ... FROM read_parquet([no rows but every column, data file 1, data file 2, ...]) d
 *     JOIN (each file's partition values) p ON file_index
 *     ANTI JOIN (the rows in deletion vectors) x ON file_index and file_row_number
 *
 * A table for which that cannot work is read by silt's own reader, and all its rows are staged.
 *
 * https://duckdb.org/docs/stable/data/parquet/overview
 */
import { join } from "node:path";
import { mapLimited } from "../async.ts";
import { emptyBatch } from "../columnar/batch.ts";
import { columnOf } from "../columnar/builder.ts";
import { type Batch, concat } from "../columnar/column.ts";
import { writeParquet } from "../columnar/parquet/writer.ts";
import { type Field, field, findField } from "../columnar/schema.ts";
import type { AddFile } from "../log/actions.ts";
import { partitionColumn } from "../log/partition_values.ts";
import { fromLogPath } from "../log/paths.ts";
import { LocalStorage } from "../storage/local.ts";
import {
  deletedRows,
  hasLegacyCalendar,
  layoutOf,
  readBytes,
  readRows,
  type TableView,
} from "../table/files/reader.ts";

/** DuckDB's own columns, which a table's column of the same name would hide. */
const FILE_INDEX = field("file_index", "integer");
const ROW_NUMBER = field("file_row_number", "integer");
const COPIES_AT_ONCE = 4;
const COPY_BYTES = 32 << 20;

/** The `SELECT` that gives the table's rows. What it needs beside the table's own files is written to `scratch`. */
export async function buildSelect(view: TableView, scratch: string): Promise<string> {
  const { fields, partitionFields, mapping } = view.definition;
  const files = view.files();
  const hidesDuckDbColumn = [FILE_INDEX, ROW_NUMBER].some(({ name }) => findField(fields, name));
  // With column mapping, only our reader knows the logical names.
  if (files.length === 0 || mapping !== "none" || hidesDuckDbColumn) return await selectFromCopy(view, files, scratch);
  const legacy = await mapLimited(files, COPIES_AT_ONCE, (file) => hasLegacyCalendar(view.store, file));
  if (legacy.includes(true)) return await selectFromCopy(view, files, scratch);

  // A first file with no rows brings the columns that older files lack.
  const schema = await stage(emptyBatch(fields.filter((each) => !partitionFields.includes(each))), scratch);
  const paths = await mapLimited(files, COPIES_AT_ONCE, (file) => localPath(view, file, scratch));
  const columns = selectList(fields, (each) => partitionFields.includes(each) ? "p" : "d");
  let query = `SELECT ${columns} FROM ${readParquet([schema, ...paths])} d`;
  if (partitionFields.length > 0) {
    const partitions = await stage(partitionValues(view, files), scratch);
    query += ` JOIN ${readParquet([partitions])} p ON d.file_index = p.file_index`;
  }
  const deleted = await stageDeletedRows(view, files, scratch);
  if (deleted.length > 0) {
    const sameRow = "d.file_index = x.file_index AND d.file_row_number = x.file_row_number";
    query += ` ANTI JOIN ${readParquet(deleted)} x ON ${sameRow}`;
  }
  return query;
}

async function selectFromCopy(view: TableView, files: readonly AddFile[], scratch: string): Promise<string> {
  const { fields } = view.definition;
  const paths = [await stage(emptyBatch(fields), scratch)];
  for await (const batch of readRows(view, files.map((file) => ({ file })))) paths.push(await stage(batch, scratch));
  return `SELECT ${selectList(fields, () => "d")} FROM ${readParquet(paths)} d`;
}

/** `aliasOf` names the relation from which a column comes. */
function selectList(fields: readonly Field[], aliasOf: (each: Field) => string): string {
  return fields.map((each) => {
    const name = quoteIdentifier(each.name);
    const value = each.type.kind === "void" ? "NULL" : `${aliasOf(each)}.${name}`;
    return `${value} AS ${name}`;
  }).join(", ");
}

/** The paths of the staged files: one for each data file that has deleted rows. */
async function stageDeletedRows(view: TableView, files: readonly AddFile[], scratch: string): Promise<string[]> {
  const paths: string[] = [];
  for (const [at, file] of files.entries()) {
    const rows = await deletedRows(view.store, file);
    if (rows.length === 0) continue;
    // Index 0 is the file with no rows.
    const columns = [columnOf(FILE_INDEX, Array.from(rows, () => at + 1)), columnOf(ROW_NUMBER, Array.from(rows))];
    paths.push(await stage({ fields: [FILE_INDEX, ROW_NUMBER], columns, length: rows.length }, scratch));
  }
  return paths;
}

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function readParquet(paths: readonly string[]): string {
  const list = paths.map((path) => `'${path.replaceAll("'", "''")}'`).join(", ");
  return `read_parquet([${list}], union_by_name = true, hive_partitioning = false)`;
}

function partitionValues(view: TableView, files: readonly AddFile[]): Batch {
  const fields = view.definition.partitionFields;
  const texts = files.map((file) => layoutOf(view, file, fields).partition);
  const values = fields.map((each) => concat(texts.map((text) => partitionColumn(each, text.get(each.name)))));
  const indexes = columnOf(FILE_INDEX, files.map((_, at) => at + 1));
  return { fields: [FILE_INDEX, ...fields], columns: [indexes, ...values], length: files.length };
}

async function stage(batch: Batch, scratch: string): Promise<string> {
  const path = newPath(scratch);
  await Deno.writeFile(path, writeParquet(batch).bytes);
  return path;
}

/** The file itself, or a copy if it is not on local disk or DuckDB would take its path for a pattern. */
async function localPath({ store }: TableView, file: AddFile, scratch: string): Promise<string> {
  const { storage } = store;
  const relative = fromLogPath(file.path, storage.location);
  const path = join(storage.location, relative);
  if (storage instanceof LocalStorage && !/[*?[]/.test(path) && await storage.stat(relative)) return path;
  const copy = newPath(scratch);
  for (let start = 0; start < file.size; start += COPY_BYTES) {
    const bytes = await readBytes(store, file, { start, end: Math.min(start + COPY_BYTES, file.size) });
    await Deno.writeFile(copy, bytes, { append: true });
  }
  return copy;
}

function newPath(scratch: string): string {
  return join(scratch, `${crypto.randomUUID()}.parquet`);
}
