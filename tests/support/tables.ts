import assert from "node:assert/strict";
import { join } from "node:path";
import { toJson } from "../../src/columnar/values.ts";
import { openTable } from "../../src/table/table.ts";

/** `using dir = tempDir()`: a folder that is removed when the block ends. `dir.path("a", "b")` is a path inside it. */
export function tempDir() {
  const root = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "silt-test-" }));
  return {
    path: (...names: string[]) => join(root, ...names),
    [Symbol.dispose]: () => Deno.removeSync(root, { recursive: true }),
  };
}

/** A table's rows, read by silt through a new handle. `options` are those of `Table.scan`. */
export async function rowsOf(location: string, options = {}) {
  return await Array.fromAsync((await openTable(location)).scan(options));
}

/** Rows as `deltalakeRows` gives them: as in silt's JSON, with a long beyond 2^53 as a string of its digits. */
export function jsonRows(rows) {
  const safe = (value) => {
    if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
    if (typeof value === "number" && Number.isFinite(value)) return value + 0;
    if (typeof value !== "object" || !value || value instanceof Uint8Array || value instanceof Date) {
      return JSON.parse(toJson(value));
    }
    if (Array.isArray(value)) return value.map(safe);
    const entries = value instanceof Map ? [...value] : Object.entries(value);
    return Object.fromEntries(entries.map(([key, each]) => [String(safe(key)), safe(each)]));
  };
  return [...rows].map(safe);
}

/** Rows in their JSON-safe form and in a fixed order, whatever the order of the rows and of their columns. */
export function sorted(rows) {
  const byName = (_, value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1))
      : value;
  return jsonRows(rows).map((row) => JSON.stringify(row, byName)).sort().map((text) => JSON.parse(text));
}

/** Asserts that two lists hold the same rows in any order. `1n` equals `1`, so either may come from another engine. */
export function assertSameRows(actual, expected, message?: string): void {
  try {
    assert.deepEqual(sorted(actual), sorted(expected));
  } catch (error) {
    if (message) error.message = `${message}: ${error.message}`;
    throw error;
  }
}

/** For `assert.rejects` and `assert.throws`: a SiltError of this kind whose message matches. */
export function siltError(kind: string, message = /./) {
  return { name: "SiltError", kind, message };
}
