// `deno task test:spark [arguments of deno test]`: installs Spark and Delta Lake, then runs the tests that need them.
import { fileURLToPath } from "node:url";
import { messageOf } from "../src/errors.ts";
import { stopSignal } from "./signals.ts";
import { ensureSpark } from "./spark.ts";

const signal = stopSignal();
const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));

try {
  console.error("Setting up Spark. The first run downloads about 500 MB.");
  const { python, jars } = await ensureSpark({ signal });
  const args = ["test", "-A", "--no-check", beside("../tests/interop/spark.ts"), ...Deno.args];
  const env = { SILT_PYTHON: python, SILT_SPARK_JARS: jars };
  Deno.exitCode = (await new Deno.Command(Deno.execPath(), { args, env, stdin: "null", signal }).spawn().status).code;
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  Deno.exitCode = 1;
}
Deno.exit();
