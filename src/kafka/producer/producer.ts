import { Buffer } from "node:buffer";
import { mapLimited } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { accessFrom } from "../config/security.ts";
import {
  KafkaCluster,
  OPENING_PATIENCE_MS,
  OUTAGE_PATIENCE_MS,
  type Partition,
  type RetryOptions,
} from "../client/cluster.ts";
import { partitionOf } from "./partitioner.ts";
import type { KafkaSettings } from "../config/settings.ts";
import { type KafkaUrl, parseKafkaUrl } from "../config/url.ts";

/** Before compression, so that a request stays under a broker's usual limit of 1 MiB whatever it holds. */
const MAX_REQUEST_BYTES = 900_000;
const RECORD_OVERHEAD_BYTES = 24;
/** On a request past 100 MiB a broker usually hangs up without a word, which would look like an outage. */
const MAX_MESSAGE_BYTES = 100_000_000;
const PARTITIONS_AT_ONCE = 4;
const ALL_REPLICAS = -1;
// The one codec that every client reads.
const GZIP = 1;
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
   * may write some twice, and after an error some may have been written.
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
  const cluster = new KafkaCluster(typeof url === "string" ? parseKafkaUrl(url) : url, await accessFrom(options.kafka));
  const { topics } = cluster.url;
  if (topics.length !== 1) throw new SiltError("usage", `messages go to one topic, but the URL names ${topics.length}`);
  if (
    createPartitions !== undefined &&
    !(Number.isInteger(createPartitions) && createPartitions >= 1 && createPartitions < 2 ** 31)
  ) {
    throw new SiltError("usage", `the number of partitions must be a whole number from 1 up, not ${createPartitions}`);
  }
  const retry = { patienceMs: OUTAGE_PATIENCE_MS, warn, signal };
  try {
    await findOrCreateTopic(cluster, options);
  } catch (error) {
    cluster.close();
    throw error;
  }

  // Fixed for the producer's life: a partition added meanwhile would move keys, and break their order.
  const { partitions } = cluster;
  let sends = 0;
  let previous: Promise<unknown> = Promise.resolve();
  const send = async (messages: readonly OutgoingMessage[]) => {
    const huge = messages.find((message) => sizeOf(message) > MAX_MESSAGE_BYTES);
    if (huge) throw new SiltError("input", `${describeMessage(huge)} is over the limit of ${MAX_MESSAGE_BYTES} bytes`);
    const keyless = sends++ % partitions.length;
    const groups = Map.groupBy(messages, ({ key }) => partitions[key ? partitionOf(key, partitions.length) : keyless]);
    await mapLimited([...groups], PARTITIONS_AT_ONCE, async ([partition, all]) => {
      for (const messages of requestSized(all)) await write(cluster, { partition, messages, retry });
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

async function findOrCreateTopic(
  cluster: KafkaCluster,
  { createPartitions, signal }: KafkaProducerOptions,
): Promise<void> {
  const untilKnown = (patienceMs: number) => cluster.retrying(() => Promise.resolve(), { patienceMs, signal });
  try {
    await untilKnown(createPartitions === undefined ? OPENING_PATIENCE_MS : 0);
  } catch (error) {
    if (createPartitions === undefined || !isKind(error, "not-found")) throw error;
    await cluster.createTopic(cluster.url.topics[0], createPartitions);
    await untilKnown(OUTAGE_PATIENCE_MS);
  }
}

function sizeOf({ key, value }: OutgoingMessage): number {
  return (key?.length ?? 0) + (value?.length ?? 0);
}

/** A message that is larger than a request goes alone. Whether it fits the topic is for the broker to say. */
function* requestSized(messages: readonly OutgoingMessage[]): Generator<readonly OutgoingMessage[]> {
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
async function write(
  cluster: KafkaCluster,
  { partition, messages, retry }: { partition: Partition; messages: readonly OutgoingMessage[]; retry: RetryOptions },
): Promise<void> {
  const records = messages.map(({ key, value }) => ({ key: asBuffer(key), value: asBuffer(value) }));
  const topicData = [{ topic: partition.topic, partitions: [{ partition: partition.partition, messages: records }] }];
  const request = { topicData, acks: ALL_REPLICAS, compression: GZIP };
  try {
    await cluster.retrying(() => cluster.askLeaders([partition], (node) => node.produce(request)), retry);
  } catch (error) {
    if (!isKind(error, "input")) throw error;
    if (messages.length === 1) {
      const cause = isTooLarge(error) ? "it is too large; raise the topic's max.message.bytes" : messageOf(error);
      throw new SiltError("input", `topic ${partition.topic} refuses ${describeMessage(messages[0])}: ${cause}`);
    }
    // The topic's limit may be lower than usual. Halving fits the messages to it, or finds the one at fault.
    const half = messages.length >> 1;
    await write(cluster, { partition, messages: messages.slice(0, half), retry });
    await write(cluster, { partition, messages: messages.slice(half), retry });
  }
}

function isTooLarge(error: unknown): boolean {
  return ((error as Error).cause as { type?: string } | undefined)?.type?.endsWith("_TOO_LARGE") ?? false;
}

/** kafkajs turns anything but a Buffer into a string. */
function asBuffer(bytes: Uint8Array | null): Buffer | null {
  return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function describeMessage(message: OutgoingMessage): string {
  const key = asBuffer(message.key)?.toString("utf8", 0, SHOWN_KEY_BYTES);
  return `the message of ${sizeOf(message)} bytes with ${key === undefined ? "no key" : `key ${JSON.stringify(key)}`}`;
}
