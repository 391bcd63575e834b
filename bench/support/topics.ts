import { openKafkaProducer } from "../../src/kafka/producer/producer.ts";
import { startBroker } from "../../tools/broker.ts";
import { orderEvent } from "./events.ts";

/** The broker of KAFKA_BROKERS, or else one that lives as long as the block. */
export async function benchBroker(): Promise<AsyncDisposable & { address: string }> {
  const given = Deno.env.get("KAFKA_BROKERS"), broker = given ? null : await startBroker();
  return { address: given || broker!.address, [Symbol.asyncDispose]: async () => await broker?.close() };
}

/** A new topic of order events. Returns its name. */
export async function orderTopic(
  address: string,
  size: { messages: number; keys: number; partitions: number },
): Promise<string> {
  const topic = `bench-${crypto.randomUUID()}`, step = 50_000;
  const producer = await openKafkaProducer(`kafka://${address}/${topic}`, { createPartitions: size.partitions });
  for (let first = 0; first < size.messages; first += step) {
    await producer.send(
      Array.from({ length: Math.min(step, size.messages - first) }, (_, n) => orderEvent(first + n, size.keys)),
    );
  }
  await producer.close();
  return topic;
}
