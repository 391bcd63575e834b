/** Loads from files into an empty table. */
import { csvFile, nestedEventsFile, pubmedGigabyte, realPubmed } from "../support/data_sets.ts";
import { peerScript, runContest, type Settings, siltIngest } from "./contest.ts";

/** About 200 MB. */
const JSON_EVENTS = 400_000;
/** About 130 MB. */
const CSV_ROWS = 1_300_000;
const REAL_PUBMED_BYTES = 500_000_000;

function loadFile(file: string, { keyed }: { keyed: boolean }, settings: Settings): Promise<void> {
  const flags = keyed ? ["--key", "id", "--order-by", "seq"] : [];
  return runContest({
    entrants: [
      { name: "silt", command: (table) => siltIngest(file, table, ...flags) },
      { name: "duckdb", command: (table) => peerScript("duckdb_load.py", file, table, keyed ? "keyed" : "append") },
    ],
  }, settings);
}

export async function loadJson(options: { keyed: boolean }, settings: Settings): Promise<void> {
  await loadFile(await nestedEventsFile(Math.round(JSON_EVENTS * settings.scale)), options, settings);
}

export async function loadCsv(settings: Settings): Promise<void> {
  await loadFile(await csvFile(Math.round(CSV_ROWS * settings.scale)), { keyed: false }, settings);
}

function loadPubmed(folder: string, settings: Settings): Promise<void> {
  return runContest({
    entrants: [
      { name: "silt", command: (table) => siltIngest(folder, table, "--pipeline", "pubmed") },
      { name: "lxml", command: (table) => peerScript("lxml_pubmed.py", folder, table) },
    ],
  }, settings);
}

export async function loadGeneratedPubmed(settings: Settings): Promise<void> {
  await loadPubmed(await pubmedGigabyte(), settings);
}

export async function loadRealPubmed(settings: Settings): Promise<void> {
  const folder = await realPubmed(Math.round(REAL_PUBMED_BYTES * settings.scale));
  if (folder === null) console.log("  Skipped: SILT_TEST_DATA does not name a folder that has pubmed/revisions.");
  else await loadPubmed(folder, settings);
}
