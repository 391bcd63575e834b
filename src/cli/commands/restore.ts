import { restore } from "../../table/maintenance/restore.ts";
import { snapshotAsOf } from "../../table/table.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { nearby } from "../output/hints.ts";
import { storeAt } from "./open.ts";
import { EXIT, print, printJson } from "../output/terminal.ts";
import { escaped } from "../output/text.ts";

export async function run({ operands: [location], flags }: Call<"restore">): Promise<number> {
  if (flags.version === undefined && !flags.timestamp) {
    throw usageError("restore needs --version N or --timestamp TIME");
  }
  const store = await storeAt(location);
  const { version: restoredVersion } = await snapshotAsOf(store, flags);
  const before = await store.log.current();
  const { version } = await restore(store, restoredVersion);
  const table = escaped(nearby(store.storage.location));
  const line = version === before.version
    ? `${table} is already as it was at version ${restoredVersion}: no commit was made.`
    : `Restored ${table} to version ${restoredVersion}, as version ${version}.`;
  await (flags.json ? printJson({ version, restoredVersion }) : print([line]));
  return EXIT.done;
}
