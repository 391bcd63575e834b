/**
 * A member of a consumer group, under Kafka's classic protocol:
 * https://cwiki.apache.org/confluence/display/KAFKA/Kafka+Client-side+Assignment+Proposal
 *
 * It reads no messages. It reports its assignment as an event, and commits the offsets that it is given. Those are for
 * tools that watch a group's lag; reading never starts from them. Each turn of `run` does the following:
 *
 * 1. Joins and syncs, if the member is new, was dropped, was told of a rebalance or has found new partitions.
 * 2. Commits the queued offsets.
 * 3. Sends a heartbeat, and sleeps until the next is due or more offsets are queued.
 */
import { sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { AuthenticationError } from "../client/authentication_errors.ts";
import { KafkaCluster, outageTimeoutMs } from "../client/cluster.ts";
import { Connection } from "../client/connection.ts";
import { type Broker, inspectFailure } from "../client/kafkajs.ts";
import type { PartitionKey } from "../topic_partition.ts";
import type { Assignment, MemberEvent, MemberOptions, OffsetCommit } from "./config.ts";
import { commitOffsets, joinGroup, type Membership, type OffsetToCommit, syncGroup } from "./protocol.ts";

const METADATA_REFRESH_MS = 3_000;
/** How long a stop waits for the last offsets to be committed, and then for the group to hear that it left. */
const SHUTDOWN_STEP_MS = 2_000;
const REBALANCING = ["REBALANCE_IN_PROGRESS", "ILLEGAL_GENERATION"];
const DROPPED = "UNKNOWN_MEMBER_ID";

export class Member {
  readonly #cluster: KafkaCluster;
  readonly #stop = new AbortController();
  readonly #uncommitted = new Map<PartitionKey, { offset: number; generation: number }>();
  #wake = new AbortController();
  #coordinator: { address: string; connection: Connection } | undefined;
  #memberId = "";
  /** It is not revoked during a rebalance. The caller must be safe against two members reading one partition. */
  #assignment: Assignment | null = null;
  /** The partitions that the group was told of, as one string. Undefined while this member has to join. */
  #subscribedTo: string | undefined;
  #refreshedMs = performance.now();
  #leaving = false;
  #warnedOfCommit = false;

  constructor(private readonly options: MemberOptions, private readonly emit: (event: MemberEvent) => void) {
    this.#cluster = new KafkaCluster(options.url, options.security);
  }

  /** Ends after `leave`, or with an error that trying again cannot fix. */
  async run(): Promise<void> {
    const { bounded, heartbeatMs, groupId } = this.options;
    const { signal } = this.#stop;
    const warn = (line: string) => this.emit({ warning: `group ${groupId}: ${line}` });
    const retry = { retryTimeoutMs: outageTimeoutMs(bounded), signal, warn };
    try {
      while (!signal.aborted) {
        if (this.#leaving && this.#uncommitted.size === 0) break;
        this.#wake = new AbortController();
        await this.#cluster.retry(() => this.#step(), retry);
        if (this.#subscribedTo !== undefined && !this.#leaving) await sleep(heartbeatMs, this.#wake.signal);
      }
    } catch (error) {
      if (!signal.aborted) throw this.#explain(error);
    } finally {
      await this.#leaveGroup();
    }
  }

  queueCommit({ generation, offsets }: OffsetCommit): void {
    for (const [key, offset] of offsets) this.#uncommitted.set(key, { offset, generation });
    this.#wake.abort();
  }

  /** Makes `run` end, once the queued offsets are committed or the time for that is up. */
  leave(): void {
    this.#leaving = true;
    this.#wake.abort();
    setTimeout(() => {
      this.#stop.abort();
      this.#coordinator?.connection.close();
    }, this.#uncommitted.size > 0 ? SHUTDOWN_STEP_MS : 0);
  }

  async #step(): Promise<void> {
    try {
      if (this.#subscribedTo === undefined) await this.#join();
      const membership = {
        groupId: this.options.groupId,
        memberId: this.#memberId,
        groupGenerationId: this.#assignment!.generation,
      };
      await this.#commitOffsets(membership);
      await this.#askCoordinator((broker) => broker.heartbeat(membership));
      this.#lookForPartitions();
    } catch (error) {
      const { protocolError = "", memberId = "" } = inspectFailure(error);
      if (protocolError === DROPPED || protocolError === "MEMBER_ID_REQUIRED") this.#resetMembership(memberId);
      else if (REBALANCING.includes(protocolError)) this.#subscribedTo = undefined;
      else {
        this.#coordinator?.connection.close();
        throw error;
      }
    }
  }

  async #join(): Promise<void> {
    const { groupId } = this.options;
    const known = this.#listPartitions();
    const owned = [...this.#assignment?.partitions ?? []];
    const subscription = { memberId: this.#memberId, known, owned };
    const joined = await this.#askCoordinator((broker) => joinGroup(broker, this.options, subscription));
    this.#memberId = joined.memberId;
    const partitions = await this.#askCoordinator((broker) => syncGroup(broker, groupId, joined));
    this.#subscribedTo = known.join();
    this.#setAssignment({ generation: joined.generationId, partitions });
  }

  #setAssignment(assignment: Assignment | null): void {
    this.#assignment = assignment;
    this.emit({ assignment });
  }

  /** Prepares to join as a new member, under the id that the coordinator has offered, if any. */
  #resetMembership(memberId: string): void {
    this.#memberId = memberId;
    this.#subscribedTo = undefined;
    if (!this.#assignment) return;
    this.#setAssignment(null);
    const { groupId, sessionMs } = this.options;
    this.emit({ warning: `group ${groupId} dropped this member, unheard for ${sessionMs / 1000} s; joining again` });
  }

  #listPartitions(): PartitionKey[] {
    return this.#cluster.partitions.map(({ key }) => key);
  }

  /** Heartbeats do not wait for the answer, which may come from another broker. A failure is the reader's to report. */
  #lookForPartitions(): void {
    if (this.#subscribedTo !== this.#listPartitions().join()) this.#subscribedTo = undefined;
    if (performance.now() - this.#refreshedMs < METADATA_REFRESH_MS) return;
    this.#refreshedMs = Infinity; // No other refresh starts while this one is under way.
    this.#cluster.refresh().catch(() => {}).then(() => {
      this.#refreshedMs = performance.now();
    });
  }

  async #commitOffsets(membership: Membership): Promise<void> {
    const entries = [...this.#uncommitted];
    if (entries.length === 0) return;
    // Only a partition's owner may move its offset back, as a replay does. Anyone else may be out of date.
    const offsets = new Map<PartitionKey, OffsetToCommit>();
    for (const [key, { offset, generation }] of entries) {
      const isOwner = generation === membership.groupGenerationId && this.#assignment!.partitions.has(key);
      offsets.set(key, { offset, mayRewind: isOwner });
    }
    try {
      await this.#askCoordinator((broker) => commitOffsets(broker, membership, offsets));
    } catch (error) {
      const { protocolError = "" } = inspectFailure(error);
      const mustRejoin = protocolError === DROPPED || REBALANCING.includes(protocolError);
      if (mustRejoin || isKind(error, "unavailable")) throw error;
      // Only monitoring depends on these offsets, so the member goes on without them.
      if (!this.#warnedOfCommit) {
        this.emit({ warning: `group ${membership.groupId} takes no offsets: ${messageOf(error)}` });
      }
      this.#warnedOfCommit = true;
    }
    // An offset that was queued during the request stays for the next turn.
    for (const [key, entry] of entries) {
      if (this.#uncommitted.get(key) === entry) this.#uncommitted.delete(key);
    }
  }

  async #askCoordinator<T>(request: (broker: Broker) => Promise<T>): Promise<T> {
    if (!this.#coordinator || this.#coordinator.connection.closed) {
      const address = await this.#cluster.findCoordinator(this.options.groupId);
      this.#stop.signal.throwIfAborted();
      this.#coordinator = { address, connection: new Connection(address, this.options.security) };
    }
    return await this.#coordinator.connection.call(request);
  }

  /** On a new connection, since the old one may be held up by a join. If this fails, the session times out. */
  async #leaveGroup(): Promise<void> {
    this.#cluster.close();
    this.#coordinator?.connection.close();
    if (!this.#coordinator || this.#memberId === "") return;
    const { groupId, security } = this.options;
    const connection = new Connection(this.#coordinator.address, security);
    const timer = setTimeout(() => connection.close(), SHUTDOWN_STEP_MS);
    await connection.call((broker) => broker.leaveGroup({ groupId, memberId: this.#memberId })).catch(() => {});
    clearTimeout(timer);
    connection.close();
  }

  #explain(error: unknown): unknown {
    if (!(error instanceof SiltError) || error instanceof AuthenticationError) return error;
    const { groupId, sessionMs } = this.options;
    switch (inspectFailure(error).protocolError) {
      case "INCONSISTENT_GROUP_PROTOCOL":
        return new SiltError("usage", `group ${groupId} is in use by consumers other than silt; choose another name`);
      case "INVALID_SESSION_TIMEOUT":
        return new SiltError(
          "usage",
          `the broker does not allow session.timeout.ms=${sessionMs}; its usual range is 6000 to 1800000`,
        );
      default:
        return new SiltError(error.kind, `group ${groupId}: ${error.message}`);
    }
  }
}
