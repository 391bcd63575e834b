/** What a source and the thread that keeps its place in a consumer group tell each other. */
import { type ErrorKind, SiltError } from "../../errors.ts";
import type { Access } from "../config/security.ts";
import type { KafkaSettings } from "../config/settings.ts";
import type { KafkaUrl } from "../config/url.ts";

const DEFAULT_SESSION_MS = 12_000;
const DEFAULT_HEARTBEAT_MS = 500;
const MAX_HEARTBEAT_MS = 10_000;

export interface GroupTerms {
  readonly groupId: string;
  readonly sessionMs: number;
  /** Also how long a rebalance can go unnoticed. */
  readonly heartbeatMs: number;
}

export interface MemberOptions extends GroupTerms {
  readonly url: KafkaUrl;
  readonly access: Access;
  readonly bounded: boolean;
}

/** The partitions that a member is to read, by position name. */
export interface Share {
  readonly generation: number;
  readonly names: ReadonlySet<string>;
}

/** Positions that the table had while the source knew of `generation`. */
export interface Mirror {
  readonly generation: number;
  readonly positions: ReadonlyMap<string, number>;
}

export type ToMember = { mirror: Mirror } | { leave: true };

/** A null share says that the group has dropped the member, which is joining again. */
export type FromMember =
  | { share: Share | null }
  | { warning: string }
  | { failure: { kind: ErrorKind; message: string } }
  | { left: true };

export function groupTerms(groupId: string, settings: KafkaSettings = {}): GroupTerms {
  if (!/^\P{Cc}{1,255}$/u.test(groupId)) {
    throw new SiltError("usage", "--group needs a name of 1 to 255 characters, with no control characters");
  }
  const milliseconds = (name: string, usual: number) => {
    if (!settings[name]) return usual;
    if (/^[1-9]\d{1,8}$/.test(settings[name])) return Number(settings[name]);
    throw new SiltError("usage", `the Kafka setting ${name} must be a whole number from 10 to 999999999`);
  };
  const sessionMs = milliseconds("session.timeout.ms", DEFAULT_SESSION_MS);
  const askedMs = milliseconds("heartbeat.interval.ms", DEFAULT_HEARTBEAT_MS);
  return { groupId, sessionMs, heartbeatMs: Math.min(askedMs, sessionMs / 3, MAX_HEARTBEAT_MS) };
}
