/**
 * What makes the producer idempotent (KIP-98). A broker gives it a producer id, and it numbers the messages that it
 * sends to each partition. A leader that gets numbers which its log already holds acknowledges them without writing,
 * so a request can be repeated when its reply is lost or its leader moves.
 */
import type { Buffer } from "node:buffer";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { KafkaCluster, RetryOptions } from "../client/cluster.ts";
import { inspectFailure, type ProducerId } from "../client/kafkajs.ts";
import { describePartition, type TopicPartition } from "../topic_partition.ts";

/** Sequence numbers are 32-bit integers that start again at 0. */
const SEQUENCE_LIMIT = 2 ** 31;
/** The request needs one, though a broker ignores it where there is no transaction. */
const TRANSACTION_TIMEOUT_MS = 60_000;
const NO_PRODUCER_ID: ProducerId = { producerId: "-1", producerEpoch: 0 };
const ALL_REPLICAS = -1;
// The one codec that every client reads.
const GZIP = 1;

export interface ProducerRecord {
  readonly key: Buffer | null;
  readonly value: Buffer | null;
}

/** Writes to one partition, one request at a time. */
export class SequencedWriter {
  #id: ProducerId | undefined;
  #nextSequence = 0;

  constructor(
    private readonly cluster: KafkaCluster,
    readonly partition: TopicPartition,
    private readonly retry: RetryOptions,
  ) {}

  /** Resolves once all in-sync replicas have the records. After an `input` error, none of them was written. */
  async write(records: ProducerRecord[]): Promise<void> {
    let attempts = 0;
    const attempt = async () => {
      this.#id ??= await this.#requestId();
      attempts++;
      await this.#produce(this.#id, records);
    };
    try {
      await this.cluster.retry(attempt, this.retry);
    } catch (error) {
      if (isKind(error, "input")) throw error;
      const { protocolError } = inspectFailure(error);
      if (protocolError !== "DUPLICATE_SEQUENCE_NUMBER") {
        const hadWritten = this.#nextSequence > 0;
        // These numbers may be in the log, and other messages under them would be dropped as duplicates.
        this.#id = undefined;
        this.#nextSequence = 0;
        // Before Kafka 2.5 a broker forgets a producer whose messages have all expired.
        if (protocolError === "UNKNOWN_PRODUCER_ID" && attempts === 1 && hadWritten) return await this.write(records);
        if (protocolError !== "OUT_OF_ORDER_SEQUENCE_NUMBER") throw error;
        const loss = "messages that Kafka had acknowledged are no longer in the log, as after an unclean election";
        throw new SiltError("data-loss", `${describePartition(this.partition)}: ${loss}`, { cause: error });
      }
    }
    this.#nextSequence = (this.#nextSequence + records.length) % SEQUENCE_LIMIT;
  }

  async #produce({ producerId, producerEpoch }: ProducerId, messages: ProducerRecord[]): Promise<void> {
    const { topic, partition } = this.partition;
    const topicData = [{ topic, partitions: [{ partition, firstSequence: this.#nextSequence, messages }] }];
    const request = { topicData, producerId, producerEpoch, acks: ALL_REPLICAS, compression: GZIP };
    await this.cluster.askLeaders([this.partition], (broker) => broker.produce(request));
  }

  async #requestId(): Promise<ProducerId> {
    const request = { transactionalId: null, transactionTimeout: TRANSACTION_TIMEOUT_MS };
    try {
      const [id] = await this.cluster.askLeaders([this.partition], (broker) => broker.initProducerId(request));
      return id;
    } catch (error) {
      // Before Kafka 2.8 this takes a right of its own, IdempotentWrite.
      const { protocolError, unsupportedApi } = inspectFailure(error);
      if (protocolError !== "CLUSTER_AUTHORIZATION_FAILED" && !unsupportedApi) throw error;
      const risk = `a retry may write messages to ${describePartition(this.partition)} twice`;
      this.retry.warn?.(`there is no producer id to be had, so ${risk} (${messageOf(error)})`);
      return NO_PRODUCER_ID;
    }
  }
}
