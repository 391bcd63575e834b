/** Finds out whether a table's positions still lie within the log. `--on-data-loss` decides what happens if not. */
import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { describePartition, type PartitionKey, topicPartition } from "../../kafka/topic_partition.ts";
import type { Positions } from "../source.ts";
import type { DataLoss, FetchBuffer } from "./fetch_buffer.ts";
import { positionOf } from "./offsets.ts";

/** Sets the `dataLoss` of each buffer whose next offset lies outside its partition's log. */
export async function detectDataLoss(cluster: KafkaCluster, buffers: readonly FetchBuffer[]): Promise<void> {
  const firsts = await cluster.listOffsets("earliest", buffers);
  const ends = await cluster.listOffsets("end", buffers);
  for (const buffer of buffers) {
    const { key, nextOffset } = buffer;
    const first = firsts.get(key)!;
    const end = ends.get(key)!;
    if (nextOffset < first) {
      const text = `offsets ${nextOffset} to ${first - 1} were removed before they were read`;
      buffer.dataLoss = { text: `${describePartition(buffer)}: ${text}`, resumeOffset: first };
    } else if (nextOffset > end) {
      const text = `offsets ${end} to ${nextOffset - 1} were read but are no longer in the log, ` +
        "so the topic was re-created or cut short";
      buffer.dataLoss = { text: `${describePartition(buffer)}: ${text}`, resumeOffset: first };
    }
  }
}

/** Partitions that were read and are gone. A topic only loses partitions by being re-created. */
export function findVanishedPartitions(cluster: KafkaCluster, positions: Positions): Map<PartitionKey, DataLoss> {
  const losses = new Map<PartitionKey, DataLoss>();
  for (const [topic, { length }] of Map.groupBy(cluster.partitions, ({ topic }) => topic)) {
    // Partitions are numbered from 0 without holes, so any that vanished come right after those that exist.
    for (let partition = length;; partition++) {
      const vanished = topicPartition(topic, partition);
      const position = positionOf(positions, vanished.key);
      if (position === undefined) break;
      if (position < 0) continue;
      const text = `offsets 0 to ${position} were read but the partition is gone, so the topic was re-created`;
      losses.set(vanished.key, { text: `${describePartition(vanished)}: ${text}`, resumeOffset: 0 });
    }
  }
  return losses;
}
