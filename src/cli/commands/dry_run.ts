import { schemaOf } from "../../columnar/schema_spec.ts";
import { previewIngest } from "../../ingest/dry_run.ts";
import { guessLines } from "../output/guesses.ts";
import { nearby } from "../output/hints.ts";
import { showElapsed } from "../output/progress.ts";
import { headingsOf, printRows } from "../output/rows.ts";
import { schemaLines } from "../output/schema_lines.ts";
import { bold, EXIT, outputWidth, print, printJson } from "../output/terminal.ts";
import { escaped } from "../output/text.ts";

type Options = Parameters<typeof previewIngest>[0];

async function previewWithProgress(options: Options) {
  using _elapsed = showElapsed("dry run: reading the whole first batch, to find its types");
  return await previewIngest(options);
}

export async function dryRun(options: Options, { json = false }): Promise<number> {
  const preview = await previewWithProgress(options);
  const { table, exists, fields, key, orderBy, partitionBy, rows, problems, skippedLines, guesses } = preview;
  if (json) {
    await printJson({
      table,
      exists,
      schema: schemaOf(fields),
      key,
      orderBy,
      partitionBy,
      rows,
      problems,
      skippedLines,
      guesses,
    });
    return EXIT.done;
  }
  const action = exists ? key.length > 0 ? "merge into" : "write to" : "create";
  await print([`Dry run: nothing is written. A real run would ${action} ${escaped(nearby(table))}.`, ""]);
  if (fields.length > 0) await print([bold("Schema"), ...schemaLines(preview, outputWidth()), ""]);
  const cells = rows.map((row) => fields.map(({ name }) => row[name] ?? null));
  await (rows.length > 0
    ? printRows({ headings: headingsOf(fields), pages: [cells] })
    : print(["There are no new rows."]));
  const guessed = guessLines(preview);
  if (guessed.length > 0) await print(["", ...guessed.map(escaped)]);
  if (problems.length > 0) await print(["", bold("Problems"), ...problems.map((problem) => `  ${escaped(problem)}`)]);
  return EXIT.done;
}
