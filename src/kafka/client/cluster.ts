/**
 * The client's view of a cluster: the partitions of some topics, the broker that leads each, and a connection to each
 * broker. It follows https://kafka.apache.org/protocol#protocol_partitioning.
 *
 * The methods that send requests try once. Callers wrap them in `retry`, which loads the metadata at first use and
 * again after each failure, and so finds a leader that has moved.
 */
import { backoffMs, sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { SecurityConfig } from "../config/security.ts";
import type { KafkaUrl } from "../config/url.ts";
import {
  describePartition,
  groupByTopic,
  type PartitionKey,
  partitionKey,
  type TopicPartition,
  topicPartition,
} from "../topic_partition.ts";
import { AuthenticationError } from "./authentication_errors.ts";
import { Connection } from "./connection.ts";
import type { Broker } from "./kafkajs.ts";

/** Long enough for a new topic to get its leaders, short enough for a typing mistake. */
export const OPENING_RETRY_TIMEOUT_MS = 1_500;
/** How long a job that is meant to end waits out an outage. */
export const OUTAGE_RETRY_TIMEOUT_MS = 120_000;
export const READ_COMMITTED = 1;
const READ_UNCOMMITTED = 0;
const WARN_EVERY_MS = 30_000;
/** ListOffsets takes these in place of a timestamp. */
const EARLIEST_TIMESTAMP = -2;
const LATEST_TIMESTAMP = -1;
const GROUP_COORDINATOR = 0;
const DEFAULT_REPLICATION = -1;

/**
 * Which offset of a partition to list. `stable` is the last stable offset: the end for a reader of committed records,
 * which stops short of an open transaction. `end` is the high watermark: the end of all that was written.
 */
export type OffsetSpec = "earliest" | "stable" | "end" | { readonly timestampMs: number };

export interface RetryOptions {
  /** After this long, the next failure is thrown. */
  readonly retryTimeoutMs: number;
  readonly signal?: AbortSignal;
  readonly warn?: (line: string) => void;
}

/** A job that is meant to end gives up on an outage. One that runs for good never does. */
export function outageTimeoutMs(bounded: boolean): number {
  return bounded ? OUTAGE_RETRY_TIMEOUT_MS : Infinity;
}

/** Knows the partitions of some topics and which broker leads each, and sends requests there. */
export class KafkaCluster {
  readonly url: KafkaUrl;
  readonly #security: SecurityConfig;
  readonly #connections = new Map<string, Connection>();
  readonly #closing = new AbortController();
  #partitions: readonly TopicPartition[] = [];
  /** The address of each partition's leader, if it has one. */
  #leaders = new Map<PartitionKey, string | undefined>();
  #advertisedAddresses: readonly string[] = [];
  #lastAnswered: string | undefined;
  #metadataStale = true;

  constructor(url: KafkaUrl, security: SecurityConfig = {}) {
    this.url = url;
    this.#security = security;
  }

  /** As of the last `refresh`, in the order of the URL's topics and then by number. */
  get partitions(): readonly TopicPartition[] {
    return this.#partitions;
  }

  /**
   * Runs `step` with known leaders, and again with back-off while the cluster is unavailable or a topic is missing.
   * Once `signal` aborts or the cluster is closed, it throws without delay.
   */
  async retry<T>(step: () => Promise<T>, { retryTimeoutMs, signal, warn }: RetryOptions): Promise<T> {
    const interrupt = () => this.disconnect();
    const throwIfStopped = () => {
      signal?.throwIfAborted();
      this.#closing.signal.throwIfAborted();
    };
    let firstFailureMs: number | undefined;
    let warnedMs: number | undefined;
    const startMs = performance.now();
    signal?.addEventListener("abort", interrupt);
    try {
      for (let attempt = 0;; attempt++) {
        throwIfStopped();
        try {
          if (this.#metadataStale) await this.refresh();
          const result = await step();
          if (warnedMs !== undefined) warn?.("Kafka answers again");
          return result;
        } catch (error) {
          throwIfStopped();
          if (!isKind(error, "unavailable") && !isKind(error, "not-found")) throw error;
          this.#metadataStale = true;
          const nowMs = performance.now();
          firstFailureMs ??= nowMs;
          if (nowMs - startMs >= retryTimeoutMs) throw error;
          // A leader that moved is found by the first retry, and is not worth a line.
          if (attempt > 0 && nowMs - (warnedMs ?? -Infinity) >= WARN_EVERY_MS) {
            warnedMs = nowMs;
            warn?.(`${messageOf(error)}; trying again (failing for ${Math.round((nowMs - firstFailureMs) / 1000)} s)`);
          }
        }
        const signals = signal ? [signal, this.#closing.signal] : [this.#closing.signal];
        await sleep(backoffMs(attempt, { baseMs: 100, maxMs: 5_000 }), AbortSignal.any(signals));
      }
    } finally {
      signal?.removeEventListener("abort", interrupt);
    }
  }

  /** Learns the partitions and their leaders. It never creates a topic. */
  async refresh(): Promise<void> {
    const { topics } = this.url;
    const metadata = this.#askAny((broker) => broker.metadata([...topics]));
    const { brokers, topicMetadata } = await metadata.catch(async (error) => {
      if (error instanceof AuthenticationError) throw error;
      const isAboutTopic = isKind(error, "not-found") || isKind(error, "refused");
      throw isAboutTopic ? await this.#findTopicAtFault(error) : error;
    });
    const addresses = new Map(brokers.map((broker) => [broker.nodeId, addressOf(broker)]));
    const partitions: TopicPartition[] = [];
    this.#leaders = new Map();
    for (const topic of topics) {
      const found = topicMetadata.find((entry) => entry.topic === topic)?.partitionMetadata ?? [];
      for (const { partitionId, leader } of found.toSorted((a, b) => a.partitionId - b.partitionId)) {
        const partition = topicPartition(topic, partitionId);
        partitions.push(partition);
        this.#leaders.set(partition.key, addresses.get(leader));
      }
    }
    this.#partitions = partitions;
    this.#advertisedAddresses = [...addresses.values()];
    this.#metadataStale = false;
  }

  /** Sends one request to each broker that leads some of `partitions`, all at once. None outlives the call. */
  async askLeaders<P extends TopicPartition, T>(
    partitions: readonly P[],
    request: (broker: Broker, led: P[]) => Promise<T>,
  ): Promise<T[]> {
    const groups = Map.groupBy(partitions, ({ key }) => this.#leaders.get(key));
    const replies = await Promise.allSettled(Array.from(groups, async ([address, led]) => {
      if (address === undefined) throw new SiltError("unavailable", `${describePartition(led[0])} has no leader`);
      return await this.#call(address, (broker) => request(broker, led));
    }));
    return replies.map((reply) => {
      if (reply.status === "rejected") throw reply.reason;
      return reply.value;
    });
  }

  /**
   * The offset of `spec` in each partition. It is -1 where no message is as late as a timestamp.
   * https://kafka.apache.org/protocol#The_Messages_ListOffsets
   */
  async listOffsets(
    spec: OffsetSpec,
    partitions: readonly TopicPartition[] = this.#partitions,
  ): Promise<Map<PartitionKey, number>> {
    const timestamp = toTimestamp(spec);
    const isolationLevel = spec === "end" ? READ_UNCOMMITTED : READ_COMMITTED;
    const replies = await this.askLeaders(
      partitions,
      (broker, led) =>
        broker.listOffsets({
          isolationLevel,
          topics: groupByTopic(led, ({ partition }) => ({ partition, timestamp })),
        }),
    );
    const offsets = new Map<PartitionKey, number>();
    for (const { topic, partitions } of replies.flatMap((reply) => reply.responses)) {
      for (const { partition, offset } of partitions) offsets.set(partitionKey(topic, partition), Number(offset));
    }
    const missing = partitions.find(({ key }) => !offsets.has(key));
    if (missing) throw new SiltError("unavailable", `Kafka gave no offset for ${describePartition(missing)}`);
    return offsets;
  }

  /** Creates a topic with the cluster's default replication, unless somebody else just did. */
  async createTopic(topic: string, numPartitions: number): Promise<void> {
    const { brokers, controllerId } = await this.#askAny((broker) => broker.metadata([]));
    const controller = brokers.find(({ nodeId }) => nodeId === controllerId);
    if (!controller) throw new SiltError("unavailable", `cannot create topic ${topic}: Kafka has no controller`);
    try {
      const topics = [{ topic, numPartitions, replicationFactor: DEFAULT_REPLICATION }];
      await this.#call(addressOf(controller), (broker) => broker.createTopics({ topics }));
    } catch (error) {
      if (!isKind(error, "conflict")) throw error;
    }
  }

  /** The address of the broker that runs a consumer group. */
  async findCoordinator(groupId: string): Promise<string> {
    const request = { groupId, coordinatorType: GROUP_COORDINATOR };
    const { coordinator } = await this.#askAny((broker) => broker.findGroupCoordinator(request));
    return addressOf(coordinator);
  }

  close(): void {
    this.#closing.abort(new SiltError("usage", "the connection to Kafka is closed"));
    this.disconnect();
  }

  /** Fails the requests under way. Later ones connect anew. */
  disconnect(): void {
    for (const connection of this.#connections.values()) connection.close();
    this.#connections.clear();
  }

  async #call<T>(address: string, request: (broker: Broker) => Promise<T>): Promise<T> {
    this.#closing.signal.throwIfAborted();
    let connection = this.#connections.get(address);
    if (connection === undefined || connection.closed) {
      connection = new Connection(address, this.#security);
      this.#connections.set(address, connection);
    }
    return await connection.call(request);
  }

  /** Asks the broker that answered last time, or else all at once, so that a dead one in the list costs no wait. */
  async #askAny<T>(request: (broker: Broker) => Promise<T>): Promise<T> {
    const addresses = this.#lastAnswered
      ? [this.#lastAnswered]
      : new Set([...this.url.brokers, ...this.#advertisedAddresses]);
    this.#lastAnswered = undefined;
    try {
      const [address, reply] = await Promise.any(
        Array.from(addresses, async (address) => [address, await this.#call(address, request)] as const),
      );
      this.#lastAnswered = address;
      return reply;
    } catch (error) {
      const { errors } = error as AggregateError;
      throw errors.find((each) => !isKind(each, "unavailable")) ?? errors[0];
    }
  }

  /** A failed metadata request does not say which topic it is about, so each is asked for alone. */
  async #findTopicAtFault(original: SiltError): Promise<SiltError> {
    const { topics, brokers } = this.url;
    for (const topic of topics) {
      const failure = topics.length === 1
        ? original
        : await this.#askAny((broker) => broker.metadata([topic])).catch((error: unknown) => error);
      if (isKind(failure, "not-found")) {
        return new SiltError("not-found", `topic ${topic} does not exist at ${brokers.join(",")}`);
      }
      if (isKind(failure, "refused")) return new SiltError("refused", `topic ${topic}: ${messageOf(failure)}`);
    }
    return original;
  }
}

function toTimestamp(spec: OffsetSpec): number {
  if (typeof spec === "object") return spec.timestampMs;
  return spec === "earliest" ? EARLIEST_TIMESTAMP : LATEST_TIMESTAMP;
}

function addressOf({ host, port }: { host: string; port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
