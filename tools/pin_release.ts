/**
 * `deno run -A tools/pin_release.ts COMMIT|CHECKOUT` writes `fixtures/releases/COMMIT/`: tables that the release wrote,
 * and what it made of them next. The tests in `tests/compat/` hold today's code to every release in that folder.
 *
 * The commit is exported to a temporary folder, today's `tests/compat/` is copied into it, and `record.ts` runs there.
 * So the scenarios are today's, while silt and its libraries are the release's. Of a checkout, HEAD is taken.
 * It needs git, tar and a broker: `KAFKA_BROKERS`, or else one that it starts.
 */
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { startBroker } from "./broker.ts";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));

async function run([program, ...args]: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const { success, stdout } = await new Deno.Command(program, { args, stderr: "inherit", ...options }).output();
  if (!success) throw new Error(`${program} ${args.join(" ")} failed`);
  return new TextDecoder().decode(stdout).trim();
}

async function record(checkout: string, output: string): Promise<void> {
  const given = Deno.env.get("KAFKA_BROKERS");
  const broker = given ? undefined : await startBroker();
  try {
    const env = { KAFKA_BROKERS: broker?.address ?? given ?? "" };
    await run([Deno.execPath(), "run", "-A", "tests/compat/record.ts", output], { cwd: checkout, env });
  } finally {
    await broker?.close();
  }
}

function addToTypeCheck(commit: string): void {
  const path = join(PROJECT, "tests/compat/pinned_types.ts");
  const line = `import "../../fixtures/releases/${commit}/types.ts";\n`;
  if (!Deno.readTextFileSync(path).includes(line)) Deno.writeTextFileSync(path, line, { append: true });
}

async function pinRelease(release: string): Promise<string> {
  const [repository, revision] = existsSync(join(release, ".git")) ? [release, "HEAD"] : [PROJECT, release];
  const git = (...args: string[]) => run(["git", "-C", repository, ...args]);
  const commit = await git("rev-parse", "--short=7", "--verify", "--end-of-options", `${revision}^{commit}`);
  const scratch = await Deno.makeTempDir({ prefix: "silt-pin-" });
  try {
    const archive = join(scratch, "release.tar");
    const checkout = join(scratch, "release");
    await git("archive", "--prefix=release/", `--output=${archive}`, commit);
    await run(["tar", "-xf", archive, "-C", scratch]);
    cpSync(join(PROJECT, "tests/compat"), join(checkout, "tests/compat"), { recursive: true });
    await record(checkout, join(scratch, "pin"));

    const target = join(PROJECT, "fixtures/releases", commit);
    rmSync(target, { recursive: true, force: true });
    cpSync(join(scratch, "pin"), target, { recursive: true });
    addToTypeCheck(commit);
    return target;
  } finally {
    await Deno.remove(scratch, { recursive: true });
  }
}

if (Deno.args.length !== 1) {
  console.error("usage: deno run -A tools/pin_release.ts COMMIT|CHECKOUT");
  Deno.exit(2);
}
console.log(`Wrote ${await pinRelease(Deno.args[0])}`);
