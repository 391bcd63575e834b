/**
 * The Fetch request, version 10: https://kafka.apache.org/protocol#The_Messages_Fetch
 *
 * The response is decoded only as far as each partition's bytes, which are not copied. `protocol/record_batch.ts` reads
 * those.
 */
import type { Buffer } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { type AbortedTransaction, type PartitionRecords, readInt64 } from "../protocol/record_batch.ts";
import { groupByTopic, type PartitionKey, partitionKey, type TopicPartition } from "../topic_partition.ts";
import { type KafkaCluster, READ_COMMITTED } from "./cluster.ts";
import { createProtocolError, sendFetch, supportsFetch } from "./kafkajs.ts";

const NO_ERROR = 0;
const OFFSET_OUT_OF_RANGE = 1;
/** The `replica_id` of a client that is not a broker. */
const CONSUMER_REPLICA_ID = -1;
const MAX_RESPONSE_BYTES = 32 * 2 ** 20;
const DEFAULT_WAIT_MS = 100;

export interface FetchedPartition extends PartitionRecords {
  readonly key: PartitionKey;
  readonly outOfRange: boolean;
}

interface FetchOptions {
  readonly partitions: readonly (TopicPartition & { fetchOffset: number })[];
  readonly partitionBytes: number;
  /** How long a broker that has nothing to send waits for something. */
  readonly maxWaitMs?: number;
  /** Called as each broker answers or fails. */
  readonly onReply?: () => void;
}

/**
 * Fetches up to `partitionBytes` from each partition. Of the batches that are larger, each broker sends only the
 * first (KIP-74). A broker that is throttling this client leaves partitions out.
 */
export async function fetchPartitions(
  cluster: KafkaCluster,
  { partitions, partitionBytes, maxWaitMs = DEFAULT_WAIT_MS, onReply }: FetchOptions,
): Promise<Map<PartitionKey, FetchedPartition>> {
  const replies = await cluster.askLeaders(partitions, (broker, led) => {
    if (!supportsFetch(broker)) {
      throw new SiltError(
        "unsupported",
        `the broker of topic ${led[0].topic} is too old: silt needs Kafka 2.1 or later`,
      );
    }
    const request = {
      replicaId: CONSUMER_REPLICA_ID,
      isolationLevel: READ_COMMITTED,
      maxWaitTime: maxWaitMs,
      minBytes: 1,
      maxBytes: MAX_RESPONSE_BYTES,
      topics: groupByTopic(led, ({ partition, fetchOffset }) => ({ partition, fetchOffset, maxBytes: partitionBytes })),
    };
    return sendFetch(broker, request, decodeResponse).finally(onReply);
  });
  return new Map(replies.flatMap((reply) => reply.partitions).map((fetched) => [fetched.key, fetched]));
}

function decodeResponse(payload: Buffer): { throttleTimeMs: number; partitions: FetchedPartition[] } {
  const reader = new ResponseReader(payload);
  const throttleTimeMs = reader.readInt32();
  const errorCode = reader.readInt16();
  if (errorCode !== NO_ERROR) throw createProtocolError(errorCode);
  reader.skip(4); // session_id
  const topics = reader.readArray(() => {
    const topic = reader.readString();
    return reader.readArray(() => decodePartition(reader, topic));
  });
  return { throttleTimeMs, partitions: topics.flat() };
}

function decodePartition(reader: ResponseReader, topic: string): FetchedPartition {
  const key = partitionKey(topic, reader.readInt32());
  const errorCode = reader.readInt16();
  const outOfRange = errorCode === OFFSET_OUT_OF_RANGE;
  if (errorCode !== NO_ERROR && !outOfRange) throw createProtocolError(errorCode);
  reader.skip(3 * 8); // high_watermark, last_stable_offset, log_start_offset
  const aborted = reader.readArray((): AbortedTransaction => {
    return { producerId: reader.readBigInt64(), firstOffset: reader.readInt64() };
  });
  return { key, outOfRange, aborted, bytes: reader.readBytes() };
}

/** Reads https://kafka.apache.org/protocol#protocol_types in turn. Null bytes and null arrays are read as empty. */
class ResponseReader {
  readonly #payload: Buffer;
  readonly #view: DataView;
  #at = 0;

  constructor(payload: Buffer) {
    this.#payload = payload;
    this.#view = new DataView(payload.buffer, payload.byteOffset, payload.byteLength);
  }

  /** Moves past `length` bytes, and returns where they start. */
  skip(length: number): number {
    const start = this.#at;
    this.#at += length;
    return start;
  }

  readInt16(): number {
    return this.#view.getInt16(this.skip(2));
  }

  readInt32(): number {
    return this.#view.getInt32(this.skip(4));
  }

  readInt64(): number {
    return readInt64(this.#view, this.skip(8));
  }

  readBigInt64(): bigint {
    return this.#view.getBigInt64(this.skip(8));
  }

  readString(): string {
    const start = this.skip(this.readInt16());
    return this.#payload.toString("utf8", start, this.#at);
  }

  readBytes(): Uint8Array {
    const start = this.skip(Math.max(0, this.readInt32()));
    return this.#payload.subarray(start, this.#at);
  }

  readArray<T>(readItem: () => T): T[] {
    const items: T[] = [];
    for (let left = this.readInt32(); left > 0; left--) items.push(readItem());
    return items;
  }
}
