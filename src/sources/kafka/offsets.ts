/**
 * Where the Kafka client's terms meet the table's. The client knows a partition by its key, and counts the next offset
 * to read. A table knows it by its position name, and its position is the last offset consumed, which is one less.
 */
import { SiltError } from "../../errors.ts";
import {
  parsePartitionKey,
  type PartitionKey,
  type PartitionOffsets,
  type TopicPartition,
  topicPartition,
} from "../../kafka/topic_partition.ts";
import type { Offsets, Positions } from "../source.ts";

/** Spark's codes, which explicit starting offsets may hold in place of an offset. */
export const EARLIEST = -2;
export const LATEST = -1;

/** Which log a position belongs to. `log_identity.ts` explains the fields, and stores them. */
export interface LogIdentity {
  readonly topicId?: number;
  readonly leaderEpoch?: number;
  readonly epochStart?: number;
}

/** The name under which a table keeps the last offset consumed from a partition. A stored format. */
export function positionName(topic: string, partition: number): string {
  return `kafka:${topic}:${partition}`;
}

/** The inverse of `positionName`. A topic's name holds no colon. */
export function partitionNamed(name: string): TopicPartition {
  const [, topic, partition] = name.split(":");
  return topicPartition(topic, Number(partition));
}

/** The position of a partition, or undefined if it has never been read. */
export function positionOf(positions: Positions, key: PartitionKey): number | undefined {
  return positions.get(toPositionName(key));
}

/** The first offset of a partition that has not been consumed. */
export function nextOffsetOf(positions: Positions, key: PartitionKey): number {
  return (positionOf(positions, key) ?? -1) + 1;
}

/** The positions from which reading goes on at `nextOffsets`, by position name. */
export function toPositions(nextOffsets: PartitionOffsets): Map<string, number> {
  return new Map(Array.from(nextOffsets, ([key, offset]) => [toPositionName(key), offset - 1]));
}

function toPositionName(key: PartitionKey): string {
  const { topic, partition } = parsePartitionKey(key);
  return positionName(topic, partition);
}

/** Reads JSON such as `{"topic":{"0":23,"1":-2,"2":-1}}`. */
export function parseOffsets(text: string): Offsets {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw refuse("are not valid JSON");
  }
  return checkOffsets(value);
}

/** Returns `value` if it has the shape of explicit offsets. */
export function checkOffsets(value: unknown): Offsets {
  if (!isObject(value)) throw refuse("must be an object of topics");
  for (const [topic, partitions] of Object.entries(value)) {
    const ofTopic = `of topic ${JSON.stringify(topic)}`;
    if (!isObject(partitions)) throw refuse(`${ofTopic} must be an object of partitions`);
    for (const [partition, offset] of Object.entries(partitions)) {
      if (!/^(0|[1-9]\d{0,8})$/.test(partition)) {
        throw refuse(`${ofTopic} name ${JSON.stringify(partition)}, which is not a partition number`);
      }
      if (typeof offset !== "number" || !Number.isSafeInteger(offset) || offset < EARLIEST) {
        throw refuse(`${ofTopic} need a whole number from -2 up for partition ${partition}`);
      }
    }
  }
  return value as Offsets;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function refuse(cause: string): SiltError {
  return new SiltError(
    "usage",
    `the offsets ${cause}; write {"topic":{"0":23,"1":-2}}, where -2 is earliest and -1 latest`,
  );
}
