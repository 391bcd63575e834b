// `deno task test:spark [arguments of deno test]`: installs Spark and Delta Lake, then runs the tests that need them.
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { messageOf } from "../src/errors.ts";
import { cacheFolder, fillOnce, run } from "./cache.ts";
import { stopSignal } from "./signals.ts";

const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
const signal = stopSignal();
const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));

async function sparkPython(): Promise<string> {
  const requirements = beside("requirements_spark.txt");
  const folder = cacheFolder("spark-venv", requirements);
  const python = join(folder, ...Deno.build.os === "windows" ? ["Scripts", "python.exe"] : ["bin", "python"]);
  await fillOnce(folder, async () => {
    const options = { need: "install Python 3.11 or later, with its venv module", signal };
    await run(["python3", "-m", "venv", folder], options);
    await run([python, "-m", "pip", "install", "--quiet", "--requirement", requirements], options);
  });
  return python;
}

async function deltaJars(): Promise<string> {
  const pom = beside("spark_pom.xml");
  const folder = cacheFolder("spark-jars", pom);
  await fillOnce(folder, async () => {
    const command = ["mvn", "-q", "-B", "-f", pom, COPY_JARS, "-DincludeScope=runtime", `-DoutputDirectory=${folder}`];
    // pyspark brings its own versions of the other libraries.
    await run([...command, "-DincludeGroupIds=io.delta,io.unitycatalog"], {
      need: "install Maven, which fetches Delta Lake's jars",
      signal,
    });
  });
  return folder;
}

try {
  console.error("Setting up Spark. The first run downloads about 500 MB.");
  const [python, jars] = await Promise.all([sparkPython(), deltaJars()]);
  const args = ["test", "-A", "--no-check", beside("../tests/interop/spark.ts"), ...Deno.args];
  const env = { SILT_PYTHON: python, SILT_SPARK_JARS: jars };
  Deno.exitCode = (await new Deno.Command(Deno.execPath(), { args, env, stdin: "null", signal }).spawn().status).code;
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  Deno.exitCode = 1;
}
Deno.exit();
