import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { fetchPartitions } from "../../kafka/client/fetch.ts";
import type { PartitionOffsets } from "../../kafka/topic_partition.ts";

const QUIET_BEFORE_WATCH_MS = 1_000;
/** Also how long a new partition of a quiet topic can go unnoticed. */
const WATCH_MS = 5_000;

/**
 * Spares a quiet source from asking for the log's ends at every trigger. It leaves a fetch waiting at each broker,
 * which answers as soon as there is something new.
 */
export class IdleWatch {
  readonly #cluster: KafkaCluster;
  #quietSinceMs: number | undefined;
  /** A broker answers a connection's requests in turn, so no fetch is added while any of these still waits. */
  #outstanding = false;
  /** True from the start of a watch until the first broker answers. */
  #unanswered = false;

  constructor(cluster: KafkaCluster) {
    this.#cluster = cluster;
  }

  /** True while the ends that `noteCaughtUp` was last given are known to stand. */
  get unchanged(): boolean {
    return this.#unanswered;
  }

  /** Says that there may be something to read, which ends the watch. */
  reset(): void {
    this.#quietSinceMs = undefined;
    this.#unanswered = false;
  }

  /** Says that all is read up to `ends`. After a second of that, the watch begins. */
  noteCaughtUp(ends: PartitionOffsets): void {
    this.#quietSinceMs ??= performance.now();
    if (this.#outstanding || performance.now() - this.#quietSinceMs < QUIET_BEFORE_WATCH_MS) return;
    this.#outstanding = true;
    this.#unanswered = true;
    const partitions = this.#cluster.partitions.filter(({ key }) => ends.has(key))
      .map((each) => ({ ...each, fetchOffset: ends.get(each.key)! }));
    const onReply = () => {
      this.#unanswered = false;
    };
    // A failure counts as an answer: the next read asks for itself, and reports what is wrong.
    const end = () => {
      this.#outstanding = false;
      this.#unanswered = false;
    };
    fetchPartitions(this.#cluster, { partitions, partitionBytes: 1, longPollMs: WATCH_MS, onReply }).then(end, end);
  }
}
