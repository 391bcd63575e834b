/**
 * The requests of Kafka's classic group protocol. Subscriptions and assignments are in the standard consumer encoding,
 * so that Kafka's own tools can describe the group.
 */
import {
  type Broker,
  decodeAssignment,
  decodeSubscriptionUserData,
  encodeAssignment,
  encodeSubscription,
  type JoinGroupResponse,
  sendJoinGroup,
} from "../client/kafkajs.ts";
import { groupByTopic, parsePartitionKey, type PartitionKey, partitionKey } from "../topic_partition.ts";
import { assign, listTopics, type Subscription } from "./assignor.ts";
import type { GroupConfig } from "./config.ts";

/** A name of its own makes the broker keep other consumers, which would take partitions away, out of the group. */
const ASSIGNOR = "silt";
/** A join must be answered before its connection is given up as silent. A live member rejoins within a heartbeat. */
const MAX_REBALANCE_MS = 30_000;
/**
 * A subscription's user data is JSON such as `{"known":["kafka:orders:0"],"owned":[]}`. Members that run different
 * releases read each other's, so the form is fixed.
 */
const USER_DATA_PREFIX = "kafka:";

/** Identifies a member in one generation of its group. */
export interface Membership {
  readonly groupId: string;
  readonly memberId: string;
  readonly groupGenerationId: number;
}

export interface OffsetToCommit {
  readonly offset: number;
  /** Whether it may take the place of a higher offset that the group has. */
  readonly mayRewind: boolean;
}

/** Resolves once the others have joined too. https://kafka.apache.org/protocol#The_Messages_JoinGroup */
export function joinGroup(broker: Broker, group: GroupConfig, subscription: Subscription): Promise<JoinGroupResponse> {
  const metadata = encodeSubscription(listTopics(subscription.known), formatUserData(subscription));
  return sendJoinGroup(broker, {
    groupId: group.groupId,
    sessionTimeout: group.sessionMs,
    rebalanceTimeout: Math.min(group.sessionMs, MAX_REBALANCE_MS),
    memberId: subscription.memberId,
    protocolType: "consumer",
    groupProtocols: [{ name: ASSIGNOR, metadata }],
  });
}

/**
 * Returns this member's partitions. The group's leader also works out and sends everybody's.
 * https://kafka.apache.org/protocol#The_Messages_SyncGroup
 */
export async function syncGroup(
  broker: Broker,
  groupId: string,
  joined: JoinGroupResponse,
): Promise<Set<PartitionKey>> {
  const subscriptions = joined.members.map(({ memberId, memberMetadata }) =>
    parseUserData(memberId, decodeSubscriptionUserData(memberMetadata))
  );
  const groupAssignment = Array.from(assign(subscriptions), ([memberId, keys]) => {
    const topics = groupByTopic(keys.map(parsePartitionKey), ({ partition }) => partition);
    return { memberId, memberAssignment: encodeAssignment(topics) };
  });
  const { generationId, memberId } = joined;
  const { memberAssignment } = await broker.syncGroup({ groupId, generationId, memberId, groupAssignment });
  const topics = decodeAssignment(memberAssignment);
  return new Set(topics.flatMap(({ topic, partitions }) => partitions.map((each) => partitionKey(topic, each))));
}

/** https://kafka.apache.org/protocol#The_Messages_OffsetCommit */
export async function commitOffsets(
  broker: Broker,
  membership: Membership,
  offsets: ReadonlyMap<PartitionKey, OffsetToCommit>,
): Promise<void> {
  const forwardOnly = [...offsets.keys()].filter((key) => !offsets.get(key)!.mayRewind);
  const due = new Set(offsets.keys());
  for (const [key, committed] of await fetchCommittedOffsets(broker, membership.groupId, forwardOnly)) {
    if (committed >= offsets.get(key)!.offset) due.delete(key);
  }
  if (due.size === 0) return;
  const topics = groupByTopic(
    [...due].map(parsePartitionKey),
    ({ partition, key }) => ({ partition, offset: String(offsets.get(key)!.offset) }),
  );
  await broker.offsetCommit({ ...membership, topics });
}

/** https://kafka.apache.org/protocol#The_Messages_OffsetFetch */
async function fetchCommittedOffsets(
  broker: Broker,
  groupId: string,
  keys: readonly PartitionKey[],
): Promise<Map<PartitionKey, number>> {
  const committed = new Map<PartitionKey, number>();
  if (keys.length === 0) return committed;
  const topics = groupByTopic(keys.map(parsePartitionKey), ({ partition }) => ({ partition, offset: "" }));
  const { responses } = await broker.offsetFetch({ groupId, topics });
  for (const { topic, partitions } of responses) {
    for (const { partition, offset } of partitions) committed.set(partitionKey(topic, partition), Number(offset));
  }
  return committed;
}

function formatUserData({ known, owned }: Subscription): string {
  const addPrefix = (key: PartitionKey) => USER_DATA_PREFIX + key;
  return JSON.stringify({ known: known.map(addPrefix), owned: owned.map(addPrefix) });
}

function parseUserData(memberId: string, userData: string): Subscription {
  const { known, owned }: { known: string[]; owned: string[] } = JSON.parse(userData);
  const dropPrefix = (text: string) => text.slice(USER_DATA_PREFIX.length);
  return { memberId, known: known.map(dropPrefix), owned: owned.map(dropPrefix) };
}
