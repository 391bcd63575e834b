/** The tables of a scenario as their users see them, and how they are compared with a release's. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { openTable } from "../../mod.ts";

/** Of a dead letter that is written today, the time, the wording and the bookkeeping may differ from the release's. */
const UNPINNED_IN_NEW_DEAD_LETTERS = ["failed_at", "reason", "position_id", "position", "retry"];

function toJsonValue(_name, value) {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString("base64");
  return value instanceof Map ? Object.fromEntries(value) : value;
}

/** Every table below `FOLDER/lake`, by its path from `folder`. Those in folders that readers skip are left out. */
export async function readLake(folder: string) {
  const logs = readdirSync(join(folder, "lake"), { recursive: true })
    .filter((path) => basename(path) === "_delta_log" && !basename(dirname(path)).startsWith("_"));
  const lake = {};
  for (const path of logs.map((log) => `lake/${dirname(log)}`).sort()) {
    const table = await openTable(join(folder, path));
    const { schema, partitionBy } = await table.describe();
    const rows = await Array.fromAsync(table.scan());
    lake[path] = JSON.parse(JSON.stringify({ schema, partitionBy, rows }, toJsonValue));
  }
  return lake;
}

/**
 * Compares the columns that the release had, in any order of rows. With `untouched`, nothing has been written since
 * the release, so dead letters are compared in full.
 */
export function assertSameRows(rows, pinned, { path, untouched = false }): void {
  const unpinned = path.endsWith("_dead_letters") && !untouched ? UNPINNED_IN_NEW_DEAD_LETTERS : [];
  const columns = Object.keys(pinned.schema).filter((name) => !unpinned.includes(name));
  const toLine = (row) => JSON.stringify(Object.fromEntries(columns.map((name) => [name, row[name]])));
  assert.deepEqual({ [path]: rows.map(toLine).sort() }, { [path]: pinned.rows.map(toLine).sort() });
  if (unpinned.length > 0) {
    assert.ok(rows.every((row) => row.reason && row.failed_at), `${path} lacks a reason or time`);
  }
}

/** The same tables, types and rows. Only dead letters may have gained columns, and other tables hidden ones. */
export function assertSameLake(actual, expected, { untouched = false } = {}): void {
  assert.deepEqual(Object.keys(actual), Object.keys(expected));
  for (const [path, pinned] of Object.entries(expected)) {
    const { schema, partitionBy, rows } = actual[path];
    const mayBeNew = (name) => !untouched && (name.startsWith("_") || path.endsWith("_dead_letters"));
    const columns = Object.entries(schema).filter(([name]) => name in pinned.schema || !mayBeNew(name));
    assert.deepEqual(
      { path, columns, partitionBy },
      { path, columns: Object.entries(pinned.schema), partitionBy: pinned.partitionBy },
    );
    assertSameRows(rows, pinned, { path, untouched });
  }
}
