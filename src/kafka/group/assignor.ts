import { partitionNamed } from "../../sources/kafka/offsets.ts";

/** What a member tells the group's leader. Partitions go by their position names. */
export interface Claim {
  readonly memberId: string;
  /** All partitions of its topics, as far as it knows them. */
  readonly known: readonly string[];
  readonly owned: readonly string[];
}

/**
 * Gives each partition to one member that reads its topic. Shares are as even as the subscriptions allow, and few
 * partitions move, because a batch that is under way in a moved partition may be wasted.
 */
export function assign(claims: readonly Claim[]): Map<string, string[]> {
  const members = claims.map(({ memberId, known, owned }) => ({
    memberId,
    topics: new Set(known.map((name) => partitionNamed(name).topic)),
    owned: new Set(owned),
    share: new Set<string>(),
  }));
  const lightest = (name: string) => {
    const { topic } = partitionNamed(name);
    return members.filter(({ topics }) => topics.has(topic)).reduce((a, b) => b.share.size < a.share.size ? b : a);
  };
  const unowned: string[] = [];
  for (const name of new Set(claims.flatMap(({ known }) => known))) {
    const owner = members.find(({ owned }) => owned.has(name));
    if (owner) owner.share.add(name);
    else unowned.push(name);
  }
  for (const name of unowned) lightest(name).share.add(name);
  // Each move lowers the sum of the squares of the shares' sizes, so this ends.
  for (let moved = true; moved;) {
    moved = members.toSorted((a, b) => b.share.size - a.share.size).some(({ share }) => {
      const name = share.values().find((each) => lightest(each).share.size + 1 < share.size);
      if (name === undefined) return false;
      lightest(name).share.add(name);
      return share.delete(name);
    });
  }
  return new Map(members.map(({ memberId, share }) => [memberId, [...share]]));
}
