import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { sleep } from "../src/async.ts";
import { messageOf, SiltError } from "../src/errors.ts";
import { cacheFolder, causeIn, fillOnce, run } from "./cache.ts";

const HOST = "127.0.0.1";
const POM = fileURLToPath(new URL("pom.xml", import.meta.url));
const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
const NEED_JAVA = "the Kafka broker needs Java 17 or later";
const MAX_MESSAGE_BYTES = 256 * 2 ** 20;
const START_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 20_000;
const KEPT_OUTPUT_CHARS = 16_384;
// Logged once the broker is unfenced and its listeners take requests.
const READY_LINE = "Kafka Server started";

/** Flags for a JVM that starts quickly and logs only errors and the ready line. */
export const JAVA_FLAGS: readonly string[] = [
  "-Xmx2g",
  "-XX:+UseSerialGC",
  "-XX:TieredStopAtLevel=1",
  "-XX:-UsePerfData",
  "-Djava.net.preferIPv4Stack=true",
  "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
  "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
];

export interface BrokerOptions {
  /** By default a free one. */
  readonly port?: number;
  /** Server properties that add to the defaults or replace them. A function is told the ports, to set listeners. */
  readonly properties?: Properties | ((ports: { port: number; controllerPort: number }) => Properties);
  /** Passwords by user name, for both SCRAM mechanisms. */
  readonly scramUsers?: Readonly<Record<string, string>>;
  /** For a node of a larger cluster, which all its nodes share. By default a new one. */
  readonly clusterId?: string;
  /** The most heap that the JVM may take. The default is 2,048. */
  readonly heapMiB?: number;
  /** Gives up the first start. */
  readonly signal?: AbortSignal;
}

type Properties = Readonly<Record<string, string | number | boolean>>;

/** One Apache Kafka node on loopback. Unless its properties say otherwise, it is a cluster by itself. */
export interface Broker {
  readonly port: number;
  /** `127.0.0.1:PORT` */
  readonly address: string;
  /** Ends the JVM and keeps the data. */
  stop(): Promise<void>;
  /** Sends the JVM a signal, to freeze it, thaw it or crash it. */
  kill(signal: Deno.Signal): void;
  /** Starts again after `stop`, on the same port and data. */
  start(): Promise<void>;
  /** Resolves when the running JVM ends, with the likely cause. */
  exited(): Promise<string>;
  /** Ends the JVM and removes the data. */
  close(): Promise<void>;
}

/** The Java class path of Kafka's broker and clients. Maven fetches the jars on first use. */
export async function kafkaClassPath({ signal }: { signal?: AbortSignal } = {}): Promise<string> {
  const folder = cacheFolder("kafka", POM);
  await fillOnce(folder, async () => {
    const command = ["mvn", "-q", "-B", "-f", POM, COPY_JARS, "-DincludeScope=runtime", `-DoutputDirectory=${folder}`];
    await run(command, { need: "install Maven, which fetches the Kafka broker's jars", signal });
  });
  return join(folder, "*");
}

/** A loopback port that nothing listens on: `port` itself, or any if it is 0. */
export function freePort(port = 0): number {
  try {
    using listener = Deno.listen({ hostname: HOST, port });
    return listener.addr.port;
  } catch (error) {
    const cause = error instanceof Deno.errors.AddrInUse ? "it is in use; choose another" : messageOf(error);
    throw new SiltError("unavailable", `cannot listen on port ${port}: ${cause}`);
  }
}

export function newClusterId(): string {
  return `silt${crypto.randomUUID().replaceAll("-", "").slice(0, 17)}A`;
}

