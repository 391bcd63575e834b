/** The Kafka topic of the scenarios. Pinned tables hold its name and offsets, so neither may change. */
import { tmpdir } from "node:os";
import { join } from "node:path";
import { brokers, createTopic, deleteTopic, produce, withAdmin } from "../support/kafka.ts";

export const TOPIC = "silt-compat-orders";
const START_MS = Date.UTC(2024, 4, 1);

function message(second: number, id: number, fields: object | string | null) {
  const value = fields === null || typeof fields === "string" ? fields : JSON.stringify({ id, ...fields });
  const timestampMs = START_MS + second * 1000;
  return { partition: id % 2, key: String(id), value, timestampMs, headers: { till: `till-${second}` } };
}

/** What the topic held when the release wrote its tables. */
export const EARLY_MESSAGES = [
  message(1, 1, { seq: 5, shop: "north", cents: 100 }),
  message(2, 2, { seq: 5, shop: "south", cents: 250 }),
  message(3, 3, { seq: 5, shop: "north", cents: 300 }),
  message(4, 4, { seq: 5, shop: "south", cents: 425 }),
  message(5, 1, { seq: 6, shop: "north", cents: 150 }),
  message(6, 5, { seq: 5, shop: "east", cents: 12.5 }),
  message(7, 6, '{"id":6,"seq":'),
  message(8, 4, null),
  message(9, 7, { seq: 5, shop: "east", cents: 7.5 }),
];

export const LATE_MESSAGES = [
  message(10, 1, { seq: 2, shop: "stale", cents: 1 }),
  message(11, 2, { seq: 7, shop: "west", cents: 275 }),
  message(12, 3, null),
  message(13, 5, { seq: 9, shop: "east", cents: 500 }),
  message(14, 8, { seq: 1, shop: "north", cents: 800 }),
  message(15, 9, '{"id":9,'),
];

/**
 * Creates the topic anew with `messages`, for the time of `use`. Runs on one machine take turns through a file lock,
 * which the system releases if its holder dies. Runs on different machines must not share a broker.
 */
export async function withTopic(messages, use: () => Promise<void>): Promise<void> {
  const lockPath = join(tmpdir(), `${TOPIC}-${Deno.uid()}-${brokers.match(/\d+$/)}.lock`);
  using lock = await Deno.open(lockPath, { create: true, write: true });
  await lock.lock(true);
  if ((await withAdmin((admin) => admin.listTopics())).includes(TOPIC)) await deleteTopic(TOPIC);
  // The timestamps are old enough for the default retention to remove the messages.
  await createTopic({ name: TOPIC, partitions: 2, config: { "retention.ms": -1 } });
  try {
    await produce(TOPIC, messages);
    await use();
  } finally {
    await deleteTopic(TOPIC);
  }
}
