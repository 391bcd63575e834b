/**
 * Which log a position belongs to. An offset alone does not say: a re-created topic counts from 0 again, and after an
 * unclean election other messages take the offsets of those that were cut off. So three entries of metadata go with the
 * position `kafka:TOPIC:PARTITION`, under its name and a suffix. They are a stored format.
 *
 * - `:topicId` is the low 53 bits of the topic's id (KIP-516).
 * - `:leaderEpoch` is the epoch of the record batch at the position (KIP-320). Where the position was set and not read
 *   up to, as a starting offset is, it is the epoch of the leader at that time.
 * - `:epochStart` is the first offset that was read in that epoch, if any was.
 *
 * Each partition has all three to itself, so that the members of a group never write the same entry. Any may be
 * missing: the table may be older than they are, or the broker may not have them.
 */
import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { NO_EPOCH } from "../../kafka/client/metadata.ts";
import type { TopicPartition } from "../../kafka/topic_partition.ts";
import type { Positions } from "../source.ts";
import type { FetchBuffer } from "./fetch_buffer.ts";
import { type LogIdentity, positionName } from "./offsets.ts";

const FIELDS = ["topicId", "leaderEpoch", "epochStart"] as const;
const STORED_ID_BITS = 53;

/** Where a batch leaves one partition. */
export interface PositionUpdate {
  readonly partition: TopicPartition;
  readonly nextOffset: number;
  readonly identity: LogIdentity;
  /** True if the position stays as it is, and only its identity is added. */
  readonly onlyIdentity?: boolean;
}

export function storedIdentity({ metadata }: Positions, { topic, partition }: TopicPartition): LogIdentity {
  const name = positionName(topic, partition);
  return Object.fromEntries(FIELDS.map((field) => [field, metadata?.get(`${name}:${field}`)]));
}

/** The identity of the log that the partition's leader has now. */
export function currentIdentity(cluster: KafkaCluster, partition: TopicPartition): LogIdentity {
  const id = cluster.topicIdOf(partition);
  const epoch = cluster.leaderEpochOf(partition);
  return {
    topicId: id === undefined ? undefined : Number(BigInt.asUintN(STORED_ID_BITS, id)),
    leaderEpoch: epoch === NO_EPOCH ? undefined : epoch,
  };
}

/** The entries of a batch's metadata that an update needs. */
export function identityChanges(
  positions: Positions,
  { partition, identity }: PositionUpdate,
): [string, number | null][] {
  const name = positionName(partition.topic, partition.partition);
  const stored = storedIdentity(positions, partition);
  return FIELDS.filter((field) => identity[field] !== stored[field])
    .map((field) => [`${name}:${field}`, identity[field] ?? null]);
}

/** The offset that the stored epoch is about: the last one ever consumed, which a replay's cursor lies behind. */
export function highWaterMarkOf(
  positions: Positions,
  { topic, partition }: TopicPartition,
): number | undefined {
  const name = positionName(topic, partition);
  return positions.highWaterMark?.(name) ?? positions.get(name);
}

/** For a buffer whose messages up to `nextOffset` are handed over. */
export function updateAfterRead(positions: Positions, buffer: FetchBuffer): PositionUpdate {
  const { nextOffset, lastEpoch, log } = buffer;
  const stored = storedIdentity(positions, buffer);
  const identity = { ...stored, topicId: log.topicId ?? stored.topicId };
  const update = { partition: buffer, nextOffset, identity };
  // Some servers that speak Kafka's protocol keep no epochs, or leave in a batch whatever its producer put there.
  const hasEpoch = lastEpoch && lastEpoch.epoch >= 0 && lastEpoch.epoch <= (log.leaderEpoch ?? NO_EPOCH);
  if (!hasEpoch || isInReplay(positions, update)) return update;
  const isKnown = lastEpoch.epoch === stored.leaderEpoch && stored.epochStart !== undefined;
  if (isKnown) return update;
  return { ...update, identity: { ...identity, leaderEpoch: lastEpoch.epoch, epochStart: lastEpoch.startOffset } };
}

/** For a position that is set and not read up to. `update` has the current identity. */
export function updateAfterJump(positions: Positions, update: PositionUpdate): PositionUpdate {
  const { topic, partition } = update.partition;
  const isReplaying = positions.replayCursor?.(positionName(topic, partition)) !== undefined;
  // The high-water mark stays, and may not be in this log, so no epoch can be given for it.
  if (isReplaying && isInReplay(positions, update)) {
    return { ...update, identity: { topicId: update.identity.topicId } };
  }
  return update;
}

/** For the buffers whose position is stored without an identity that the broker has: updates that add only that. */
export function updatesToLearn(positions: Positions, buffers: readonly FetchBuffer[]): PositionUpdate[] {
  if (positions.metadata === undefined) return [];
  return buffers.flatMap((buffer) => {
    const { topic, partition, nextOffset, log } = buffer;
    if (positions.get(positionName(topic, partition)) === undefined) return [];
    const stored = storedIdentity(positions, buffer);
    const known = updateAfterJump(positions, { partition: buffer, nextOffset, identity: log });
    const identity = {
      ...stored,
      topicId: stored.topicId ?? known.identity.topicId,
      leaderEpoch: stored.leaderEpoch ?? known.identity.leaderEpoch,
    };
    const update = { ...known, identity, onlyIdentity: true };
    return identityChanges(positions, update).length > 0 ? [update] : [];
  });
}

function isInReplay(positions: Positions, { partition, nextOffset }: PositionUpdate): boolean {
  return nextOffset <= (highWaterMarkOf(positions, partition) ?? -1);
}
