import { SiltError } from "../errors.ts";
import type { ReplayRequest } from "./source_type.ts";

/** For a source that has no offsets: the time at which a replay starts, or undefined for the beginning. */
export function replayTimeMs(from: ReplayRequest["from"]): number | undefined {
  if (from === "earliest") return undefined;
  if (from instanceof Date) return from.getTime();
  throw new SiltError("usage", "--replay-from takes offsets only for a Kafka source; give earliest or a time");
}
