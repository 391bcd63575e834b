// `deno task bench:peers [NAME...] [--runs N]`: installs the peers, and runs each in turn with silt on the same input.
import { parseArgs } from "node:util";
import { pubmed } from "../../src/pipelines/pubmed.ts";
import { ensureSpark } from "../../tools/spark.ts";
import { ensurePython } from "../../tools/venv.ts";
import type { Keys } from "../support/authors.ts";
import { authorsTable, pubmedGigabyte } from "../support/data_sets.ts";
import {
  deno,
  digestOf,
  inProject,
  linkedCopy,
  liveBytes,
  measure,
  median,
  runNamed,
  scratchFolder,
  sum,
} from "../support/measure.ts";
import { benchBroker, orderTopic } from "../support/topics.ts";
import { siltMerges, writeBatches } from "./merges.ts";

const TABLE_ROWS = 5_000_000;
const MESSAGES = 2_000_000;

const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { runs: { type: "string", default: "3" } },
});
const python = await ensurePython({ name: "peers-venv", requirements: inProject("bench/peers/requirements.txt") });
const script = (name: string) => inProject(`bench/peers/${name}`);

interface Contest {
  /** Each one's command, given the table to write. Those of silt come first. */
  readonly entrants: Readonly<Record<string, (table: string) => string[]>>;
  readonly startingTable?: string;
  /** The columns that all of them write. */
  readonly columns?: readonly string[];
  /** Whether each prints the times of its merges, which are then compared in place of the whole process. */
  readonly printsTimes?: boolean;
}

async function contest({ entrants, startingTable, columns, printsTimes }: Contest): Promise<void> {
  const results = Object.keys(entrants).map((name) => ({
    name,
    seconds: [] as number[],
    peaks: [] as number[],
    tableMb: 0,
    eachMs: [] as number[],
  }));
  let expected: string | undefined;
  for (let run = 0; run < Number(values.runs); run++) {
    for (const result of results) {
      using scratch = scratchFolder();
      const table = startingTable ? linkedCopy(startingTable, scratch.path("t")) : scratch.path("t");
      const { seconds, peakMb, stdout } = await measure(entrants[result.name](table), { cwd: scratch.path() });
      const times: number[] = printsTimes ? JSON.parse(stdout) : [];
      result.seconds.push(printsTimes ? sum(times) / 1000 : seconds);
      result.eachMs.push(...times);
      result.peaks.push(peakMb);
      result.tableMb = await liveBytes(table) / 2 ** 20;
      const digest = await digestOf(table, columns);
      if (digest !== (expected ??= digest)) {
        throw new Error(`${result.name} left another table: ${digest}, not ${expected}`);
      }
    }
  }
  const own = results.filter(({ name }) => name.startsWith("silt"));
  for (const { name, seconds, peaks, tableMb, eachMs } of results) {
    const ratios = name.startsWith("silt")
      ? []
      : own.map((each) => `${(median(seconds) / median(each.seconds)).toFixed(1)}x ${each.name}`);
    const spread = `(${Math.min(...seconds).toFixed(2)} to ${Math.max(...seconds).toFixed(2)})`;
    const each = printsTimes ? `${median(eachMs).toFixed(0).padStart(6)} ms a merge` : "";
    console.log(
      `  ${name.padEnd(16)}${median(seconds).toFixed(2).padStart(8)} s ${spread.padEnd(20)}${each}${
        median(peaks).toFixed(0).padStart(7)
      } MB, table ${tableMb.toFixed(0).padStart(3)} MB  ${ratios.join(", ")}`,
    );
  }
  console.log(`  The tables are equal: ${expected!.replace(/,.*/, "")}.`);
}

async function merges(keys: Keys): Promise<void> {
  using scratch = scratchFolder();
  const batches = writeBatches(scratch.path(), { keys, rows: TABLE_ROWS });
  await contest({
    startingTable: await authorsTable(TABLE_ROWS),
    printsTimes: true,
    entrants: {
      "silt rewriting": (table) => siltMerges(table, { mode: "rewrite", batches }),
      "silt vectors": (table) => siltMerges(table, { mode: "vectors", batches }),
      deltalake: (table) => [python, script("deltalake_merge.py"), table, ...batches],
    },
  });
}

async function xml(): Promise<void> {
  const folder = await pubmedGigabyte();
  await contest({
    columns: Object.keys(pubmed.schema!),
    entrants: {
      silt: (table) => deno("mod.ts", "ingest", "--from", folder, "--table", table, "--pipeline", "pubmed"),
      lxml: (table) => [python, script("lxml_pubmed.py"), folder, table],
    },
  });
}

async function upserts(peer: "confluent" | "spark"): Promise<void> {
  const spark = peer === "spark" && await ensureSpark();
  await using broker = await benchBroker();
  const { address } = broker,
    topic = await orderTopic(address, { messages: MESSAGES, keys: MESSAGES / 2, partitions: 3 });
  const flags = ["--key", "id", "--order-by", "seq", "--max-offsets-per-trigger", "100000"];
  const ingest = (table: string) =>
    deno("mod.ts", "ingest", "--from", `kafka://${address}/${topic}`, "--table", table, ...flags);
  await contest({
    columns: ["id", "seq", "customer", "city", "state", "amount", "items", "express"],
    entrants: {
      "silt rewriting": ingest,
      "silt vectors": (table) => [...ingest(table), "--property", "delta.enableDeletionVectors=true"],
      [peer]: (table: string) =>
        spark
          ? [spark.python, script("spark_upsert.py"), spark.jars, address, topic, table]
          : [python, script("confluent_upsert.py"), address, topic, String(MESSAGES), table],
    },
  });
}

await runNamed({
  scattered: () => merges("scattered"),
  new: () => merges("new"),
  recent: () => merges("recent"),
  pubmed: xml,
  kafka: () => upserts("confluent"),
  spark: () => upserts("spark"),
}, positionals);
