import { parsePositionId } from "../../ingest/positions/positions.ts";
import { pathInPosition } from "../../sources/folder/names.ts";
import { type HistoryEntry, readHistory } from "../../log/history.ts";
import type { Call } from "../args/commands.ts";
import { storeAt } from "./open.ts";
import { printRows } from "../output/rows.ts";
import { EXIT, printJson } from "../output/terminal.ts";

/** Each figure, and the names under which silt, Spark and delta-rs record it. */
const FIGURES: Readonly<Record<string, readonly string[]>> = {
  "+rows": ["numOutputRows", "num_added_rows", "num_output_rows"],
  "-rows": ["numDeletedRows", "numTargetRowsDeleted", "num_deleted_rows", "num_target_rows_deleted"],
  "+files": ["numAddedFiles", "numFiles", "numTargetFilesAdded", "num_added_files", "num_target_files_added"],
  "-files": ["numRemovedFiles", "numTargetFilesRemoved", "num_removed_files", "num_target_files_removed"],
};
const SHOWN_POSITIONS = 3;

export async function run({ operands: [location], flags }: Call<"history">): Promise<number> {
  const entries = await readHistory((await storeAt(location)).log, flags.limit);
  const headings = [
    { name: "version", numeric: true },
    { name: "time (UTC)", whole: true },
    { name: "operation" },
    ...Object.keys(FIGURES).map((name) => ({ name, numeric: true })),
    { name: "positions" },
  ];
  await (flags.json ? printJson(entries) : printRows({ headings, pages: [entries.map(cellsOf)] }));
  return EXIT.done;
}

function cellsOf({ version, timestamp, operation, metrics, positions }: HistoryEntry): unknown[] {
  const figures = Object.values(FIGURES).map((names) => {
    const recorded = names.map((name) => metrics[name]);
    return recorded.find((value) => value != null) ?? "";
  });
  const moved = Object.entries(positions).map(([txnId, position]) => describePosition(txnId, position));
  const more = moved.length > SHOWN_POSITIONS ? ` and ${moved.length - SHOWN_POSITIONS} more` : "";
  const time = timestamp.slice(0, 19).replace("T", " ");
  return [version, time, operation, ...figures, moved.slice(0, SHOWN_POSITIONS).join(", ") + more];
}

/** A fingerprint tells a reader nothing, so of a file only the path is shown. */
function describePosition(txnId: string, position: number | bigint): string {
  const id = parsePositionId(txnId);
  return id?.measure === "fingerprint" ? pathInPosition(id.name) : `${txnId}=${position}`;
}
