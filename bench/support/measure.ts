/** Runs and measures whole processes and the tables that they leave. */
import { linkSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { batchBytes } from "../../src/columnar/batch.ts";
import { storedBytes } from "../../src/log/actions.ts";
import { openStorage } from "../../src/storage/open.ts";
import type { Storage } from "../../src/storage/storage.ts";
import { viewOf } from "../../src/table/files/reader.ts";
import { scan } from "../../src/table/scan.ts";
import { createTableContext } from "../../src/table/context.ts";

export interface Measured {
  readonly seconds: number;
  /** User and system time of the process and the children that it waited for. NaN without Linux's /proc. */
  readonly cpuSeconds: number;
  /** The sum of the peak resident sizes of the process and all that it started. NaN without Linux's /proc. */
  readonly peakMb: number;
  readonly stdout: string;
}

const POLL_MS = 50;
const LASTING_POLLS = 10;
const TICKS_PER_SECOND = 100;

export const inProject = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const deno = (
  script: string,
  ...args: string[]
): string[] => [Deno.execPath(), "run", "-A", "--config", inProject("deno.json"), inProject(script), ...args];

export async function measure(
  [program, ...args]: readonly string[],
  { cwd }: { cwd?: string } = {},
): Promise<Measured> {
  const cpuBefore = childrenCpuSeconds();
  const startedMs = performance.now(), peaks = new Map<number, { kb: number; polls: number }>();
  const child = new Deno.Command(program, { args, cwd, stdin: "null", stdout: "piped", stderr: "piped" }).spawn();
  const timer = setInterval(() => notePeaks(child.pid, peaks), POLL_MS);
  const { success, stdout, stderr } = await child.output().finally(() => clearInterval(timer));
  const seconds = (performance.now() - startedMs) / 1000, decoder = new TextDecoder();
  if (!success) throw new Error(`${[program, ...args].join(" ")} failed:\n${decoder.decode(stderr).slice(-3000)}`);
  // Until it has started its own program, a child of the JVM shows the JVM's memory. Such helpers are gone in a moment.
  const lasting = [...peaks].filter(([pid, { polls }]) => pid === child.pid || polls >= LASTING_POLLS);
  const peakMb = lasting.length > 0 ? sum(lasting.map(([, { kb }]) => kb)) / 1024 : NaN;
  return { seconds, cpuSeconds: childrenCpuSeconds() - cpuBefore, peakMb, stdout: decoder.decode(stdout) };
}

/** `cutime` and `cstime` of https://man7.org/linux/man-pages/man5/proc_pid_stat.5.html */
function childrenCpuSeconds(): number {
  if (Deno.build.os !== "linux") return NaN;
  const afterName = readFileSync("/proc/self/stat", "utf8").replace(/.*\) /, "").split(" ");
  return (Number(afterName[13]) + Number(afterName[14])) / TICKS_PER_SECOND;
}

function notePeaks(pid: number, peaks: Map<number, { kb: number; polls: number }>): void {
  try {
    const kb = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]);
    peaks.set(pid, { kb, polls: (peaks.get(pid)?.polls ?? 0) + 1 });
    for (const thread of readdirSync(`/proc/${pid}/task`)) {
      for (const child of readFileSync(`/proc/${pid}/task/${thread}/children`, "utf8").match(/\d+/g) ?? []) {
        notePeaks(Number(child), peaks);
      }
    }
  } catch {
    // The process has just ended, or there is no /proc.
  }
}

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b), at = (sorted.length - 1) * share;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedMs = performance.now();
  await work();
  return performance.now() - startedMs;
}

/** The size of the data files of a table's newest version. */
export async function liveBytes(location: string): Promise<number> {
  const { files } = await createTableContext(await openStorage(location)).log.current();
  return storedBytes([...files.values()]);
}

/** Reads every column of a table. */
export async function scanAll(storage: Storage): Promise<number> {
  const store = createTableContext(storage);
  let bytes = 0;
  for await (const batch of scan(viewOf(store, await store.log.current()))) bytes += batchBytes(batch);
  return bytes;
}

/** A copy of a table that shares its files, which is safe because no writer changes a file in place. */
export function linkedCopy(from: string, to: string): string {
  mkdirSync(to, { recursive: true });
  for (const entry of readdirSync(from, { withFileTypes: true })) {
    (entry.isDirectory() ? linkedCopy : linkSync)(join(from, entry.name), join(to, entry.name));
  }
  return to;
}

/** `using scratch = scratchFolder()`: a folder that is removed when the block ends. */
export function scratchFolder(): Disposable & { path(...names: string[]): string } {
  const root = Deno.makeTempDirSync({ prefix: "silt-bench-" });
  return {
    path: (...names) => join(root, ...names),
    [Symbol.dispose]: () => Deno.removeSync(root, { recursive: true }),
  };
}

/** Runs the benchmarks that the command line names, or all of them. */
export async function runNamed(
  benchmarks: Readonly<Record<string, () => Promise<void>>>,
  names: readonly string[],
): Promise<void> {
  const unknown = names.find((name) => !Object.hasOwn(benchmarks, name));
  if (unknown !== undefined) {
    throw new Error(`there is no benchmark "${unknown}"; there are ${Object.keys(benchmarks).join(", ")}`);
  }
  for (const name of names.length > 0 ? names : Object.keys(benchmarks)) {
    console.log(`\n${name}`);
    await benchmarks[name]();
  }
}
