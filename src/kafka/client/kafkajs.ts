import { Kafka, type KafkaConfig, logLevel } from "kafkajs";
import RequestQueue from "kafkajs/src/network/requestQueue/index.js";

const CONNECT_TIMEOUT_MS = 3_000;

// kafkajs 2.2.4 arms this timer after every response, with a negative delay when nothing is queued, and again each
// time it fires. That prints a warning and keeps an idle process busy. Queuing a request arms it anyway.
const schedule = RequestQueue.prototype.scheduleCheckPendingRequests;
RequestQueue.prototype.scheduleCheckPendingRequests = function (this: { pending: unknown[] }) {
  if (this.pending.length > 0) schedule.call(this);
};

/** The one place where a kafkajs client is made. It prints nothing. */
export function createClient(brokers: readonly string[], overrides: Partial<KafkaConfig> = {}): Kafka {
  return new Kafka({
    clientId: "silt",
    brokers: [...brokers],
    logLevel: logLevel.NOTHING,
    connectionTimeout: CONNECT_TIMEOUT_MS,
    ...overrides,
  });
}
