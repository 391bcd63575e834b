/** Installs Spark and the jars that it needs for Delta Lake and Kafka. */
import { fileURLToPath } from "node:url";
import { cacheFolder, fillOnce, run } from "./cache.ts";
import { ensurePython } from "./venv.ts";

const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
/** pyspark brings its own versions of the other libraries. */
const KEPT = "-DincludeGroupIds=io.delta,io.unitycatalog,org.apache.kafka,org.apache.spark,org.apache.commons";
const beside = (name: string) => fileURLToPath(new URL(name, import.meta.url));

/** A Python that has pyspark, and the folder of the jars. */
export async function ensureSpark(
  { signal }: { signal?: AbortSignal } = {},
): Promise<{ python: string; jars: string }> {
  const pom = beside("spark_pom.xml"), jars = cacheFolder("spark-jars", pom);
  const command = [
    "mvn",
    "-q",
    "-B",
    "-f",
    pom,
    COPY_JARS,
    "-DincludeScope=runtime",
    `-DoutputDirectory=${jars}`,
    KEPT,
  ];
  const [python] = await Promise.all([
    ensurePython({ signal, name: "spark-venv", requirements: beside("requirements_spark.txt") }),
    fillOnce(jars, async () => void await run(command, { need: "install Maven, which fetches Spark's jars", signal })),
  ]);
  return { python, jars };
}
