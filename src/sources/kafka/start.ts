import { SiltError } from "../../errors.ts";
import { describe, type KafkaCluster, type Partition } from "../../kafka/client/cluster.ts";
import { checkOffsets, EARLIEST, type ExplicitOffsets, LATEST } from "./offsets.ts";

/** Where to begin reading. */
export type Start = "earliest" | "latest" | { readonly timestampMs: number } | ExplicitOffsets;

// A topic may be named timestampMs too, but then it holds an object.
function isTimestamp(start: Start): start is { readonly timestampMs: number } {
  return typeof start === "object" && typeof start.timestampMs === "number";
}

/** Refuses a start that is malformed, or that names a topic or partition which is not among `partitions`. */
export function checkStart(start: Start, partitions: readonly Partition[]): void {
  if (start === "earliest" || start === "latest") return;
  if (isTimestamp(start)) {
    // Kafka reads a negative timestamp as the code of some other question.
    if (Number.isSafeInteger(start.timestampMs) && start.timestampMs >= 0) return;
    throw new SiltError(
      "usage",
      `a starting timestamp must be whole milliseconds since 1970, not ${start.timestampMs}`,
    );
  }
  const topics = Map.groupBy(partitions, ({ topic }) => topic);
  for (const [topic, offsets] of Object.entries(checkOffsets(start))) {
    const count = topics.get(topic)?.length;
    if (count === undefined) {
      const known = [...topics.keys()].join(", ");
      throw new SiltError("usage", `the offsets name topic ${JSON.stringify(topic)}, but the source reads ${known}`);
    }
    const unknown = Object.keys(offsets).find((partition) => Number(partition) >= count);
    if (unknown !== undefined) {
      throw new SiltError(
        "usage",
        `the offsets name partition ${unknown} of topic ${topic}, whose last is ${count - 1}`,
      );
    }
  }
}

interface ResolveOptions {
  readonly start: Start;
  readonly partitions: readonly Partition[];
  /** What "latest" means for each partition: its stable end when the source was opened. */
  readonly latest: ReadonlyMap<string, number>;
  /** Lets an offset through that the log does not hold, for the first read to report as a gap. */
  readonly allowOutOfRange: boolean;
}

/** The position (last offset consumed) from which each partition is read so as to begin at `start`. */
export async function resolveStart(cluster: KafkaCluster, options: ResolveOptions): Promise<Map<string, number>> {
  const { start, partitions, latest } = options;
  if (isTimestamp(start)) {
    // The ends come first, so that a message written between the two questions is not passed over.
    const ends = await cluster.offsets("stable", partitions);
    const found = await cluster.offsets(start, partitions);
    return new Map(partitions.map(({ name }) => [name, (found.get(name)! < 0 ? ends : found).get(name)! - 1]));
  }
  const firsts = await cluster.offsets("earliest", partitions);
  const ends = await cluster.offsets("end", partitions);
  return new Map(partitions.map((each) => {
    const { topic, partition, name } = each;
    const [first, end] = [firsts.get(name)!, ends.get(name)!];
    const named = typeof start === "object" && Object.hasOwn(start, topic) ? start[topic][partition] : undefined;
    const offset = named ?? (start === "latest" ? LATEST : EARLIEST);
    if (offset === EARLIEST) return [name, first - 1];
    if (offset === LATEST) return [name, (latest.get(name) ?? first) - 1];
    const refusal = `cannot start ${describe(each)} at offset ${offset}`;
    if (offset < first && !options.allowOutOfRange) {
      const advice = "start there, or pass --on-data-loss skip";
      throw new SiltError(
        "data-loss",
        `${refusal}: offsets ${offset} to ${first - 1} are gone, and the first left is ${first}; ${advice}`,
      );
    }
    if (offset > end && !options.allowOutOfRange) {
      throw new SiltError(
        "usage",
        `${refusal}: its log runs from ${first}, and the next offset to be written is ${end}`,
      );
    }
    return [name, offset - 1];
  }));
}
