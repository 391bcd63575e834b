/** The requests of Kafka's classic group protocol, in the encodings that its tools can describe. */
import { Buffer } from "node:buffer";
import { AssignerProtocol } from "kafkajs";
import joinGroup from "kafkajs/src/protocol/requests/joinGroup/index.js";
import { assign, type Claim } from "./assignor.ts";
import { byTopic } from "../client/cluster.ts";
import type { GroupTerms } from "./config.ts";
import type { Node } from "../client/connection.ts";
import { partitionNamed, positionName } from "../../sources/kafka/offsets.ts";

const { MemberAssignment, MemberMetadata } = AssignerProtocol;
const JOIN_GROUP_API = 11;
const JOIN_GROUP_VERSION = 4;
/** A name of its own makes the broker keep other consumers, which would take partitions away, out of the group. */
const ASSIGNOR = "silt";
/** A join must be answered before its link is given up as silent. A live member rejoins within a heartbeat. */
const MAX_REBALANCE_MS = 30_000;

/** A member's place in one generation of its group. */
export interface Seat {
  readonly groupId: string;
  readonly memberId: string;
  readonly groupGenerationId: number;
}

interface Joined {
  generationId: number;
  memberId: string;
  /** Empty unless this member leads. */
  members: { memberId: string; memberMetadata: Buffer }[];
}

/**
 * Waits for the others to join too. Unlike kafkajs's own method it lets MEMBER_ID_REQUIRED through, since a member
 * needs its id to leave during that wait.
 */
export function join(node: Node, { memberId, known, owned, ...terms }: Claim & GroupTerms): Promise<Joined> {
  const metadata = MemberMetadata.encode({
    version: 0,
    topics: [...new Set(known.map((name) => partitionNamed(name).topic))],
    userData: Buffer.from(JSON.stringify({ known, owned })),
  });
  const version = Math.min(JOIN_GROUP_VERSION, node.versions[JOIN_GROUP_API]?.maxVersion ?? 0);
  return node.connectionPool.send<Joined>(
    joinGroup.protocol({ version })({
      groupId: terms.groupId,
      sessionTimeout: terms.sessionMs,
      rebalanceTimeout: Math.min(terms.sessionMs, MAX_REBALANCE_MS),
      memberId,
      protocolType: "consumer",
      groupProtocols: [{ name: ASSIGNOR, metadata }],
    }),
  );
}

/** Hands in everybody's shares if this member leads, and returns its own. */
export async function sync(node: Node, joined: Joined & { groupId: string }): Promise<Set<string>> {
  const claims = joined.members.map(({ memberId, memberMetadata }): Claim => (
    { ...JSON.parse(String(MemberMetadata.decode(memberMetadata)!.userData)), memberId }
  ));
  const groupAssignment = Array.from(assign(claims), ([memberId, names]) => {
    const topics = byTopic(names.map(partitionNamed), ({ partition }) => partition);
    const assignment = Object.fromEntries(topics.map(({ topic, partitions }) => [topic, partitions]));
    return {
      memberId,
      memberAssignment: MemberAssignment.encode({ version: 0, assignment, userData: Buffer.alloc(0) }),
    };
  });
  const { memberAssignment } = await node.syncGroup({ ...joined, groupAssignment });
  const topics = Object.entries(MemberAssignment.decode(memberAssignment)?.assignment ?? {});
  return new Set(topics.flatMap(([topic, partitions]) => partitions.map((each) => positionName(topic, each))));
}

/** An offset for the group. Unless it is `certain` to be the newest, it never takes the place of a higher one. */
export interface Offset {
  readonly offset: number;
  readonly certain: boolean;
}

export async function writeOffsets(node: Node, seat: Seat, offsets: ReadonlyMap<string, Offset>): Promise<void> {
  const due = new Map(offsets);
  const doubtful = [...offsets].filter(([, { certain }]) => !certain).map(([name]) => partitionNamed(name));
  if (doubtful.length > 0) {
    const topics = byTopic(doubtful, ({ partition }) => ({ partition, offset: "" }));
    for (const { topic, partitions } of (await node.offsetFetch({ groupId: seat.groupId, topics })).responses) {
      for (const { partition, offset } of partitions) {
        const name = positionName(topic, partition);
        if (Number(offset) >= offsets.get(name)!.offset) due.delete(name);
      }
    }
  }
  const entry = ({ partition, name }: { partition: number; name: string }) => ({
    partition,
    offset: String(due.get(name)!.offset),
  });
  if (due.size > 0) await node.offsetCommit({ ...seat, topics: byTopic([...due.keys()].map(partitionNamed), entry) });
}
