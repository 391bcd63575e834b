/** One partition of a topic. */
export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
  readonly key: PartitionKey;
}

/** `TOPIC:PARTITION`. It stands for a partition in maps and sets, and in messages between threads. */
export type PartitionKey = string;

/** An offset for each of some partitions. */
export type PartitionOffsets = ReadonlyMap<PartitionKey, number>;

export function topicPartition(topic: string, partition: number): TopicPartition {
  return { topic, partition, key: partitionKey(topic, partition) };
}

export function partitionKey(topic: string, partition: number): PartitionKey {
  return `${topic}:${partition}`;
}

export function parsePartitionKey(key: PartitionKey): TopicPartition {
  const colon = key.lastIndexOf(":");
  return { topic: key.slice(0, colon), partition: Number(key.slice(colon + 1)), key };
}

/** The partition as an error message names it. */
export function describePartition({ topic, partition }: TopicPartition): string {
  return `topic ${topic} partition ${partition}`;
}

/** Nests partitions under their topics, as Kafka's requests do. `toEntry` gives what is sent for each partition. */
export function groupByTopic<P extends TopicPartition, T>(
  partitions: readonly P[],
  toEntry: (partition: P) => T,
): { topic: string; partitions: T[] }[] {
  const byTopic = Map.groupBy(partitions, ({ topic }) => topic);
  return Array.from(byTopic, ([topic, ofTopic]) => ({ topic, partitions: ofTopic.map(toEntry) }));
}
