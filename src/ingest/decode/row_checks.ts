/** What a typed row must have in order to be written: its key and order, and partition values that can name a folder. */
import { type Batch, type BytesColumn, type Column, isNull } from "../../columnar/column.ts";
import { entryText, LENGTH_BYTES } from "../../columnar/dictionary.ts";
import { indexOfField } from "../../columnar/schema.ts";
import { valueReader } from "../../columnar/values.ts";
import { isKind, messageOf } from "../../errors.ts";
import { partitionName } from "../../log/paths.ts";
import { findDerived } from "../../table/derived/derivation.ts";
import { isLineage } from "../../table/lineage.ts";
import { orderColumns } from "../../table/merge/order.ts";
import type { ResolvedSettings } from "../plan/settings.ts";
import { deriveFromInput, describeSource } from "./derived_checks.ts";
import { Action } from "./record_buffer.ts";

/** A folder's name is surely short enough if its column's name and value have no more UTF-16 units or bytes than this. */
const SURELY_SHORT = 27;
const MAX_LISTED_FIELDS = 20;

export interface CheckOptions {
  readonly settings: ResolvedSettings;
  /** One for each row. */
  readonly actions: Uint8Array;
  /** The names of the fields that a row's record has a value for. */
  namesIn(row: number): string[];
  /** Whether the format has said that a row may lack its order. */
  isUnordered(row: number): boolean;
  reject(row: number, reason: string): void;
}

/** The key and order columns that are not lineage, each once. */
export function listComparedColumns({ key, orderBy }: ResolvedSettings): string[] {
  const isKey = (column: string) => key.some((name) => name.toLowerCase() === column.toLowerCase());
  return [...key, ...orderColumns(orderBy).filter((name) => !isKey(name))].filter((name) => !isLineage(name));
}

/** Returns the rows with their derived columns filled in. */
export function checkRows(typed: Batch, options: CheckOptions): Batch {
  const { settings, actions, namesIn, isUnordered, reject } = options;
  const compared = listComparedColumns(settings);
  const rows = deriveFromInput(typed, settings.derived ?? [], {
    keepsGiven: (name) => compared.includes(name),
    // A hard delete goes to no partition.
    reject: (row, reason) => (actions[row] === Action.Write || settings.softDelete) && reject(row, reason),
  });
  for (const name of compared) {
    const column: Column | undefined = rows.columns[indexOfField(rows.fields, name)];
    const role = settings.key.includes(name) ? "key" : "order";
    if (role === "order") checkNotNaN(rows, name, options);
    if (column?.valid === null) continue;
    const { source, hint } = describeSource(name, { settings, fields: rows.fields });
    for (let row = 0; row < rows.length; row++) {
      if (column && !isNull(column, row)) continue;
      if (role === "order" && (actions[row] === Action.RemoveMarked || isUnordered(row))) continue;
      const names = namesIn(row).slice(0, MAX_LISTED_FIELDS).join(", ");
      reject(row, `the ${role} column "${source}" is null or missing; the record has: ${names}${hint}`);
    }
  }
  for (const name of settings.partitionBy) {
    if (!isLineage(findDerived(settings.derived, name)?.source ?? name)) checkPartition(rows, name, options);
  }
  return rows;
}

/** NaN sorts above every number, so its row would beat all later versions of its key. */
function checkNotNaN(rows: Batch, name: string, { settings, reject }: CheckOptions): void {
  const index = indexOfField(rows.fields, name);
  const type = rows.fields[index]?.type;
  if (type?.kind !== "double" && type?.kind !== "float") return;
  const read = valueReader(type, rows.columns[index]);
  const { source } = describeSource(name, { settings, fields: rows.fields });
  for (let row = 0; row < rows.length; row++) {
    if (Number.isNaN(read(row))) reject(row, `the order column "${source}" is NaN`);
  }
}

function checkPartition(rows: Batch, name: string, { settings, actions, reject }: CheckOptions): void {
  const index = indexOfField(rows.fields, name);
  if (index >= 0 && (rows.fields[index].type.kind !== "string" || areAllShort(rows, index))) return;
  const { source, hint } = describeSource(name, { settings, fields: rows.fields });
  for (let row = 0; row < rows.length; row++) {
    if (actions[row] !== Action.Write && !settings.softDelete) continue;
    const problem = index < 0
      ? `no record has a value for the partition column "${source}"; check its name, or declare its type${hint}`
      : findFolderProblem(rows, index, row);
    if (problem !== undefined) reject(row, problem);
  }
}

/** Whether every entry of the column's dictionary is sure to name a folder. There are far fewer of those than rows. */
function areAllShort({ fields, columns }: Batch, index: number): boolean {
  const { offsets } = (columns[index] as BytesColumn).dictionary;
  return offsets.subarray(1).every((end, entry) => {
    const sizeBytes = end - offsets[entry] - LENGTH_BYTES;
    return sizeBytes > 0 && sizeBytes + fields[index].name.length <= SURELY_SHORT;
  });
}

function findFolderProblem({ fields, columns }: Batch, index: number, row: number): string | undefined {
  const { name, nullable } = fields[index];
  const column = columns[index] as BytesColumn;
  if (isNull(column, row)) return undefined;
  const { dictionary, indices } = column;
  const sizeBytes = dictionary.offsets[indices[row] + 1] - dictionary.offsets[indices[row]] - LENGTH_BYTES;
  if (sizeBytes === 0 && !nullable) return `the partition column "${name}" cannot be empty`;
  try {
    if (sizeBytes + name.length > SURELY_SHORT) partitionName(name, entryText(dictionary, indices[row]));
  } catch (error) {
    if (isKind(error, "input")) return messageOf(error);
    throw error;
  }
}
