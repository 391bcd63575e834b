/** How far a table is behind the topics of `status --from`. */
import { partitionNamed } from "../../sources/kafka/offsets.ts";
import { lagOf } from "../../sources/source.ts";
import type { StoredPosition } from "../../sources/source_type.ts";
import type { Call } from "../args/commands.ts";
import { kafkaOf } from "../args/options.ts";
import { warn } from "../output/terminal.ts";

export interface Lag {
  readonly topic: string;
  readonly partition: number;
  /** The last offset consumed. Null if the table has none. */
  readonly position: number | null;
  /** The last offset in the partition. */
  readonly end: number;
  readonly lag: number;
}

/** For each partition, by position name: the position before its first message, and that after its last. */
export interface LogRanges {
  readonly firsts: ReadonlyMap<string, number>;
  readonly ends: ReadonlyMap<string, number>;
}

export async function listLogRanges(flags: Call<"status">["flags"]): Promise<LogRanges> {
  const { openKafkaSource } = await import("../../sources/kafka/source.ts");
  const source = await openKafkaSource(flags.from!, { bounded: true, kafka: await kafkaOf(flags), warn });
  try {
    // The ends come first, because that call fails soon in an outage where the other would wait.
    const ends = await source.ends();
    return { ends, firsts: await source.resolve("earliest") };
  } finally {
    await source.close();
  }
}

/** `positions` are those of one job. */
export function lagsOf({ firsts, ends }: LogRanges, positions: readonly StoredPosition[]): Lag[] {
  const stored = new Map(positions.map(({ name, position }) => [name, position]));
  return [...ends].map(([name, end]) => {
    const { topic, partition } = partitionNamed(name);
    const position = stored.get(name) ?? null;
    return { topic, partition, position, end, lag: lagOf(end, position ?? firsts.get(name)) };
  }).sort((a, b) => a.topic === b.topic ? a.partition - b.partition : a.topic < b.topic ? -1 : 1);
}
