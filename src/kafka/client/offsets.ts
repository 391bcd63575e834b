/**
 * The two requests that ask a leader about its log. Both name the leader epoch that the client knows, so a broker that
 * is behind or ahead of the client refuses to answer (KIP-320).
 *
 * - https://kafka.apache.org/protocol#The_Messages_ListOffsets
 * - https://kafka.apache.org/protocol#The_Messages_OffsetForLeaderEpoch
 */
import type { Buffer } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { RequestWriter, ResponseReader } from "../protocol/wire.ts";
import {
  describePartition,
  groupByTopic,
  type PartitionKey,
  partitionKey,
  type TopicPartition,
} from "../topic_partition.ts";
import type { KafkaCluster } from "./cluster.ts";
import { type Broker, chooseVersion, createProtocolError, sendRequest, supportsVersion } from "./kafkajs.ts";

/** The `replica_id` of a client that is not a broker. */
export const CONSUMER_REPLICA_ID = -1;
export const READ_COMMITTED = 1;
const READ_UNCOMMITTED = 0;
/** ListOffsets takes these in place of a timestamp. */
const EARLIEST_TIMESTAMP = -2;
const LATEST_TIMESTAMP = -1;
/** The two are laid out alike. From 5 on, a new leader holds back an end that may still be too low (KIP-207). */
const LIST_OFFSETS_VERSIONS = [5, 4];
/** The first that a client may send with no more than the right to read the topic (Kafka 2.3). */
const EPOCH_END_VERSION = 3;

/**
 * Which offset of a partition to list. `stable` is the last stable offset: the end for a reader of committed records,
 * which stops short of an open transaction. `end` is the high watermark: the end of all that was written.
 */
export type OffsetSpec = "earliest" | "stable" | "end" | { readonly timestampMs: number };

/** The latest epoch in the leader's log that is not after the one asked for, and the first offset past it. */
export interface EpochEnd {
  readonly epoch: number;
  readonly endOffset: number;
}

interface Answers<T> {
  readonly throttleTimeMs: number;
  readonly entries: [PartitionKey, T][];
}

/** The offset of `spec` in each partition. It is -1 where no message is as late as a timestamp. */
export async function listOffsets(
  cluster: KafkaCluster,
  spec: OffsetSpec,
  partitions: readonly TopicPartition[] = cluster.partitions,
): Promise<Map<PartitionKey, number>> {
  const replies = await cluster.askLeaders(partitions, (broker, led) => {
    const writer = new RequestWriter();
    writer.writeInt32(CONSUMER_REPLICA_ID);
    writer.writeInt8(spec === "end" ? READ_UNCOMMITTED : READ_COMMITTED);
    writePartitions(writer, { cluster, led }, () => writer.writeInt64(toTimestamp(spec)));
    const version = chooseVersion(broker, "ListOffsets", LIST_OFFSETS_VERSIONS);
    return sendRequest(broker, { api: "ListOffsets", version, body: writer.toBuffer() }, decodeOffsets);
  });
  const offsets = new Map(replies.flatMap(({ entries }) => entries));
  const missing = partitions.find(({ key }) => !offsets.has(key));
  if (missing) throw new SiltError("unavailable", `Kafka gave no offset for ${describePartition(missing)}`);
  return offsets;
}

/** Where `epoch` ends in each partition's log. A partition whose leader cannot say is left out. */
export async function listEpochEnds(
  cluster: KafkaCluster,
  partitions: readonly (TopicPartition & { readonly epoch: number })[],
): Promise<Map<PartitionKey, EpochEnd>> {
  const ask = async (broker: Broker, led: typeof partitions) => {
    const api = "OffsetForLeaderEpoch";
    if (!supportsVersion(broker, api, EPOCH_END_VERSION)) return [];
    const writer = new RequestWriter();
    writer.writeInt32(CONSUMER_REPLICA_ID);
    writePartitions(writer, { cluster, led }, ({ epoch }) => writer.writeInt32(epoch));
    const request = { api, version: EPOCH_END_VERSION, body: writer.toBuffer() } as const;
    return (await sendRequest(broker, request, decodeEpochEnds)).entries;
  };
  const entries = (await cluster.askLeaders(partitions, ask)).flat();
  return new Map(entries.filter(([, { endOffset }]) => endOffset >= 0));
}

function toTimestamp(spec: OffsetSpec): number {
  if (typeof spec === "object") return spec.timestampMs;
  return spec === "earliest" ? EARLIEST_TIMESTAMP : LATEST_TIMESTAMP;
}

function writePartitions<P extends TopicPartition>(
  writer: RequestWriter,
  { cluster, led }: { cluster: KafkaCluster; led: readonly P[] },
  writeQuestion: (partition: P) => void,
): void {
  writer.writeArray(groupByTopic(led, (each) => each), ({ topic, partitions }) => {
    writer.writeString(topic);
    writer.writeArray(partitions, (each) => {
      writer.writeInt32(each.partition);
      writer.writeInt32(cluster.leaderEpochOf(each)); // current_leader_epoch
      writeQuestion(each);
    });
  });
}

function decodeOffsets(payload: Buffer): Answers<number> {
  return decodeAnswers(payload, (reader) => {
    const partition = reader.readInt32();
    const errorCode = reader.readInt16();
    reader.skip(8); // timestamp
    const answer = reader.readInt64();
    reader.skip(4); // leader_epoch
    return { partition, errorCode, answer };
  });
}

function decodeEpochEnds(payload: Buffer): Answers<EpochEnd> {
  return decodeAnswers(payload, (reader) => {
    const errorCode = reader.readInt16();
    const partition = reader.readInt32();
    return { partition, errorCode, answer: { epoch: reader.readInt32(), endOffset: reader.readInt64() } };
  });
}

function decodeAnswers<T>(
  payload: Buffer,
  decodePartition: (reader: ResponseReader) => { partition: number; errorCode: number; answer: T },
): Answers<T> {
  const reader = new ResponseReader(payload);
  const throttleTimeMs = reader.readInt32();
  const topics = reader.readArray(() => {
    const topic = reader.readString();
    return reader.readArray((): [PartitionKey, T] => {
      const { partition, errorCode, answer } = decodePartition(reader);
      if (errorCode !== 0) throw createProtocolError(errorCode);
      return [partitionKey(topic, partition), answer];
    });
  });
  return { throttleTimeMs, entries: topics.flat() };
}
