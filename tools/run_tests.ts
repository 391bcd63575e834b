// `deno task test [arguments of deno test]`: sets up the broker and Python, then runs the tests.
// With `--slow`, as in `deno task test:all`, it runs the suites in tests/slow instead, one at a time. Those start real
// services of their own, and their files end in `_suite.ts` so that a plain `deno test` does not find them.
import { join } from "node:path";
import { messageOf } from "../src/errors.ts";
import { type Broker, startBroker } from "./broker.ts";
import { stopSignal } from "./signals.ts";
import { ensurePython } from "./venv.ts";

const signal = stopSignal();
const env: Record<string, string> = { DENO_JOBS: Deno.env.get("DENO_JOBS") || "2" };
const problems: string[] = [];
let broker: Broker | undefined;

/** Gives the tests `variable`, from the environment or else from `make`. A failure is kept for the summary. */
async function provide(variable: string, make: () => Promise<string>): Promise<void> {
  try {
    env[variable] = Deno.env.get(variable) || await make();
  } catch (error) {
    problems.push(`${variable} could not be set up: ${messageOf(error)}`);
  }
}

function selection(): string[] {
  const [first, ...rest] = Deno.args;
  if (first !== "--slow") return ["--parallel", ...Deno.args];
  return rest.some((arg) => arg.endsWith(".ts")) ? rest : ["tests/slow/*_suite.ts", ...rest];
}

async function runTests(): Promise<boolean> {
  const folder = await Deno.makeTempDir({ prefix: "silt-test-" });
  try {
    const report = join(folder, "junit.xml");
    const args = ["test", "-A", "--no-check", `--junit-path=${report}`, ...selection()];
    const { success } = await new Deno.Command(Deno.execPath(), { args, env, stdin: "null", signal }).spawn().status;
    // There is no report when the tests could not be loaded.
    return summarise(await Deno.readTextFile(report).catch(() => ""), success);
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

function summarise(junit: string, success: boolean): boolean {
  const cases = junit.split("<testcase ").slice(1);
  const skipped = cases.filter((text) => text.includes("<skipped"));
  // A file that throws outside its tests fails the run without failing a case.
  const failedCases = cases.filter((text) => /<(failure|error)\b/.test(text)).length;
  const passed = cases.length - skipped.length - failedCases;
  const reasons = Map.groupBy(skipped, (text) => /\(skipped: ([^"]*)\)"/.exec(text)?.[1] ?? "no reason given");
  for (const [reason, tests] of reasons) console.log(`Skipped ${tests.length}, each named above: ${reason}`);
  for (const problem of problems) console.log(problem);
  console.log(
    `${passed} passed, ${success ? failedCases : Math.max(failedCases, 1)} failed, ${skipped.length} skipped`,
  );
  return success;
}

try {
  console.error("Setting up Kafka and Python. The first run downloads them.");
  await Promise.all([
    provide("KAFKA_BROKERS", async () => (broker = await startBroker({ signal })).address),
    provide("SILT_PYTHON", () => ensurePython({ signal })),
  ]);
  if (signal.aborted) {
    Deno.exitCode = 130;
  } else if (problems.length > 0 && Deno.env.get("CI") === "true") {
    for (const problem of problems) console.error(`error: ${problem}`);
    Deno.exitCode = 1;
  } else if (!await runTests()) {
    Deno.exitCode = 1;
  }
} finally {
  await broker?.close();
}
Deno.exit();
