/**
 * The Metadata request, https://kafka.apache.org/protocol#The_Messages_Metadata, and how the answers of several brokers
 * are made one.
 *
 * Each broker answers from its own copy of the metadata. One that has lost touch with the controller goes on giving
 * what it last knew, and may still take itself for a leader. Such a broker is called stale.
 */
import { SiltError } from "../../errors.ts";
import { isPattern, matchesTopic } from "../config/url.ts";
import { RequestWriter, ResponseReader, UUID_BYTES } from "../protocol/wire.ts";
import { type Broker, chooseVersion, sendRequest } from "./kafkajs.ts";

/** Version 7 has leader epochs (KIP-320, Kafka 2.1). Version 10 has topic ids too (KIP-516, Kafka 2.8). */
const VERSIONS = [10, 7];
/** Kafka's word for a leader epoch that is not known. */
export const NO_EPOCH = -1;
/** Brokers mark only their own topics as internal. These are those of schema registries, heartbeats and the like. */
const INTERNAL_NAME = /^(__|_schemas$|_confluent)/;

export interface Leader {
  /** Undefined while the partition has no leader. */
  readonly address: string | undefined;
  /** It grows with every election, and starts again when the topic is re-created. */
  readonly epoch: number;
}

export interface TopicMetadata {
  readonly errorCode: number;
  readonly isInternal?: boolean;
  /** A re-created topic has a new one. Undefined if the broker has no topic ids. */
  readonly id: bigint | undefined;
  /** By partition number. */
  readonly leaders: readonly Leader[];
}

export interface Metadata {
  /** The addresses of the brokers that are taken to be alive. */
  readonly brokers: readonly string[];
  readonly controller: string | undefined;
  readonly topics: ReadonlyMap<string, TopicMetadata>;
}

export function addressOf({ host, port }: { host: string; port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Asks one broker about topics, given by name or by pattern. No pattern matches an internal one. It creates none. */
export async function requestMetadata(broker: Broker, topics: readonly string[]): Promise<Metadata> {
  if (!topics.some(isPattern)) return await sendMetadataRequest(broker, topics);
  const all = await sendMetadataRequest(broker, "all");
  const matching = [...all.topics].filter(([name, { isInternal }]) => {
    if (isInternal || INTERNAL_NAME.test(name)) return topics.includes(name);
    return topics.some((entry) => matchesTopic(entry, name));
  });
  return { ...all, topics: new Map(matching) };
}

function sendMetadataRequest(broker: Broker, topics: readonly string[] | "all"): Promise<Metadata> {
  const version = chooseVersion(broker, "Metadata", VERSIONS);
  const hasIds = version >= 10;
  const writer = new RequestWriter(hasIds);
  writer.writeTaggedFields(); // The end of the header.
  const writeTopic = (topic: string) => {
    if (hasIds) writer.writeZeros(UUID_BYTES);
    writer.writeString(topic);
    writer.writeTaggedFields();
  };
  if (topics === "all") writer.writeNullArray();
  else writer.writeArray(topics, writeTopic);
  writer.writeBoolean(false); // allow_auto_topic_creation
  if (hasIds) {
    writer.writeBoolean(false); // include_cluster_authorized_operations
    writer.writeBoolean(false); // include_topic_authorized_operations
  }
  writer.writeTaggedFields();
  const request = { api: "Metadata", version, body: writer.toBuffer() } as const;
  return sendRequest(broker, request, (payload) => decodeResponse(new ResponseReader(payload, hasIds), hasIds));
}

function decodeResponse(reader: ResponseReader, hasIds: boolean): Metadata & { throttleTimeMs: number } {
  reader.skipTaggedFields(); // The end of the header.
  const throttleTimeMs = reader.readInt32();
  const addresses = new Map(reader.readArray(() => {
    const nodeId = reader.readInt32();
    const address = addressOf({ host: reader.readString(), port: reader.readInt32() });
    reader.readString(); // rack
    reader.skipTaggedFields();
    return [nodeId, address] as const;
  }));
  reader.readString(); // cluster_id
  const controller = addresses.get(reader.readInt32());
  const topics = new Map(reader.readArray(() => {
    const errorCode = reader.readInt16();
    const name = reader.readString();
    const id = hasIds ? reader.readUuid() : 0n;
    const isInternal = reader.readBoolean();
    const partitions = reader.readArray(() => decodePartition(reader, addresses));
    if (hasIds) reader.skip(4); // topic_authorized_operations
    reader.skipTaggedFields();
    const leaders = partitions.sort((a, b) => a.index - b.index).map(({ leader }) => leader);
    return [name, { errorCode, isInternal, id: id === 0n ? undefined : id, leaders }] as const;
  }));
  return { throttleTimeMs, brokers: [...addresses.values()], controller, topics };
}

function decodePartition(
  reader: ResponseReader,
  addresses: ReadonlyMap<number, string>,
): { index: number; leader: Leader } {
  reader.skip(2); // error_code, which says no more than a missing leader does
  const index = reader.readInt32();
  const leader = { address: addresses.get(reader.readInt32()), epoch: reader.readInt32() };
  // replica_nodes, isr_nodes, offline_replicas
  for (let list = 0; list < 3; list++) reader.readArray(() => reader.readInt32());
  reader.skipTaggedFields();
  return { index, leader };
}

/**
 * The newest state that some brokers' answers show between them. Topic ids have no order, so the id that most brokers
 * give is taken. Of the leaders that those name for a partition, the one with the highest epoch is.
 */
export function mergeMetadata(answers: readonly Metadata[]): Metadata {
  const topics = new Map<string, TopicMetadata>();
  // Asked by pattern, a stale broker leaves out a topic that is new.
  for (const [name, first] of new Map(answers.toReversed().flatMap(({ topics }) => [...topics]))) {
    const found = answers.flatMap(({ topics }) => topics.get(name) ?? []).filter(({ errorCode }) => errorCode === 0);
    topics.set(name, found.length === 0 ? first : mergeTopic(name, found));
  }
  const brokers = [...new Set(answers.flatMap(({ brokers }) => brokers))];
  return { brokers, controller: answers[0].controller, topics };
}

function mergeTopic(name: string, answers: readonly TopicMetadata[]): TopicMetadata {
  // During an upgrade some brokers give ids, and others not yet.
  const byId = Map.groupBy(answers.filter(({ id }) => id !== undefined), ({ id }) => id);
  const [most = [], second] = [...byId.values()].sort((a, b) => b.length - a.length);
  if (most.length === second?.length) {
    throw new SiltError("unavailable", `the brokers disagree on the id of topic ${name}`);
  }
  const leaders: Leader[] = [];
  for (const answer of [...most, ...answers.filter(({ id }) => id === undefined)]) {
    for (const [partition, leader] of answer.leaders.entries()) {
      if (partition === leaders.length || leader.epoch > leaders[partition].epoch) leaders[partition] = leader;
    }
  }
  return { errorCode: 0, id: most[0]?.id, leaders };
}

/** Whether both show the same topics and partitions under the same leaders. */
export function hasSameLeaders(a: Metadata, b: Metadata): boolean {
  return a.topics.size === b.topics.size && [...a.topics].every(([name, { errorCode, id, leaders }]) => {
    const other = b.topics.get(name);
    if (other?.errorCode !== errorCode || other.id !== id || other.leaders.length !== leaders.length) return false;
    return leaders.every(({ address, epoch }, at) =>
      address === other.leaders[at].address && epoch === other.leaders[at].epoch
    );
  });
}
