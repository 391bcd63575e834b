/** Opens what `--from` names. Each kind of source is loaded only when it is used. */
import { findField } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import type { Source } from "../sources/source.ts";
import { deadLettersLocation } from "./dead_letters/writer.ts";
import { PIPELINE_PROPERTY } from "./plan/stored_config.ts";
import type { Plan } from "./plan/plan.ts";
import type { Run } from "./context.ts";

/** Also the first word of its positions' names. */
export type SourceKind = "kafka" | "delta" | "file";

export function sourceKind(from: string): SourceKind {
  return /^kafka:/i.test(from) ? "kafka" : from.startsWith("delta:") ? "delta" : "file";
}

export async function openSource(
  run: Run,
  { plan, table, bounded }: { plan: Plan; table: Snapshot | null; bounded: boolean },
): Promise<Source> {
  const { options, warn, store } = run;
  const { from, maxFilesPerTrigger, settleMs, mayBeMissing } = options;
  if (options.source) return await options.source({ bounded, warn });
  switch (sourceKind(from)) {
    case "kafka":
      return await (await import("../sources/kafka/lineage_offsets.ts")).openKafka(run, { table, bounded });
    case "delta": {
      const storage = await run.open(from.slice("delta:".length));
      if (storage.location === store.storage.location) {
        throw new SiltError("usage", "a table cannot be its own source");
      }
      const { openTableSource } = await import("../sources/delta/source.ts");
      return await openTableSource(storage, { bounded, mayBeMissing, isRaw: (upstream) => isRaw(upstream, plan) });
    }
    case "file": {
      const { location } = store.storage;
      const landing = await run.open(from);
      if (landing.location === location) {
        throw new SiltError("usage", "the table needs a folder of its own, apart from the landing files");
      }
      if (!await landing.stat("") && (await landing.list("_delta_log")).length > 0) {
        throw new SiltError("usage", `${landing.location} is a Delta table; to read it, use --from delta:${from}`);
      }
      const { openFolderSource } = await import("../sources/folder/source.ts");
      const changedFiles = plan.recipe.key.length > 0 ? "take" : "warn";
      const exclude = [location, deadLettersLocation(location), ...options.exclude ?? []];
      const redoFlag = plan.aggregate && "--rebuild";
      return await openFolderSource(from, {
        bounded,
        warn,
        redoFlag,
        changedFiles,
        maxFilesPerTrigger,
        settleMs,
        exclude,
      });
    }
  }
}

/** Another engine's table of raw messages is known by its binary `value`, as Spark's Kafka source names it. */
function isRaw(upstream: Snapshot, { recipe }: Plan): boolean {
  const writer = upstream.properties[PIPELINE_PROPERTY];
  const value = findField(upstream.fields, "value")?.type.kind;
  const raw = writer === "bronze" ||
    (writer === undefined && recipe.format !== "auto" && (value === "binary" || value === "string"));
  if (raw || (recipe.format !== "raw" && recipe.format !== "pubmed")) return raw;
  throw new SiltError(
    "usage",
    "this pipeline reads raw messages, but the source table holds parsed rows; give it a table that the bronze pipeline wrote",
  );
}
