import { fileURLToPath } from "node:url";

const MOD = fileURLToPath(new URL("../../mod.ts", import.meta.url));
const CONFIG = fileURLToPath(new URL("../../deno.json", import.meta.url));
const PATIENCE_MS = 120_000;

/** The program and arguments that stand for `silt`. */
export const SILT = [Deno.execPath(), "run", "-A", "--quiet", "--config", CONFIG, MOD];

export interface RunOptions {
  readonly cwd?: string;
  /** Added to this process's environment. */
  readonly env?: Record<string, string>;
}

/** Runs silt as a process of its own, to its end. Gives `{ code, signal, stdout, stderr }`. */
export function silt(args: readonly string[], options: RunOptions = {}) {
  return startSilt(args, options).done;
}

/** Starts silt. With `await using`, a process that is still running when the block ends is killed. */
export function startSilt(args: readonly string[], { cwd, env }: RunOptions = {}) {
  const child = new Deno.Command(SILT[0], {
    args: [...SILT.slice(1), ...args],
    cwd,
    env: { COLUMNS: "", ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const output = { stdout: "", stderr: "" };
  let ended = false;
  let change = Promise.withResolvers<void>();
  const changed = () => {
    change.resolve();
    change = Promise.withResolvers();
  };
  const collect = async (name: "stdout" | "stderr") => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) {
      output[name] += text;
      changed();
    }
  };
  const kill = (signal: Deno.Signal = "SIGTERM") => {
    try {
      child.kill(signal);
    } catch {
      // It has ended already.
    }
  };
  const done = Promise.all([child.status, collect("stdout"), collect("stderr")]).then(([{ code, signal }]) => {
    ended = true;
    changed();
    return { code, signal, ...output };
  });
  return {
    pid: child.pid,
    /** What it has printed so far. */
    output,
    done,
    kill,
    /** The first match in stdout or stderr. It fails if the process ends first, or after two minutes. */
    async waitFor(pattern: RegExp): Promise<RegExpExecArray> {
      const deadlineMs = Date.now() + PATIENCE_MS;
      const timer = setInterval(changed, 1000);
      try {
        while (true) {
          const match = pattern.exec(output.stdout) ?? pattern.exec(output.stderr);
          if (match) return match;
          if (ended || Date.now() > deadlineMs) {
            throw new Error(`silt did not print ${pattern}, but:\n${output.stdout}${output.stderr}`);
          }
          await change.promise;
        }
      } finally {
        clearInterval(timer);
      }
    },
    async [Symbol.asyncDispose]() {
      kill("SIGKILL");
      await done;
    },
  };
}
