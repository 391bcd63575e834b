/**
 * Row tracking, as far as the log has it. A row's id is its file's `baseRowId` plus its number in the file, and its
 * commit version is the file's `defaultRowCommitVersion`. A row that moved from another file keeps its earlier ones in
 * two hidden columns, where they are said to be materialized (table/files/row_ids.ts).
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#row-tracking
 */
import { SiltError } from "../errors.ts";
import type { Action } from "./actions.ts";
import { physicalRows } from "./skipping.ts";
import type { Snapshot } from "./snapshot.ts";

const DOMAIN = "delta.rowTracking";

/** Gives the new files of the commit after `base` their ids, from above the highest so far, and records the new highest. */
export function assignRowIds(actions: readonly Action[], base: Snapshot | null): Action[] {
  const before = readHighWaterMark(base);
  const defaultRowCommitVersion = (base?.version ?? -1) + 1;
  let rowIdHighWaterMark = before;
  const assigned = actions.map((action) => {
    const { add } = action;
    if (!add || typeof add.baseRowId === "number") return action;
    const rows = physicalRows(add);
    if (rows === undefined) {
      throw new SiltError("unsupported", `rowTracking needs a row count, which ${add.path} lacks`);
    }
    const baseRowId = rowIdHighWaterMark + 1;
    rowIdHighWaterMark += rows;
    return { add: { ...add, baseRowId, defaultRowCommitVersion } };
  });
  if (rowIdHighWaterMark === before) return assigned;
  const configuration = JSON.stringify({ rowIdHighWaterMark });
  return [...assigned, { domainMetadata: { domain: DOMAIN, configuration, removed: false } }];
}

function readHighWaterMark(snapshot: Snapshot | null): number {
  const domain = snapshot?.domains.get(DOMAIN);
  if (!domain) return -1;
  const mark = Number(/"rowIdHighWaterMark"\s*:\s*(-?\d+)/.exec(domain.configuration)?.[1]);
  if (Number.isSafeInteger(mark)) return mark;
  throw new SiltError("damaged", `the table's ${DOMAIN} domain has no usable rowIdHighWaterMark`);
}
