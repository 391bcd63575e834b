import { Buffer } from "node:buffer";
import kafkajs from "kafkajs";
import { sleep } from "../../src/async.ts";
import { createClient } from "../../src/kafka/client/kafkajs.ts";

/** `HOST:PORT[,HOST:PORT]` of the broker that all tests share. */
export const brokers: string = Deno.env.get("KAFKA_BROKERS") ?? "";

type Bytes = string | Uint8Array | null;

/** A string stands for a message with that value and no key. Without `partition`, the key decides. */
export type TestMessage = string | {
  key?: Bytes;
  value: Bytes;
  partition?: number;
  timestampMs?: number;
  headers?: Record<string, string>;
};

/** `address` names a broker other than the shared one. */
interface Where {
  address?: string;
}

const client = (address = brokers) => createClient(address.split(","), { retry: { initialRetryTime: 50, retries: 9 } });
const toBuffer = (bytes?: Bytes) => bytes === undefined || bytes === null ? null : Buffer.from(bytes);

function toRecord(message: TestMessage) {
  const { key, value, timestampMs, ...rest } = typeof message === "string" ? { value: message } : message;
  // kafkajs declares the timestamp as text, and computes with it as a number.
  return { ...rest, key: toBuffer(key), value: toBuffer(value), timestamp: timestampMs as string | undefined };
}

export function topicUrl(...topics: string[]): string {
  return `kafka://${brokers}/${topics.join(",")}`;
}

/** A name that no topic has. */
export function topicName(): string {
  return `test-${crypto.randomUUID().slice(0, 13)}`;
}

/** Lends a connected kafkajs admin client to `use`. */
export async function withAdmin<T>(use: (admin: kafkajs.Admin) => Promise<T>, { address }: Where = {}): Promise<T> {
  const admin = client(address).admin();
  await admin.connect();
  try {
    return await use(admin);
  } finally {
    await admin.disconnect();
  }
}

/** Polls until `holds` is true, for a minute at most. */
export async function until(what: string, holds: () => unknown): Promise<void> {
  for (const deadline = Date.now() + 60_000; !await holds(); await sleep(25)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
  }
}

// The controller answers before the broker has learnt of the change and leads the new partitions.
function untilServed(admin: kafkajs.Admin, topic: string, partitions: number): Promise<void> {
  const served = () => admin.fetchTopicOffsets(topic).then((offsets) => offsets.length === partitions, () => false);
  return until(`${topic} has ${partitions} partitions`, served);
}

/** Creates a topic, by default under a new name, and returns the name. `config` holds topic properties. */
export async function createTopic(
  options: { partitions?: number; config?: Record<string, string | number>; name?: string } & Where = {},
): Promise<string> {
  const { partitions = 1, config = {}, name: topic = topicName() } = options;
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
  await withAdmin(async (admin) => {
    await admin.createTopics({ topics: [{ topic, numPartitions: partitions, configEntries }], waitForLeaders: false });
    await until(`${topic} exists`, async () => (await admin.listTopics()).includes(topic));
    await untilServed(admin, topic, partitions);
  }, options);
  return topic;
}

export function deleteTopic(topic: string): Promise<void> {
  return withAdmin(async (admin) => {
    await admin.deleteTopics({ topics: [topic] });
    await until(`${topic} is gone`, async () => !(await admin.listTopics()).includes(topic));
  });
}

/** Grows a topic to `count` partitions. */
export function addPartitions(topic: string, count: number): Promise<void> {
  return withAdmin(async (admin) => {
    await admin.createPartitions({ topicPartitions: [{ topic, count }] });
    await untilServed(admin, topic, count);
  });
}

/** Removes the records below offset `before`, as retention does. */
export function deleteRecords(topic: string, { partition = 0, before }: { partition?: number; before: number }) {
  return withAdmin(async (admin) => {
    await admin.fetchTopicOffsets(topic); // kafkajs does not load the topic's metadata for the next call.
    await admin.deleteTopicRecords({ topic, partitions: [{ partition, offset: String(before) }] });
  });
}

/** Writes `messages` in one request, so as one record batch for each partition. */
export async function produce(
  topic: string,
  messages: readonly TestMessage[],
  { gzip = false, address }: { gzip?: boolean } & Where = {},
): Promise<void> {
  const producer = client(address).producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await producer.connect();
  try {
    const compression = gzip ? kafkajs.CompressionTypes.GZIP : kafkajs.CompressionTypes.None;
    await producer.send({ topic, compression, messages: messages.map(toRecord) });
  } finally {
    await producer.disconnect();
  }
}

/** Opens a transaction of a new producer, or of the one with this `transactionalId`. It must be ended with `commit` or `abort`. */
export async function beginTransaction(topic: string, { transactionalId = topicName() } = {}) {
  const producer = client().producer({
    createPartitioner: kafkajs.Partitioners.DefaultPartitioner,
    transactionalId,
    idempotent: true,
    maxInFlightRequests: 1,
  });
  await producer.connect();
  const transaction = await producer.transaction();
  const end = (how: "commit" | "abort") => transaction[how]().finally(() => producer.disconnect());
  return {
    send: (...messages: TestMessage[]) => transaction.send({ topic, messages: messages.map(toRecord) }),
    commit: () => end("commit"),
    abort: () => end("abort"),
  };
}

/** Runs kcat against the shared broker, with `input` on its standard input, and returns its standard output. */
export async function kcat(args: readonly string[], input = ""): Promise<string> {
  const child = new Deno.Command("kcat", {
    args: ["-b", brokers, ...args],
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const [{ success, stdout, stderr }] = await Promise.all([
    child.output(),
    new Blob([input]).stream().pipeTo(child.stdin),
  ]);
  const decoder = new TextDecoder();
  if (!success) throw new Error(`kcat failed: ${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}
