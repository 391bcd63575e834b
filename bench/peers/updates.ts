/** Merges into a table that already has rows. */
import { cpSync } from "node:fs";
import { pubmed } from "../../src/pipelines/pubmed.ts";
import { ensureSpark } from "../../tools/spark.ts";
import type { Keys } from "../support/authors.ts";
import { authorsTable, narrowRowsFile, narrowUpdatesFolder } from "../support/data_sets.ts";
import { inProject, linkedCopy, measure, scratchFolder } from "../support/measure.ts";
import { type Entrant, peerScript, runContest, type Settings, siltIngest } from "./contest.ts";
import { siltMerges, writeBatches } from "./merges.ts";

const AUTHOR_ROWS = 5_000_000;
const NARROW_ROWS = 2_000_000;

/** Only the merges are timed, with each batch already in memory. */
export async function mergeAuthorBatches(keys: Keys, settings: Settings): Promise<void> {
  using scratch = scratchFolder();
  const rows = Math.ceil(AUTHOR_ROWS * settings.scale / 50_000) * 50_000;
  const batches = writeBatches(scratch.path(), { keys, rows });
  const start = await authorsTable(rows);
  const prepare = (table: string) => linkedCopy(start, table);
  await runContest({
    printsTimes: true,
    columns: Object.keys(pubmed.schema!),
    entrants: [
      { name: "silt rewriting", prepare, command: (table) => siltMerges(table, { mode: "rewrite", batches }) },
      { name: "silt vectors", prepare, command: (table) => siltMerges(table, { mode: "vectors", batches }) },
      { name: "deltalake", prepare, command: (table) => peerScript("deltalake_merge.py", table, ...batches) },
    ],
  }, settings);
}

/** Each side loads the narrow rows into a table of its own, untimed, and then merges the files, one to a commit. */
export async function mergeUpdateFiles(
  { peer, files }: { peer: "ducklake" | "deltalake" | "spark"; files: number },
  settings: Settings,
): Promise<void> {
  using scratch = scratchFolder();
  const rows = Math.round(NARROW_ROWS * settings.scale);
  const base = await narrowRowsFile(rows);
  const updates = await narrowUpdatesFolder({ rows, files });
  const spark = peer === "spark" && await ensureSpark();
  const runPeer = (...args: string[]) =>
    spark
      ? [spark.python, inProject("bench/peers/spark_updates.py"), spark.jars, ...args]
      : peerScript(`${peer}_updates.py`, ...args);
  const flags = ["--key", "id", "--order-by", "seq", "--partition-by", "region"];

  function startFrom(name: string, load: (table: string) => string[]): Entrant["prepare"] {
    let loaded: Promise<unknown> | undefined;
    return async (table) => {
      loaded ??= measure(load(scratch.path(name)), { cwd: scratch.path() });
      await loaded;
      cpSync(scratch.path(name), table, { recursive: true, preserveTimestamps: true });
    };
  }

  const vectors = ["--property", "delta.enableDeletionVectors=true"];
  await runContest({
    entrants: [
      {
        name: "silt",
        prepare: startFrom("silt", (table) => siltIngest(base, table, ...flags, ...vectors)),
        command: (table) => siltIngest(updates, table, ...flags, "--max-files-per-trigger", "1"),
      },
      {
        name: peer,
        prepare: startFrom(peer, (table) => runPeer("load", base, table)),
        command: (table) => runPeer("merge", updates, table),
      },
    ],
  }, settings);
}
