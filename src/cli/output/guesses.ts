import type { IngestReport } from "../../ingest/report.ts";
import { counted } from "./text.ts";

const MAX_SHOWN = 10;

/** What a run skipped and guessed, for its summary or a dry run. The caller escapes the lines. */
export function guessLines({ skippedLines, guesses }: Pick<IngestReport, "skippedLines" | "guesses">): string[] {
  const lines = skippedLines > 0 ? [`Skipped ${counted(skippedLines, "line")} that held no record.`] : [];
  if (guesses.length > 0) lines.push("Guessed:", ...guesses.slice(0, MAX_SHOWN).map((guess) => `  ${guess}`));
  if (guesses.length > MAX_SHOWN) lines.push(`  and ${guesses.length - MAX_SHOWN} more, which --json lists`);
  return lines;
}
