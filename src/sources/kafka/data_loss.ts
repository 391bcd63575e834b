/**
 * Finds out whether a table's positions still lie within the log that they were taken from. `--on-data-loss` decides
 * what happens if not. The check for truncation is that of
 * https://cwiki.apache.org/confluence/display/KAFKA/KIP-320%3A+Allow+fetchers+to+detect+and+handle+log+truncation.
 *
 * What is found here rests on the word of one leader, so the caller has the leaders confirmed before it acts.
 */
import { SiltError } from "../../errors.ts";
import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { fetchPartitions } from "../../kafka/client/fetch.ts";
import { type EpochEnd, listEpochEnds, listOffsets } from "../../kafka/client/offsets.ts";
import { readCommittedBatches } from "../../kafka/protocol/record_batch.ts";
import { describePartition, type PartitionKey, topicPartition } from "../../kafka/topic_partition.ts";
import type { Positions } from "../source.ts";
import type { DataLoss, FetchBuffer } from "./fetch_buffer.ts";
import { highWaterMarkOf, storedIdentity } from "./log_identity.ts";
import { positionOf } from "./offsets.ts";

/** Sets the `dataLoss` of each buffer whose position was taken from another log than its leader has now. */
export async function validatePositions(
  cluster: KafkaCluster,
  buffers: readonly FetchBuffer[],
  positions: Positions,
): Promise<void> {
  const recreated = buffers.filter((buffer) => isRecreated(buffer, positions));
  const firsts = await listOffsets(cluster, "earliest", recreated);
  for (const buffer of recreated) {
    const first = firsts.get(buffer.key)!;
    const last = highWaterMarkOf(positions, buffer) ?? -1;
    const read = last < 0 ? "the position is that of" : `offsets up to ${last} were read from`;
    const text = `${read} another topic of this name, so the topic was re-created or this is another cluster`;
    buffer.dataLoss = { text: `${describePartition(buffer)}: ${text}`, resumeOffset: first, isOtherLog: true };
  }

  const reelected = buffers.flatMap((buffer) => {
    const { leaderEpoch: epoch } = storedIdentity(positions, buffer);
    const { topic, partition, key, log: { leaderEpoch } } = buffer;
    if (buffer.dataLoss || epoch === undefined || leaderEpoch === undefined || epoch === leaderEpoch) return [];
    if (epoch < leaderEpoch) return [{ topic, partition, key, epoch, buffer }];
    const text =
      `the table has read from leader epoch ${epoch}, but the brokers that answer are stale at ${leaderEpoch}`;
    throw new SiltError("unavailable", `${describePartition(buffer)}: ${text}`);
  });
  const epochEnds = await listEpochEnds(cluster, reelected);
  for (const { key, buffer } of reelected) {
    const epochEnd = epochEnds.get(key);
    const divergence = epochEnd && await findDivergence(cluster, { buffer, positions, epochEnd });
    if (divergence === undefined) continue;
    const text = `offsets ${divergence} to ${highWaterMarkOf(positions, buffer)} were read and then cut off the log, ` +
      "as an unclean leader election does";
    const resumeOffset = Math.min(divergence, buffer.nextOffset);
    buffer.dataLoss = { text: `${describePartition(buffer)}: ${text}`, resumeOffset, isOtherLog: true };
  }
  for (const buffer of buffers) buffer.validatedEpoch = storedIdentity(positions, buffer).leaderEpoch;
}

function isRecreated(buffer: FetchBuffer, positions: Positions): boolean {
  const stored = storedIdentity(positions, buffer);
  const { topicId, leaderEpoch = Infinity } = buffer.log;
  if (stored.topicId !== undefined && topicId !== undefined) return stored.topicId !== topicId;
  // Without ids there is one sign left: the epochs of a topic never go back.
  return (stored.leaderEpoch ?? 0) > leaderEpoch;
}

/** The first offset that was read and is not in the leader's log, if there is one. */
async function findDivergence(
  cluster: KafkaCluster,
  { buffer, positions, epochEnd }: { buffer: FetchBuffer; positions: Positions; epochEnd: EpochEnd },
): Promise<number | undefined> {
  const last = highWaterMarkOf(positions, buffer) ?? -1;
  const { leaderEpoch, epochStart } = storedIdentity(positions, buffer);
  const isCut = epochEnd.endOffset <= last;
  if (epochEnd.epoch === leaderEpoch || epochStart === undefined) return isCut ? epochEnd.endOffset : undefined;

  // The leader has nothing of the epoch that was read, and an earlier epoch may reach further in its log than in ours.
  if (isCut) return Math.min(epochEnd.endOffset, epochStart);
  // Either other messages stand at the offsets that were read, or compaction has left none there.
  const { topic, partition, key } = buffer;
  const partitions = [{ topic, partition, key, fetchOffset: epochStart }];
  const reply = (await fetchPartitions(cluster, { partitions, partitionBytes: 1 })).get(key);
  if (!reply) throw new SiltError("unavailable", `Kafka sent nothing for ${describePartition(buffer)}`);
  const [first] = readCommittedBatches(reply, buffer).epochs;
  return first && first.startOffset <= last && first.epoch !== leaderEpoch ? epochStart : undefined;
}

/** Sets the `dataLoss` of each buffer whose next offset lies outside its partition's log. */
export async function detectOutOfRange(cluster: KafkaCluster, buffers: readonly FetchBuffer[]): Promise<void> {
  const firsts = await listOffsets(cluster, "earliest", buffers);
  const ends = await listOffsets(cluster, "end", buffers);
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
