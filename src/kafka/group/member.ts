/** Keeps a place in a consumer group: joins, sends heartbeats, mirrors offsets and leaves. It reads no messages. */
import { sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { KafkaCluster, OUTAGE_PATIENCE_MS } from "../client/cluster.ts";
import { Denial } from "../client/authentication_errors.ts";
import { innermost } from "../client/errors.ts";
import { join, type Offset, type Seat, sync, writeOffsets } from "./protocol.ts";
import type { FromMember, MemberOptions, Mirror, Share } from "./config.ts";
import { Link, type Node } from "../client/connection.ts";

const LOOK_FOR_PARTITIONS_MS = 3_000;
/** How long a stop waits for the last offsets to be written, and then for the group to hear that it left. */
const FAREWELL_MS = 2_000;
const REBALANCING = ["REBALANCE_IN_PROGRESS", "ILLEGAL_GENERATION"];
const DROPPED = "UNKNOWN_MEMBER_ID";

export class Member {
  readonly #cluster: KafkaCluster;
  readonly #stop = new AbortController();
  readonly #unwritten = new Map<string, { position: number; generation: number }>();
  #wake = new AbortController();
  #coordinator: { address: string; link: Link } | undefined;
  #memberId = "";
  /** It stands during a rebalance: the table's positions make it safe to go on with a partition that is moving. */
  #share: Share | null = null;
  /** The partitions that the group was told of. Undefined while this member has to join. */
  #announced: string | undefined;
  #lookedMs = performance.now();
  #leaving = false;
  #mirrorFailed = false;

  constructor(private readonly options: MemberOptions, private readonly tell: (news: FromMember) => void) {
    this.#cluster = new KafkaCluster(options.url, options.access);
  }

  /** Ends after `leave`, or with an error that trying again cannot mend. */
  async run(): Promise<void> {
    const { bounded, heartbeatMs, groupId } = this.options;
    const { signal } = this.#stop;
    const warn = (line: string) => this.tell({ warning: `group ${groupId}: ${line}` });
    const retry = { patienceMs: bounded ? OUTAGE_PATIENCE_MS : Infinity, signal, warn };
    try {
      while (!signal.aborted && !(this.#leaving && this.#unwritten.size === 0)) {
        this.#wake = new AbortController();
        await this.#cluster.retrying(() => this.#step(), retry);
        if (this.#announced !== undefined && !this.#leaving) await sleep(heartbeatMs, this.#wake.signal);
      }
    } catch (error) {
      if (!signal.aborted) throw this.#explain(error);
    } finally {
      await this.#sayGoodbye();
    }
  }

  mirror({ generation, positions }: Mirror): void {
    for (const [name, position] of positions) this.#unwritten.set(name, { position, generation });
    this.#wake.abort();
  }

  leave(): void {
    this.#leaving = true;
    this.#wake.abort();
    setTimeout(() => {
      this.#stop.abort();
      this.#coordinator?.link.close();
    }, this.#unwritten.size > 0 ? FAREWELL_MS : 0);
  }

  async #step(): Promise<void> {
    try {
      if (this.#announced === undefined) await this.#join();
      const seat = {
        groupId: this.options.groupId,
        memberId: this.#memberId,
        groupGenerationId: this.#share!.generation,
      };
      await this.#writeOffsets(seat);
      await this.#ask((node) => node.heartbeat(seat));
      this.#lookForPartitions();
    } catch (error) {
      const { type = "", memberId = "" } = innermost(error) as { type?: string; memberId?: string };
      if (type === DROPPED || type === "MEMBER_ID_REQUIRED") this.#startOver(memberId);
      else if (REBALANCING.includes(type)) this.#announced = undefined;
      else {
        this.#coordinator?.link.close();
        throw error;
      }
    }
  }

  async #join(): Promise<void> {
    const { groupId } = this.options;
    const known = this.#known();
    const claim = { memberId: this.#memberId, known, owned: [...this.#share?.names ?? []] };
    const joined = await this.#ask((node) => join(node, { ...this.options, ...claim }));
    this.#memberId = joined.memberId;
    const names = await this.#ask((node) => sync(node, { ...joined, groupId }));
    this.#announced = known.join();
    this.tell({ share: this.#share = { generation: joined.generationId, names } });
  }

  #startOver(memberId: string): void {
    this.#memberId = memberId;
    this.#announced = undefined;
    if (!this.#share) return;
    this.tell({ share: this.#share = null });
    const { groupId, sessionMs } = this.options;
    this.tell({ warning: `group ${groupId} dropped this member, unheard for ${sessionMs / 1000} s; joining again` });
  }

  #known(): string[] {
    return this.#cluster.partitions.map(({ name }) => name);
  }

  /** Heartbeats do not wait for the answer, which may come from another broker. A failure is the reader's to report. */
  #lookForPartitions(): void {
    if (this.#announced !== this.#known().join()) this.#announced = undefined;
    if (performance.now() - this.#lookedMs < LOOK_FOR_PARTITIONS_MS) return;
    this.#lookedMs = Infinity;
    this.#cluster.refresh().catch(() => {}).then(() => this.#lookedMs = performance.now());
  }

  async #writeOffsets(seat: Seat): Promise<void> {
    const entries = [...this.#unwritten];
    if (entries.length === 0) return;
    // Only a partition's owner may move its offset back, as a replay does. Anyone else may be out of date.
    const offsets = new Map(entries.map(([name, { position, generation }]): [string, Offset] => [
      name,
      { offset: position + 1, certain: generation === seat.groupGenerationId && this.#share!.names.has(name) },
    ]));
    try {
      await this.#ask((node) => writeOffsets(node, seat, offsets));
    } catch (error) {
      if (isKind(error, "unavailable") || [...REBALANCING, DROPPED].includes(innermost(error).type ?? "")) throw error;
      // The offsets are only for show, so ingest goes on without them.
      if (!this.#mirrorFailed) this.tell({ warning: `group ${seat.groupId} takes no offsets: ${messageOf(error)}` });
      this.#mirrorFailed = true;
    }
    for (const [name, entry] of entries) if (this.#unwritten.get(name) === entry) this.#unwritten.delete(name);
  }

  async #ask<T>(request: (node: Node) => Promise<T>): Promise<T> {
    if (this.#coordinator?.link.closed !== false) {
      const address = await this.#cluster.coordinatorOf(this.options.groupId);
      this.#stop.signal.throwIfAborted();
      this.#coordinator = { address, link: new Link(address, this.options.access) };
    }
    return await this.#coordinator.link.call(request);
  }

  /** On a new connection, since the old one may be held up by a join. If this fails, the session times out. */
  async #sayGoodbye(): Promise<void> {
    this.#cluster.close();
    this.#coordinator?.link.close();
    if (!this.#coordinator || this.#memberId === "") return;
    const { groupId, access } = this.options;
    const link = new Link(this.#coordinator.address, access);
    const timer = setTimeout(() => link.close(), FAREWELL_MS);
    await link.call((node) => node.leaveGroup({ groupId, memberId: this.#memberId })).catch(() => {});
    clearTimeout(timer);
    link.close();
  }

  #explain(error: unknown): unknown {
    if (!(error instanceof SiltError) || error instanceof Denial) return error;
    const { groupId, sessionMs } = this.options;
    switch (innermost(error).type) {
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
