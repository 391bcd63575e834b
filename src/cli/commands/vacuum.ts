import { isBelowRetention, vacuum } from "../../table/maintenance/vacuum.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { storeAt } from "./open.ts";
import { EXIT, print, printJson } from "../output/terminal.ts";
import { byteSize, counted, escaped, grouped } from "../output/text.ts";

const LISTED_FILES = 20;

export async function run({ operands: [location], flags }: Call<"vacuum">): Promise<number> {
  const { execute = false, retain: retainMs, force } = flags;
  const store = await storeAt(location);
  const snapshot = await store.log.current();
  const needsForce = isBelowRetention(snapshot, retainMs) && !force;
  // `vacuum` would refuse too, but in the words of the API and not of the flags.
  if (execute && needsForce) {
    const hours = snapshot.settings.fileRetentionMs / 3_600_000;
    throw usageError(
      `--retain is below the table's ${counted(hours, "hour")}, which can delete files that a reader ` +
        "or a writer is using; stop them, and add --force",
    );
  }
  const result = await vacuum(store, { dryRun: !execute, retainMs, force });
  const { files, bytes, logFiles } = result;
  const what = `${counted(files.length, "data file")} (${byteSize(bytes)}) and ${counted(logFiles, "log file")}`;
  if (flags.json) await printJson(result);
  else if (files.length + logFiles === 0) await print(["Nothing to delete."]);
  else if (execute) await print([`Deleted ${what}.`]);
  else {
    await print([
      ...files.slice(0, LISTED_FILES).map(escaped),
      ...files.length > LISTED_FILES ? [`… and ${grouped(files.length - LISTED_FILES)} more, which --json lists`] : [],
      `Dry run: would delete ${what}. To delete them, add --execute${needsForce ? " --force" : ""}.`,
    ]);
  }
  return EXIT.done;
}
