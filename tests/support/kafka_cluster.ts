/** A real Kafka cluster on loopback: one controller and three brokers, which reach the controller through a relay. */
import { once } from "node:events";
import net from "node:net";
import { freePort, newClusterId, startBroker } from "../../tools/broker.ts";
import { topicName, until, withAdmin } from "./kafka.ts";

const CONTROLLER_ID = 9;
/** Where a request's client id starts: after its size, API key, version, correlation id and the id's own length. */
const CLIENT_ID_AT = 14;

/** Passes traffic on to the controller, except that of the brokers in `cut`. A broker's client ids end in its number. */
async function startRelay(controllerPort: number) {
  const cut = new Set<number>();
  const sockets = new Map<net.Socket, number | undefined>();
  const server = net.createServer((inbound) => {
    sockets.set(inbound, undefined);
    inbound.on("error", () => {}).on("close", () => sockets.delete(inbound));
    inbound.on("readable", function connect() {
      const head = inbound.read();
      if (!head) return;
      const end = head.length < CLIENT_ID_AT ? Infinity : CLIENT_ID_AT + head.readInt16BE(CLIENT_ID_AT - 2);
      inbound.unshift(head);
      if (head.length < end) return;
      inbound.off("readable", connect);
      const node = Number(/\d+$/.exec(head.toString("utf8", CLIENT_ID_AT, end))?.[0]);
      if (cut.has(node)) return inbound.destroy();
      sockets.set(inbound, node);
      const outbound = net.connect({ host: "127.0.0.1", port: controllerPort });
      outbound.on("error", () => {}).on("close", () => inbound.destroy());
      inbound.on("close", () => outbound.destroy());
      inbound.pipe(outbound).pipe(inbound);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: server.address().port,
    cutOff(node: number) {
      cut.add(node);
      for (const [socket, from] of sockets) if (from === node) socket.destroy();
    },
    reconnect: (node: number) => cut.delete(node),
    close() {
      server.close();
      for (const socket of sockets.keys()) socket.destroy();
    },
  };
}

export async function startCluster() {
  const controllerPort = freePort();
  const relay = await startRelay(controllerPort);
  const shared = {
    "controller.quorum.voters": `${CONTROLLER_ID}@127.0.0.1:${relay.port}`,
    "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT",
    "auto.create.topics.enable": false,
    "auto.leader.rebalance.enable": false,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
    "log.cleaner.enable": false,
    "num.io.threads": 2,
    "num.network.threads": 2,
  };
  const controller = {
    "process.roles": "controller",
    "node.id": CONTROLLER_ID,
    "listeners": `CONTROLLER://127.0.0.1:${controllerPort}`,
    "advertised.listeners": `CONTROLLER://127.0.0.1:${relay.port}`,
  };
  const broker = (id) => ({ port }) => ({
    ...shared,
    "process.roles": "broker",
    "node.id": id,
    "listeners": `PLAINTEXT://127.0.0.1:${port}`,
  });
  const options = { clusterId: newClusterId(), heapMiB: 256 };
  const started = await Promise.allSettled(
    [{ ...shared, ...controller }, broker(1), broker(2), broker(3)]
      .map((properties) => startBroker({ ...options, properties })),
  );
  /** The controller, and then each broker under its number. */
  const nodes = started.map((each) => each.value);
  const close = async () => {
    await Promise.all(nodes.map((node) => node?.close()));
    relay.close();
  };
  const failed = started.find(({ status }) => status === "rejected");
  if (failed) {
    await close();
    throw failed.reason;
  }

  const addresses = (...ids) => ids.map((id) => nodes[id].address).join(",");
  /** Partition 0 of a topic, as broker `via` sees it. Undefined if it sees none, or no leader for it. */
  const describe = async (topic, via) => {
    const args = ["-L", "-J", "-m", "3", "-b", addresses(via), "-t", topic];
    const { success, stdout } = await new Deno.Command("kcat", { args }).output();
    return success ? JSON.parse(new TextDecoder().decode(stdout)).topics[0].partitions[0] : undefined;
  };
  const untilLeader = (topic, leader, via = leader) =>
    until(`broker ${leader} leads ${topic}`, async () => (await describe(topic, via))?.leader === leader);
  return {
    nodes,
    addresses,
    untilLeader,
    cutOff: relay.cutOff,
    reconnect: relay.reconnect,
    untilInSync: (topic, via) =>
      until(`${topic} is in sync`, async () => {
        const partition = await describe(topic, via);
        return partition && partition.isrs.length === partition.replicas.length;
      }),
    /** A topic of one partition, which the first of `replicas` leads. */
    async createTopic(replicas, config = {}) {
      const topic = topicName();
      const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
      const topics = [{ topic, replicaAssignment: [{ partition: 0, replicas }], configEntries }];
      await withAdmin((admin) => admin.createTopics({ topics, waitForLeaders: false }), {
        address: addresses(1, 2, 3),
      });
      await untilLeader(topic, replicas[0]);
      return topic;
    },
    [Symbol.asyncDispose]: close,
  };
}
