/** What a rebuild loses when its source no longer has all that the table was made from. */
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import type { Source } from "../../sources/source.ts";
import { storedPositions } from "./positions.ts";
import type { Run } from "../context.ts";

export interface Rebuilt {
  readonly source: Source;
  /** The table as it was. */
  readonly table: Snapshot | null;
  /** The positions that the rebuild reached, by name. */
  readonly positions: ReadonlyMap<string, number>;
  readonly hasInput: boolean;
}

/** Refuses to empty a table for want of input, and warns of any smaller loss. */
export async function checkRebuilt(run: Run, { source, table, positions, hasInput }: Rebuilt): Promise<void> {
  if (!table || table.files.size === 0) return;
  if (!hasInput && run.options.onDataLoss !== "skip") {
    throw new SiltError(
      "data-loss",
      `the source gave no input, so --rebuild would empty ${run.store.storage.location}; if that is meant, add --on-data-loss skip`,
    );
  }
  const stored = storedPositions(table);
  const warn = (names: readonly string[], problem: string) => {
    if (names.length === 0) return;
    const which = JSON.stringify(names[0]) + (names.length > 1 ? ` and ${names.length - 1} more` : "");
    run.warn(`${problem} ${which}: the rebuilt table lacks any rows from there, which version ${table.version} keeps`);
  };
  // An upstream table that was made anew has another id, and is what the user means to read.
  const missing = stored.filter(({ appId, name }) =>
    !positions.has(name) && !(appId === run.appId && name.startsWith("delta:") && hasInput)
  );
  warn(missing.map(({ name }) => name), "the source does not have");
  const earliest = await source.resolve?.("earliest");
  const trimmed = stored.filter(({ name }) => (earliest?.get(name) ?? -1) >= 0);
  warn(trimmed.map(({ name }) => name), "Kafka no longer has the first offsets of");
}
