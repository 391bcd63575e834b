// `deno task kafka [--port N]`: a throw-away Kafka broker in the foreground.
import { once } from "node:events";
import { parseArgs } from "node:util";
import { isKind, messageOf, SiltError } from "../src/errors.ts";
import { startBroker } from "./broker.ts";
import { stopSignal } from "./signals.ts";

const USAGE = "usage: deno task kafka [--port N], with N from 1 to 65535 (default 9092)";

function portFromArgs(): number {
  let port: number;
  try {
    port = Number(parseArgs({ args: Deno.args, options: { port: { type: "string", default: "9092" } } }).values.port);
  } catch {
    throw new SiltError("usage", USAGE);
  }
  if (!Number.isInteger(port) || port < 1 || port > 65535) throw new SiltError("usage", USAGE);
  return port;
}

const signal = stopSignal();
try {
  const port = portFromArgs();
  const stopped = once(signal, "abort");
  console.error("Starting Kafka. The first run fetches its jars with Maven.");
  const broker = await startBroker({ port, signal });
  console.log(`Kafka is ready at kafka://${broker.address} (Ctrl-C stops it and removes its data)`);
  const cause = await Promise.race([broker.exited(), stopped]);
  await broker.close();
  if (!signal.aborted) throw new SiltError("unavailable", `the Kafka broker ended: ${cause}`);
} catch (error) {
  if (!signal.aborted) {
    console.error(`error: ${messageOf(error)}`);
    Deno.exitCode = isKind(error, "usage") ? 2 : 1;
  }
}
Deno.exit();
