/**
 * An idempotent producer for one topic: https://kafka.apache.org/protocol#The_Messages_Produce
 *
 * A `send` groups its messages by partition, cuts each group into requests, and writes a partition's requests one after
 * another. Sends also wait for each other, so the messages of a key keep their order through retries.
 */
import { Buffer } from "node:buffer";
import { mapLimited } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { loadSecurityConfig } from "../config/security.ts";
import { KafkaCluster, OPENING_RETRY_TIMEOUT_MS, OUTAGE_RETRY_TIMEOUT_MS } from "../client/cluster.ts";
import { inspectFailure } from "../client/kafkajs.ts";
import type { KafkaSettings } from "../config/settings.ts";
import { isPattern, type KafkaUrl, parseKafkaUrl } from "../config/url.ts";
import { partitionOf } from "./partitioner.ts";
import { SequencedWriter } from "./sequenced_writer.ts";

/** Before compression, so that a request stays under a broker's usual limit of 1 MiB whatever it holds. */
const MAX_REQUEST_BYTES = 900_000;
const RECORD_OVERHEAD_BYTES = 24;
/** On a request past 100 MiB a broker usually hangs up without a word, which would look like an outage. */
const MAX_MESSAGE_BYTES = 100_000_000;
const PARTITIONS_AT_ONCE = 4;
const SHOWN_KEY_BYTES = 64;

export interface OutgoingMessage {
  readonly key: Uint8Array | null;
  readonly value: Uint8Array | null;
}

export interface KafkaProducerOptions {
  /** Creates the topic with this many partitions if it is missing. Without it, that is a `not-found` error. */
  readonly createPartitions?: number;
  /** Client settings, as `kafkaSettings` gives them. */
  readonly kafka?: KafkaSettings;
  /** Receives a line when an outage is being waited out. */
  readonly warn?: (line: string) => void;
  /** Makes a `send` that is under way throw the signal's reason. */
  readonly signal?: AbortSignal;
}

export interface KafkaProducer {
  /**
   * Resolves once all in-sync replicas have the messages. Those of one key keep their order, also across calls. A retry
   * writes none twice. After an error some may have been written.
   */
  send(messages: readonly OutgoingMessage[]): Promise<void>;
  close(): Promise<void>;
}

/** Connects to the one topic of a `kafka://` URL. */
export async function openKafkaProducer(
  url: string | KafkaUrl,
  options: KafkaProducerOptions = {},
): Promise<KafkaProducer> {
  const { createPartitions, warn, signal } = options;
  if (typeof url === "string") url = parseKafkaUrl(url);
  if (url.topics.some(isPattern)) throw new SiltError("usage", "a topic to write to needs a name, not a pattern");
  const cluster = new KafkaCluster(url, await loadSecurityConfig(options.kafka));
  const { topics } = cluster.url;
  if (topics.length !== 1) throw new SiltError("usage", `messages go to one topic, but the URL names ${topics.length}`);
  if (createPartitions !== undefined && !isPartitionCount(createPartitions)) {
    throw new SiltError("usage", `the number of partitions must be a whole number from 1 up, not ${createPartitions}`);
  }
  const retry = { retryTimeoutMs: OUTAGE_RETRY_TIMEOUT_MS, warn, signal };
  try {
    await findOrCreateTopic(cluster, options);
  } catch (error) {
    cluster.close();
    throw error;
  }

  // Fixed for the producer's life: a partition added meanwhile would move keys, and break their order.
  const { partitions } = cluster;
  const writers = partitions.map((partition) => new SequencedWriter(cluster, partition, retry));
  let sends = 0;
  let previous: Promise<unknown> = Promise.resolve();
  const send = async (messages: readonly OutgoingMessage[]) => {
    const huge = messages.find((message) => sizeOf(message) > MAX_MESSAGE_BYTES);
    if (huge) throw new SiltError("input", `${describeMessage(huge)} is over the limit of ${MAX_MESSAGE_BYTES} bytes`);
    // Messages without a key stay together, and go to the next partition with each send.
    const keylessPartition = sends % partitions.length;
    sends++;
    const groups = Map.groupBy(messages, ({ key }) => key ? partitionOf(key, partitions.length) : keylessPartition);
    await mapLimited([...groups], PARTITIONS_AT_ONCE, async ([index, group]) => {
      for (const request of splitIntoRequests(group)) await write(writers[index], request);
    });
  };
  return {
    send(messages) {
      const sent = previous.then(() => send(messages));
      previous = sent.catch(() => undefined);
      return sent;
    },
    async close() {
      await previous;
      cluster.close();
    },
  };
}

function isPartitionCount(count: number): boolean {
  return Number.isInteger(count) && count >= 1 && count < 2 ** 31;
}

async function findOrCreateTopic(
  cluster: KafkaCluster,
  { createPartitions, signal }: KafkaProducerOptions,
): Promise<void> {
  // The step is empty because `retry` itself loads the metadata, and throws while the topic is missing.
  const awaitMetadata = (retryTimeoutMs: number) => cluster.retry(() => Promise.resolve(), { retryTimeoutMs, signal });
  try {
    await awaitMetadata(createPartitions === undefined ? OPENING_RETRY_TIMEOUT_MS : 0);
  } catch (error) {
    if (createPartitions === undefined || !isKind(error, "not-found")) throw error;
    await cluster.createTopic(cluster.url.topics[0], createPartitions);
    await awaitMetadata(OUTAGE_RETRY_TIMEOUT_MS);
  }
}

function sizeOf({ key, value }: OutgoingMessage): number {
  return (key?.length ?? 0) + (value?.length ?? 0);
}

/** A message that is larger than a request goes alone. Whether it fits the topic is for the broker to say. */
function* splitIntoRequests(messages: readonly OutgoingMessage[]): Generator<readonly OutgoingMessage[]> {
  let start = 0;
  let bytes = 0;
  for (const [index, message] of messages.entries()) {
    const messageBytes = sizeOf(message) + RECORD_OVERHEAD_BYTES;
    if (bytes + messageBytes > MAX_REQUEST_BYTES && index > start) {
      yield messages.slice(start, index);
      start = index;
      bytes = 0;
    }
    bytes += messageBytes;
  }
  yield messages.slice(start);
}

/** One partition to a request, so that a retry never repeats what another partition has accepted. */
async function write(writer: SequencedWriter, messages: readonly OutgoingMessage[]): Promise<void> {
  try {
    await writer.write(messages.map(({ key, value }) => ({ key: asBuffer(key), value: asBuffer(value) })));
  } catch (error) {
    if (!isKind(error, "input")) throw error;
    if (messages.length === 1) {
      const cause = isTooLarge(error) ? "it is too large; raise the topic's max.message.bytes" : messageOf(error);
      throw new SiltError("input", `topic ${writer.partition.topic} refuses ${describeMessage(messages[0])}: ${cause}`);
    }
    // The topic's limit may be lower than usual. Halving fits the messages to it, or finds the one at fault.
    const half = messages.length >> 1;
    await write(writer, messages.slice(0, half));
    await write(writer, messages.slice(half));
  }
}

function isTooLarge(error: unknown): boolean {
  return inspectFailure(error).protocolError?.endsWith("_TOO_LARGE") ?? false;
}

/** A view, not a copy. */
function asBuffer(bytes: Uint8Array | null): Buffer | null {
  return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function describeMessage(message: OutgoingMessage): string {
  const key = asBuffer(message.key)?.toString("utf8", 0, SHOWN_KEY_BYTES);
  return `the message of ${sizeOf(message)} bytes with ${key === undefined ? "no key" : `key ${JSON.stringify(key)}`}`;
}
