import net from "node:net";
import tls from "node:tls";
import type { Buffer } from "node:buffer";
import type { Assigner, Broker, BrokerMetadata, Cluster, ISocketFactory, SASLOptions } from "kafkajs";
import saslHandshake from "kafkajs/src/protocol/requests/saslHandshake/index.js";
import type { SiltError } from "../../errors.ts";
import type { Access } from "../config/security.ts";
import { createClient } from "./kafkajs.ts";
import { Denial, isTlsAlert, loginMismatch, needsTls, tlsDenial } from "./authentication_errors.ts";
import { innermost, isFailedLogin, toSiltError } from "./errors.ts";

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
  findGroupCoordinator(request: {
    groupId: string;
    coordinatorType: number;
  }): Promise<{ coordinator: { host: string; port: number } }>;
  syncGroup(request: {
    groupId: string;
    generationId: number;
    memberId: string;
    groupAssignment: { memberId: string; memberAssignment: Buffer }[];
  }): Promise<{ memberAssignment: Buffer }>;
  heartbeat(request: { groupId: string; groupGenerationId: number; memberId: string }): Promise<unknown>;
  leaveGroup(request: { groupId: string; memberId: string }): Promise<unknown>;
  offsetFetch: Broker["offsetFetch"];
  offsetCommit: Broker["offsetCommit"];
}

/**
 * The connection to one broker. kafkajs speaks the protocol, but the sockets and time limits are ours: its own
 * disconnect waits for requests that a dead broker never answers, and its time limit polls ten times a second.
 */
export class Link {
  readonly #address: string;
  readonly #access: Access;
  readonly #sockets = new Set<net.Socket>();
  #node: Promise<Node> | undefined;
  #bytesRead = 0;
  #closed = false;
  #answered = false;
  /** What a socket has shown to be wrong. kafkajs would report only that it closed. */
  #denial: string | undefined;

  constructor(address: string, access: Access) {
    this.#address = address;
    this.#access = access;
  }

  /** True after `close`, or after the broker fell silent. */
  get closed(): boolean {
    return this.#closed;
  }

  /** Connects if need be, and makes a request. It throws only `SiltError`s. */
  async call<T>(request: (node: Node) => Promise<T>): Promise<T> {
    try {
      const node = await (this.#node ??= this.#connect());
      const reply = await this.#unlessSilent(request(node));
      this.#answered = true;
      return reply;
    } catch (error) {
      throw await this.#explain(error);
    }
  }

  /** Ends the sockets at once, which fails the requests under way with `cause`. */
  close(cause = "the connection was closed"): void {
    this.#closed = true;
    for (const socket of this.#sockets) socket.destroy(new Error(cause));
  }

  async #explain(thrown: unknown): Promise<SiltError> {
    const error = innermost(thrown);
    const { sasl } = this.#access;
    let denial = this.#denial;
    if (sasl && isFailedLogin(error)) {
      // The broker's own words stay out: they may quote what it was sent.
      denial ??= `the ${sasl.mechanism} login failed; check the user name and the password`;
    }
    // A port that wants a login hangs up on the first request without one, just as a broker that is stopping does.
    const hungUp = !sasl && !this.#answered && !this.#closed && error.name === "KafkaJSConnectionClosedError";
    if (hungUp || error.type === "UNSUPPORTED_SASL_MECHANISM" || error.type === "ILLEGAL_SASL_STATE") {
      denial ??= await this.#offeredMechanisms().then(
        (offered) => loginMismatch(offered, this.#access),
        () => undefined,
      );
    }
    return denial ? new Denial(this.#address, denial) : toSiltError(thrown, this.#address);
  }

  /** The reply to a SASL handshake lists them, whichever was asked for. No credentials are sent. */
  async #offeredMechanisms(): Promise<string[]> {
    const link = new Link(this.#address, { ...this.#access, sasl: undefined });
    const timer = setTimeout(() => link.close(), HANDSHAKE_TIMEOUT_MS);
    try {
      const { request, response: { decode } } = saslHandshake.protocol({ version: 1 })({ mechanism: "PLAIN" });
      const response = { decode, parse: (decoded: { enabledMechanisms: string[] }) => decoded };
      return (await (await link.#connect()).connectionPool.send({ request, response })).enabledMechanisms;
    } finally {
      clearTimeout(timer);
      link.close();
    }
  }

  async #connect(): Promise<Node> {
    const { clientId = "silt", sasl } = this.#access;
    const client = createClient([this.#address], {
      clientId,
      // A copy, since kafkajs writes to it.
      sasl: sasl && { ...sasl } as unknown as SASLOptions,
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

  readonly #openSocket: ISocketFactory = ({ onConnect }) => {
    if (this.#closed) throw new Error("the connection was closed");
    // kafkajs cuts an address at its first colon, which breaks IPv6.
    const colon = this.#address.lastIndexOf(":");
    const host = this.#address.slice(0, colon).replace(/^\[|\]$/g, "");
    const port = Number(this.#address.slice(colon + 1));
    const secure = this.#access.tls;
    const socket = secure
      ? tls.connect({ host, port, ...tlsOptions(host, secure) }, onConnect)
      : net.connect({ host, port }, onConnect);
    socket.on("error", (error: Error) => this.#denial ??= tlsDenial(error, this.#access));
    socket.setKeepAlive(true, KEEP_ALIVE_MS).setNoDelay(true);
    this.#sockets.add(socket);
    socket.once("close", () => this.#sockets.delete(socket));

    // kafkajs's data listener throws on bytes that are not Kafka's, and that would end the process.
    const emit = socket.emit.bind(socket) as (event: string | symbol, ...args: unknown[]) => boolean;
    socket.emit = (event: string | symbol, ...args: unknown[]) => {
      if (event !== "data") return emit(event, ...args);
      if (this.#bytesRead === 0 && !secure && isTlsAlert(args[0] as Buffer)) {
        this.close(this.#denial = needsTls(this.#access));
        return true;
      }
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

function tlsOptions(host: string, secure: NonNullable<Access["tls"]>): tls.ConnectionOptions {
  const { checkChain, checkHostName, ...pem } = secure;
  return {
    ...pem,
    servername: net.isIP(host) ? undefined : host,
    rejectUnauthorized: checkChain,
    ...checkHostName ? {} : { checkServerIdentity: () => undefined },
  };
}
