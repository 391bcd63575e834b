import type { Buffer } from "node:buffer";
import fetchRequest from "kafkajs/src/protocol/requests/fetch/v10/request.js";
import { SiltError } from "../../errors.ts";
import { byTopic, type KafkaCluster, type Partition, READ_COMMITTED } from "./cluster.ts";
import { errorFromCode } from "./errors.ts";
import { positionName } from "../../sources/kafka/offsets.ts";
import { type AbortedTransaction, readInt64 } from "../protocol/record_batch.ts";

const FETCH_API = 1;
// The oldest version that may carry zstd.
const FETCH_VERSION = 10;
const OFFSET_OUT_OF_RANGE = 1;
const MAX_RESPONSE_BYTES = 32 * 2 ** 20;
const DEFAULT_WAIT_MS = 100;

export interface Fetched {
  /** The partition's position name. */
  readonly name: string;
  readonly outOfRange: boolean;
  readonly aborted: readonly AbortedTransaction[];
  /** Record batches as the broker stores them. */
  readonly bytes: Uint8Array;
}

interface FetchOptions {
  readonly partitions: readonly (Partition & { fetchOffset: number })[];
  readonly partitionBytes: number;
  /** How long a broker that has nothing to send waits for something. */
  readonly maxWaitMs?: number;
  /** Called as each broker answers or fails. */
  readonly onReply?: () => void;
}

/**
 * Fetches up to `partitionBytes` from each partition. Of the batches that are larger, each broker sends only the
 * first. A broker that is throttling this client leaves partitions out.
 */
export async function fetchPartitions(
  cluster: KafkaCluster,
  { partitions, partitionBytes, maxWaitMs = DEFAULT_WAIT_MS, onReply }: FetchOptions,
): Promise<Map<string, Fetched>> {
  const replies = await cluster.askLeaders(partitions, (node, led) => {
    if ((node.versions[FETCH_API]?.maxVersion ?? 0) < FETCH_VERSION) {
      throw new SiltError(
        "unsupported",
        `the broker of topic ${led[0].topic} is too old: silt needs Kafka 2.1 or later`,
      );
    }
    const request = fetchRequest({
      replicaId: -1,
      isolationLevel: READ_COMMITTED,
      maxWaitTime: maxWaitMs,
      minBytes: 1,
      maxBytes: MAX_RESPONSE_BYTES,
      topics: byTopic(led, ({ partition, fetchOffset }) => ({ partition, fetchOffset, maxBytes: partitionBytes })),
    });
    return node.connectionPool.send({ request, response: { decode, parse: (decoded) => decoded } }).finally(onReply);
  });
  return new Map(replies.flatMap((reply) => reply.fetched).map((fetched) => [fetched.name, fetched]));
}

/** kafkajs holds back the next request for `clientSideThrottleTime` milliseconds. */
function decode(payload: Buffer): { clientSideThrottleTime: number; fetched: Fetched[] } {
  const view = new DataView(payload.buffer, payload.byteOffset, payload.byteLength);
  let at = 0;
  const take = (length: number) => (at += length) - length;
  const int16 = () => view.getInt16(take(2));
  const int32 = () => view.getInt32(take(4));

  const clientSideThrottleTime = int32();
  const responseCode = int16();
  if (responseCode !== 0) throw errorFromCode(responseCode);
  take(4); // The fetch session, which silt does not use.
  const fetched: Fetched[] = [];
  for (let topicsLeft = int32(); topicsLeft > 0; topicsLeft--) {
    const topic = payload.toString("utf8", take(int16()), at);
    for (let partitionsLeft = int32(); partitionsLeft > 0; partitionsLeft--) {
      const name = positionName(topic, int32());
      const code = int16();
      if (code !== 0 && code !== OFFSET_OUT_OF_RANGE) throw errorFromCode(code);
      take(24); // The log's end, stable end and start.
      const aborted: AbortedTransaction[] = [];
      for (let left = int32(); left > 0; left--) {
        aborted.push({ producerId: view.getBigInt64(take(8)), firstOffset: readInt64(view, take(8)) });
      }
      const bytes = payload.subarray(take(Math.max(0, int32())), at);
      fetched.push({ name, outOfRange: code === OFFSET_OUT_OF_RANGE, aborted, bytes });
    }
  }
  return { clientSideThrottleTime, fetched };
}
