/** Kafka Connect with Debezium's PostgreSQL connector, as one standalone worker on loopback. */
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { freePort, JAVA_FLAGS } from "./broker.ts";
import { cacheFolder, fillOnce, run } from "./cache.ts";

const HOST = "127.0.0.1";
const POM = fileURLToPath(new URL("connect_pom.xml", import.meta.url));
const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
const JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter";
const KEPT_OUTPUT_CHARS = 16_384;

type Properties = Readonly<Record<string, string | number | boolean>>;

export interface Connect extends AsyncDisposable {
  /** Kills the worker, and starts another on the offsets that it last flushed. */
  crashAndRestart(): Promise<void>;
  /** The end of the errors that it has logged. */
  errors(): string;
}

/** The Java class path of Connect and Debezium. Maven fetches the jars on first use. */
export async function connectClassPath(): Promise<string> {
  const folder = cacheFolder("connect", POM);
  await fillOnce(folder, async () => {
    const command = ["mvn", "-q", "-B", "-f", POM, COPY_JARS, "-DincludeScope=runtime", `-DoutputDirectory=${folder}`];
    await run(command, { need: "install Maven, which fetches Kafka Connect's jars" });
  });
  return join(folder, "*");
}

/** Starts a worker that runs `connectors`, each given by its properties. It does not wait for them to be running. */
export async function startConnect(brokers: string, connectors: readonly Properties[]): Promise<Connect> {
  const classPath = await connectClassPath();
  const folder = await Deno.makeTempDir({ prefix: "silt-connect-" });
  const worker: Properties = {
    "bootstrap.servers": brokers,
    "listeners": `http://${HOST}:${freePort()}`,
    "rest.advertised.host.name": HOST,
    "key.converter": JSON_CONVERTER,
    "value.converter": JSON_CONVERTER,
    "offset.storage.file.filename": join(folder, "offsets"),
    "offset.flush.interval.ms": 2000,
    "plugin.discovery": "service_load",
  };
  const files = await Promise.all([worker, ...connectors].map(async (properties, index) => {
    const file = join(folder, `${index}.properties`);
    await Deno.writeTextFile(file, Object.entries(properties).map(([name, value]) => `${name}=${value}\n`).join(""));
    return file;
  }));
  const main = "org.apache.kafka.connect.cli.ConnectStandalone";
  const args = [...JAVA_FLAGS, "-Xmx768m", `-Djava.io.tmpdir=${folder}`, "-cp", classPath, main, ...files];

  let errors = "";
  const spawn = () => {
    const child = new Deno.Command("java", { args, stdin: "null", stdout: "null", stderr: "piped" }).spawn();
    let isRunning = true;
    const exited = (async () => {
      for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
        errors = (errors + text).slice(-KEPT_OUTPUT_CHARS);
      }
      isRunning = false;
      await child.status;
    })();
    return async () => {
      if (isRunning) child.kill("SIGKILL");
      await exited;
    };
  };
  let kill = spawn();
  return {
    errors: () => errors,
    async crashAndRestart() {
      await kill();
      kill = spawn();
    },
    async [Symbol.asyncDispose]() {
      await kill();
      await Deno.remove(folder, { recursive: true });
    },
  };
}
