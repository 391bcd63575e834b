import { SiltError } from "../../errors.ts";

/** Spark's form: by topic and partition, the first offset to read, or `EARLIEST` or `LATEST`. */
export type ExplicitOffsets = Readonly<Record<string, Readonly<Record<string, number>>>>;

export const EARLIEST = -2;
export const LATEST = -1;

/** The name under which a table keeps the last offset consumed from a partition. A stored format. */
export function positionName(topic: string, partition: number): string {
  return `kafka:${topic}:${partition}`;
}

/** The inverse of `positionName`. A topic's name holds no colon. */
export function partitionNamed(name: string): { topic: string; partition: number; name: string } {
  const [, topic, partition] = name.split(":");
  return { topic, partition: Number(partition), name };
}

/** Reads JSON such as `{"topic":{"0":23,"1":-2,"2":-1}}`. */
export function parseOffsets(text: string): ExplicitOffsets {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw refuse("are not valid JSON");
  }
  return checkOffsets(value);
}

/** Returns `value` if it has the shape of explicit offsets. */
export function checkOffsets(value: unknown): ExplicitOffsets {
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
  return value as ExplicitOffsets;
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
