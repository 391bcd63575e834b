/** Runs silt and its peers in turn on one job, checks that they leave the same rows, and prints how they compare. */
import { ensurePython } from "../../tools/venv.ts";
import { deno, inProject, liveBytes, measure, median, scratchFolder, sum } from "../support/measure.ts";

export interface Settings {
  readonly runs: number;
  /** What the usual size of the input is multiplied by. */
  readonly scale: number;
  /** Leaves the peers out, and with them the check of the rows. */
  readonly siltOnly: boolean;
}

export interface Entrant {
  /** Those of silt start with "silt". */
  readonly name: string;
  readonly command: (table: string) => string[];
  /** Puts the starting table in place, before the clock starts. */
  readonly prepare?: (table: string) => unknown;
}

export interface Contest {
  /** The last one is a peer, whose columns and rows all the others must have. */
  readonly entrants: readonly Entrant[];
  /** The columns to compare, if not all of that peer's. */
  readonly columns?: readonly string[];
  /** Whether each prints the times of its merges, which are then compared in place of the whole process. */
  readonly printsTimes?: boolean;
}

interface Result {
  readonly entrant: Entrant;
  readonly seconds: number[];
  readonly cpuSeconds: number[];
  readonly peaksMb: number[];
  tableMb: number;
}

const python = await ensurePython({ name: "peers-venv", requirements: inProject("bench/peers/requirements.txt") });
const isSilt = ({ name }: Entrant) => name.startsWith("silt");

export function peerScript(name: string, ...args: string[]): string[] {
  return [python, inProject(`bench/peers/${name}`), ...args];
}

export function siltIngest(from: string, table: string, ...flags: string[]): string[] {
  return deno("mod.ts", "ingest", "--from", from, "--table", table, ...flags);
}

export async function runContest({ entrants, columns = [], printsTimes }: Contest, settings: Settings): Promise<void> {
  const results = entrants
    .filter((entrant) => isSilt(entrant) || !settings.siltOnly)
    .map((entrant): Result => ({ entrant, seconds: [], cpuSeconds: [], peaksMb: [], tableMb: NaN }));
  let verdict = "The rows were not compared.";
  for (let run = 0; run < settings.runs; run++) {
    using scratch = scratchFolder();
    const tables = results.map((_, index) => scratch.path(`table${index}`));
    for (const [index, result] of results.entries()) {
      const table = tables[index];
      await result.entrant.prepare?.(table);
      const { seconds, cpuSeconds, peakMb, stdout } = await measure(result.entrant.command(table), {
        cwd: scratch.path(),
      });
      result.seconds.push(printsTimes ? sum(JSON.parse(stdout)) / 1000 : seconds);
      result.cpuSeconds.push(cpuSeconds);
      result.peaksMb.push(peakMb);
      if (run === 0 && result.entrant.name !== "ducklake") result.tableMb = await liveBytes(table) / 2 ** 20;
    }
    if (run === 0 && !settings.siltOnly) {
      verdict = (await measure(peerScript("compare.py", columns.join(","), ...tables.toReversed()))).stdout.trim();
    }
  }
  const own = results.filter(({ entrant }) => isSilt(entrant));
  for (const result of results) console.log(formatResult(result, isSilt(result.entrant) ? [] : own));
  console.log(`  ${verdict}`);
}

function formatRange(values: readonly number[]): string {
  return `(${Math.min(...values).toFixed(2)} to ${Math.max(...values).toFixed(2)})`;
}

/** A ratio is that of the medians. Its range is over the runs, each against silt's run of the same round. */
function formatResult({ entrant, seconds, cpuSeconds, peaksMb, tableMb }: Result, own: readonly Result[]): string {
  const ratios = own.map((silt) => {
    const ratio = median(seconds) / median(silt.seconds);
    const byRound = seconds.map((time, run) => time / silt.seconds[run]);
    return `${silt.entrant.name} ${ratio.toFixed(2)}x ${formatRange(byRound)}`;
  });
  return [
    `  ${entrant.name.padEnd(15)}${median(seconds).toFixed(2).padStart(7)} s ${formatRange(seconds).padEnd(18)}`,
    `CPU ${median(cpuSeconds).toFixed(1).padStart(5)} s`,
    `peak ${median(peaksMb).toFixed(0).padStart(4)} MB`,
    Number.isNaN(tableMb) ? " ".repeat(12) : `table ${tableMb.toFixed(0).padStart(3)} MB`,
    ...ratios,
  ].join("  ");
}
