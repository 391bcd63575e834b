/**
 * The sticky assignor, which the group's leader runs at each rebalance. It has the aims of KIP-54: assignments are as
 * even as the subscriptions allow, and few partitions move, since a batch under way in a moved partition may be wasted.
 *
 * 1. Each partition stays with the first member that owns it.
 * 2. Each of the rest goes to the least loaded member that subscribes to its topic.
 * 3. Partitions move from the most loaded members, one at a time, while that makes the load more even.
 */
import { parsePartitionKey, type PartitionKey } from "../topic_partition.ts";

/** What a member tells the group's leader. */
export interface Subscription {
  readonly memberId: string;
  /** All partitions of its topics, as far as it knows them. */
  readonly known: readonly PartitionKey[];
  readonly owned: readonly PartitionKey[];
}

interface Candidate {
  readonly memberId: string;
  readonly topics: ReadonlySet<string>;
  readonly owned: ReadonlySet<PartitionKey>;
  readonly assigned: Set<PartitionKey>;
}

/** Gives each partition to one member that subscribes to its topic. The result is by member id. */
export function assign(subscriptions: readonly Subscription[]): Map<string, PartitionKey[]> {
  const members = subscriptions.map(({ memberId, known, owned }): Candidate => ({
    memberId,
    topics: new Set(listTopics(known)),
    owned: new Set(owned),
    assigned: new Set(),
  }));
  const unowned: PartitionKey[] = [];
  for (const key of new Set(subscriptions.flatMap(({ known }) => known))) {
    const owner = members.find(({ owned }) => owned.has(key));
    if (owner) owner.assigned.add(key);
    else unowned.push(key);
  }
  for (const key of unowned) findLeastLoaded(members, key).assigned.add(key);
  // Each move lowers the sum of the squares of the assignments' sizes, so this ends.
  while (moveOnePartition(members));
  return new Map(members.map(({ memberId, assigned }) => [memberId, [...assigned]]));
}

export function listTopics(partitions: readonly PartitionKey[]): string[] {
  return [...new Set(partitions.map((key) => parsePartitionKey(key).topic))];
}

function findLeastLoaded(members: readonly Candidate[], key: PartitionKey): Candidate {
  const { topic } = parsePartitionKey(key);
  const subscribers = members.filter(({ topics }) => topics.has(topic));
  return subscribers.reduce((least, member) => member.assigned.size < least.assigned.size ? member : least);
}

/** False if no move would make the load more even. */
function moveOnePartition(members: readonly Candidate[]): boolean {
  for (const from of members.toSorted((a, b) => b.assigned.size - a.assigned.size)) {
    for (const key of from.assigned) {
      const to = findLeastLoaded(members, key);
      if (to.assigned.size + 1 >= from.assigned.size) continue;
      to.assigned.add(key);
      from.assigned.delete(key);
      return true;
    }
  }
  return false;
}
