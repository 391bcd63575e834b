/** Reads dead letters, and words them for people. */
import { sliceRows } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Row, toRows } from "../../columnar/values.ts";
import { openStorage } from "../../storage/open.ts";
import { createTableContext } from "../../table/context.ts";
import { viewOf } from "../../table/files/reader.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { scan } from "../../table/scan.ts";
import { iterateRows } from "../../table/writer.ts";
import { deadLettersLocation } from "../../table/companions.ts";

/** Nothing if the table has none. With `raw`, each has its bytes as `value`. */
export async function* readDeadLetters(table: string, { raw = false }: { raw?: boolean } = {}): AsyncIterable<Row> {
  const store = createTableContext(await openStorage(deadLettersLocation((await openStorage(table)).location)));
  const snapshot = await store.log.latest();
  if (!snapshot) return;
  const lineage = LINEAGE_FIELDS.map(({ name }) => name);
  const columns = [...lineage, "record", "reason", "failed_at", "path", ...raw ? ["value"] : [], "retry"];
  // An interrupted retry leaves both the old dead letters and their replacements.
  for await (const { retry, ...deadLetter } of iterateRows(scan(viewOf(store, snapshot), { columns }))) {
    if (Number(retry) >= 0) yield deadLetter;
  }
}

/** A message's place, for an error. */
export function placeOf({ _source, _partition, _offset }: Row): string {
  if (_partition !== null) return `${_source} partition ${_partition} offset ${_offset}`;
  return _offset === null ? String(_source) : `${_source} record ${_offset}`;
}

/** The place and the reason of the first `limit` dead letters. */
export function describeFailures(deadLetters: Batch, limit: number): string[] {
  if (deadLetters.length === 0) return [];
  return toRows(sliceRows(deadLetters, 0, limit)).map((each) => `${placeOf(each)}: ${each.reason}`);
}
