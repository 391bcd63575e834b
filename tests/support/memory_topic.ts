/** A topic in memory, for property tests and simulations that run too often for a broker. */
import { runIngest } from "../../src/ingest/ingest.ts";
import { MessageList } from "../../src/kafka/protocol/message_list.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { createTableContext } from "../../src/table/context.ts";
import { createTableHandle } from "../../src/table/table.ts";

const bytes = (value) =>
  value === null ? null : new TextEncoder().encode(typeof value === "string" ? value : JSON.stringify(value));

function listOf(messages) {
  const list = new MessageList();
  for (const { source, partition, key, value, ...rest } of messages) {
    const block = { source, partition, view: new DataView(Uint8Array.from([...key ?? [], ...value ?? []]).buffer) };
    const valueAt = key?.length ?? 0;
    list.add({ ...rest, block, keyAt: 0, keyLength: key?.length ?? -1, valueAt, valueLength: value?.length ?? -1 });
  }
  return list;
}

export class MemoryTopic {
  /** In the order of their timestamps, which is how the Kafka source hands them over. */
  messages = [];
  #ends;

  constructor(partitions = 1, readonly name = "events") {
    this.#ends = new Array(partitions).fill(0);
  }

  /** An object is sent as JSON, and null is a tombstone. */
  send(value, { key = null, partition = 0, headers = [] } = {}) {
    const timestampMs = 1_700_000_000_000 + this.messages.length * 1000;
    const message = {
      source: this.name,
      partition,
      offset: this.#ends[partition]++,
      key: bytes(key),
      timestampMs,
      headers,
      value: bytes(value),
    };
    this.messages.push(message);
    return message;
  }

  /** For the `source` option of `runIngest`. `size` gives the most messages in each batch. */
  source(size = () => Infinity) {
    const nameOf = (partition) => `kafka:${this.name}:${partition}`;
    const before = (isRead) =>
      new Map(
        this.#ends.map((_, partition) => [
          nameOf(partition),
          this.messages.findLast((each) => each.partition === partition && isRead(each))?.offset ?? -1,
        ]),
      );
    const read = (positions) => {
      const unread = this.messages.filter(({ partition, offset }) => offset > (positions.get(nameOf(partition)) ?? -1));
      const messages = unread.slice(0, size());
      const reached = new Map(messages.map(({ partition, offset }) => [nameOf(partition), offset]));
      return messages.length === 0 ? null : {
        kind: "messages",
        messages: listOf(messages),
        positions: reached,
        taken: messages.length,
        remaining: unread.length - messages.length,
      };
    };
    const resolve = (start) =>
      before(({ timestampMs, partition, offset }) =>
        start !== "earliest" &&
        (start.timestampMs ? timestampMs < start.timestampMs : offset < start[this.name][partition])
      );
    return () => ({
      read: (positions) => Promise.resolve(read(positions)),
      resolve: (start) => Promise.resolve(resolve(start)),
      close: () => Promise.resolve(),
    });
  }
}

/** Tables in memory, by location. */
export class MemoryLake {
  #storages = new Map();

  storage = (location) => {
    if (!this.#storages.has(location)) this.#storages.set(location, new MemoryStorage(location));
    return this.#storages.get(location);
  };

  /** Runs the real loop from `topic` into the table `t`. Each call is a restart: it shares nothing but the storage. */
  ingest(topic, { size, ...options } = {}) {
    return runIngest({
      from: "kafka://memory:1/events",
      table: "t",
      workers: 0,
      storage: this.storage,
      source: topic?.source(size),
      ...options,
    });
  }

  table(location = "t") {
    return createTableHandle(createTableContext(this.storage(location), { openStorage: this.storage }));
  }

  /** None if there is no such table. */
  async rows(location = "t", options = {}) {
    if (!await createTableContext(this.storage(location)).log.latest()) return [];
    return await Array.fromAsync(this.table(location).scan(options));
  }
}

/** Options that stop a run after `count` commits, as a kill between two batches would. */
export function stopAfter(count) {
  const stop = new AbortController();
  return { signal: stop.signal, onBatch: () => --count <= 0 && stop.abort() };
}