/** Starts a broker on temporary data, and resolves once it serves. */
export async function startBroker(options: BrokerOptions = {}): Promise<Broker> {
  const { signal, properties, scramUsers = {}, clusterId = newClusterId(), heapMiB } = options;
  if (options.port !== undefined) freePort(options.port);
  await checkJava();
  const classPath = await kafkaClassPath({ signal });
  const ports = { port: freePort(options.port), controllerPort: freePort() };
  const folder = await Deno.makeTempDir({ prefix: "silt-kafka-" });
  const config = join(folder, "server.properties");
  // Compression libraries unpack themselves into the temporary folder, and a killed JVM would leave them there.
  const javaArgs = [
    ...JAVA_FLAGS,
    ...heapMiB ? [`-Xmx${heapMiB}m`] : [],
    `-Djava.io.tmpdir=${folder}`,
    "-cp",
    classPath,
  ];
  let jvm: Jvm | undefined;
  const killOnExit = () => jvm?.kill("SIGKILL");
  addEventListener("unload", killOnExit);

  const start = async (signal?: AbortSignal) => {
    jvm = spawnJvm([...javaArgs, "kafka.Kafka", config]);
    await untilReady(jvm, signal);
  };
  const close = async () => {
    jvm?.kill("SIGKILL");
    await jvm?.exited;
    removeEventListener("unload", killOnExit);
    await Deno.remove(folder, { recursive: true });
  };
  try {
    const extra = typeof properties === "function" ? properties(ports) : properties;
    const all = Object.entries({ ...defaultProperties(folder, ports), ...extra });
    await Deno.writeTextFile(config, all.map(([name, value]) => `${name}=${escaped(String(value))}\n`).join(""));
    const format = ["kafka.tools.StorageTool", "format", "--cluster-id", clusterId, "--config", config];
    for (const [name, password] of Object.entries(scramUsers)) {
      for (const bits of [256, 512]) {
        format.push("--add-scram", `SCRAM-SHA-${bits}=[name=${name},password=${password}]`);
      }
    }
    await run(["java", ...javaArgs, ...format], { need: NEED_JAVA, signal });
    await start(signal);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    port: ports.port,
    address: `${HOST}:${ports.port}`,
    start: () => start(),
    kill: (signal) => jvm?.kill(signal),
    async stop() {
      jvm?.kill("SIGTERM");
      const timer = setTimeout(() => jvm?.kill("SIGKILL"), STOP_TIMEOUT_MS);
      await jvm?.exited;
      clearTimeout(timer);
    },
    exited: async () => causeIn(await jvm?.exited ?? ""),
    close,
  };
}

/** Java reads properties as Latin-1. */
function escaped(value: string): string {
  return value.replace(/[^ -[\]-~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

async function checkJava(): Promise<void> {
  const major = /version "(\d+)/.exec(await run(["java", "-version"], { need: NEED_JAVA }))?.[1];
  if (Number(major) < 17) throw new SiltError("unsupported", `java is version ${major}: ${NEED_JAVA}`);
}

function defaultProperties(folder: string, ports: { port: number; controllerPort: number }): Properties {
  return {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.quorum.voters": `1@${HOST}:${ports.controllerPort}`,
    "controller.listener.names": "CONTROLLER",
    "listeners": `PLAINTEXT://${HOST}:${ports.port},CONTROLLER://${HOST}:${ports.controllerPort}`,
    "advertised.listeners": `PLAINTEXT://${HOST}:${ports.port}`,
    "log.dirs": join(folder, "data"),
    "auto.create.topics.enable": true,
    "message.max.bytes": MAX_MESSAGE_BYTES,
    "socket.request.max.bytes": MAX_MESSAGE_BYTES + 2 ** 20,
    // The internal topics ask for three replicas and 50 partitions unless told otherwise.
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    // Messages with old timestamps must not expire under a test, and a compacted topic should be compacted soon.
    "log.retention.ms": -1,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 * 2 ** 20,
  };
}

interface Jvm {
  readonly ready: Promise<void>;
  /** Resolves with the end of what it printed. */
  readonly exited: Promise<string>;
  kill(signal: Deno.Signal): void;
}

function spawnJvm(args: string[]): Jvm {
  const child = new Deno.Command("java", { args, stdin: "null", stdout: "null", stderr: "piped" }).spawn();
  const ready = Promise.withResolvers<void>();
  const exited = (async () => {
    let output = "";
    for await (const text of child.stderr.pipeThrough(new TextDecoderStream())) {
      output += text;
      if (output.includes(READY_LINE)) ready.resolve();
      output = output.slice(-KEPT_OUTPUT_CHARS);
    }
    await child.status;
    return output;
  })();
  const kill = (signal: Deno.Signal) => {
    try {
      child.kill(signal);
    } catch {
      // It has ended already.
    }
  };
  return { ready: ready.promise, exited, kill };
}

async function untilReady(jvm: Jvm, signal?: AbortSignal): Promise<void> {
  const done = new AbortController();
  const failure = await Promise.race([
    jvm.ready,
    jvm.exited.then(causeIn),
    sleep(START_TIMEOUT_MS, AbortSignal.any(signal ? [signal, done.signal] : [done.signal]))
      .then(() => `it did not serve within ${START_TIMEOUT_MS / 1000} s`),
  ]);
  done.abort();
  signal?.throwIfAborted();
  if (failure !== undefined) throw new SiltError("unavailable", `the Kafka broker did not start: ${failure}`);
}
