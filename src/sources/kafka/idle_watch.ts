import type { KafkaCluster } from "../../kafka/client/cluster.ts";
import { fetchPartitions } from "../../kafka/client/fetch.ts";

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
  #unanswered = false;

  constructor(cluster: KafkaCluster) {
    this.#cluster = cluster;
  }

  /** True while the ends that `sawNothing` was last given are known to stand. */
  get unchanged(): boolean {
    return this.#unanswered;
  }

  sawSomething(): void {
    this.#quietSinceMs = undefined;
    // The position went back, so nothing will end the waiting fetch, and the next one would queue behind it.
    if (this.#unanswered) this.#cluster.disconnect();
    this.#unanswered = false;
  }

  /** Says that all is read up to `ends`. After a second of that, the watch begins. */
  sawNothing(ends: ReadonlyMap<string, number>): void {
    this.#quietSinceMs ??= performance.now();
    if (this.#outstanding || performance.now() - this.#quietSinceMs < QUIET_BEFORE_WATCH_MS) return;
    this.#outstanding = this.#unanswered = true;
    const partitions = this.#cluster.partitions.filter(({ name }) => ends.has(name))
      .map((each) => ({ ...each, fetchOffset: ends.get(each.name)! }));
    const onReply = () => this.#unanswered = false;
    // A failure counts as an answer: the next read asks for itself, and reports what is wrong.
    const end = () => this.#outstanding = this.#unanswered = false;
    fetchPartitions(this.#cluster, { partitions, partitionBytes: 1, maxWaitMs: WATCH_MS, onReply }).then(end, end);
  }
}
