/** A group member's settings, and the messages that pass between the main thread and the member's thread. */
import { type ErrorKind, SiltError } from "../../errors.ts";
import type { SecurityConfig } from "../config/security.ts";
import type { KafkaSettings } from "../config/settings.ts";
import type { KafkaUrl } from "../config/url.ts";
import type { PartitionKey, PartitionOffsets } from "../topic_partition.ts";

const DEFAULT_SESSION_MS = 12_000;
const DEFAULT_HEARTBEAT_MS = 500;
const MAX_HEARTBEAT_MS = 10_000;

export interface GroupConfig {
  readonly groupId: string;
  readonly sessionMs: number;
  /** Also how long a rebalance can go unnoticed. */
  readonly heartbeatMs: number;
}

export interface MemberOptions extends GroupConfig {
  readonly url: KafkaUrl;
  readonly security: SecurityConfig;
  /** Whether the job is meant to end, and so gives up on a long outage. */
  readonly bounded: boolean;
}

/** The partitions that a member is to read in one generation of the group. */
export interface Assignment {
  readonly generation: number;
  readonly partitions: ReadonlySet<PartitionKey>;
}

export interface OffsetCommit {
  /** The generation that the main thread knew of when these offsets were current. */
  readonly generation: number;
  /** The next offset to read, as Kafka counts. */
  readonly offsets: PartitionOffsets;
}

export type MemberCommand = { commit: OffsetCommit } | { leave: true };

/** A null assignment says that the group has dropped the member, which is joining again. */
export type MemberEvent =
  | { assignment: Assignment | null }
  | { warning: string }
  | { failure: { kind: ErrorKind; message: string } }
  | { left: true };

export function readGroupConfig(groupId: string, settings: KafkaSettings = {}): GroupConfig {
  if (!/^\P{Cc}{1,255}$/u.test(groupId)) {
    throw new SiltError("usage", "--group needs a name of 1 to 255 characters, with no control characters");
  }
  const readMilliseconds = (name: string, defaultMs: number) => {
    if (!settings[name]) return defaultMs;
    if (/^[1-9]\d{1,8}$/.test(settings[name])) return Number(settings[name]);
    throw new SiltError("usage", `the Kafka setting ${name} must be a whole number from 10 to 999999999`);
  };
  const sessionMs = readMilliseconds("session.timeout.ms", DEFAULT_SESSION_MS);
  const askedMs = readMilliseconds("heartbeat.interval.ms", DEFAULT_HEARTBEAT_MS);
  return { groupId, sessionMs, heartbeatMs: Math.min(askedMs, sessionMs / 3, MAX_HEARTBEAT_MS) };
}
