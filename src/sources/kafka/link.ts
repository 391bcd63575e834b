import net from "node:net";
import tls from "node:tls";
import type { Buffer } from "node:buffer";
import type { Assigner, Broker, BrokerMetadata, Cluster, ISocketFactory } from "kafkajs";
import { createClient } from "./client.ts";
import { toSiltError } from "./failures.ts";

const HANDSHAKE_TIMEOUT_MS = 4_000;
// Longer than the time that a broker is given to replicate a write.
const SILENCE_TIMEOUT_MS = 40_000;
const KEEP_ALIVE_MS = 60_000;

/** The parts of kafkajs's broker that silt uses, most of which its published types leave out. */
export interface Node {
  readonly versions: Record<number, { minVersion: number; maxVersion: number } | undefined>;
  readonly connectionPool: {
    send<T>(exchange: {
      request: unknown;
      response: { decode(payload: Buffer): T; parse(decoded: T): T };
    }): Promise<T>;
  };
  metadata(topics: string[]): Promise<BrokerMetadata & { controllerId: number }>;
  listOffsets(request: {
    isolationLevel: number;
    topics: { topic: string; partitions: { partition: number; timestamp: number }[] }[];
  }): Promise<{ responses: { topic: string; partitions: { partition: number; offset: string }[] }[] }>;
  createTopics(request: {
    topics: { topic: string; numPartitions: number; replicationFactor: number }[];
  }): Promise<unknown>;
  produce: Broker["produce"];
}

/**
 * The connection to one broker. kafkajs speaks the protocol, but the sockets and time limits are ours: its own
 * disconnect waits for requests that a dead broker never answers, and its time limit polls ten times a second.
 */
export class Link {
  readonly #address: string;
  readonly #sockets = new Set<net.Socket>();
  #node: Promise<Node> | undefined;
  #bytesRead = 0;
  #closed = false;

  constructor(address: string) {
    this.#address = address;
  }

  /** True after `close`, or after the broker fell silent. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Connects if need be, and makes a request. It throws only `SiltError`s. */
  async call<T>(request: (node: Node) => Promise<T>): Promise<T> {
    try {
      const node = await (this.#node ??= this.#connect());
      return await this.#unlessSilent(request(node));
    } catch (error) {
      throw toSiltError(error, this.#address);
    }
  }

  /** Ends the sockets at once, which fails the requests under way with `cause`. */
  close(cause = "the connection was closed"): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy(new Error(cause));
  }

  async #connect(): Promise<Node> {
    const client = createClient([this.#address], {
      socketFactory: this.#openSocket,
      enforceRequestTimeout: false,
      retry: { retries: 0 },
    });
    // kafkajs shows its cluster only to a partition assigner. This consumer is never run, so it joins no group.
    const { promise, resolve } = Promise.withResolvers<Cluster>();
    const capture = ({ cluster }: { cluster: Cluster }) => {
      resolve(cluster);
      return {} as Assigner;
    };
    client.consumer({
      groupId: "-",
      allowAutoTopicCreation: false,
      retry: { retries: 0 },
      partitionAssigners: [capture],
    });
    const cluster = await promise as Cluster & { brokerPool: { seedBroker: Node } };
    const silence = `no Kafka broker answered within ${HANDSHAKE_TIMEOUT_MS / 1000} s`;
    const timer = setTimeout(() => this.close(silence), HANDSHAKE_TIMEOUT_MS);
    try {
      await cluster.connect();
      return cluster.brokerPool.seedBroker;
    } catch (error) {
      this.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A large reply on a slow line may take any time, as long as bytes keep coming. */
  async #unlessSilent<T>(reply: Promise<T>): Promise<T> {
    let seenBytes = this.#bytesRead;
    const timer = setInterval(() => {
      if (seenBytes === this.#bytesRead) this.close(`no answer for ${SILENCE_TIMEOUT_MS / 1000} s`);
      seenBytes = this.#bytesRead;
    }, SILENCE_TIMEOUT_MS);
    try {
      return await reply;
    } finally {
      clearInterval(timer);
    }
  }

  readonly #openSocket: ISocketFactory = ({ ssl, onConnect }) => {
    if (this.#closed) throw new Error("the connection was closed");
    // kafkajs cuts an address at its first colon, which breaks IPv6.
    const colon = this.#address.lastIndexOf(":");
    const host = this.#address.slice(0, colon).replace(/^\[|\]$/g, "");
    const port = Number(this.#address.slice(colon + 1));
    const socket = ssl
      ? tls.connect({ host, port, servername: net.isIP(host) ? undefined : host, ...ssl }, onConnect)
      : net.connect({ host, port }, onConnect);
    socket.setKeepAlive(true, KEEP_ALIVE_MS).setNoDelay(true);
    this.#sockets.add(socket);
    socket.once("close", () => this.#sockets.delete(socket));

    // kafkajs's data listener throws on bytes that are not Kafka's, and that would end the process.
    const emit = socket.emit.bind(socket) as (event: string | symbol, ...args: unknown[]) => boolean;
    socket.emit = (event: string | symbol, ...args: unknown[]) => {
      if (event !== "data") return emit(event, ...args);
      this.#bytesRead += (args[0] as Buffer).length;
      try {
        return emit(event, ...args);
      } catch {
        this.close("the answer is not in Kafka's protocol");
        return true;
      }
    };
    return socket;
  };
}
