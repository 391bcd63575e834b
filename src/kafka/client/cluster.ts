import { backoffMs, sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { Access } from "../config/security.ts";
import { Denial } from "./authentication_errors.ts";
import { Link, type Node } from "./connection.ts";
import { EARLIEST, LATEST, positionName } from "../../sources/kafka/offsets.ts";
import type { KafkaUrl } from "../config/url.ts";

/** Long enough for a new topic to get its leaders, short enough for a typing mistake. */
export const OPENING_PATIENCE_MS = 1_500;
/** How long a job that is meant to end waits out an outage. */
export const OUTAGE_PATIENCE_MS = 120_000;
export const READ_COMMITTED = 1;
const READ_UNCOMMITTED = 0;
const WARN_EVERY_MS = 30_000;

export interface Partition {
  readonly topic: string;
  readonly partition: number;
  /** Its position's name. */
  readonly name: string;
}

/**
 * A place in each partition's log. `stable` is the end for a reader of committed records, which stops short of an
 * open transaction; `end` is the end of all that was written.
 */
export type Mark = "earliest" | "stable" | "end" | { readonly timestampMs: number };

export interface RetryOptions {
  readonly patienceMs: number;
  readonly signal?: AbortSignal;
  readonly warn?: (line: string) => void;
}

export function describe({ topic, partition }: Partition): string {
  return `topic ${topic} partition ${partition}`;
}

/** Groups partitions as Kafka's requests want them. */
export function byTopic<P extends Partition, T>(
  partitions: readonly P[],
  entry: (partition: P) => T,
): { topic: string; partitions: T[] }[] {
  return Array.from(
    Map.groupBy(partitions, ({ topic }) => topic),
    ([topic, all]) => ({ topic, partitions: all.map(entry) }),
  );
}

/** Knows the partitions of some topics and which broker leads each, and sends requests there. */
export class KafkaCluster {
  readonly url: KafkaUrl;
  readonly #access: Access;
  readonly #links = new Map<string, Link>();
  readonly #closing = new AbortController();
  #partitions: readonly Partition[] = [];
  #leaders = new Map<string, string | undefined>();
  #advertised: readonly string[] = [];
  #lastAnswered: string | undefined;
  #stale = true;

  constructor(url: KafkaUrl, access: Access = {}) {
    this.url = url;
    this.#access = access;
  }

  /** As of the last `refresh`, in the order of the URL's topics and then by number. */
  get partitions(): readonly Partition[] {
    return this.#partitions;
  }

  /**
   * Runs `step` with known leaders, and again with back-off while the cluster is unavailable or a topic is missing.
   * Once `signal` aborts or the cluster is closed, it throws without delay.
   */
  async retrying<T>(step: () => Promise<T>, { patienceMs, signal, warn }: RetryOptions): Promise<T> {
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
          if (this.#stale) await this.refresh();
          const result = await step();
          if (warnedMs !== undefined) warn?.("Kafka answers again");
          return result;
        } catch (error) {
          throwIfStopped();
          if (!isKind(error, "unavailable") && !isKind(error, "not-found")) throw error;
          this.#stale = true;
          const nowMs = performance.now();
          firstFailureMs ??= nowMs;
          if (nowMs - startMs >= patienceMs) throw error;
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
    const { brokers, topicMetadata } = await this.#askAny((node) => node.metadata([...topics])).catch(async (error) => {
      if (error instanceof Denial) throw error;
      throw isKind(error, "not-found") || isKind(error, "refused") ? await this.#blameTopic(error) : error;
    });
    const addresses = new Map(brokers.map((broker) => [broker.nodeId, addressOf(broker)]));
    const partitions: Partition[] = [];
    this.#leaders = new Map();
    for (const topic of topics) {
      const found = topicMetadata.find((entry) => entry.topic === topic)?.partitionMetadata ?? [];
      for (const { partitionId: partition, leader } of found.toSorted((a, b) => a.partitionId - b.partitionId)) {
        const name = positionName(topic, partition);
        partitions.push({ topic, partition, name });
        this.#leaders.set(name, addresses.get(leader));
      }
    }
    this.#partitions = partitions;
    this.#advertised = [...addresses.values()];
    this.#stale = false;
  }

  /** Sends one request to each broker that leads some of `partitions`, all at once. None outlives the call. */
  async askLeaders<P extends Partition, T>(
    partitions: readonly P[],
    request: (node: Node, led: P[]) => Promise<T>,
  ): Promise<T[]> {
    const groups = Map.groupBy(partitions, ({ name }) => this.#leaders.get(name));
    const replies = await Promise.allSettled(Array.from(groups, async ([address, led]) => {
      if (address === undefined) throw new SiltError("unavailable", `${describe(led[0])} has no leader`);
      return await this.#call(address, (node) => request(node, led));
    }));
    return replies.map((reply) => {
      if (reply.status === "rejected") throw reply.reason;
      return reply.value;
    });
  }

  /** The offset of `mark` in each partition, by position name. It is -1 where no message is as late as a timestamp. */
  async offsets(mark: Mark, partitions: readonly Partition[] = this.#partitions): Promise<Map<string, number>> {
    const timestamp = typeof mark === "object" ? mark.timestampMs : mark === "earliest" ? EARLIEST : LATEST;
    const isolationLevel = mark === "end" ? READ_UNCOMMITTED : READ_COMMITTED;
    const replies = await this.askLeaders(
      partitions,
      (node, led) =>
        node.listOffsets({ isolationLevel, topics: byTopic(led, ({ partition }) => ({ partition, timestamp })) }),
    );
    const offsets = new Map<string, number>();
    for (const { topic, partitions } of replies.flatMap((reply) => reply.responses)) {
      for (const { partition, offset } of partitions) offsets.set(positionName(topic, partition), Number(offset));
    }
    const missing = partitions.find(({ name }) => !offsets.has(name));
    if (missing) throw new SiltError("unavailable", `Kafka gave no offset for ${describe(missing)}`);
    return offsets;
  }

  /** Creates a topic with the cluster's default replication, unless somebody else just did. */
  async createTopic(topic: string, numPartitions: number): Promise<void> {
    const { brokers, controllerId } = await this.#askAny((node) => node.metadata([]));
    const controller = brokers.find(({ nodeId }) => nodeId === controllerId);
    if (!controller) throw new SiltError("unavailable", `cannot create topic ${topic}: Kafka has no controller`);
    try {
      const topics = [{ topic, numPartitions, replicationFactor: -1 }];
      await this.#call(addressOf(controller), (node) => node.createTopics({ topics }));
    } catch (error) {
      if (!isKind(error, "conflict")) throw error;
    }
  }

  /** The address of the broker that runs a consumer group. */
  async coordinatorOf(groupId: string): Promise<string> {
    const request = { groupId, coordinatorType: 0 };
    return addressOf((await this.#askAny((node) => node.findGroupCoordinator(request))).coordinator);
  }

  close(): void {
    this.#closing.abort(new SiltError("usage", "the connection to Kafka is closed"));
    this.disconnect();
  }

  /** Fails the requests under way. Later ones connect anew. */
  disconnect(): void {
    for (const link of this.#links.values()) link.close();
    this.#links.clear();
  }

  async #call<T>(address: string, request: (node: Node) => Promise<T>): Promise<T> {
    this.#closing.signal.throwIfAborted();
    let link = this.#links.get(address);
    if (link === undefined || link.closed) this.#links.set(address, link = new Link(address, this.#access));
    return await link.call(request);
  }

  /** Asks the broker that answered last time, or else all at once, so that a dead one in the list costs no wait. */
  async #askAny<T>(request: (node: Node) => Promise<T>): Promise<T> {
    const addresses = this.#lastAnswered ? [this.#lastAnswered] : new Set([...this.url.brokers, ...this.#advertised]);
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

  /** kafkajs does not say which topic an error is about, so each is asked for alone. */
  async #blameTopic(original: SiltError): Promise<SiltError> {
    const { topics, brokers } = this.url;
    for (const topic of topics) {
      const failure = topics.length === 1
        ? original
        : await this.#askAny((node) => node.metadata([topic])).catch((error: unknown) => error);
      if (isKind(failure, "not-found")) {
        return new SiltError("not-found", `topic ${topic} does not exist at ${brokers.join(",")}`);
      }
      if (isKind(failure, "refused")) return new SiltError("refused", `topic ${topic}: ${messageOf(failure)}`);
    }
    return original;
  }
}

function addressOf({ host, port }: { host: string; port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
