/**
 * Watches all the topics of a URL for a process that gives each its own table.
 *
 * However many topics there are, a poll is one Metadata request and one ListOffsets request to each broker, and there is
 * one group member. A source lives only while its table has something to read. It borrows a set of connections for that
 * time, so there are as many sets as there have been sources open at once.
 */
import {
  type Connections,
  KafkaCluster,
  OPENING_RETRY_TIMEOUT_MS,
  outageTimeoutMs,
} from "../../kafka/client/cluster.ts";
import { listOffsets } from "../../kafka/client/offsets.ts";
import { loadSecurityConfig, type SecurityConfig } from "../../kafka/config/security.ts";
import { parseKafkaUrl } from "../../kafka/config/url.ts";
import { type Assignment, readGroupConfig } from "../../kafka/group/config.ts";
import { MemberHandle } from "../../kafka/group/member_handle.ts";
import { parsePartitionKey, type PartitionOffsets, type TopicPartition } from "../../kafka/topic_partition.ts";
import { type Offsets, type Source, type SourceOptions, withOverrides } from "../source.ts";
import type { OpenRequest, SourceSettings, Subscription, TopicRequest, TopicState } from "../source_type.ts";
import { GroupSource } from "./group_source.ts";
import { openTopicReader, reportNoMatch } from "./source.ts";
import { sourceOptionsFor } from "./source_options.ts";

const JOIN_WAIT_MS = 1_000;

/** The last stable offsets of each topic. A topic that is missing, or lacks a leader, has no entry. */
type TopicEnds = ReadonlyMap<string, PartitionOffsets>;

export class KafkaSubscription implements Subscription {
  readonly #cluster: KafkaCluster;
  readonly #security: SecurityConfig;
  readonly #options: SourceOptions;
  readonly #member: MemberHandle | undefined;
  readonly #spareConnections: Connections[] = [];
  #ends: TopicEnds = new Map();
  #leaderless: ReadonlySet<string> = new Set();
  /** The topics that there were at the start, and their ends, which is what "latest" means. */
  #opening: { topics: ReadonlySet<string>; ends: TopicEnds } = { topics: new Set(), ends: new Map() };

  private constructor(settings: SourceSettings, options: SourceOptions, security: SecurityConfig) {
    const url = { ...parseKafkaUrl(settings.from), toleratesMissing: true };
    const group = settings.group === undefined ? undefined : readGroupConfig(settings.group, settings.kafka);
    this.#cluster = new KafkaCluster(url, security);
    this.#security = security;
    this.#options = options;
    this.#member = group && new MemberHandle({ ...group, url, security, bounded: options.bounded }, options.warn);
  }

  /** Fails soon for a wrong broker. The group is joined at the first poll. */
  static async open(settings: SourceSettings, options: SourceOptions): Promise<KafkaSubscription> {
    const subscription = new KafkaSubscription(settings, options, await loadSecurityConfig(settings.kafka));
    const cluster = subscription.#cluster;
    try {
      await cluster.retry(() => subscription.#listEnds(), { retryTimeoutMs: OPENING_RETRY_TIMEOUT_MS });
      if (cluster.topics.length === 0) reportNoMatch(cluster.url, options);
    } catch (error) {
      cluster.close();
      throw error;
    }
    subscription.#opening = { topics: new Set(cluster.topics), ends: subscription.#ends };
    return subscription;
  }

  async poll(signal: AbortSignal): Promise<TopicState[]> {
    const cluster = this.#cluster;
    const { bounded, warn } = this.#options;
    const assignment = await this.#awaitAssignment(signal);
    if (!bounded) {
      const list = () => cluster.refresh().then(() => this.#listEnds());
      await cluster.retry(list, { retryTimeoutMs: outageTimeoutMs(bounded), signal, warn });
    }
    const byTopic = this.#partitionsByTopic();
    return cluster.topics.map((topic) => {
      const ends = this.#ends.get(topic);
      const all = byTopic.get(topic) ?? [];
      const own = all.filter(({ key }) => assignment?.partitions.has(key) ?? true);
      const mark = own.map((each) => {
        return [each.partition, cluster.topicIdOf(each), cluster.leaderEpochOf(each), ends?.get(each.key)].join(":");
      }).join();
      // The source of a topic that is missing says so. One that waited for a leader would take up another's turn.
      const isReadable = all.length === 0 || (own.length > 0 && (bounded || ends !== undefined));
      return { topic, mark, isReadable };
    });
  }

  sourceOf(topic: string): string {
    return `kafka://${this.#cluster.url.brokers.join(",")}/${topic}`;
  }

  async open(request: OpenRequest, { topic, awaitsOthers, maxBatchBytes }: TopicRequest): Promise<Source> {
    const url = { brokers: this.#cluster.url.brokers, topics: [topic] };
    const options = await sourceOptionsFor(request, url.topics);
    const startingOffsets = options.startingOffsets === "latest" ? this.#latestOf(topic) : options.startingOffsets;
    const connections = this.#spareConnections.pop() ?? new Map();
    const giveBack = () => void this.#spareConnections.push(connections);
    try {
      const access = { security: this.#security, connections, ends: this.#ends.get(topic), maxBatchBytes };
      const reader = await openTopicReader(url, { ...options, startingOffsets }, access);
      const member = this.#member;
      const { warn } = request;
      const source = member ? new GroupSource(reader, { member, isMemberLent: true, awaitsOthers, warn }) : reader;
      return withOverrides(source, { close: () => source.close().finally(giveBack) });
    } catch (error) {
      giveBack();
      throw error;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#cluster.close();
    for (const connections of this.#spareConnections) connections.forEach((connection) => connection.close());
    await this.#member?.leave();
  }

  #partitionsByTopic(): Map<string, TopicPartition[]> {
    return Map.groupBy(this.#cluster.partitions, ({ topic }) => topic);
  }

  /** A topic that lacks a leader is left out, so that it holds up no other. */
  async #listEnds(): Promise<void> {
    const cluster = this.#cluster;
    const served = [...this.#partitionsByTopic()].filter(([, all]) => all.every((each) => cluster.hasLeader(each)));
    const ends = await listOffsets(cluster, "stable", served.flatMap(([, all]) => all));
    const leaderless = new Set(cluster.partitions.filter((each) => !cluster.hasLeader(each)).map(({ topic }) => topic));
    for (const topic of leaderless.difference(this.#leaderless)) {
      this.#options.warn(`topic ${topic} has a partition without a leader; waiting for one`);
    }
    this.#leaderless = leaderless;
    this.#ends = new Map(served.map(([topic, all]) => [topic, new Map(all.map(({ key }) => [key, ends.get(key)!]))]));
  }

  /** Undefined without a group. */
  async #awaitAssignment(signal: AbortSignal): Promise<Assignment | undefined> {
    while (this.#member) {
      signal.throwIfAborted();
      const assignment = this.#member.pollAssignment();
      if (assignment) return assignment;
      await this.#member.awaitEvent(JOIN_WAIT_MS, signal);
    }
  }

  /** All of a topic that appeared later was written after the start. */
  #latestOf(topic: string): "earliest" | "latest" | Offsets {
    if (!this.#opening.topics.has(topic)) return "earliest";
    const ends = this.#opening.ends.get(topic);
    if (!ends) return "latest";
    return { [topic]: Object.fromEntries(Array.from(ends, ([key, end]) => [parsePartitionKey(key).partition, end])) };
  }
}
