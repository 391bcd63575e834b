/**
 * The client's view of a cluster: the partitions of some topics, the broker that leads each, and a connection to each
 * broker. It follows https://kafka.apache.org/protocol#protocol_partitioning.
 *
 * The methods that send requests try once. Callers wrap them in `retry`, which loads the metadata at first use and
 * again after each failure, and so finds a leader that has moved.
 *
 * Any one broker may be stale (see `metadata.ts`). So its metadata is cross-checked with that of others: at first use,
 * after a failure, whenever it shows a change, and every few seconds in case it hides one.
 */
import { backoffMs, sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { SecurityConfig } from "../config/security.ts";
import { isPattern, type KafkaUrl } from "../config/url.ts";
import { describePartition, type TopicPartition, topicPartition } from "../topic_partition.ts";
import { Connection } from "./connection.ts";
import { toSiltError } from "./errors.ts";
import { type Broker, createProtocolError } from "./kafkajs.ts";
import {
  addressOf,
  hasSameLeaders,
  type Leader,
  mergeMetadata,
  type Metadata,
  NO_EPOCH,
  requestMetadata,
} from "./metadata.ts";

/** Long enough for a new topic to get its leaders, short enough for a typing mistake. */
export const OPENING_RETRY_TIMEOUT_MS = 1_500;
/** How long a job that is meant to end waits out an outage. */
export const OUTAGE_RETRY_TIMEOUT_MS = 120_000;
const WARN_EVERY_MS = 30_000;
/** A failure that took this long to show is reported without waiting for a second one. */
const SLOW_FAILURE_MS = 3_000;
/** Enough to outvote one stale broker. */
const CROSS_CHECK_BROKERS = 3;
const CROSS_CHECK_EVERY_MS = 5_000;
const CROSS_CHECK_TIMEOUT_MS = 2_000;
const GROUP_COORDINATOR = 0;
const DEFAULT_REPLICATION = -1;

export interface RetryOptions {
  /** After this long, the next failure is thrown. */
  readonly retryTimeoutMs: number;
  readonly signal?: AbortSignal;
  readonly warn?: (line: string) => void;
}

export interface RequestOptions {
  /**
   * How long the request asks the broker to wait. A broker answers a connection's requests in turn, so such a request
   * goes on a connection of its own.
   */
  readonly longPollMs?: number;
}

/** A job that is meant to end gives up on an outage. One that runs for good never does. */
export function outageTimeoutMs(bounded: boolean): number {
  return bounded ? OUTAGE_RETRY_TIMEOUT_MS : Infinity;
}

/** Open connections by name. One cluster after another may use them, which saves a handshake and a login for each. */
export type Connections = Map<string, Connection>;

/** Knows the partitions of some topics and which broker leads each, and sends requests there. */
export class KafkaCluster {
  readonly url: KafkaUrl;
  readonly #security: SecurityConfig;
  readonly #connections: Connections;
  readonly #ownsConnections: boolean;
  readonly #closing = new AbortController();
  #metadata: Metadata = { brokers: [], controller: undefined, topics: new Map() };
  #topics: readonly string[] = [];
  #partitions: readonly TopicPartition[] = [];
  #lastAnswered: string | undefined;
  #mustRefresh = true;
  #crossCheck = { atMs: -Infinity, isConfirmed: false, failed: new Set<string>() };

  /** Connections that are `lent` stay open after `close`. */
  constructor(url: KafkaUrl, security: SecurityConfig = {}, lent?: Connections) {
    this.url = url;
    this.#security = security;
    this.#connections = lent ?? new Map();
    this.#ownsConnections = lent === undefined;
  }

  /** As of the last `refresh`: the URL's topics, with each pattern replaced by those that it matches, in name order. */
  get topics(): readonly string[] {
    return this.#topics;
  }

  /** As of the last `refresh`, in the order of the URL's topics and then by number. */
  get partitions(): readonly TopicPartition[] {
    return this.#partitions;
  }

  /** As of the last `refresh`. Undefined if the brokers have no topic ids. */
  topicIdOf({ topic }: TopicPartition): bigint | undefined {
    return this.#metadata.topics.get(topic)?.id;
  }

  /** As of the last `refresh`. */
  leaderEpochOf(partition: TopicPartition): number {
    return this.#leaderOf(partition)?.epoch ?? NO_EPOCH;
  }

  /** As of the last `refresh`. */
  hasLeader(partition: TopicPartition): boolean {
    return this.#leaderOf(partition)?.address !== undefined;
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
    /** When each cause was last reported. An outage may show several in turn, of which the last says most. */
    const warnedMs = new Map<string, number>();
    const startMs = performance.now();
    signal?.addEventListener("abort", interrupt);
    try {
      for (let attempt = 0;; attempt++) {
        throwIfStopped();
        try {
          if (this.#mustRefresh) await this.refresh();
          const result = await step();
          if (warnedMs.size > 0) warn?.("Kafka answers again");
          return result;
        } catch (error) {
          throwIfStopped();
          if (!isKind(error, "unavailable") && !isKind(error, "not-found")) throw error;
          this.#mustRefresh = true;
          this.#lastAnswered = undefined;
          const nowMs = performance.now();
          firstFailureMs ??= nowMs;
          if (nowMs - startMs >= retryTimeoutMs) throw error;
          // A leader that moved is found by the first retry, and is not worth a line.
          const isNotable = attempt > 0 || nowMs - startMs >= SLOW_FAILURE_MS;
          const cause = messageOf(error);
          if (isNotable && nowMs - (warnedMs.get(cause) ?? -Infinity) >= WARN_EVERY_MS) {
            warnedMs.set(cause, nowMs);
            warn?.(`${cause}; trying again (failing for ${Math.round((nowMs - firstFailureMs) / 1000)} s)`);
          }
        }
        const signals = signal ? [signal, this.#closing.signal] : [this.#closing.signal];
        await sleep(backoffMs(attempt, { baseMs: 100, maxMs: 5_000 }), AbortSignal.any(signals));
      }
    } finally {
      signal?.removeEventListener("abort", interrupt);
    }
  }

  /** Learns the partitions and their leaders. True if they, or a topic's id, have changed. It never creates a topic. */
  async refresh(): Promise<boolean> {
    const { topics } = this.url;
    const before = this.#metadata;
    const { address, reply } = await this.#askAny((broker) => requestMetadata(broker, topics));
    const isDue = this.#mustRefresh || performance.now() - this.#crossCheck.atMs >= CROSS_CHECK_EVERY_MS;
    if (!isDue && hasSameLeaders(reply, before)) return false;
    const metadata = await this.#crossCheckMetadata(address, reply);
    const matched = [...metadata.topics.keys()].sort();
    const names = [...new Set(topics.flatMap((entry) => isPattern(entry) ? matched : [entry]))];
    this.#partitions = names.flatMap((topic) => this.#listPartitions(topic, metadata));
    this.#topics = names;
    this.#metadata = metadata;
    this.#mustRefresh = false;
    return !hasSameLeaders(metadata, before);
  }

  /** Throws an `unavailable` error unless a second broker, if the cluster has one, bears out the leaders now in use. */
  async confirmLeaders(): Promise<void> {
    this.#mustRefresh = true;
    if (await this.refresh()) throw new SiltError("unavailable", "the leaders of the partitions have changed");
    if (this.#crossCheck.isConfirmed) return;
    const doubt = "the log does not match the table's position, but only one broker answers, and it may be stale";
    throw new SiltError("unavailable", `${doubt} (no answer from ${[...this.#crossCheck.failed].sort().join(", ")})`);
  }

  /** Whether any broker answers at the address that the cluster gives for it. If none does, its listeners are wrong. */
  async reachesAnyBroker(): Promise<boolean> {
    const ask = (address: string) => this.#call(address, (broker) => requestMetadata(broker, []));
    return await Promise.any(this.#metadata.brokers.map(ask)).then(() => true, () => false);
  }

  /** Sends one request to each broker that leads some of `partitions`, all at once. None outlives the call. */
  async askLeaders<P extends TopicPartition, T>(
    partitions: readonly P[],
    request: (broker: Broker, led: P[]) => Promise<T>,
    options: RequestOptions = {},
  ): Promise<T[]> {
    const groups = Map.groupBy(partitions, (partition) => this.#leaderOf(partition)?.address);
    const leaderless = groups.get(undefined);
    if (leaderless) throw new SiltError("unavailable", `there is no leader for ${describeSome(leaderless)}`);
    const replies = await Promise.allSettled(Array.from(groups, async ([address, led]) => {
      try {
        return await this.#call(address!, (broker) => request(broker, led), options);
      } catch (error) {
        if (!isKind(error, "unavailable")) throw error;
        const message = `${messageOf(error)} (asked as the leader of ${describeSome(led)})`;
        throw new SiltError("unavailable", message, { cause: error });
      }
    }));
    return replies.map((reply) => {
      if (reply.status === "rejected") throw reply.reason;
      return reply.value;
    });
  }

  /** Creates a topic with the cluster's default replication, unless somebody else just did. */
  async createTopic(topic: string, numPartitions: number): Promise<void> {
    const { reply: { controller } } = await this.#askAny((broker) => requestMetadata(broker, []));
    if (!controller) throw new SiltError("unavailable", `cannot create topic ${topic}: Kafka has no controller`);
    try {
      const topics = [{ topic, numPartitions, replicationFactor: DEFAULT_REPLICATION }];
      await this.#call(controller, (broker) => broker.createTopics({ topics }));
    } catch (error) {
      if (!isKind(error, "conflict")) throw error;
    }
  }

  /** The address of the broker that runs a consumer group. */
  async findCoordinator(groupId: string): Promise<string> {
    const request = { groupId, coordinatorType: GROUP_COORDINATOR };
    const { reply } = await this.#askAny((broker) => broker.findGroupCoordinator(request));
    return addressOf(reply.coordinator);
  }

  close(): void {
    this.#closing.abort(new SiltError("usage", "the connection to Kafka is closed"));
    if (this.#ownsConnections) this.disconnect();
  }

  /** Fails the requests under way. Later ones connect anew. */
  disconnect(): void {
    for (const connection of this.#connections.values()) connection.close();
    this.#connections.clear();
  }

  #leaderOf({ topic, partition }: TopicPartition): Leader | undefined {
    return this.#metadata.topics.get(topic)?.leaders[partition];
  }

  #listPartitions(topic: string, metadata: Metadata): TopicPartition[] {
    const found = metadata.topics.get(topic);
    if (found?.errorCode === 0) return found.leaders.map((_, partition) => topicPartition(topic, partition));
    if (this.url.toleratesMissing) return [];
    const brokers = this.url.brokers.join(",");
    const error = found && toSiltError(createProtocolError(found.errorCode), brokers);
    if (error && error.kind !== "not-found") throw new SiltError(error.kind, `topic ${topic}: ${error.message}`);
    throw new SiltError("not-found", `topic ${topic} does not exist at ${brokers}`);
  }

  /** Merges the answer that came from `address` with those of other brokers. One that is slow is done without. */
  async #crossCheckMetadata(address: string, answer: Metadata): Promise<Metadata> {
    const { brokers } = answer;
    const { failed: failedBefore } = this.#crossCheck;
    const answers = new Map<string, Metadata>();
    // An address from the URL may be another name of any broker, so it counts only if the cluster uses it too.
    if (brokers.length <= 1 || brokers.includes(address)) answers.set(address, answer);
    const others = brokers.length <= 1 ? [] : brokers.filter((each) => each !== address)
      .sort((a, b) => Number(failedBefore.has(a)) - Number(failedBefore.has(b)))
      .slice(0, CROSS_CHECK_BROKERS - answers.size);
    const asked = Promise.allSettled(others.map(async (other) => {
      answers.set(other, await this.#call(other, (broker) => requestMetadata(broker, this.url.topics)));
    }));
    const done = new AbortController();
    await Promise.race([asked, sleep(CROSS_CHECK_TIMEOUT_MS, done.signal)]);
    done.abort();

    const failed = failedBefore.union(new Set(others)).difference(new Set(answers.keys()));
    this.#crossCheck = { atMs: performance.now(), isConfirmed: answers.size >= Math.min(2, brokers.length), failed };
    const merged = mergeMetadata(answers.size > 0 ? [...answers.values()] : [answer]);
    const current = [...answers].find(([, each]) => hasSameLeaders(each, merged));
    if (current) this.#lastAnswered = current[0];
    return merged;
  }

  async #call<T>(
    address: string,
    request: (broker: Broker) => Promise<T>,
    { longPollMs }: RequestOptions = {},
  ): Promise<T> {
    this.#closing.signal.throwIfAborted();
    const name = longPollMs === undefined ? address : `${address} long poll`;
    let connection = this.#connections.get(name);
    if (connection === undefined || connection.closed) {
      connection = new Connection(address, this.#security);
      this.#connections.set(name, connection);
    }
    return await connection.call(request, longPollMs);
  }

  /** Asks the broker that answered last time, or else all at once, so that a dead one in the list costs no wait. */
  async #askAny<T>(request: (broker: Broker) => Promise<T>): Promise<{ address: string; reply: T }> {
    const addresses = this.#lastAnswered
      ? [this.#lastAnswered]
      : new Set([...this.url.brokers, ...this.#metadata.brokers]);
    this.#lastAnswered = undefined;
    try {
      const answer = await Promise.any(
        Array.from(addresses, async (address) => ({ address, reply: await this.#call(address, request) })),
      );
      this.#lastAnswered = answer.address;
      return answer;
    } catch (error) {
      const { errors } = error as AggregateError;
      throw errors.find((each) => !isKind(each, "unavailable")) ?? errors[0];
    }
  }
}

function describeSome(partitions: readonly TopicPartition[]): string {
  const others = partitions.length > 1 ? ` and ${partitions.length - 1} more` : "";
  return describePartition(partitions[0]) + others;
}
