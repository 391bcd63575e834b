/** Checks where the user asked to begin reading, and turns that into an offset for each partition. */
import { SiltError } from "../../errors.ts";
import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { listOffsets } from "../../kafka/client/offsets.ts";
import { describePartition, type PartitionOffsets, type TopicPartition } from "../../kafka/topic_partition.ts";
import type { LogStart } from "../source.ts";
import { checkOffsets, EARLIEST, LATEST } from "./offsets.ts";

// A topic may be explicit timestampMs too, but then it holds an object.
function isTimestamp(start: LogStart): start is { readonly timestampMs: number } {
  return typeof start === "object" && typeof start.timestampMs === "number";
}

/** Refuses a start that is malformed, or that names a topic or partition which is not among `partitions`. */
export function checkStart(start: LogStart, partitions: readonly TopicPartition[]): void {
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
  readonly start: LogStart;
  readonly partitions: readonly TopicPartition[];
  /** What "latest" means for each partition: its stable end when the source was opened. */
  readonly latest: PartitionOffsets;
  /** Lets an offset through that the log does not hold, for the first read to report as data loss. */
  readonly allowOutOfRange: boolean;
}

/** The first offset to read of each partition. */
export async function resolveStart(cluster: KafkaCluster, options: ResolveOptions): Promise<PartitionOffsets> {
  const { start, partitions, latest } = options;
  if (isTimestamp(start)) {
    // The ends come first, so that a message written between the two questions is not skipped.
    const ends = await listOffsets(cluster, "stable", partitions);
    const found = await listOffsets(cluster, start, partitions);
    return new Map(partitions.map(({ key }) => {
      const offset = found.get(key)!;
      return [key, offset < 0 ? ends.get(key)! : offset];
    }));
  }
  const firsts = await listOffsets(cluster, "earliest", partitions);
  const ends = await listOffsets(cluster, "end", partitions);
  return new Map(partitions.map((each) => {
    const { topic, partition, key } = each;
    const first = firsts.get(key)!;
    const end = ends.get(key)!;
    const explicit = typeof start === "object" && Object.hasOwn(start, topic) ? start[topic][partition] : undefined;
    const offset = explicit ?? (start === "latest" ? LATEST : EARLIEST);
    if (offset === EARLIEST) return [key, first];
    if (offset === LATEST) return [key, latest.get(key) ?? first];
    const refusal = `cannot start ${describePartition(each)} at offset ${offset}`;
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
    return [key, offset];
  }));
}
